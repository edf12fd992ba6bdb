"""Hot and dead pixels: one or two that stand far out from all their neighbours in the plane.

A camera's hot pixel is at the same place in every plane of a stack. Any other spot that goes on in
the next plane, as a thin vessel does, belongs to the specimen.

"Far" is judged against the scatter of ordinary pixels of that brightness, so that stray photons
are not taken for hot. Light from the specimen also raises the nearest neighbours, so a spot that
has shoulders stays.

The limits here are set by hand, unless a comment derives them.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.areas import in_squares
from napari_tv.core.runtime.threads import checkpoint, spans, spread

Index = tuple[Array, ...]  # planes, rows and columns

_SAMPLE = 2**13  # pixels in which the scatter is measured
_AREA = 32  # pixels of one value; chance makes no patch so large
_FAR = 6.0  # times the scatter
_SHOULDERS = 3.0  # a Gaussian spot two pixels wide stands out twice as far as its neighbours differ
_GOES_ON = 0.3  # of an outlier's height, in another plane
_LOOKED_THROUGH, _MOST_PLANES = 9, 0.75  # planes; a camera's pixel stands out in over that share
_BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.96, 0.99, 1)  # quantiles of the brightness
_RING = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]).T
# Two quantiles of |x|, and their values for a standard normal x.
_TAILS_AND_BULK = (0.98, 0.6)
_NORMAL_QUANTILES = (2.33, 0.84)


class _Scatter(NamedTuple):
    """How far ordinary pixels lie from the median of their neighbours, at each brightness.

    Both sizes are the standard deviation under Gaussian noise. `tails` follows the farthest
    pixels, such as those on edges, and `bulk` the majority.
    """

    levels: Array
    tails: Array
    bulk: Array

    def between(self, level: Array, value: Array) -> Array:
        """Return the scatter for a pixel of some value, among neighbours of some level.

        Noise that grows with the signal is taken halfway between the two.
        """
        unit = self.bulk.max() or 1.0  # keeps the squares in range
        variance = np.interp((level + value) / 2, self.levels, (self.bulk / unit) ** 2)
        return np.maximum(np.interp(level, self.levels, self.tails), unit * np.sqrt(variance))


def find(planes: Array, depth: int, workers: int) -> Array:
    """Return the flat indices of the hot and dead pixels of (plane, row, column).

    They are the outliers, and the pixels stuck at a value that is often an outlier. Each run of
    `depth` planes is a volume.
    """
    if min(planes.shape[1:]) < 3 or planes.size < 64:
        return np.zeros(0, int)
    values, levels = _sample(planes)
    if len(values) < 32:
        return np.zeros(0, int)
    suspects = _suspect_values(values, levels)
    scatter = _measure_scatter(values, levels, ordinary=~np.isin(values, suspects))
    outliers = _outliers(planes, _candidates(planes, scatter, workers), scatter)
    bad = [outliers[~_is_of_the_specimen(planes, depth, outliers)] if depth > 1 else outliers]

    is_far = np.abs(values - levels) > 4 * scatter.between(levels, values)
    for suspect in suspects:
        has_value = values == suspect
        standing_out = np.count_nonzero(has_value & (values != levels))
        if is_far[has_value].sum() >= max(8, 0.25 * standing_out):
            bad.append(_stuck_at(planes, suspect))
    return np.unique(np.concatenate(bad))


def fill(planes: Array, flat: Array) -> None:
    """Give the pixels at some flat indices of float planes the median of their other neighbours."""
    index = np.unravel_index(flat, planes.shape)
    before = planes[index]
    planes[index] = np.nan
    medians = _median(_neighbours(planes, index))
    planes[index] = np.where(np.isnan(medians), before, medians)


def is_sharp(psf: Array) -> bool:
    """Whether a point of light under this PSF could pass for a hot pixel, or a pair of them."""
    focal_plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    brightest_first = np.sort(np.append(focal_plane, [0, 0]))[::-1]
    return bool(brightest_first[2] < 0.3 * brightest_first[0])


def _sample(planes: Array) -> tuple[Array, Array]:
    """Return the values of some known pixels, spread evenly, and their neighbours' medians."""
    flat = np.arange(min(_SAMPLE, planes.size))
    if planes.size > _SAMPLE:  # steps of the golden ratio fall in with no pattern of rows
        flat = (flat * (5**0.5 - 1) / 2 % 1 * planes.size).astype(int)
    index = np.unravel_index(flat, planes.shape)
    values = planes[index].astype(float)
    levels = _median(_neighbours(planes, index))
    known = is_known(values) & is_known(levels)
    return values[known], levels[known]


