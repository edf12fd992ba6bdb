"""Two ways to compare a result with its input on the canvas."""

from collections.abc import Iterator

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.events import Event
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import Output, Transient
from napari_tv.viewer.layers.images import siblings
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import levels_of, notes_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.viewer.layers.selection import look_of

Pair = tuple[Layer, Layer]  # an input and its result
_GRIP = 15  # screen pixels on either side of the divider


class Flip:
    """Shows the inputs instead of their results, until it is undone."""

    def __init__(self, viewer: ViewerModel, pairs: list[Pair]) -> None:
        self._viewer, first = viewer, pairs[0][0]
        channels = siblings(viewer.layers, first)

        def covering() -> list[Layer]:
            return [x for x in stage.above(viewer, channels[0]) if not is_among(x, channels)]

        results = [result for _, result in pairs if result.visible]
        self._hidden = results + [x for x in covering() if not is_among(x, results)]
        self._shown = [before for before, _ in pairs if not before.visible]
        for layer in self._hidden:
            layer.visible = False
        while left := covering():  # earlier results that came back in their place
            left[-1].visible = False
        for layer in self._shown:
            layer.visible = True

    def undo(self) -> None:
        """Show the results again."""
        for layer in (*self._shown, *self._hidden):
            if is_among(layer, self._viewer.layers):
                layer.visible = is_among(layer, self._hidden)


class Divider:
    """Lays the inputs over their results, left of a line that the mouse can drag.

    The layers that do this are views of the inputs' arrays, so they have all their slices.
    """

    def __init__(self, viewer: ViewerModel, pairs: list[Pair]) -> None:
        self._viewer, self._first = viewer, pairs[0][0]
        results = {before.unique_id: result for before, result in pairs}
        self._parts = [
            (layer, results.get(layer.unique_id, layer), Transient(viewer))
            for layer in siblings(viewer.layers, self._first)
            if layer.visible or layer.unique_id in results
        ]
        self._events = [viewer.dims.events.order]
        for _, after, _ in self._parts:
            self._events += [after.events.contrast_limits, after.events.colormap]
        for event in self._events:
            event.connect(self._draw)
        viewer.mouse_drag_callbacks.append(self._drag)
        centre = np.array(viewer.dims.point)
        centre[list(viewer.dims.displayed)] = viewer.scene.camera.center[-viewer.dims.ndisplay :]
        self._point = self._first.world_to_data(centre)
        self._draw()
        line = self._parts[-1][2].layer.bounding_box
        line.points, line.line_color, line.line_thickness, line.visible = False, "#ffc61a", 2, True
        for *_, part in self._parts:
            part.layer.name_overlay.visible = True

    @property
    def _axis(self) -> int:
        return displayed(self._viewer.dims, self._first.ndim)[-1]

    @property
    def column(self) -> int:
        """How many of the input's columns are shown."""
        size = levels_of(self._first)[0].shape[self._axis]
        return int(np.clip(round(self._point[self._axis] + 0.5), 1, size))

    def move_to(self, position: ArrayLike) -> None:
        """Put the line through a point of the world."""
        self._point = self._first.world_to_data(position)
        for before, _, part in self._parts:
            if is_among(part.layer, self._viewer.layers):
                part.layer.data = self._left_of(before)

    def remove(self) -> None:
        """Take it away."""
        for event in self._events:
            event.disconnect(self._draw)
        self._viewer.mouse_drag_callbacks.remove(self._drag)
        with self._viewer.layers.batched_update():
            for *_, part in self._parts:
                part.remove()

    def _draw(self, _: object = None) -> None:
        for place, (before, after, part) in enumerate(self._parts):
            low, high = after.contrast_limits
            if (brighter := notes_of(after).get("brighter", 1)) > 1:  # or the input would be black
                high = low + (high - low) / brighter
            look = look_of(before) | {"contrast_limits": (low, high), "rgb": before.rgb}
            look["blending"] = "additive" if place else "translucent_no_depth"
            keywords = Placement.of(before).keywords | look
            output = Output("before", f"{before.name} before", self._left_of(before), keywords)
            part.show(output, before, on_top=True)

    def _left_of(self, layer: Layer) -> Array | list[Array]:
        import dask.array as da

        axis, levels = self._axis, levels_of(layer)
        share = self.column / levels[0].shape[axis]
        arrays = [x if isinstance(x, np.ndarray) else da.asarray(x) for x in levels]
        stops = [max(1, round(share * x.shape[axis])) for x in arrays]
        cut = [x[(*[slice(None)] * axis, slice(n))] for x, n in zip(arrays, stops, strict=True)]
        return cut if layer.multiscale else cut[0]

    def _drag(self, viewer: ViewerModel, event: Event) -> Iterator[None]:
        on_line = np.array(self._first.world_to_data(event.position))
        pressed = self._first.data_to_world(on_line)
        on_line[self._axis] = self.column - 0.5
        distance = np.linalg.norm(np.subtract(self._first.data_to_world(on_line), pressed))
        if viewer.dims.ndisplay == 3 or distance * viewer.scene.camera.zoom > _GRIP:
            return
        event.handled = True  # so that the camera stays
        yield
        while event.type == "mouse_move":
            event.handled = True
            self.move_to(event.position)
            yield
