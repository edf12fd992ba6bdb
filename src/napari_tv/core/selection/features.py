"""What the learned choice sees of an image: the energy of its detail in cells of 16² pixels.

Each energy is given as the logarithm of its ratio to that of the quieter cells, so units cancel.
A change here needs a new fit.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.noise import Noise

CELL = 16
_SCALES = 4
ORIENTED = 2 * _SCALES + 2  # so many features, the last ones, change sign when an image is turned


class Description(NamedTuple):
    """Features as (cell, feature), the amplitude they are relative to, and the share not blank."""

    cells: Array
    unit: float
    lively: float


def describe(tiles: Array, depth: float, white: Noise) -> Description | None:
    """Describe (tile, channel, z, y, x), or return None if all of it is blank or missing.

    Parameters
    ----------
    tiles
        With one plane or three, whose sides are multiples of `CELL`. NaN is missing.
    depth
        The distance between planes, in pixels.
    white
        The noise, as measured on the assumption that it is white.
    """
    grid = (tiles.shape[-2] // CELL, tiles.shape[-1] // CELL)
    some = tiles.ravel()[:: tiles.size // 2**14 | 1]
    if not len(some := some[np.isfinite(some)]):
        return None
    low, middle, high = np.quantile(some, (0.001, 0.5, 0.999))
    if not (span := float(high - low) or float(np.nanmax(tiles) - np.nanmin(tiles))):
        return None
    values = ((tiles - middle) / span).clip(-30, 30).astype(np.float32)
    planes = values[:, :, values.shape[2] // 2]
    grey = planes.mean(axis=1)

    repeats = _pooled(grey == np.roll(grey, 1, -1), grid) + _pooled(
        grey == np.roll(grey, 1, -2), grid
    )
    sizes, pairs, skews = _pyramid(grey, grid)
    known = np.isfinite([*sizes, *skews]).all(axis=0) & np.isfinite(pairs).all(axis=(0, 1))
    usable = known & (sizes[0] + pairs[0][0] + pairs[0][1] > 0)
    if not usable.any():
        return None
    unit = float(np.quantile(np.sum([*pairs[0], *pairs[2]], axis=0)[usable], 0.25)) / 4 + 1e-7

    def relative(amplitudes: Array | float) -> Array:
        return np.log(np.asarray(amplitudes) / unit + 0.004) / 2

    sizes += _between_channels(planes, grid) + _between_planes(values.mean(axis=1), grid)
    down, across = relative(np.array(pairs)).swapaxes(0, 1)
    means = np.nan_to_num(_pooled(grey, grid))
    darkest, brightest = np.quantile(means[usable], (0.02, 0.98))
    given = tiles[:, :, tiles.shape[2] // 2]
    ends = [_pooled(clipped, grid) ** 0.5 for clipped in (given <= low, given >= high)]
    steps = np.diff(np.unique(some))
    measured = white.strongest
    whole = [
        relative(np.median(steps) / span if len(steps) else 1),
        relative(1.0) / 2,
        relative(white.level / span),
        float(not white.level),
        measured.flat_share,
        math.log1p(np.ptp(measured.variance.values) / (measured.typical or 1)) / 2,
        tiles.shape[1] ** -0.5,
        (tiles.shape[2] > 1) / max(depth, 1),
        float(tiles.shape[2] > 1),
        1 - usable.mean(),
        math.log1p(_blockiness(grey)),
    ]
    features = [
        *relative(np.nan_to_num(sizes)),
        *skews,
        *ends,
        repeats,
        ((means - darkest) / (brightest - darkest + unit)).clip(-1, 2),
        relative(np.maximum(means - darkest, 0) + unit) / 2,
        relative(np.sqrt(measured.variance(middle + span * means)) / span),
        *(np.full(len(usable), x) for x in whole),
        *(down + across) / 2,
        *np.arcsinh(3 * (down - across)),
    ]
    return Description(np.array(features, np.float32).T[usable], unit * span, usable[known].mean())


def _pooled(values: Array, grid: tuple[int, int]) -> Array:
    """Return the mean of each cell's known values, over all axes between the first and a plane."""
    height, width = values.shape[-2] // grid[0], values.shape[-1] // grid[1]

    def summed(x: Array) -> Array:
        x = x.reshape(len(x), -1, grid[0], height, grid[1] * width).sum((1, 3), np.float32)
        return x.reshape(-1, width) @ np.ones(width, np.float32)

    if np.isfinite(sums := summed(values)).all():
        return sums * (len(sums) / values.size)
    counts = summed(known := np.isfinite(values))
    return summed(np.where(known, values, 0)) / np.where(counts, counts, np.nan)


