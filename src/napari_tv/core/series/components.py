"""A series as the principal components of its frames, block by block.

Within a block, a few images with a time course each explain a still scene, slow motion, flashing
cells and the changing contrast of diffusion MRI alike. The other components are noise, and are told
by the Marchenko-Pastur law (after Veraart et al., "Denoising of diffusion MRI using random matrix
theory"). The time courses come from blurred frames, in which the signal stands out more.
"""

import itertools
import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.runtime import threads

_RUN = 128  # the most frames that are taken together
_BLOCKS = {
    1: (512, 128),
    2: (32, 8),
    3: (4, 2),
}  # stride and overlap, by the number of spatial axes
_AT_ONCE = 2**18  # samples whose blocks are analysed in one call
_BLUR = np.array([0.25, 0.5, 0.25])
_SHORT = 8  # along an axis no longer than this, blurring would lose too much at the ends
_SPREAD = 1.94  # so many blurred pixels along an axis are worth one independent pixel
_MARGIN = 1.25  # on the law's edge, for noise that is uneven or correlated


def grain(shape: Shape) -> Shape:
    """Return the strides of the blocks in (frame, *space). Runs of frames do not overlap."""
    run = math.ceil(shape[0] / math.ceil(shape[0] / _RUN))
    return (run, *[_BLOCKS[min(len(shape) - 1, 3)][0]] * (len(shape) - 1))


def block_sides(space: Shape) -> Shape:
    """Return the shape of a block."""
    return tuple(min(size, sum(_BLOCKS[min(len(space), 3)])) for size in space)


class _Block(NamedTuple):
    """A block's place and its share in each pixel; its means, and the kept time courses."""

    box: Box
    share: Array
    means: Array
    courses: Array


class Components:
    """The components of (channel, frame, *space) that are more than noise.

    Parameters
    ----------
    limit
        The most that the noise is taken to be, as the level of white noise that blurs alike.

    Attributes
    ----------
    images
        Those of all blocks, as (channel, component, *block).
    """

    def __init__(self, series: Array, limit: float, workers: int = 1) -> None:
        self._shape, (run, *strides) = series.shape, grain(series.shape[1:])
        space = series.shape[2:]
        runs = [slice(start, start + run) for start in range(0, series.shape[1], run)]
        along = list(map(_windows, space, strides, block_sides(space)))

        boxes = list(itertools.product(*([side for side, _ in x] for x in along)))
        ramps = itertools.product(*([ramp.astype(series.dtype) for _, ramp in x] for x in along))
        shares = [reduce(np.multiply.outer, each) for each in ramps]
        count = max(1, _AT_ONCE // (len(series) * run * shares[0].size))

        def analysed(work: tuple[slice, int]) -> list[tuple[_Block, Array]]:
            threads.checkpoint()
            frames, first = work
            own = [(slice(None), frames, *box) for box in boxes[first : first + count]]
            values = np.stack([series[box] for box in own])
            values -= (means := values.mean(tuple(range(3, values.ndim)), keepdims=True))
            blocks = map(_Block, own, shares[first:], means, _courses(values, limit))
            return [(x, _mixed(x.courses.T, one)) for x, one in zip(blocks, values, strict=True)]

        with threads.serial_blas():
            work = list(itertools.product(runs, range(0, len(boxes), count)))
            found = itertools.chain(*threads.spread(analysed, work, workers))
        self._blocks, images = zip(*found, strict=True)
        self.images = np.concatenate(images, axis=1)

    @property
    def share(self) -> float:
        """The share of the components that are kept, on average over the blocks."""
        return float(np.mean([x.courses.shape[1] / len(x.courses) for x in self._blocks]))

    def series(self, images: Array) -> Array:
        """Return the frames that other images make with the same time courses."""
        out, first = np.zeros(self._shape, images.dtype), 0
        for box, share, means, courses in self._blocks:
            own = images[:, first : (first := first + courses.shape[1])]
            out[box] += share * (_mixed(courses, own) + means)
        return out


def _windows(size: int, stride: int, side: int) -> list[tuple[slice, Array]]:
    """Return the blocks along an axis, with shares that add up to 1. The last one is moved back."""
    starts, overlap = range(0, max(size - (side - stride), 1), stride), side - stride
    if side == size:
        return [(slice(0, size), np.ones(size))]
    found = []
    for start in starts:
        pixels = np.arange(first := min(start, size - side), first + side)
        rising = (pixels - start + 0.5) / overlap if start else 1.0
        falling = (start + side - pixels - 0.5) / overlap if start != starts[-1] else 1.0
        found.append((slice(first, first + side), np.minimum(rising, falling).clip(0, 1)))
    return found


def _mixed(matrix: Array, values: Array) -> Array:
    mixed = matrix @ values.reshape(*values.shape[:2], -1)
    return mixed.reshape(len(values), len(matrix), *values.shape[2:])


def _courses(values: Array, limit: float) -> list[Array]:
    """Return the time courses to keep of each of some blocks, as orthonormal columns."""
    blurred, gain, pixels = values, 1.0, float(values[0, :, 0].size)
    for axis in (axis for axis in range(3, values.ndim) if values.shape[axis] > _SHORT):
        blurred = _blurred(blurred, axis)
        gain, pixels = gain * float(_BLUR @ _BLUR), pixels / _SPREAD
    count, _, frames = values.shape[:3]
    rows = blurred.swapaxes(1, 2).reshape(count, frames, -1)
    covariance = (rows @ rows.mT).astype(float) / (rows.shape[2] * gain)
    own = _relative_noise(covariance)[:, :, None]
    variances, courses = np.linalg.eigh(covariance / (own * own.mT))
    counts = np.arange(1, frames + 1)
    noise = np.minimum(_MARGIN * np.cumsum(variances, axis=1) / counts, limit**2)
    is_noise = (variances <= noise * (1 + np.sqrt(counts / pixels)) ** 2) & (counts < frames)
    kept = frames - (is_noise * counts).max(axis=1)
    strongest = np.linalg.qr(courses[:, :, ::-1][:, :, : kept.max()] * own)[0]
    return [x[:, :k].astype(values.dtype) for x, k in zip(strongest, kept, strict=True)]


def _relative_noise(covariance: Array) -> Array:
    """Return each frame's noise over the usual one, from what the others cannot predict of it.

    Frames that bleach lose noise too. A running median passes over events.
    """
    sizes = covariance.trace(axis1=1, axis2=2)[:, None, None]
    ridge = np.eye(covariance.shape[1]) * (1e-7 * sizes + 1e-30)
    precisions = np.abs(np.linalg.inv(covariance + ridge).diagonal(axis1=1, axis2=2))
    noise = ndimage.median_filter(precisions**-0.5, (1, 15))
    return (noise / np.median(noise, axis=1, keepdims=True)).clip(0.25, 4)


def _blurred(values: Array, axis: int) -> Array:
    rows = np.moveaxis(values, axis, 0)
    return np.moveaxis((rows[:-2] + rows[2:] + 2 * rows[1:-1]) * 0.25, 0, axis)
