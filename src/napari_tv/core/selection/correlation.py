"""The noise's correlation between neighbours in a plane."""

from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array

REACH = 8  # pixels that are so far apart count as independent


class Correlation(NamedTuple):
    """The correlation between pixels that are ``(rows, columns)`` apart, from 0 to 7 each."""

    lags: Array

    @classmethod
    def separable(cls, down: Array, across: Array) -> "Correlation":
        """Return it, given that along each axis at distances of 1 to 7."""
        return cls(np.outer(np.r_[1, down], np.r_[1, across]).clip(-1, 1))

    def times(self, share: float) -> "Correlation":
        """Return that of noise of which some share has this one, and the rest is white."""
        return Correlation(share * self.lags + (1 - share) * WHITE.lags)

    @property
    def neighbours(self) -> float:
        """That between neighbours, along the axis where it is stronger."""
        return float(max(self.lags[0, 1], self.lags[1, 0]))

    def in_blocks(self, side: int) -> float:
        """Return the variance of a square block's sum, over that under white noise."""
        pairs = np.r_[1, 2 * (1 - np.arange(1, REACH) / side).clip(0)]
        return float(pairs @ self.lags @ pairs)

    def spectrum(self, down: Array, across: Array) -> Array:
        """Return the power at frequencies in cycles per pixel; that of white noise is 1."""
        both_ways = np.r_[1, [2] * (REACH - 1)]
        rows, columns = (
            both_ways * np.cos(2 * np.pi * np.outer(f, np.arange(REACH))) for f in (down, across)
        )
        return np.maximum(rows @ self.lags @ columns.T, 1e-4)


WHITE = Correlation.separable(*np.zeros((2, REACH - 1)))
