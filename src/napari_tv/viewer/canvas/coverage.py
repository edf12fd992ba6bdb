"""Saying on the canvas that the slice on screen is not among those that a run has done."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.canvas import stage
from napari_tv.viewer.layers.queries import kind_of, notes_of
from napari_tv.viewer.layers.relations import by_id

_START = "This slice is not"  # how our text on the canvas begins, and is told from anyone else's


def lacking(viewer: ViewerModel) -> Layer | None:
    """Return the top visible result of some slices whose input shows a slice that no run did."""
    partial = [layer for layer in viewer.layers if notes_of(layer).get("slices") and layer.visible]
    for result in reversed(partial):
        source_id = notes_of(result)["source"]
        is_covered = any(
            notes_of(layer).get("source") == source_id
            and kind_of(layer) == "Image"
            and stage.is_on_screen(viewer, layer)
            for layer in viewer.layers
        )
        if not is_covered and stage.has_slice(viewer, by_id(viewer.layers, source_id)):
            return result
    return None


def watch(viewer: ViewerModel) -> None:
    """From now on, say on the canvas whenever the slice on screen has no result.

    Text that someone else has put there stays. A second call for a viewer only updates the text.
    """
    for callback in viewer.dims.events.point.callbacks:
        if hasattr(callback, "is_coverage"):
            callback()
            return
    text = viewer.canvas.overlays.text

    def follow(_: object = None) -> None:
        """Update the canvas's text, and follow the visibility of any new layers too."""
        is_ours = text.text.startswith(_START)
        if text.visible and not is_ours:
            return
        if (result := lacking(viewer)) is not None:
            notes = notes_of(result)
            words = f"{_START} {notes['participle']}: you see the input.\nDone: {notes['slices']}."
            text.update({"text": words, "visible": True, "font_size": 12, "color": "orange"})
            text.box = True
        elif is_ours:
            text.update({"text": "", "visible": False})
        for layer in viewer.layers:
            layer.events.visible.connect(follow)
            if "source" in notes_of(layer) and layer.name_overlay.visible:
                # A result's name shows only on the slices that it has.
                layer.name_overlay.opacity = float(stage.has_slice(viewer, layer))

    follow.is_coverage = True  # type: ignore[attr-defined]
    viewer.dims.events.point.connect(follow)
    viewer.layers.events.inserted.connect(follow)
    viewer.layers.events.removed.connect(follow)
    follow()
