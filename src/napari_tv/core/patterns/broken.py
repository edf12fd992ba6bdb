"""Image rows or columns that destriping cannot mend: dead, stuck, or not linear in response."""

import itertools

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns.steps import medians

# These are set by hand.
_WIDEST = 4  # lines side by side
_STRETCH = 0.15  # of a line's length
_UNLIKE = 3.5  # times the usual spread of the differences between neighbours
_BRIDGED = 0.5  # of that spread; the lines on both sides must be so much more alike


def broken_lines(lines: Array) -> Array:
    """Return which of (line, pixel) differ from both neighbours by far more than an offset.

    One must do so over half of its length, as hardly any wire in a scene does. That shows the
    detector to have such lines, and then a shorter stretch is enough for the others, also where
    they are off by a factor.
    """
    is_broken = _unlike_both_sides(lines, 0.5)
    if is_broken.any():
        is_broken |= _unlike_both_sides(lines, _STRETCH)
        if np.nanmin(lines) >= 0:
            is_broken |= _unlike_both_sides(np.log(lines + 0.01 * np.nanmax(lines)), _STRETCH)
    return is_broken


def _unlike_both_sides(lines: Array, share: float) -> Array:
    """Return the lines that are unlike those on both sides over a share of their length."""
    spreads = _spreads(np.diff(lines, axis=0), share)
    usual = np.maximum(ndimage.median_filter(spreads, 15, mode="mirror"), np.median(spreads))
    is_unlike = np.zeros(len(lines), bool)
    for before, last in itertools.pairwise(np.flatnonzero(spreads > _UNLIKE * usual)):
        if last - before <= _WIDEST:
            (bridged,) = _spreads(lines[[last + 1]] - lines[[before]], share)
            is_unlike[before + 1 : last + 1] |= bridged < _BRIDGED * spreads[[before, last]].min()
    return is_unlike


def stuck_lines(lines: Array) -> Array:
    """Return which of (line, pixel) have one value throughout, between lines that vary."""
    changes = np.mean(np.diff(lines, axis=1) != 0, axis=1)
    labels, _ = ndimage.label(changes == 0)
    is_stuck = np.zeros(len(lines), bool)
    for (run,) in ndimage.find_objects(labels):
        is_inside = run.start > 0 and run.stop < len(lines)
        if is_inside and run.stop - run.start <= _WIDEST:
            is_stuck[run] = changes[[run.start - 1, run.stop]].min() > 0.5
    return is_stuck


def _spreads(differences: Array, share: float) -> Array:
    """Return the distance from its median that a share of each row's known values exceed."""
    distances = np.sort(np.abs(differences - medians(differences)[:, None]))  # with NaN last
    ranks = ((1 - share) * np.isfinite(distances).sum(axis=1)).astype(int)
    return np.nan_to_num(distances[np.arange(len(distances)), ranks])
