"""Values that wrap around, as phases and angles do, and the points on a circle that stand for them.

The circle's circumference is the period. So nearby values are as far apart on it as they are as
numbers, and a weight keeps the image's units.
"""

import math

import numpy as np

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array


def on_the_circle(frames: Frames, period: float) -> Array:
    """Return an input's values as complex numbers on the circle; NaN where they are not known."""
    radius = period / math.tau
    values = frames.source.astype(frames.precision)
    values[~is_known(values)] = np.nan
    angles = np.divide(values, radius, out=values)
    points = np.empty(angles.shape, np.result_type(angles, np.complex64))
    np.cos(angles, out=points.real)
    np.sin(angles, out=points.imag)
    points *= radius
    return points


def values_of(points: Array, period: float, centre: float) -> Array:
    """Return the values in whose direction some points lie, within half a period of a `centre`."""
    return nearest(np.angle(points) * (period / math.tau), centre, period)


def nearest(values: Array, to: Array | float, period: float) -> Array:
    """Return some values, each moved by whole periods to lie as near as it can to another."""
    return values - period * np.round((values - to) / period)


def range_of(values: Array) -> tuple[float, float]:
    """Return the least and the greatest known value; zeros if there is none."""
    known = is_known(values)
    if not known.any():
        return 0.0, 0.0
    some = values[np.unravel_index(known.argmax(), known.shape)]
    return float(values.min(where=known, initial=some)), float(
        values.max(where=known, initial=some)
    )


def centre_of(low: float, high: float, period: float) -> float:
    """Return the middle of the interval that values of some range wrap into: 0 for −π to π.

    It is the multiple of half a period that is nearest to the middle of that range.
    """
    half = period / 2
    return half * round((low + high) / 2 / half)
