"""What the learned choice sees of an image: the energy of its detail in cells of 16² pixels.

Each energy is given as the logarithm of its ratio to that of the quieter cells, so units cancel.
The features and their scalings are set by hand, to be of about unit size. The network was trained
on them in this order, so any change here needs a new fit (`python -m fitting`).
"""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.noise import Noise

CELL = 16
_SCALES = 4
ORIENTED = 2 * _SCALES + 2  # so many features, the last ones, change sign when an image is turned


_CellGrid = tuple[int, int]  # the rows and columns of cells in a tile


class Description(NamedTuple):
    """The network's input.

    Attributes
    ----------
    cells
        The features, as (cell, feature), of the cells that are neither blank nor missing.
    unit
        The amplitude that they are relative to, in the image's units.
    nonblank_fraction
        The share of the known cells that are not constant.
    """

    cells: Array
    unit: float
    nonblank_fraction: float


class _Range(NamedTuple):
    """An image's values: their 0.1st, 50th and 99.9th percentile, span, and step between levels."""

    low: float
    median: float
    high: float
    span: float
    grey_level: float


class _Pyramid(NamedTuple):
    """The detail in each cell, at several scales. Each array has one value a cell.

    Attributes
    ----------
    isotropic
        Amplitudes that have no direction.
    oriented
        Pairs of amplitudes, down and across. Pairs 0 and 2 are the rms of the second differences
        at the two finest scales.
    skews
        The asymmetry of the Laplacian, which tells bright specks from dark ones.
    """

    isotropic: list[Array]
    oriented: list[tuple[Array, Array]]
    skews: list[Array]

    def known_cells(self) -> Array:
        """Return a mask of the cells in which every amplitude could be measured."""
        oriented = [amplitude for pair in self.oriented for amplitude in pair]
        measures = np.array([*self.isotropic, *oriented, *self.skews])
        return np.logical_and.reduce(np.isfinite(measures))

    def nonblank_cells(self) -> Array:
        """Return a mask of the cells that have any detail at the finest scale."""
        down, across = self.oriented[0]
        return self.isotropic[0] + down + across > 0

    def quiet_amplitude(self, usable: Array) -> float:
        """Return the lower quartile of the fine detail's rms, among the `usable` cells."""
        summed = np.sum([*self.oriented[0], *self.oriented[2]], axis=0)
        return float(np.quantile(summed[usable], 0.25)) / 4 + 1e-7


