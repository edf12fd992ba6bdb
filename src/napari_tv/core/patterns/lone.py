"""Single lines, and single steps between lines, that stand far out from the rest."""

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns.steps import Steps, trend, typical

# These are set by hand.
_LONE = 10.0  # times the usual size, by which one stands out
_AROUND, _NEARBY = 7, 15  # lines, which give the level to stand out from, and the usual size
_ABRUPT = 5.0  # times the steps beside it, which a lone jump exceeds
_LEAST_JUMPS = 3


def lone_offsets(steps: Steps) -> tuple[Array, Array]:
    """Return each line's offset from those on both its sides, and how clear that is; 1 is clear."""
    rest = steps.values - trend(steps.values)
    profile = np.cumsum([0, *rest])
    offsets = profile - ndimage.median_filter(profile, _AROUND, mode="mirror")
    return offsets, np.abs(offsets) / (_LONE * np.pad(_usual(rest, steps), (0, 1), "edge"))


def lone_jumps(steps: Steps) -> Array:
    """Return which steps stand far out and are made within one line, if there are several such.

    One or two may be the border of a panel.
    """
    rest = np.abs(steps.values - trend(steps.values))
    beside = ndimage.maximum_filter(rest, footprint=[1, 1, 1, 0, 1, 1, 1], mode="constant")
    is_jump = rest > np.maximum(_LONE * _usual(rest, steps), _ABRUPT * beside)
    return is_jump & (np.count_nonzero(is_jump) >= _LEAST_JUMPS)


def _usual(rest: Array, steps: Steps) -> Array:
    """Return how far each step may be from its neighbours' by chance, given how far all are."""
    errors = np.linalg.norm(steps.errors, axis=0)
    nearby = ndimage.median_filter(np.hypot(rest, errors), _NEARBY, mode="mirror")
    return np.maximum(ndimage.maximum_filter(errors, 2), nearby).clip(typical(rest) + 1e-30)
