"""The mean of a magnitude image, which lies above the signal where that is weak.

One coil's magnitude follows Rice's distribution, and the root sum of squares of several a
noncentral chi distribution. Their noise has one `level`, in the real and the imaginary parts.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from napari_tv.core.arrays.types import Array

MOST_COILS = 128
_SIGNALS = 30 * np.linspace(0, 1, 400) ** 1.5  # over the level
_AT_ONCE = 2**18


def floor(coils: Array | float) -> Array:
    """Return the expected magnitude where there is no signal, over the level."""
    return np.sqrt(2) * special.poch(coils, 0.5)


@lru_cache(maxsize=8)
def _squared_means(coils: float) -> Array:
    """Return the square of the expected magnitude at each of the `_SIGNALS`, for a level of 1.

    The squared magnitude is a chi-square whose degrees of freedom are raised by a Poisson count.
    """
    counts, rates = np.arange(700), _SIGNALS[:, None] ** 2 / 2
    chances = np.exp(special.xlogy(counts, rates) - rates - special.gammaln(counts + 1))
    return (chances @ floor(coils + counts)) ** 2


def mean(signal: Array, level: Array | float, coils: float = 1) -> Array:
    """Return the expected magnitude of a signal. Where the level is 0, it is the signal."""
    squares = (signal.astype(float) / np.where(level, level, 1)) ** 2
    excess = np.interp(squares, _SIGNALS**2, _squared_means(coils) - _SIGNALS**2)
    return np.where(level, level * np.sqrt(squares + excess), signal)


def remove_floor(means: Array, level: float, coils: float = 1) -> None:
    """Replace the means in a contiguous array by their signals, which are 0 below the floor.

    What is interpolated is the excess of the squared mean over the squared signal. That levels off
    for strong signals, so the table's last entry serves beyond its end. A `level` of 0 changes
    nothing.
    """
    tabulated_squares = _squared_means(coils)
    values = means.reshape(-1)
    for start in range(0, means.size if level else 0, _AT_ONCE):
        part = values[start : start + _AT_ONCE]
        squares = (part.astype(float).clip(0) / level) ** 2
        excess = np.interp(squares, tabulated_squares, tabulated_squares - _SIGNALS**2)
        part[:] = level * np.sqrt((squares - excess).clip(0))
