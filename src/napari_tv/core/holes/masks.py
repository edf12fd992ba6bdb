"""Masks that follow from the image itself, and growing a mask."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array

KINDS = {"nan": "NaN pixels", "saturated": "Saturated pixels"}


def found_in(image: Array, kind: str, top: float | None = None) -> Array:
    """Return a mask of an image's NaN or saturated samples, as `kind` says.

    If `image` is only a part, `top` is the maximum of the whole.
    """
    if checks.choice("mask", kind, KINDS) == "nan":
        return ~is_known(image)
    if top is None:
        top = np.max(image, where=is_known(image), initial=0)
    if image.dtype.kind in "iu" and not _is_full_scale(int(top)):
        return np.zeros(image.shape, bool)
    return image >= top


def _is_full_scale(value: int) -> bool:
    """Whether a sensor of 8 bits or more saturates at a value: all its bits are then set."""
    return value >= 255 and value & (value + 1) == 0


def grown(mask: Array, pixels: int, axes: Sequence[int]) -> Array:
    """Return a mask as booleans, dilated by so many pixels along some axes."""
    if mask.dtype != bool:
        mask = mask != 0
    if checks.whole("grow", pixels, 0):
        sizes = [2 * pixels + 1 if axis in axes else 1 for axis in range(mask.ndim)]
        mask = ndimage.maximum_filter(mask, sizes)
    return mask