def _ring(shape: tuple[int, ...], index: Index) -> Index:
    """Return the indices of some pixels' eight neighbours, mirrored at the borders."""

    def mirrored(positions: Array, size: int) -> Array:
        last = size - 1
        return last - np.abs(last - np.abs(positions))

    planes, rows, columns = (positions[:, None] for positions in index)
    down, across = _RING
    return planes, mirrored(rows + down, shape[1]), mirrored(columns + across, shape[2])


def _neighbours(planes: Array, index: Index) -> Array:
    """Return the values around some pixels, as (pixel, neighbour), with NaN where unknown."""
    values = planes[_ring(planes.shape, index)]
    return np.where(is_known(values), values, np.float64(np.nan))


def _median(neighbours: Array) -> Array:
    """Return the median of each row without its NaN."""
    ordered = np.sort(neighbours)  # NaN comes last
    count = np.count_nonzero(~np.isnan(ordered), axis=1)
    rows = np.arange(len(neighbours))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def _suspect_values(values: Array, levels: Array) -> Array:
    """Return the values at which many pixels may be stuck, as under salt-and-pepper noise.

    They are the two extremes, and the two commonest among the twentieth of the pixels that lie
    farthest from the `levels` of their neighbours.
    """
    farthest = np.argsort(np.abs(values - levels))[-len(values) // 20 :]
    distinct, counts = np.unique(values[farthest], return_counts=True)
    commonest = distinct[np.argsort(counts)[-2:]]
    return np.unique([values.min(), values.max(), *commonest])


def _measure_scatter(values: Array, levels: Array, ordinary: Array) -> _Scatter:
    """Measure how far pixels lie from the `levels` of their neighbours, in bins of brightness.

    Only the `ordinary` ones count, if there are enough of them.
    """
    if ordinary.sum() >= 32:
        values = values[ordinary]
        levels = levels[ordinary]
    order = np.argsort(levels, kind="stable")
    distances = np.abs(values - levels)[order]
    levels = levels[order]
    bins = _brightness_bins(len(order))
    quantiles = np.array([np.quantile(distances[members], _TAILS_AND_BULK) for members in bins])

    steps = distances[distances > 0]  # the median of eight may lie halfway between two levels
    grey_level = 2 * steps.min() if len(steps) >= 10 else 0.0
    least = max(grey_level, 1e-3 * (levels[-1] - levels[0]), 1e-6 * np.abs(levels).max())
    tails, bulk = np.maximum((quantiles / _NORMAL_QUANTILES).T, least)
    return _Scatter(np.array([levels[members].mean() for members in bins]), tails, bulk)


def _brightness_bins(count: int) -> list[slice]:
    """Cut so many sorted pixels at the quantiles `_BINS`, but leave 300 or more in the last bin."""
    ends = np.round(np.multiply(_BINS[1:], count)).astype(int)
    ends = np.unique(np.where(count - ends < 300, count, ends))
    return [slice(start, end) for start, end in itertools.pairwise([0, *ends])]


def _candidates(planes: Array, scatter: _Scatter, workers: int) -> Array:
    """Return the flat indices of the pixels whose Laplacian is large enough, in one quick pass."""
    count, height, width = planes.shape
    pieces = [
        (plane_span, row_span)
        for plane_span in spans(count, planes.size // 2**17)
        for row_span in spans(height, height * width // 2**17)
    ]
    # One of a pair has its twin among its four neighbours, and so stands out less from their mean.
    far = 0.7 * _FAR

    def search(piece: tuple[tuple[int, int], tuple[int, int]]) -> Array:
        checkpoint()
        (first, last), (top, bottom) = piece
        padded = _with_mirrored_rim(planes[first:last], top, bottom)
        with np.errstate(invalid="ignore", over="ignore"):
            level = padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1]
            level += padded[:, 1:-1, :-2]
            level += padded[:, 1:-1, 2:]
            level *= 0.25
            distance = level - padded[:, 1:-1, 1:-1]
            np.abs(distance, out=distance)
        # First against the least scatter, which is cheap, and then against that at their level.
        flat = np.flatnonzero(distance > far * float(scatter.tails.min()))
        levels = level.ravel()[flat].astype(float)
        flat = flat[distance.ravel()[flat] > far * scatter.between(levels, levels)]
        plane, within_piece = np.divmod(flat, (bottom - top) * width)
        return ((plane + first) * height + top) * width + within_piece

    return np.concatenate(spread(search, pieces, workers))


def _with_mirrored_rim(planes: Array, top: int, bottom: int) -> Array:
    """Return some rows of planes as floats, with one more pixel all round, mirrored at borders."""
    count, height, width = planes.shape
    dtype = np.result_type(planes.dtype, np.float32)
    padded = np.empty((count, bottom - top + 2, width + 2), dtype)
    padded[:, 1:-1, 1:-1] = planes[:, top:bottom]
    padded[:, 0, 1:-1] = planes[:, abs(top - 1)]
    padded[:, -1, 1:-1] = planes[:, bottom if bottom < height else height - 2]
    padded[..., 0] = padded[..., 2]
    padded[..., -1] = padded[..., -3]
    return padded


def _outliers(planes: Array, flat: Array, scatter: _Scatter) -> Array:
    """Return the flat indices, among some candidates, of pixels that stand out alone or in a pair.

    One that stands out from all but one neighbour counts if that twin is faint, or does so too.
    """
    index = np.unravel_index(flat, planes.shape)
    values = planes[index].astype(float)
    neighbours = _neighbours(planes, index)
    usable = is_known(values) & (np.isnan(neighbours).sum(axis=1) < 4)
    flat = flat[usable]
    values = values[usable]
    neighbours = neighbours[usable]
    levels = _median(neighbours)
    neighbours = np.where(np.isnan(neighbours), levels[:, None], neighbours)

    signs = np.sign(values - levels)  # dead pixels are turned over, to stand out upwards too
    neighbours = neighbours * signs[:, None]
    ordered = np.sort(neighbours)
    highest = ordered[:, -1]
    second_highest = ordered[:, -2]
    second_lowest = ordered[:, 1]
    shoulders = np.maximum(
        second_highest - second_lowest - 2.5 * scatter.between(levels, levels), 0
    )
    limit = values * signs - _FAR * scatter.between(levels, values) - _SHOULDERS * shoulders
    above_all = highest < limit
    above_all_but_twin = second_highest < limit

    ring = _ring(planes.shape, np.unravel_index(flat, planes.shape))
    flat_ring = np.ravel_multi_index(ring, planes.shape)
    twins = flat_ring[np.arange(len(flat)), neighbours.argmax(axis=1)]
    twin_is_faint = highest - levels * signs < 0.3 * np.abs(values - levels)
    twin_stands_out = np.isin(twins, flat[above_all_but_twin])
    return flat[above_all | (above_all_but_twin & (twin_is_faint | twin_stands_out))]


def _is_of_the_specimen(planes: Array, depth: int, flat: Array) -> Array:
    """Return which outliers go on in an adjacent plane, but not straight through their volume."""
    plane, row, column = index = np.unravel_index(flat, planes.shape)
    level = _median(_neighbours(planes, index))
    height = planes[index] - level
    first_plane = plane - plane % depth

    goes_on = np.zeros(len(flat), bool)
    for adjacent in (plane - 1, plane + 1):
        exists = (first_plane <= adjacent) & (adjacent < first_plane + depth)
        there = np.where(exists, adjacent, plane), row, column
        nearby = np.column_stack([planes[there], _neighbours(planes, there)])
        shares = (nearby - level[:, None]) / height[:, None]
        goes_on |= exists & (shares > _GOES_ON).any(axis=1)

    some_planes = np.unique(np.linspace(0, depth - 1, _LOOKED_THROUGH).astype(int))
    stands_out = np.zeros(len(flat))
    for within_volume in some_planes:
        there = first_plane + within_volume, row, column
        stands_out += (planes[there] - _median(_neighbours(planes, there))) / height > _GOES_ON
    return goes_on & (stands_out <= _MOST_PLANES * len(some_planes))


def _stuck_at(planes: Array, value: float) -> Array:
    """Return the flat indices of the scattered pixels that have some value.

    Spots of 2×2 or more belong to the scene, and so do large areas and long lines.
    """
    has_value = planes == value
    in_spot = in_squares(has_value)
    cross = ndimage.generate_binary_structure(2, 1)
    within_plane = np.pad([cross], [(1, 1), (0, 0), (0, 0)])
    labels, _ = ndimage.label(has_value, within_plane)
    is_area = np.bincount(labels.ravel()) >= _AREA
    return np.flatnonzero(has_value & ~in_spot & ~is_area[labels])
