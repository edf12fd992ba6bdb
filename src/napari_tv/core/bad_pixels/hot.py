"""Hot and dead pixels: one or two that stand far out from all their neighbours in the plane.

A camera's hot pixel is at the same place in every plane of a stack, so only the plane can tell.
"Far" is judged against the scatter of ordinary pixels of that brightness, so that stray photons
are not taken for hot. Light from the specimen also raises the nearest neighbours, so a spot that
has shoulders stays.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.areas import in_squares
from napari_tv.core.runtime.threads import checkpoint, spans, spread

Index = tuple[Array, ...]  # planes, rows and columns

_SAMPLE = 2**13
_AREA = 32  # pixels; chance makes none so large
_FAR = 6.0  # times the scatter
_SHOULDERS = 3.0  # a Gaussian spot two pixels wide stands out twice as far as its neighbours differ
_BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.96, 0.99, 1)  # quantiles of the brightness
_RING = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]).T


class _Scatter(NamedTuple):
    """How far ordinary pixels lie from the median of their neighbours, at each brightness.

    Both sizes are the standard deviation under Gaussian noise. `tails` follows the farthest
    pixels, such as those on edges, and `bulk` the majority.
    """

    levels: Array
    tails: Array
    bulk: Array

    def between(self, level: Array, value: Array) -> Array:
        """Return the scatter for a pixel of some value, among neighbours of some level."""
        unit = self.bulk.max() or 1.0
        halfway = np.interp((level + value) / 2, self.levels, (self.bulk / unit) ** 2)
        return np.maximum(np.interp(level, self.levels, self.tails), unit * np.sqrt(halfway))


def find(planes: Array, workers: int) -> Array:
    """Return the flat indices of the hot and dead pixels of (plane, row, column)."""
    if min(planes.shape[1:]) < 3 or planes.size < 64:
        return np.zeros(0, int)
    flat = np.arange(min(_SAMPLE, planes.size))
    if planes.size > _SAMPLE:  # steps of the golden ratio fall in with no pattern of rows
        flat = (flat * (5**0.5 - 1) / 2 % 1 * planes.size).astype(int)
    index = np.unravel_index(flat, planes.shape)
    values, levels = planes[index].astype(float), _median(_neighbours(planes, index))
    known = is_known(values) & is_known(levels)
    if known.sum() < 32:
        return np.zeros(0, int)
    values, levels = values[known], levels[known]
    suspects = _suspect_values(values, levels)
    scatter = _scatter(values, levels, ~np.isin(values, suspects))
    far = np.abs(values - levels) > 4 * scatter.between(levels, values)
    found = [_outliers(planes, _candidates(planes, scatter, workers), scatter)]
    for value in suspects:
        there = values == value
        if far[there].sum() >= max(8, 0.25 * np.count_nonzero(there & (values != levels))):
            found.append(_stuck(planes, value))
    return np.unique(np.concatenate(found))


def fill(planes: Array, flat: Array) -> None:
    """Give some pixels of floating-point planes the median of their other neighbours."""
    index = np.unravel_index(flat, planes.shape)
    before = planes[index]
    planes[index] = np.nan
    medians = _median(_neighbours(planes, index))
    planes[index] = np.where(np.isnan(medians), before, medians)


def is_sharp(psf: Array) -> bool:
    """Whether a point of light under this PSF could pass for a hot pixel."""
    plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    brightest = np.sort(np.append(plane, [0, 0]))[::-1]
    return bool(brightest[2] < 0.3 * brightest[0])


def _ring(shape: tuple[int, ...], index: Index) -> Index:
    """Return the indices of the eight neighbours, mirrored at the borders."""
    moved = (np.abs(own[:, None] + step) for own, step in zip(index[1:], _RING, strict=True))
    inside = (n - 1 - np.abs(n - 1 - k) for k, n in zip(moved, shape[1:], strict=True))
    return index[0][:, None], *inside


def _neighbours(planes: Array, index: Index) -> Array:
    values = planes[_ring(planes.shape, index)]
    return np.where(is_known(values), values, np.float64(np.nan))


def _median(neighbours: Array) -> Array:
    """Return the median of each row without its NaN."""
    ordered, rows = np.sort(neighbours), np.arange(len(neighbours))
    count = np.count_nonzero(~np.isnan(ordered), axis=1)
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def _suspect_values(values: Array, levels: Array) -> Array:
    """Return the values at which many pixels may be stuck, as under salt-and-pepper noise."""
    farthest = np.argsort(np.abs(values - levels))[-len(values) // 20 :]
    distinct, counts = np.unique(values[farthest], return_counts=True)
    return np.unique([values.min(), values.max(), *distinct[np.argsort(counts)[-2:]]])


def _scatter(values: Array, levels: Array, ordinary: Array) -> _Scatter:
    if ordinary.sum() >= 32:
        values, levels = values[ordinary], levels[ordinary]
    order = np.argsort(levels, kind="stable")
    levels, distances = levels[order], np.abs(values - levels)[order]
    ends = np.round(np.multiply(_BINS, len(order))).astype(int)
    ends = np.unique(np.where(len(order) - ends < 300, len(order), ends)[1:])
    bins = list(map(slice, [0, *ends], ends))
    sizes = np.array([np.quantile(distances[some], (0.98, 0.6)) / (2.33, 0.84) for some in bins])
    steps = distances[distances > 0]  # the median of eight may lie halfway between two levels
    grey_level = 2 * steps.min() if len(steps) >= 10 else 0.0
    least = max(grey_level, 1e-3 * (levels[-1] - levels[0]), 1e-6 * np.abs(levels).max())
    return _Scatter(np.array([levels[some].mean() for some in bins]), *np.maximum(sizes.T, least))


def _candidates(planes: Array, scatter: _Scatter, workers: int) -> Array:
    """Return the flat indices of the pixels whose Laplacian is large enough, in one quick pass."""
    count, height, width = planes.shape
    pieces = [
        (some, rows)
        for some in spans(count, planes.size // 2**17)
        for rows in spans(height, height * width // 2**17)
    ]
    dtype = np.result_type(planes.dtype, np.float32)

    def look(piece: tuple[tuple[int, int], tuple[int, int]]) -> Array:
        checkpoint()
        (first, last), (top, bottom) = piece
        x = np.empty((last - first, bottom - top + 2, width + 2), dtype)
        x[:, 1:-1, 1:-1] = planes[first:last, top:bottom]
        x[:, 0, 1:-1] = planes[first:last, abs(top - 1)]
        x[:, -1, 1:-1] = planes[first:last, bottom if bottom < height else height - 2]
        x[..., 0], x[..., -1] = x[..., 2], x[..., -3]
        with np.errstate(invalid="ignore", over="ignore"):
            level = x[:, :-2, 1:-1] + x[:, 2:, 1:-1]
            level += x[:, 1:-1, :-2]
            level += x[:, 1:-1, 2:]
            level *= 0.25
            distance = level - x[:, 1:-1, 1:-1]
            np.abs(distance, out=distance)
        # One of a pair has its twin among those four neighbours.
        found = np.flatnonzero(distance > 0.7 * _FAR * float(scatter.tails.min()))
        levels = level.ravel()[found].astype(float)
        found = found[distance.ravel()[found] > 0.7 * _FAR * scatter.between(levels, levels)]
        plane, within = np.divmod(found, (bottom - top) * width)
        return ((plane + first) * height + top) * width + within

    return np.concatenate(spread(look, pieces, workers))


def _outliers(planes: Array, flat: Array, scatter: _Scatter) -> Array:
    """Return those of some pixels that stand out alone, or in a pair."""
    index = np.unravel_index(flat, planes.shape)
    values, ring = planes[index].astype(float), _neighbours(planes, index)
    usable = is_known(values) & (np.isnan(ring).sum(axis=1) < 4)
    flat, values, ring = flat[usable], values[usable], ring[usable]
    levels = _median(ring)
    ring = np.where(np.isnan(ring), levels[:, None], ring)
    signs = np.sign(values - levels)
    ordered = np.sort(ring * signs[:, None])  # so that dead pixels stand out upwards too
    usual = scatter.between(levels, levels)
    shoulders = np.maximum(ordered[:, -2] - ordered[:, 1] - 2.5 * usual, 0)
    limit = values * signs - _FAR * scatter.between(levels, values) - _SHOULDERS * shoulders
    alone, nearly = ordered[:, -1] < limit, ordered[:, -2] < limit
    index = np.unravel_index(flat, planes.shape)
    around = np.ravel_multi_index(_ring(planes.shape, index), planes.shape)
    twins = around[np.arange(len(flat)), (ring * signs[:, None]).argmax(axis=1)]
    faint_twin = ordered[:, -1] - levels * signs < 0.3 * np.abs(values - levels)
    return flat[alone | nearly & (faint_twin | np.isin(twins, flat[nearly]))]


def _stuck(planes: Array, value: float) -> Array:
    """Return the pixels of a value, but for spots, and for areas with the lines that leave them."""
    same, plane = planes == value, ndimage.generate_binary_structure(2, 1)
    wide, (parts, _) = (
        in_squares(same),
        ndimage.label(same, np.pad([plane], [(1, 1), (0, 0), (0, 0)])),
    )
    is_area = np.bincount(parts[wide], minlength=parts.max() + 1) >= _AREA
    return np.flatnonzero(same & ~wide & ~is_area[parts])
