"""Between a grid and one that is binned in the plane, which is the last two axes."""

import math

import numpy as np

from napari_tv.core.arrays.types import Array, Shape

BIN = 4


def factors(ndim: int) -> Shape:
    """Return the binning along each spatial axis.

    It is `BIN` along the last two, and 1 along any before them.
    """
    return (*[1] * ndim, BIN, BIN)[-ndim:]


def summed(values: Array) -> Array:
    """Return the sum of each bin of (channel, *space). The last bins may be smaller."""
    for axis, factor in enumerate(factors(values.ndim - 1), 1):
        if factor > 1:
            lines = values.swapaxes(0, axis)
            total = lines[::factor].astype(np.result_type(values.dtype, np.float32), order="K")
            for first in range(1, factor):
                total[: len(lines[first::factor])] += lines[first::factor]
            values = total.swapaxes(0, axis)
    return np.ascontiguousarray(values)


def binned_psf(psf: Array) -> Array:
    """Return the light that each bin gets from a point in the middle of the central one.

    A pixel on the border between two bins gives half of its light to each.
    """
    for axis, factor in enumerate(factors(psf.ndim)):
        if factor > 1:
            half = psf.shape[axis] // 2
            bins = factor * np.arange(-math.ceil(half / factor), math.ceil(half / factor) + 1)
            distances = np.abs(np.arange(psf.shape[axis]) - half - bins[:, None])
            shares = ((factor + 1) / 2 - distances).clip(0, 1)
            psf = np.moveaxis(np.tensordot(shares, psf, (1, axis)), 0, axis)
    return psf


def seam(side: int, size: int) -> int:
    """Return the first sample of a periodic domain that lies before its image, not behind it.

    The image has the first `side` of the domain's `size` samples. The seam halves the padding.
    """
    return (side + size + 1) // 2


def places(side: int, size: int) -> Array:
    """Return where each sample of a periodic domain lies, from its image's first.

    Those from the `seam` on lie before the image, and so are negative.
    """
    index = np.arange(size)
    return np.where(index < seam(side, size), index, index - size)


def interpolated(values: Array, shape: Shape, domain: Shape, *, wrap: bool = True) -> Array:
    """Return binned (channel, *space) on the fine `domain` around an image of some `shape`.

    The interpolation is linear. With `wrap` the last bin is next to the first; without, the
    outermost two are extrapolated.
    """
    sizes = zip(shape, domain, factors(len(shape)), strict=True)
    for axis, (side, size, factor) in reversed(list(enumerate(sizes, 1))):
        # Each pixel's centre, counted from the centre of the first bin.
        position_in_bins = (places(side, size) + 0.5) / factor - 0.5
        count, below = values.shape[axis], np.floor(position_in_bins).astype(int)
        below = below if wrap or factor == 1 else below.clip(0, max(count - 2, 0))
        low = values.take(below % count, axis)
        if factor > 1:
            rise = np.roll(values, -1, axis) - values
            rise = rise.take(below % count, axis)
            rise *= (
                (position_in_bins - below).astype(low.dtype).reshape(-1, *[1] * (len(shape) - axis))
            )
            low += rise
        values = low
    return values