def describe(tiles: Array, depth: float, white: Noise) -> Description | None:
    """Return the features of (tile, channel, z, y, x), or None if all of it is blank or missing.

    Parameters
    ----------
    tiles
        With one plane or three, whose sides are multiples of `CELL`. NaN is missing.
    depth
        The distance between planes, in pixels.
    white
        The noise, as measured on the assumption that it is white.
    """
    value_range = _range_of(tiles)
    if value_range is None:
        return None
    grid = (tiles.shape[-2] // CELL, tiles.shape[-1] // CELL)
    middle_plane = tiles.shape[2] // 2
    scaled = ((tiles - value_range.median) / value_range.span).clip(-30, 30).astype(np.float32)
    planes = scaled[:, :, middle_plane]
    grey = planes.mean(axis=1)

    pyramid = _pyramid(grey, grid)
    known = pyramid.known_cells()
    usable = known & pyramid.nonblank_cells()
    if not usable.any():
        return None
    unit = pyramid.quiet_amplitude(usable)

    isotropic = [
        *pyramid.isotropic,
        *_between_channels(planes, grid),
        *_between_planes(scaled.mean(axis=1), grid),
    ]
    down, across = _log_ratio(np.array(pyramid.oriented), unit).swapaxes(0, 1)
    of_whole_image = [
        *_range_and_noise_features(value_range, white, unit),
        *_layout_features(tiles, depth),
        1 - usable.mean(),
        math.log1p(_blockiness(grey)),
    ]
    features = [
        *_log_ratio(np.nan_to_num(isotropic), unit),
        *pyramid.skews,
        *_clipping_features(tiles[:, :, middle_plane], value_range, grid),
        _repeated_pixels(grey, grid),
        *_brightness_features(_cell_means(grey, grid), usable, value_range, white, unit),
        *(np.full(len(usable), feature) for feature in of_whole_image),
        *(down + across) / 2,
        *np.arcsinh(3 * (down - across)),  # the `ORIENTED` ones
    ]
    cells = np.array(features, np.float32).T[usable]
    return Description(cells, unit * value_range.span, usable[known].mean())


def _range_of(tiles: Array) -> _Range | None:
    """Measure the range of some tiles' values in a subsample; None if constant or all missing."""
    odd_stride = tiles.size // 2**14 | 1  # which falls in with no row's length
    values = tiles.ravel()[::odd_stride]
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    low, median, high = np.quantile(values, (0.001, 0.5, 0.999))
    span = float(high - low) or float(np.nanmax(tiles) - np.nanmin(tiles))
    if not span:
        return None
    steps = np.diff(np.unique(values))
    return _Range(low, median, high, span, grey_level=np.median(steps) if len(steps) else span)


def _log_ratio(amplitudes: Array | float, unit: float) -> Array:
    """Return half the logarithm of amplitudes over a unit, with a floor for those that are 0."""
    return np.log(np.asarray(amplitudes) / unit + 0.004) / 2


def _range_and_noise_features(value_range: _Range, white: Noise, unit: float) -> list[float]:
    """Return the features of a whole image's grey levels, and of its noise in DCT blocks."""
    channel = white.strongest
    amplitudes = (value_range.grey_level, value_range.span, white.level)
    grey_level, span, level = (
        float(_log_ratio(amplitude / value_range.span, unit)) for amplitude in amplitudes
    )
    unevenness = math.log1p(np.ptp(channel.variance.values) / (channel.typical or 1)) / 2
    return [grey_level, span / 2, level, float(not white.level), channel.flat_share, unevenness]


def _layout_features(tiles: Array, depth: float) -> list[float]:
    """Return the features of how many channels the tiles have, and how near their planes are."""
    _, channels, planes, *_ = tiles.shape
    is_volume = planes > 1
    return [channels**-0.5, is_volume / max(depth, 1), float(is_volume)]


def _clipping_features(planes: Array, value_range: _Range, grid: _CellGrid) -> list[Array]:
    """Return the root of each cell's share of samples at the bottom, and at the top, of a range."""
    at_bottom = _cell_means(planes <= value_range.low, grid)
    at_top = _cell_means(planes >= value_range.high, grid)
    return [at_bottom**0.5, at_top**0.5]


def _repeated_pixels(grey: Array, grid: _CellGrid) -> Array:
    """Return each cell's share of pixels equal to their left neighbour, plus that for the upper."""
    across = _cell_means(grey == np.roll(grey, 1, -1), grid)
    down = _cell_means(grey == np.roll(grey, 1, -2), grid)
    return across + down


def _brightness_features(
    means: Array, usable: Array, value_range: _Range, white: Noise, unit: float
) -> list[Array]:
    """Return each cell's brightness, linearly and as a logarithm, and the noise expected at it.

    The cells' `means` are counted from the median of `value_range`, in units of its span.
    """
    means = np.nan_to_num(means)
    darkest, brightest = np.quantile(means[usable], (0.02, 0.98))
    signal = value_range.median + value_range.span * means
    expected_noise = np.sqrt(white.strongest.variance(signal)) / value_range.span
    return [
        ((means - darkest) / (brightest - darkest + unit)).clip(-1, 2),
        _log_ratio(np.maximum(means - darkest, 0) + unit, unit) / 2,
        _log_ratio(expected_noise, unit),
    ]


def _cell_means(values: Array, grid: _CellGrid) -> Array:
    """Return the mean of each cell's known values in (tile, …, y, x), as one flat array.

    The axes between the tile's and the plane's are averaged too.
    """
    rows, columns = grid
    height = values.shape[-2] // rows
    width = values.shape[-1] // columns

    def cell_sums(terms: Array) -> Array:
        strips = terms.reshape(len(terms), -1, rows, height, columns * width)
        return strips.sum((1, 3), np.float32).reshape(-1, width) @ np.ones(width, np.float32)

    sums = cell_sums(values)
    if np.isfinite(sums).all():
        return sums * (len(sums) / values.size)
    known = np.isfinite(values)
    counts = cell_sums(known)
    return cell_sums(np.where(known, values, 0)) / np.where(counts, counts, np.nan)


def _rms(band: Array, grid: _CellGrid) -> Array:
    """Return a band's root mean square in each cell."""
    return np.sqrt(_cell_means(band * band, grid))


def _robust_amplitude(band: Array, grid: _CellGrid) -> Array:
    """Return a band's amplitude in each cell, by a mean of roots that a few edges hardly raise.

    For Gaussian noise, ``(E √|x|)²`` is σ / 1.48.
    """
    return 1.48 * _cell_means(np.sqrt(np.abs(band)), grid) ** 2


def _amplitudes(band: Array, grid: _CellGrid) -> list[Array]:
    """Return a band's rms and its robust amplitude in each cell. Edges set the two apart."""
    return [_rms(band, grid), _robust_amplitude(band, grid)]


def _difference(values: Array, axis: int, order: int = 2) -> Array:
    """Return a finite difference that keeps the shape, and the variance of white noise."""
    size = values.shape[axis]
    order = min(order, size - 1)
    nearest = (np.arange(size) - order // 2).clip(0, size - order - 1)  # repeats the ends
    return np.diff(values, order, axis).take(nearest, axis) / math.comb(2 * order, order) ** 0.5


def _halved(values: Array) -> Array:
    """Return the sums of 2×2 pixels, scaled to keep the variance of white noise."""
    if np.isnan(values).any():
        blocks = values.reshape(*values.shape[:-2], -1, 2, values.shape[-1] // 2, 2)
        counts = np.isfinite(blocks).sum((-3, -1), np.float32)
        return 2 * np.nansum(blocks, (-3, -1)) / np.where(counts, counts, np.nan)
    rows = values[..., ::2, :] + values[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 2


def _pyramid(grey: Array, grid: _CellGrid) -> _Pyramid:
    """Measure the finite differences of (tile, y, x) in each cell, halving it between scales."""
    isotropic: list[Array] = []
    second_order: list[tuple[Array, Array]] = []
    fourth_order: list[tuple[Array, Array]] = []
    skews = []
    for scale in range(_SCALES):
        down = _difference(grey, -2)
        across = _difference(grey, -1)
        mixed = _difference(down, -1)
        slope = np.sqrt((_difference(grey, -2, 1) ** 2 + _difference(grey, -1, 1) ** 2) / 2)
        isotropic += _amplitudes(mixed, grid) + _amplitudes(slope, grid)
        second_order += zip(_amplitudes(down, grid), _amplitudes(across, grid), strict=True)
        if scale < 2:
            isotropic.append(_rms(_difference(_difference(mixed, -1), -2), grid))
            fourth_down = _robust_amplitude(_difference(down, -2), grid)
            fourth_across = _robust_amplitude(_difference(across, -1), grid)
            fourth_order.append((fourth_down, fourth_across))
        if scale < 3:
            skews.append(_skew(down + across, grid))
        grey = _halved(grey)
    return _Pyramid(isotropic, second_order + fourth_order, skews)


def _skew(band: Array, grid: _CellGrid) -> Array:
    """Return a band's asymmetry in each cell, from -2 if it is all negative to 2 if positive."""
    size = np.abs(band)
    return 2 * _cell_means(band * size, grid) / (_cell_means(size * size, grid) + 1e-30)


def _between_channels(planes: Array, grid: _CellGrid) -> list[Array]:
    """Return, at each scale, amplitudes of what the channels of (tile, channel, y, x) differ by."""
    if planes.shape[1] == 1:
        return [np.zeros(len(planes) * math.prod(grid))] * 3 * _SCALES
    colour = planes - planes.mean(axis=1, keepdims=True)
    amplitudes = []
    for _ in range(_SCALES):
        down = _difference(colour, -2)
        amplitudes += _amplitudes(down + _difference(colour, -1), grid)
        amplitudes.append(_rms(_difference(down, -1), grid))
        colour = _halved(colour)
    return amplitudes


def _between_planes(slabs: Array, grid: _CellGrid) -> list[Array]:
    """Return, at three scales, amplitudes of the differences along z in (tile, z, y, x)."""
    if slabs.shape[1] == 1:
        return [np.zeros(len(slabs) * math.prod(grid))] * 3 * 3
    first = np.diff(slabs, 1, axis=1) / 2**0.5
    second = np.diff(slabs, 2, axis=1) / 6**0.5
    amplitudes = []
    for _ in range(3):
        amplitudes += [*_amplitudes(second, grid), _robust_amplitude(first, grid)]
        first = _halved(first)
        second = _halved(second)
    return amplitudes


def _blockiness(grey: Array) -> float:
    """Return how much the finest detail depends on its place in 8 pixels, as JPEG makes it."""
    detail = np.nan_to_num(np.abs(_difference(_difference(grey, -1, 1), -2, 1))) ** 0.5
    by_place = detail.reshape(len(grey), -1, 8, grey.shape[-1] // 8, 8).mean(axis=(1, 3))
    profiles = np.sort([by_place.mean(axis=1), by_place.mean(axis=2)])  # by column, and by row
    strongest = profiles[..., -1]
    typical = profiles[..., 3]
    return 5 * float(np.sum(strongest - typical) / (typical.sum() + 1e-30))
