"""Showing medical images head up, with letters at the canvas's edges. No layer's data are moved."""

import numpy as np
from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.pipeline import anatomy
from napari_tv.pipeline.anatomy import View
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of, notes_of
from napari_tv.viewer.layers.relations import by_id

OVERLAY = "napari_tv_side_{}"  # the key among the canvas's overlays of each side's letter
_POSITIONS = {
    "top": "top_center",
    "bottom": "bottom_center",
    "left": "middle_left",
    "right": "middle_right",
}
_USUAL = ("down", "right")


def directions_of(viewer: ViewerModel, layer: Layer) -> dict[int, Array]:
    """Return the direction in RAS of the viewer's spatial axes, as a layer or its source has it."""
    while "geometry" not in notes_of(layer):
        if (source := by_id(viewer.layers, notes_of(layer).get("source"))) is None:
            return {}
        layer = source
    if not (of_data := anatomy.directions(images.known(layer).image)):
        return {}
    # The user may have mirrored or turned the layer.
    axes = list(of_data)
    to_world = Placement.of(layer).matrix[np.ix_(axes, axes)]
    to_data = np.linalg.pinv(to_world / np.linalg.norm(to_world, axis=0))
    of_world = to_data.T @ np.array(list(of_data.values()))
    return dict(zip(np.add(axes, viewer.dims.ndim - layer.ndim).tolist(), of_world, strict=True))


def view_on_screen(viewer: ViewerModel) -> View:
    """Return the viewer's two displayed axes, and the way in which each runs."""
    vertical, horizontal = viewer.scene.camera.orientation2d
    first, second = viewer.dims.order[-2:]
    return View(first, second, vertical == "up", horizontal == "left")


def show_plane(viewer: ViewerModel, view: View) -> None:
    """Display the two axes of a view."""
    plane = view.vertical, view.horizontal
    viewer.dims.order = (*(axis for axis in range(viewer.dims.ndim) if axis not in plane), *plane)


def watch(viewer: ViewerModel) -> None:
    """Keep a viewer's medical images upright from now on, unless that is done already."""
    if OVERLAY.format("top") not in viewer.canvas.overlays:
        _Upright(viewer)


class _Upright:
    """Turns the camera whenever the plane or the topmost image changes, and writes the letters.

    What the user then transposes or flips stays so, and the letters follow.
    """

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._letters = {}
        for side, position in _POSITIONS.items():
            overlay = TextOverlay(position=position, color="#ffc61a", font_size=13, box=True)
            viewer.canvas.overlays[OVERLAY.format(side)] = self._letters[side] = overlay
        self._wanted: View | None = None  # as it was last set
        self._transposed: tuple[int, ...] = ()  # the order of the axes, if it was this that set it
        self._is_busy = False
        self._callback = lambda _=None: self._follow()  # napari would hold a method only weakly
        dims, layers = viewer.dims.events, viewer.layers.events
        changes = dims.order, dims.ndisplay, layers.inserted, layers.removed, layers.reordered
        for event in (*changes, viewer.scene.camera.events.orientation):
            event.connect(self._callback, position="last")
        self._follow()

    def _follow(self) -> None:
        if self._is_busy:
            return
        self._is_busy = True
        try:
            self._update()
        finally:
            self._is_busy = False

    def _update(self) -> None:
        viewer = self._viewer
        shown = [layer for layer in viewer.layers if kind_of(layer) == "Image"]
        for layer in shown:
            for name in ("visible", "scale", "rotate", "affine"):
                layer.events[name].connect(self._callback)
        visible = [layer for layer in reversed(shown) if layer.visible]
        top = next(iter(visible), None)
        # Another program's image of a slice says nothing of its own, and is turned with the volume.
        leader = next((layer for layer in visible if "as_maps" not in notes_of(layer)), top)
        along = {} if leader is None else directions_of(viewer, leader)
        self._keep_rolling()
        plane = viewer.dims.order[-2:]
        has_plane = viewer.dims.ndisplay == 2 and len(plane) == 2 and set(plane) <= along.keys()
        wanted = anatomy.view_of(along, *plane) if has_plane else None
        if wanted != self._wanted and (top is not None or not shown):
            self._turn_to(wanted)
        is_anatomy = has_plane and not {"kspace", "in_kspace", "as_maps"} & notes_of(top).keys()
        sides = anatomy.sides_of(view_on_screen(viewer), along) if is_anatomy else {}
        for side, overlay in self._letters.items():
            overlay.text = sides.get(side, "")
            overlay.visible = side in sides

    def _keep_rolling(self) -> None:
        """Let napari's roll go on as if nothing had been transposed, or it would skip a plane."""
        dims, before = self._viewer.dims, self._transposed
        if not before or dims.order == before:
            return
        self._transposed = ()
        if (
            len(before) == dims.ndim
            and dims.order[-1] == before[-2] != dims.order[-2] != before[-1]
        ):
            swapped = {before[-1]: before[-2], before[-2]: before[-1]}
            dims.order = tuple(swapped.get(axis, axis) for axis in dims.order)

    def _turn_to(self, view: View | None) -> None:
        """Show a view; or with None, go back to napari's usual directions."""
        viewer, self._wanted = self._viewer, view
        orientation = _USUAL
        if view is not None:
            orientation = "up" if view.runs_up else "down", "left" if view.runs_left else "right"
            if viewer.dims.order[-1] != view.horizontal:
                viewer.dims.transpose()
                self._transposed = viewer.dims.order
        viewer.scene.camera.orientation2d = orientation
