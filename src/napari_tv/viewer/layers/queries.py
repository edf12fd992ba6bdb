"""Questions to a napari layer."""

from typing import Any

from napari.layers import Layer

from napari_tv.core.arrays.types import Keywords

KEY = "napari_tv"  # our entry in a layer's metadata
LayerData = tuple[Any, Keywords, str]


def is_layer(thing: object) -> bool:
    """Whether it is a napari layer, without importing napari."""
    return hasattr(thing, "data_to_world")


def kind_of(layer: Layer) -> str:
    """Return "Image", "Labels" and so on; also through the proxy that napari gives plugins."""
    names = (base.__name__ for base in layer.__class__.__mro__)
    kinds = ("Image", "Labels", "Shapes", "Points", "Surface")
    return next((name for name in names if name in kinds), layer.__class__.__name__)


def levels_of(layer: Layer) -> list[Any]:
    """Return a layer's arrays, the finest first. ``np.asarray(layer.data)`` is the coarsest."""
    return list(layer.data) if layer.multiscale else [layer.data]


def notes_of(layer: Layer) -> Keywords:
    """Return what this plugin wrote into a layer's metadata."""
    return layer.metadata.get(KEY, {})
