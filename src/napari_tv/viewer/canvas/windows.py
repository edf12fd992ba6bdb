"""One window, which is to say one pair of contrast limits and one gamma, for several layers."""

from collections.abc import Sequence
from functools import partial

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.layers.queries import KEY, notes_of


def share(viewer: ViewerModel, layers: Sequence[Layer], key: str) -> None:
    """Have some layers follow each other's window, and those that were given the same `key`."""
    for layer in layers:
        if "window" not in notes_of(layer):
            for name in ("contrast_limits", "gamma"):
                layer.events[name].connect(partial(_pass_on, viewer.layers, layer, name))
        layer.metadata.setdefault(KEY, {})["window"] = key


def of(viewer: ViewerModel, key: str) -> dict[str, object]:
    """Return the window of the layers that share a key, as keywords; empty if there are none."""
    for layer in viewer.layers:
        if notes_of(layer).get("window") == key:
            return {"contrast_limits": tuple(layer.contrast_limits), "gamma": layer.gamma}
    return {}


def _pass_on(layers: Sequence[Layer], layer: Layer, name: str, _: object) -> None:
    key, value = notes_of(layer).get("window"), getattr(layer, name)
    for other in layers:
        if key and notes_of(other).get("window") == key and getattr(other, name) != value:
            setattr(other, name, value)
