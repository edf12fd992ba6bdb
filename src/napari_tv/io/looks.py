"""Pixels that are not stored as they look: palettes, inks, negatives and turned pictures."""

import warnings
from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.pipeline.image import Image


def upright(image: Image, orientation: int) -> Image:
    """Return an image as it is meant to be seen, given the orientation tag of TIFF and EXIF."""
    if orientation not in range(2, 9):
        return image
    y, x = image.axes.index("Y"), image.axes.index("X")
    data, spacing = np.asarray(image.data[...]), list(image.spacing)
    if orientation > 4:
        data, spacing[y], spacing[x] = data.swapaxes(y, x), spacing[x], spacing[y]
    flipped = ((), (x,), (y, x), (y,))[(orientation - 1) % 4]
    return replace(image, data=np.flip(data, flipped), spacing=tuple(spacing))


def positive(values: Array, bits: int) -> Array:
    """Return values of which the least was white, such that it is black."""
    if values.dtype.kind == "b":
        return ~values
    if values.dtype.kind == "u":
        return values.dtype.type(2**bits - 1) - values
    if values.dtype.kind == "i":
        return ~values
    return np.nanmin(values) + np.nanmax(values) - values


def from_inks(cmyk: Array) -> Array:
    """Return red, green and blue for cyan, magenta, yellow and black along the last axis."""
    top = np.iinfo(cmyk.dtype).max if cmyk.dtype.kind == "u" else 1.0
    colours = (top - cmyk[..., :3].astype(float)) * (1 - cmyk[..., 3:4] / top)
    return (colours.round() if top > 1 else colours).astype(cmyk.dtype)


def from_lab(lab: Array, *, signed: bool) -> Array:
    """Return red, green and blue for TIFF's integers of CIE L*a*b* along the last axis."""
    from skimage.color import lab2rgb

    top = 2 ** (8 * lab.itemsize)
    stored = lab[..., :3].astype(float) % top
    opposed = (stored[..., 1:] + signed * top / 2) % top * (256 / top) - 128
    with warnings.catch_warnings(action="ignore"):  # it counts the colours that RGB lacks
        colours = lab2rgb(np.concatenate([stored[..., :1] * (100 / (top - 1)), opposed], axis=-1))
    return (colours * (top - 1)).round().astype(f"u{lab.itemsize}")
