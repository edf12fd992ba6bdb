"""A few patches that stand for a whole image or series."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array, Box

Place = tuple[int, Box]  # a frame, and a box in it
_WHOLE = 2**16  # an input of no more pixels is not cut up


def places(frames: Frames, pixels: int, patch: int) -> list[Place]:
    """Return boxes of about `patch` pixels each, spread evenly, `pixels` in all."""
    shape = frames.shape
    if math.prod(shape) <= max(patch, min(pixels, _WHOLE) // frames.count):
        sides = list(shape)
    else:
        sides = [0] * len(shape)
        for done, axis in enumerate(np.argsort(shape, kind="stable")):
            room = patch / math.prod(side or 1 for side in sides)
            sides[axis] = min(shape[axis], max(8, round(room ** (1 / (len(shape) - done)))))
    counts = [size // side for size, side in zip(shape, sides, strict=True)]
    return spread(frames, sides, counts, max(1, pixels // math.prod(sides)))


def spread(frames: Frames, sides: list[int], counts: list[int], wanted: int) -> list[Place]:
    """Return at most `wanted` boxes, from a grid that has `counts` of them along the axes."""
    shape, cells = frames.shape, (frames.count, *counts)
    chosen = np.argwhere(np.ones(cells)) if math.prod(cells) <= wanted else _scatter(cells, wanted)
    found = []
    for index, *cell in chosen.tolist():
        starts = [
            (size - side) * k // (count - 1) if count > 1 else (size - side) // 2
            for size, side, k, count in zip(shape, sides, cell, cells[1:], strict=True)
        ]
        found.append((index, tuple(slice(a, a + n) for a, n in zip(starts, sides, strict=True))))
    return found


def _scatter(cells: tuple[int, ...], count: int) -> Array:
    """Return distinct cells from a low-discrepancy sequence, which leaves no part out."""
    strides = np.sqrt([7.0, 2, 3, 5, 11, 13, 17, 19, 23, 29])[np.arange(len(cells)) % 10]
    points = ((0.5 + np.arange(4 * count)[:, None] * strides) % 1 * cells).astype(int)
    _, first = np.unique(np.ravel_multi_index(points.T, cells), return_index=True)
    return points[np.sort(first)[:count]]


def cut(frames: Frames, chosen: list[Place]) -> Array:
    """Return the patches as float64, with shape (patch, channel, *box); NaN where missing."""
    patches = np.array([frames.channels_of(index, box) for index, box in chosen], np.float64)
    patches[~is_known(patches)] = np.nan
    return patches


def periodogram(sample: Array, power: float = 1.0) -> Array:
    """Return the mean energy of patches at each frequency, under a `power` of Hann's window."""
    space = tuple(range(2, sample.ndim))
    taper = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] ** power for n in sample.shape[2:]])
    sample = (sample - sample.mean(space, keepdims=True)) * (taper / np.sqrt(np.sum(taper**2)))
    return (np.abs(fft.rfftn(sample, axes=space)) ** 2).mean(axis=(0, 1))
