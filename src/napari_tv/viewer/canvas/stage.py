"""Making the canvas show a layer: on top, or in its input's place among blended channels."""

import sys

import numpy as np
from napari.components import LayerList, ViewerModel
from napari.layers import Layer

from napari_tv.viewer.layers.images import channel_layers
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import KEY, kind_of, levels_of, notes_of
from napari_tv.viewer.layers.relations import ancestor, by_id, is_among

_SEE_THROUGH = ("additive", "minimum")


def reveal(viewer: ViewerModel, layer: Layer) -> None:
    """Show a result of ours, and see that nothing hides it or is added to it."""
    layers = viewer.layers
    source = by_id(layers, notes_of(layer).get("source"))
    if source is None or not _needs_place(layers, source, layer):
        layer.visible = True
        lift(viewer, layer)
        return
    move_above(viewer, layer, source)
    if not notes_of(layer).get("stands_in"):
        layer.metadata[KEY]["stands_in"] = True
        _StandIn(viewer, layer)
    layer.visible = True
    for other in above(viewer, layer):
        opaque = other.blending not in _SEE_THROUGH and other.opacity == 1
        if opaque and _overlap(layer, other) and not _is_error_of(other, layer):
            other.visible = False


def above(viewer: ViewerModel, layer: Layer) -> list[Layer]:
    """Return the visible images, and masks of ours, that are drawn after a layer."""
    later = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    masks = ("mask", "sampling mask")
    return [
        other
        for other in later
        if other.visible and (kind_of(other) == "Image" or notes_of(other).get("role") in masks)
    ]


def lift(viewer: ViewerModel, layer: Layer) -> None:
    """Move a layer above all visible images. The user's points and labels stay on top."""
    if covering := above(viewer, layer):
        move_above(viewer, layer, covering[-1])


def move_above(viewer: ViewerModel, layer: Layer, other: Layer) -> None:
    """Put a layer just above another."""
    here = viewer.layers.index(layer)
    there = viewer.layers.index(other) + 1
    if here != there:
        viewer.layers.move(here, there)


def is_on_screen(viewer: ViewerModel, layer: Layer) -> bool:
    """Whether a layer is visible, and has the slice that the viewer shows."""
    return layer.visible and has_slice(viewer, layer)


def has_slice(viewer: ViewerModel, layer: Layer) -> bool:
    """Whether a layer is in the viewer, and reaches the slice that the viewer shows."""
    if not is_among(layer, viewer.layers):
        return False
    if kind_of(layer) != "Image":
        return True
    shape = levels_of(layer)[0].shape
    indices = Placement.of(layer).on_screen(viewer.dims)
    return all(0 <= index < shape[axis] for axis, index in indices.items())


def _needs_place(layers: LayerList, source: Layer, layer: Layer) -> bool:
    """Whether a result must replace its input on screen, as lying on top would not do.

    Blended images add up, and two meshes in one place flicker. Around a cropped reconstruction,
    the rim of its k-space would look like an artefact.
    """
    if kind_of(source) == kind_of(layer) == "Image":
        is_cropped = "kspace" in notes_of(source) and any(
            np.less(layer.data.shape[-2:], source.data.shape[-2:])
        )
        return (
            layer.blending in _SEE_THROUGH or is_cropped or len(channel_layers(layers, source)) > 1
        )
    return kind_of(layer) == "Surface"


def _overlap(layer: Layer, other: Layer) -> bool:
    """Whether two layers' extents meet along the last two axes of the world."""
    low, high = layer.extent.world[:, -2:]
    other_low, other_high = other.extent.world[:, -2:]
    return bool(np.all(np.maximum(low, other_low) <= np.minimum(high, other_high)))


def _is_error_of(other: Layer, layer: Layer) -> bool:
    """Whether `other` is the error map or the uncertainty of the run that made `layer`."""
    theirs = notes_of(other)
    ours = notes_of(layer)
    same_run = all(theirs.get(key) == ours.get(key) for key in ("source", "tool"))
    return same_run and theirs.get("role") in ("error", "uncertainty")


class _StandIn:
    """Hides a result's input and earlier results for as long as it is on screen itself.

    Hiding the result, deleting it or browsing off its slices brings back what it displaced.
    """

    def __init__(self, viewer: ViewerModel, layer: Layer) -> None:
        self._viewer = viewer
        self._layer = layer
        self._displaced: list[Layer] = []
        self._was_on_screen = False
        self._events = (
            layer.events.visible,
            viewer.dims.events.point,
            viewer.layers.events.removed,
            layer.events.translate,
        )
        self._callback = lambda _: self._follow()  # napari would hold a method only weakly
        for event in self._events:
            event.connect(self._callback)
        self._follow()

    def _follow(self) -> None:
        """Hide or bring back the result's relatives, if it has come onto the screen or left it."""
        present = is_among(self._layer, self._viewer.layers)
        if not present:
            self._layer.metadata[KEY]["stands_in"] = False
            for event in self._events:
                event.disconnect(self._callback)
        on_screen = present and is_on_screen(self._viewer, self._layer)
        if on_screen == self._was_on_screen:
            return
        self._was_on_screen = on_screen
        if on_screen:
            self._hide_relatives()
        else:
            self._bring_back_relative()

    def _hide_relatives(self) -> None:
        """Hide the input and its other results, and remember which were on screen."""
        self._displaced = self._relatives_on_screen()
        while shown := self._relatives_on_screen():
            shown[-1].visible = False  # this may bring back what that one had displaced

    def _bring_back_relative(self) -> None:
        """Show the displaced layers in turn, and last the input, until one is on screen."""
        source = by_id(self._viewer.layers, notes_of(self._layer)["source"])
        candidates: list[Layer] = [*self._displaced, source]
        for other in candidates:
            if is_among(other, self._viewer.layers) and not self._relatives_on_screen():
                other.visible = True

    def _relatives_on_screen(self) -> list[Layer]:
        """Return the other layers on screen that compete for this result's place.

        They are the input that its chain began with, and other results that stand in for that.
        """
        layers = list(self._viewer.layers)
        first = ancestor(layers, self._layer)
        return [
            other
            for other in layers
            if (notes_of(other).get("stands_in") or "source" not in notes_of(other))
            and other.unique_id != self._layer.unique_id
            and ancestor(layers, other) == first
            and is_on_screen(self._viewer, other)
        ]


def guard_removals(viewer: ViewerModel) -> None:
    """Keep napari from crashing when hidden layers are removed.

    It frees their textures without making its OpenGL context current, which Mesa does not survive.
    """
    viewer.layers.events.removing.connect(_make_context_current)


def _make_context_current(_: object) -> None:
    """Make the OpenGL context of napari's canvas current, if there is one."""
    gloo = sys.modules.get("vispy.gloo")  # without a window there is none, and nothing to do
    if gloo is not None and (canvas := gloo.get_current_canvas()) is not None:
        canvas.set_current()


def fill_canvas(viewer: ViewerModel, layers: list[Layer]) -> None:
    """Fit the camera to some layers' planes. napari's own fit fails on a layer with fewer axes."""
    corners = np.concatenate([layer.extent.world[:, -2:] for layer in layers])
    low, high = corners.min(axis=0), corners.max(axis=0)
    viewer.scene.camera.center = tuple((low + high) / 2)
    viewer.scene.camera.zoom = 0.95 * min(viewer.canvas.size / (high - low))
