"""Saying on the canvas that the slice on screen is not among those that a run has done."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.canvas import stage
from napari_tv.viewer.layers.queries import kind_of, notes_of
from napari_tv.viewer.layers.relations import by_id

_START = "This slice is not"


def lacking(viewer: ViewerModel) -> Layer | None:
    """Return the top result that is switched on, if none has the slice that its input shows."""
    results = [x for x in viewer.layers if notes_of(x).get("slices") and x.visible]
    for layer in reversed(results):
        key = notes_of(layer)["source"]
        own = (x for x in viewer.layers if notes_of(x).get("source") == key)
        done = (x for x in own if kind_of(x) == "Image")
        source = by_id(viewer.layers, key)
        if stage.has_slice(viewer, source) and not any(stage.is_on_screen(viewer, x) for x in done):
            return layer
    return None


def watch(viewer: ViewerModel) -> None:
    """Keep the canvas's text true from now on. Text that someone else has put there stays."""
    text = viewer.canvas.overlays.text

    def follow(_: object = None) -> None:
        is_ours = text.text.startswith(_START)
        if text.visible and not is_ours:
            return
        if (layer := lacking(viewer)) is not None:
            notes = notes_of(layer)
            words = f"{_START} {notes['participle']}: you see the input.\nDone: {notes['slices']}."
            text.update({"text": words, "visible": True, "font_size": 12, "color": "orange"})
            text.box = True
        elif is_ours:
            text.update({"text": "", "visible": False})
        for layer in viewer.layers:
            layer.events.visible.connect(follow)
            if "source" in notes_of(layer) and layer.name_overlay.visible:
                layer.name_overlay.opacity = float(stage.has_slice(viewer, layer))

    follow.is_coverage = True  # type: ignore[attr-defined]
    known = (x for x in viewer.dims.events.point.callbacks if hasattr(x, "is_coverage"))
    if (earlier := next(known, None)) is not None:
        earlier()
        return
    for event in (
        viewer.dims.events.point,
        viewer.layers.events.inserted,
        viewer.layers.events.removed,
    ):
        event.connect(follow)
    follow()
