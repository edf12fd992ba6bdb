"""The rows that say what to process: how much, along which axes, at which level."""

import math
from typing import Any

from magicgui import widgets

from napari_tv.viewer.layers import kind_of, levels_of
from napari_tv.viewer.placement import Placement
from napari_tv.widgets.fields import Choice, Field

_QUICK = 2**27  # voxels that take seconds; more than that starts with one slice


class SpaceAxes(Field):
    """A tick for each axis. Its value is the axes that are not ticked."""

    def __init__(self) -> None:
        tooltip = "Ticked axes are smoothed along. Untick time and channels: they are kept apart."
        row = widgets.Container(layout="horizontal", labels=False)
        row.margins = (0, 0, 0, 0)
        super().__init__("batch_axes", "Space axes", tooltip, row)

    def offer(self, labels: list[str], space: tuple[int, ...]) -> None:
        """Show a layer's axes."""
        self.widget.clear()
        for axis, label in enumerate(labels):
            self.widget.append(widgets.CheckBox(value=axis in space, text=label.replace("&", "&&")))

    @property
    def value(self) -> Any:
        return [axis for axis, tick in enumerate(self.widget) if not tick.value]

    @value.setter
    def value(self, value: Any) -> None:
        for axis, tick in enumerate(self.widget):
            tick.value = axis not in value


class Extent:
    """Scope, space axes and level, each shown only where there is a choice."""

    def __init__(self) -> None:
        self.scope = Choice(
            "scope", "Process", "The slice on screen, the volume around it, or the whole layer.", {}
        )
        self.axes = SpaceAxes()
        self.level = Choice("level", "Resolution", "The level of a multiscale layer.", {})
        self.fields = [self.scope, self.axes, self.level]
        self._ndim = 0
        self.scope.on_change(self._show_axes)

    def follow(self, layer: Any) -> None:
        """Offer what suits a layer, and choose the likely one."""
        is_image = layer is not None and kind_of(layer) == "Image"
        self._ndim = layer.ndim if is_image else 0
        shapes = [level.shape[: self._ndim] for level in levels_of(layer)] if is_image else []
        self.level.offer({k: " × ".join(map(str, shape)) for k, shape in enumerate(shapes)})
        self.level.show(len(shapes) > 1)
        self.scope.show(self._ndim > 2)
        if is_image:
            self.level.value = 0
        if self._ndim > 2:
            space = Placement.of(layer).likely_space
            # napari's own labels are numbers, which say less than the axis's length does.
            named = zip(layer.axis_labels, shapes[0], strict=True)
            self.axes.offer(
                [name if name[-1:].isalpha() else f"{n} px" for name, n in named], space
            )
            options = {"slice": "This slice", "volume": "This volume", "all": "Everything"}
            if self._ndim == 3:
                del options["volume"]
                options["all"] = "This volume" if len(space) == 3 else "Everything"
            self.scope.offer(options)
            likely = "volume" if "volume" in options else "all"
            large = math.prod(shapes[0][-3:]) > _QUICK
            self.scope.value = "slice" if large else likely
        self._show_axes()

    def offer_slices(self, scan: Any) -> None:
        """Offer one slice or all, for MRI. Raw k-space is sliced along its batch axes alone."""
        if self.scope.shown:
            self.scope.offer({"slice": "This slice", "all": "All slices"})
            self.scope.value = "slice"
            self.scope.show(scan is None or bool(scan.batch_axes))

    def _show_axes(self) -> None:
        self.axes.show(self._ndim > 2 and self.scope.value != "slice")