def _amplitudes(band: Array, grid: tuple[int, int]) -> list[Array]:
    """Return a band's rms, and a mean that a few edges hardly raise."""
    return [np.sqrt(_pooled(band * band, grid)), 1.48 * _pooled(np.sqrt(np.abs(band)), grid) ** 2]


def _difference(values: Array, axis: int, order: int = 2) -> Array:
    """Return a difference that keeps the shape, and the variance of white noise."""
    size = values.shape[axis]
    order = min(order, size - 1)
    taken = (np.arange(size) - order // 2).clip(0, size - order - 1)
    return np.diff(values, order, axis).take(taken, axis) / math.comb(2 * order, order) ** 0.5


def _halved(values: Array) -> Array:
    """Return the sums of 2×2 pixels, scaled to keep the variance of white noise."""
    if np.isnan(values).any():
        blocks = values.reshape(*values.shape[:-2], -1, 2, values.shape[-1] // 2, 2)
        counts = np.isfinite(blocks).sum((-3, -1), np.float32)
        return 2 * np.nansum(blocks, (-3, -1)) / np.where(counts, counts, np.nan)
    rows = values[..., ::2, :] + values[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 2


def _pyramid(
    grey: Array, grid: tuple[int, int]
) -> tuple[list[Array], list[tuple[Array, Array]], list[Array]]:
    """Return amplitudes without a direction, pairs of them down and across, and skews."""
    sizes: list[Array] = []
    pairs: list[tuple[Array, Array]] = []
    finest: list[tuple[Array, Array]] = []
    skews = []
    for scale in range(_SCALES):
        down, across = _difference(grey, -2), _difference(grey, -1)
        sizes += _amplitudes(mixed := _difference(down, -1), grid)
        pairs += zip(_amplitudes(down, grid), _amplitudes(across, grid), strict=True)
        slope = np.sqrt((_difference(grey, -2, 1) ** 2 + _difference(grey, -1, 1) ** 2) / 2)
        sizes += _amplitudes(slope, grid)
        if scale < 2:
            sizes += _amplitudes(_difference(_difference(mixed, -1), -2), grid)[:1]
            higher = _difference(down, -2), _difference(across, -1)
            finest.append((_amplitudes(higher[0], grid)[1], _amplitudes(higher[1], grid)[1]))
        if scale < 3:
            bend = down + across
            size = np.abs(bend)
            skews.append(2 * _pooled(bend * size, grid) / (_pooled(size * size, grid) + 1e-30))
        grey = _halved(grey)
    return sizes, pairs + finest, skews


def _between_channels(planes: Array, grid: tuple[int, int]) -> list[Array]:
    """Return the amplitudes of what the channels do not share."""
    if planes.shape[1] == 1:
        return [np.zeros(len(planes) * math.prod(grid))] * 3 * _SCALES
    colour, sizes = planes - planes.mean(axis=1, keepdims=True), []
    for _ in range(_SCALES):
        down = _difference(colour, -2)
        sizes += _amplitudes(down + _difference(colour, -1), grid)
        sizes.append(np.sqrt(_pooled(_difference(down, -1) ** 2, grid)))
        colour = _halved(colour)
    return sizes


def _between_planes(slabs: Array, grid: tuple[int, int]) -> list[Array]:
    """Return the amplitudes of the first and second difference between three planes."""
    if slabs.shape[1] == 1:
        return [np.zeros(len(slabs) * math.prod(grid))] * 3 * 3
    rise, bend, sizes = np.diff(slabs, 1, 1) / 2**0.5, np.diff(slabs, 2, 1) / 6**0.5, []
    for _ in range(3):
        sizes += [*_amplitudes(bend, grid), _amplitudes(rise, grid)[1]]
        rise, bend = _halved(rise), _halved(bend)
    return sizes


def _blockiness(grey: Array) -> float:
    """Return how much the finest detail depends on its place in 8 pixels, as JPEG makes it."""
    detail = np.nan_to_num(np.abs(_difference(_difference(grey, -1, 1), -2, 1))) ** 0.5
    places = detail.reshape(len(grey), -1, 8, grey.shape[-1] // 8, 8).mean(axis=(1, 3))
    lines = np.sort([places.mean(axis=1), places.mean(axis=2)])
    return 5 * float(np.sum(lines[..., -1] - lines[..., 3]) / (lines[..., 3].sum() + 1e-30))
