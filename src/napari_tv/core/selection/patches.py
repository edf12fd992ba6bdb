"""A few patches that stand for a whole image or series."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array, Box, Shape

Place = tuple[int, Box]  # a frame, and a box in it
_WHOLE = 2**16  # an input of no more pixels is not cut up


def places(frames: Frames, pixels: int, patch: int) -> list[Place]:
    """Return boxes of about `patch` pixels each, spread evenly, `pixels` in all."""
    shape = frames.shape
    if math.prod(shape) <= max(patch, min(pixels, _WHOLE) // frames.count):
        sides = list(shape)
    else:
        sides = sides_of(shape, patch)
    counts = [size // side for size, side in zip(shape, sides, strict=True)]
    return spread(frames, sides, counts, max(1, pixels // math.prod(sides)))


def sides_of(shape: Shape, pixels: int) -> list[int]:
    """Return the sides of a box of about so many pixels, as near to a cube as `shape` allows."""
    sides = [1] * len(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):  # the shortest first
        pixels_left = pixels / math.prod(sides)
        axes_left = len(shape) - done
        sides[axis] = min(shape[axis], max(8, round(pixels_left ** (1 / axes_left))))
    return sides


def spread(frames: Frames, sides: list[int], counts: list[int], wanted: int) -> list[Place]:
    """Return at most `wanted` boxes with given `sides`, spread over the frames.

    They are drawn from a grid that has `counts` boxes along the axes, from border to border.
    """
    grid = (frames.count, *counts)
    cells = np.argwhere(np.ones(grid)) if math.prod(grid) <= wanted else _scatter(grid, wanted)
    chosen = []
    for frame, *cell in cells.tolist():
        box = []
        for size, side, position, count in zip(frames.shape, sides, cell, counts, strict=True):
            slack = size - side
            start = slack * position // (count - 1) if count > 1 else slack // 2
            box.append(slice(start, start + side))
        chosen.append((frame, tuple(box)))
    return chosen


def _scatter(grid: Shape, count: int) -> Array:
    """Return up to `count` distinct cells of a grid, as (cell, axis), leaving no part of it out.

    They follow a low-discrepancy sequence: multiples of the roots of primes, modulo 1.
    """
    strides = np.sqrt([7.0, 2, 3, 5, 11, 13, 17, 19, 23, 29])[np.arange(len(grid)) % 10]
    fractions = (0.5 + np.arange(4 * count)[:, None] * strides) % 1
    cells = (fractions * grid).astype(int)
    _, first_visits = np.unique(np.ravel_multi_index(cells.T, grid), return_index=True)
    return cells[np.sort(first_visits)[:count]]


def from_an_even_row(box: Box) -> Box:
    """Return a box, moved up if need be, in which odd and even rows stay what they are."""
    if len(box) < 2:
        return box
    *planes, rows, columns = box
    return (*planes, slice(rows.start // 2 * 2, rows.stop - rows.start % 2), columns)


def cut(frames: Frames, chosen: list[Place]) -> Array:
    """Return the patches as float64, with shape (patch, channel, *box); NaN where missing."""
    patches = np.array([frames.channels_of(index, box) for index, box in chosen], np.float64)
    patches[~is_known(patches)] = np.nan
    return patches


def known_mean(sample: Array, axes: Shape) -> Array:
    """Return the mean along some axes, which keep a length of 1. NaN is left out."""
    known = np.isfinite(sample)
    if known.all():
        return sample.mean(axes, keepdims=True)
    total = np.where(known, sample, 0).sum(axes, keepdims=True)
    return total / np.maximum(known.sum(axes, keepdims=True), 1)


def block_means(sample: Array, sides: list[int]) -> Array:
    """Return the means of the whole blocks, of some `sides`, along the last axes of an array."""
    for axis, side in enumerate(sides, sample.ndim - len(sides)):
        count = sample.shape[axis] // side
        whole = sample[(*[slice(None)] * axis, slice(count * side))]
        split = whole.reshape(*sample.shape[:axis], count, side, *sample.shape[axis + 1 :])
        sample = split.mean(axis + 1)
    return sample


def drawn(interest: Array, count: int) -> tuple[Array, Array]:
    """Return the indices of about `count` patches, and how much of the image each stands for.

    They are drawn in proportion to their `interest`, and evenly along its range.
    """
    if len(interest) <= (count := max(count, 1)):
        return np.arange(len(interest)), np.ones(len(interest))
    order = np.argsort(interest, kind="stable")
    chances = interest[order] + (0.1 * interest.mean() or 1)
    draws = (np.arange(count) + 0.5) / count * chances.sum()
    ranks, times = np.unique(np.searchsorted(np.cumsum(chances), draws), return_counts=True)
    return order[ranks], times / chances[ranks]


def periodogram(sample: Array, power: float = 1.0) -> Array:
    """Return the mean energy of patches at each frequency, under a `power` of Hann's window."""
    space = tuple(range(2, sample.ndim))
    windows = [np.hanning(size + 2)[1:-1] ** power for size in sample.shape[2:]]
    taper = reduce(np.multiply.outer, windows)
    taper = taper / np.sqrt(np.sum(taper**2))  # so that white noise gives its variance
    tapered = (sample - sample.mean(space, keepdims=True)) * taper
    return (np.abs(fft.rfftn(tapered, axes=space)) ** 2).mean(axis=(0, 1))
