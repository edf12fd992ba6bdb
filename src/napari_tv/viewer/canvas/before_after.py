"""Two ways to compare a result with its input on the canvas."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.events import Event
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import Output, Transient
from napari_tv.viewer.layers.images import channel_layers
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import levels_of, notes_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.viewer.layers.selection import look_of

Pair = tuple[Layer, Layer]  # an input and its result
_GRIP = 15  # screen pixels on either side of the divider


class Flip:
    """Shows the inputs instead of their results, until it is undone."""

    def __init__(self, viewer: ViewerModel, pairs: list[Pair]) -> None:
        self._viewer = viewer
        channels = channel_layers(viewer.layers, pairs[0][0])

        def covering() -> list[Layer]:
            """Return the visible images above the input, other than its channels."""
            above = stage.above(viewer, channels[0])
            return [layer for layer in above if not is_among(layer, channels)]

        results = [result for _, result in pairs if result.visible]
        self._hidden = results + [layer for layer in covering() if not is_among(layer, results)]
        self._shown = [before for before, _ in pairs if not before.visible]
        for layer in self._hidden:
            layer.visible = False
        while returned := covering():  # earlier results that came back in their place
            returned[-1].visible = False
        for layer in self._shown:
            layer.visible = True

    def undo(self) -> None:
        """Show the results again."""
        for layer in (*self._shown, *self._hidden):
            if is_among(layer, self._viewer.layers):
                layer.visible = is_among(layer, self._hidden)


class _Channel(NamedTuple):
    """A channel of the input, its result (or itself without one), and its part left of the line."""

    before: Layer
    after: Layer
    left_part: Transient


class Divider:
    """Lays the inputs over their results, left of a line that the mouse can drag.

    The layers that do this are views of the inputs' arrays, so they have all their slices.
    Their names end in the `label`.
    """

    def __init__(self, viewer: ViewerModel, pairs: list[Pair], label: str = "before") -> None:
        self._viewer = viewer
        self._label = label
        self._first = pairs[0][0]  # the input in whose pixels the line's place is counted
        results = {before.unique_id: result for before, result in pairs}
        self._channels = [
            _Channel(layer, results.get(layer.unique_id, layer), Transient(viewer))
            for layer in channel_layers(viewer.layers, self._first)
            if layer.visible or layer.unique_id in results
        ]
        self._events = [viewer.dims.events.order]
        for channel in self._channels:
            self._events += [channel.after.events.contrast_limits, channel.after.events.colormap]
        for event in self._events:
            event.connect(self._draw)
        viewer.mouse_drag_callbacks.append(self._drag)
        centre = np.array(viewer.dims.point)
        centre[list(viewer.dims.displayed)] = viewer.scene.camera.center[-viewer.dims.ndisplay :]
        self._point = self._first.world_to_data(centre)
        self._draw()
        self._show_line_and_names()

    def _show_line_and_names(self) -> None:
        """Draw the line, which is the bounding box of the top part, and name the parts."""
        line = self._channels[-1].left_part.layer.bounding_box
        line.points = False
        line.line_color = "#ffc61a"
        line.line_thickness = 2
        line.visible = True
        for channel in self._channels:
            channel.left_part.layer.name_overlay.visible = True

    @property
    def _axis(self) -> int:
        """The input's axis that runs from left to right on screen."""
        return displayed(self._viewer.dims, self._first.ndim)[-1]

    @property
    def column(self) -> int:
        """How many of the input's columns are shown."""
        size = levels_of(self._first)[0].shape[self._axis]
        return int(np.clip(round(self._point[self._axis] + 0.5), 1, size))

    def move_to(self, position: ArrayLike) -> None:
        """Put the line through a point of the world."""
        self._point = self._first.world_to_data(position)
        for before, _, part in self._channels:
            if is_among(part.layer, self._viewer.layers):
                part.layer.data = self._left_of(before)

    def remove(self) -> None:
        """Remove the line and the layers left of it, and stop following the mouse."""
        for event in self._events:
            event.disconnect(self._draw)
        self._viewer.mouse_drag_callbacks.remove(self._drag)
        with self._viewer.layers.batched_update():
            for *_, part in self._channels:
                part.remove()

    def _draw(self, _: object = None) -> None:
        """Show each input's part left of the line, with the contrast limits of its result."""
        for index, (before, after, left_part) in enumerate(self._channels):
            low, high = after.contrast_limits
            brighter = notes_of(after).get("brighter", 1)
            if brighter > 1:  # deconvolution raises the peaks, and the input would look black
                high = low + (high - low) / brighter
            keywords = {
                **Placement.of(before).keywords,
                **look_of(before),
                "contrast_limits": (low, high),
                "rgb": before.rgb,
                "blending": "additive" if index else "translucent_no_depth",
            }
            name = f"{before.name} {self._label}"
            output = Output("before", name, self._left_of(before), keywords)
            left_part.show(output, before, on_top=True)

    def _left_of(self, layer: Layer) -> Array | list[Array]:
        """Return a layer's data left of the line, at each of its levels, without reading any."""
        import dask.array as da

        axis = self._axis
        levels = levels_of(layer)
        share = self.column / levels[0].shape[axis]
        parts = []
        for level in levels:
            array = level if isinstance(level, np.ndarray) else da.asarray(level)
            stop = max(1, round(share * array.shape[axis]))
            parts.append(array[(slice(None),) * axis + (slice(stop),)])
        return parts if layer.multiscale else parts[0]

    def _drag(self, viewer: ViewerModel, event: Event) -> Iterator[None]:
        """Move the line with the mouse, if the button was pressed close to it.

        napari resumes this generator at each later event of the same drag.
        """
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
