"""The unit of a colour bar, as text above it. napari's colour bars have no label of their own."""

from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Layer

from napari_tv.viewer.layers.queries import notes_of

OVERLAY = "napari_tv_caption"  # its key among the canvas's overlays


def follow(viewer: ViewerModel, layer: Layer) -> None:
    """Show the note "caption" of a layer for as long as that layer is visible."""
    overlays = viewer.canvas.overlays
    if OVERLAY not in overlays:
        if "caption" not in notes_of(layer):
            return
        overlays[OVERLAY] = TextOverlay(position="top_right", box=True)
        viewer.canvas.overlay_tiling.top_right = "vertical"  # so the colour bar stays at the edge
    text = overlays[OVERLAY]
    layers = viewer.layers

    def update(_: object = None) -> None:
        shown = (notes_of(other).get("caption") for other in layers if other.visible)
        text.text = "\n".join(dict.fromkeys(filter(None, shown)))
        text.visible = bool(text.text)

    for event in (layer.events.visible, layers.events.removed):
        if not any(hasattr(callback, "is_caption") for callback in event.callbacks):
            update.is_caption = True  # type: ignore[attr-defined]
            event.connect(update)
    update()
