"""Which layers belong together: an image, what was made for it, and what was made of it."""

import re
from collections.abc import Iterable

import numpy as np
from napari.layers import Layer

from napari_tv.viewer.layers.queries import kind_of, notes_of

_PSF_NAME = re.compile(r"psf|(?<![a-z])(beads?|kernel)(?![a-z])", re.IGNORECASE)
# The limits for recognising a PSF are set by hand.
_PSF_SAMPLES = 2**22  # a larger layer is judged by its name alone
_PSF_CORE = 24  # pixels across at half height
_PSF_OFF_CENTRE = 0.1  # of the image's side
_PSF_CONTRAST = 8  # the peak over the median


def identity(layer: Layer) -> str:
    """Return the id by which a layer's references, masks and PSFs refer to it.

    Renaming the layer does not change it. A sample has a token, as its layers are made before it.
    """
    return str(notes_of(layer).get("sample", layer.unique_id))


def made_for(layers: Iterable[Layer], layer: Layer) -> list[Layer]:
    """Return the references, masks and PSFs that were made for a layer."""
    return [other for other in layers if notes_of(other).get("of") == identity(layer)]


def by_id(layers: Iterable[Layer], key: str | None) -> Layer | None:
    """Return the layer with a unique id, or None."""
    return next((layer for layer in layers if str(layer.unique_id) == key), None)


def ancestor(layers: Iterable[Layer], layer: Layer) -> str:
    """Return the id of the layer that a chain of results started from, even if it was removed."""
    while True:
        source_id = notes_of(layer).get("source")
        source = by_id(layers, source_id)
        if source is None:
            return str(source_id or layer.unique_id)
        layer = source


def is_among(layer: Layer, layers: Iterable[Layer]) -> bool:
    """Whether a layer is one of some; also through the proxy that napari gives plugins."""
    return layer is not None and any(layer.unique_id == other.unique_id for other in layers)


def looks_like_psf(layer: Layer) -> bool:
    """Whether an image is named as a PSF, or is one small peak in the middle of a dark field."""
    if kind_of(layer) != "Image":
        return False
    if _PSF_NAME.search(layer.name):
        return True
    data = layer.data
    if layer.rgb or not isinstance(data, np.ndarray) or data.size > _PSF_SAMPLES:
        return False
    plane = data.reshape(-1, *data.shape[-2:]).max(axis=0).astype(float)
    plane -= plane.min()
    core = np.argwhere(plane > plane.max() / 2)
    if len(core) < 2:  # also where there is a NaN
        return False
    sides = np.array(plane.shape)
    small = np.ptp(core, axis=0) < np.minimum(sides / 2, _PSF_CORE)
    central = np.abs(core.mean(axis=0) / sides - 0.5) < _PSF_OFF_CENTRE
    dark_field = np.median(plane) < plane.max() / _PSF_CONTRAST
    return bool(small.all() and central.all() and dark_field)
