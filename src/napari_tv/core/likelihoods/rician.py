"""The mean of a magnitude image, which lies above the signal where that is weak."""

import numpy as np
from scipy import special

from napari_tv.core.arrays.types import Array

_SIGNALS = 30 * np.linspace(0, 1, 400) ** 1.5  # over the noise of the real part
_AT_ONCE = 2**18


def mean(signal: Array, level: Array | float) -> Array:
    """Return the expected magnitude, if the real and the imaginary part have noise of a `level`.

    It is the mean of the Rice distribution, written with exponentially scaled Bessel functions,
    which do not overflow. Where the level is 0, it is the signal.
    """
    x = (signal.astype(float) / np.where(level, level, 1)) ** 2 / 4
    ratio = np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    return np.where(level, level * ratio, signal)


def remove_floor(means: Array, level: float) -> None:
    """Replace the means in a contiguous array by their signals, which are 0 below the floor.

    What is interpolated is the excess of the squared mean over the squared signal. That levels off
    for strong signals, so the table's last entry serves beyond its end. A `level` of 0 changes
    nothing.
    """
    tabulated_squares = mean(_SIGNALS, 1.0) ** 2
    values = means.reshape(-1)
    for start in range(0, means.size if level else 0, _AT_ONCE):
        part = values[start : start + _AT_ONCE]
        squares = (part.astype(float).clip(0) / level) ** 2
        excess = np.interp(squares, tabulated_squares, tabulated_squares - _SIGNALS**2)
        part[:] = level * np.sqrt((squares - excess).clip(0))
