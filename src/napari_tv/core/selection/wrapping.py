"""Recognising an image whose values wrap around, as a phase map's do."""

import math

import numpy as np

from napari_tv.core.arrays.types import Array

_USUAL_PERIODS = (math.tau, math.pi, 360.0, 180.0, 1.0, *(2.0**bits for bits in range(8, 17)))

# These limits are set by hand. Sizes are shares of the image's range.
_MOST_SAMPLES = 2**16
_JUMP, _LEAST_JUMPS = 0.75, 0.002  # a step across the wrap, and the share of steps that must be one
_HALFWAY = (0.4, 0.6)  # steps that an edge or noise can make, but no wrap
_RIM, _BAND = 0.05, 0.2  # at either end of the range


def period_of(sample: Array) -> float | None:
    """Return the period, if the values of (patch, channel, *box) seem to wrap around.

    Neighbours then jump from one end of the range to the other more often than halfway. And the
    values run evenly up to both ends, where those of a drawing or of clipping would pile up.
    """
    sample = sample[:: math.ceil(sample.size / _MOST_SAMPLES)]
    values = sample[np.isfinite(sample)]
    if not len(values) or not (span := float(np.ptp(values))):
        return None
    steps = np.abs(np.diff(sample, axis=-1)) / span
    jumps = int(np.count_nonzero(steps > _JUMP))
    halfway = int(np.count_nonzero((steps > _HALFWAY[0]) & (steps < _HALFWAY[1])))
    if jumps <= max(_LEAST_JUMPS * steps.size, halfway):
        return None
    heights = (values - values.min()) / span
    if not (_runs_evenly_to_zero(heights) and _runs_evenly_to_zero(1 - heights)):
        return None
    usual = min(_USUAL_PERIODS, key=lambda period: abs(span / period - 1))
    return usual if math.isclose(usual, span, rel_tol=0.02) else span


def _runs_evenly_to_zero(heights: Array) -> bool:
    """Whether values are about as dense at their lower rim as in the band above it."""
    at_rim = np.count_nonzero(heights < _RIM) / _RIM
    in_band = np.count_nonzero((heights >= _RIM) & (heights < _BAND)) / (_BAND - _RIM)
    return bool(in_band / 2 < at_rim < 2 * in_band)
