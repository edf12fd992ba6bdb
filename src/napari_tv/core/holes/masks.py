"""Masks that follow from the image itself, and growing a mask."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array

KINDS = {"nan": "NaN pixels", "saturated": "Saturated pixels"}


def found_in(image: Array, kind: str, top: float | None = None) -> Array:
    """Return the NaN or the saturated samples; `top` is the maximum, if `image` is only a part."""
    if checks.choice("mask", kind, KINDS) == "nan":
        return ~is_known(image)
    top = np.max(image, where=is_known(image), initial=0) if top is None else top
    # A sensor of any depth saturates at a number whose bits are all set.
    if image.dtype.kind in "iu" and (top < 255 or int(top) & (int(top) + 1)):
        return np.zeros(image.shape, bool)
    return image >= top


def grown(mask: Array, pixels: int, axes: Sequence[int]) -> Array:
    """Return a boolean mask, grown along some axes."""
    mask = mask != 0 if mask.dtype != bool else mask
    if checks.whole("grow", pixels, 0):
        mask = ndimage.maximum_filter(
            mask, [2 * pixels * (a in axes) + 1 for a in range(mask.ndim)]
        )
    return mask
