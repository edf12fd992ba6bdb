"""Questions to a napari layer."""

from typing import Any

from napari.layers import Layer

KEY = "napari_tv"  # our entry in a layer's metadata
LayerData = tuple[Any, dict[str, Any], str]  # napari's form of a layer: data, keywords and kind


def is_layer(thing: object) -> bool:
    """Whether an object is a napari layer, told by a method that all layers have."""
    return hasattr(thing, "data_to_world")


def kind_of(layer: Layer) -> str:
    """Return a layer's kind, such as "Image" or "Labels".

    Unlike ``type(layer)``, this sees through subclasses and the proxy that napari gives plugins.
    """
    names = (base.__name__ for base in layer.__class__.__mro__)
    kinds = ("Image", "Labels", "Shapes", "Points", "Surface")
    return next((name for name in names if name in kinds), layer.__class__.__name__)


def levels_of(layer: Layer) -> list[Any]:
    """Return a layer's arrays, the finest first. ``np.asarray(layer.data)`` is the coarsest."""
    return list(layer.data) if layer.multiscale else [layer.data]


def notes_of(layer: Layer) -> dict[str, Any]:
    """Return what this plugin wrote into a layer's metadata."""
    return layer.metadata.get(KEY, {})
