"""The step in brightness from each line to the next, as far as it holds along the whole line.

The constants here are set by hand. benchmarks/patterns.py measures what they lead to.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array

PIECES = 7  # into which a line is cut, to see how well they agree; odd, against a scene's symmetry
FINEST = 1e-5  # planes span about 1, and no detail of theirs is taken to be smaller
_NEIGHBOURHOOD = (3, 9)  # lines, and pixels along them
_ROUNDS = 3
_TREND = 9  # lines
_OUTLYING = 2.0  # times the local scale, at which a pixel counts half
_OVER_EVEN, _LEAST = 1.0, 0.05  # the floor of that scale: over its lower values, and over its mean
_SLOW = 1.5  # a reweighted mean moves so many times as far as its first step says


class Steps(NamedTuple):
    """The steps between the lines of (line, pixel along it).

    Attributes
    ----------
    values
        One for each pair of lines; 0 where it is unknown.
    errors
        As (piece, pair): each piece's share in the error. Their squares sum to its variance.
    precisions
        In proportion to the inverse of the variance to expect, from how rough the scene is there.
    """

    values: Array
    errors: Array
    precisions: Array

    @classmethod
    def of(cls, lines: Array) -> "Steps":
        """Measure the steps of (line, pixel) by a robust mean, which favours even areas."""
        differences = np.diff(lines, axis=0).astype(np.float32)
        is_known = np.isfinite(differences)
        values = medians(differences[:, :: max(differences.shape[1] // 128, 1)])
        differences[~is_known] = 0
        misfits = (differences - values[:, None]) * is_known
        scales = local_scale(np.abs(misfits), is_known, _NEIGHBOURHOOD) ** 2
        for _ in range(_ROUNDS):
            weights = is_known / (_OUTLYING**2 * scales + misfits**2)
            precisions = weights.sum(axis=1)
            weights /= np.where(precisions, precisions, 1)[:, None]
            values = values + (weights * misfits).sum(axis=1)
            misfits = (differences - values[:, None]) * is_known
        errors = _SLOW * _sums_of_pieces(weights * misfits, is_known)
        return cls(values.astype(float), errors.astype(float), precisions.astype(float))


def _sums_of_pieces(values: Array, is_known: Array) -> Array:
    """Return the sums as (piece, line), where the pieces share a line's known pixels equally."""
    if is_known.all():
        return np.add.reduceat(values, np.arange(PIECES) * values.shape[1] // PIECES, axis=1).T
    ranks = np.cumsum(is_known, axis=1)
    pieces = (ranks - 1).clip(0) * PIECES // ranks[:, -1:].clip(1)
    cells = pieces * len(values) + np.arange(len(values))[:, None]
    return np.bincount(cells.ravel(), values.ravel(), PIECES * len(values)).reshape(PIECES, -1)


def medians(lines: Array) -> Array:
    """Return the median of each line's known values, or 0 if it has none."""
    ordered = np.sort(lines, axis=-1)  # with NaN last
    counts = np.isfinite(lines).sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, x, -1) for x in ((counts - 1) // 2, counts // 2))
    return np.nan_to_num((low + high)[..., 0] / 2)


def local_scale(sizes: Array, is_known: Array, sides: tuple[int, int]) -> Array:
    """Return the local mean of some sizes, with a floor, so that all even areas count alike."""
    local = ndimage.uniform_filter(np.where(is_known, sizes, 0), sides)
    if not is_known.all():
        local /= ndimage.uniform_filter(is_known.astype(local.dtype), sides).clip(0.05)
    some = local[::3, ::3][is_known[::3, ::3]]
    floor = max(_OVER_EVEN * np.quantile(some, 0.3), _LEAST * some.mean()) if len(some) else 0
    return np.maximum(local, local.dtype.type(max(floor, FINEST)))


def typical(values: Array) -> float:
    """Return the standard deviation of values around 0, unmoved by outliers."""
    return 1.48 * float(np.median(np.abs(values)))


def trend(values: Array) -> Array:
    """Return the running median of some steps, which single lines do not move."""
    return ndimage.median_filter(values, _TREND, mode="mirror")
