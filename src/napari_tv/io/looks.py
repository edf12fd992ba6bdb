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
    data = np.asarray(image.data[...])
    spacing = list(image.spacing)
    # Orientations 1 to 4 are the four flips. 5 to 8 are those flips after a transposition.
    if orientation > 4:
        data = data.swapaxes(y, x)
        spacing[y], spacing[x] = spacing[x], spacing[y]
    flipped = ((), (x,), (y, x), (y,))[(orientation - 1) % 4]
    return replace(image, data=np.flip(data, flipped), spacing=tuple(spacing))


def positive(values: Array, bits: int) -> Array:
    """Invert a negative, in which the least value is white, within the range of its `bits`."""
    if values.dtype.kind == "b":
        return ~values
    if values.dtype.kind == "u":
        return values.dtype.type(2**bits - 1) - values
    if values.dtype.kind == "i":
        return ~values
    return np.nanmin(values) + np.nanmax(values) - values


def from_inks(cmyk: Array) -> Array:
    """Return red, green and blue for cyan, magenta, yellow and black along the last axis."""
    full_scale = np.iinfo(cmyk.dtype).max if cmyk.dtype.kind == "u" else 1.0
    colours = (full_scale - cmyk[..., :3].astype(float)) * (1 - cmyk[..., 3:4] / full_scale)
    return (colours.round() if full_scale > 1 else colours).astype(cmyk.dtype)


def from_lab(lab: Array, *, signed: bool) -> Array:
    """Return red, green and blue for TIFF's integers of CIE L*a*b* along the last axis."""
    from skimage.color import lab2rgb

    levels = 2 ** (8 * lab.itemsize)
    unsigned = lab[..., :3].astype(float) % levels
    lightness = unsigned[..., :1] * (100 / (levels - 1))
    offset = levels / 2 if signed else 0
    a_and_b = (unsigned[..., 1:] + offset) % levels * (256 / levels) - 128
    with warnings.catch_warnings(action="ignore"):  # it counts the colours that RGB lacks
        colours = lab2rgb(np.concatenate([lightness, a_and_b], axis=-1))
    return (colours * (levels - 1)).round().astype(f"u{lab.itemsize}")
