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
        """Return the product of a correlation along each axis, given at distances of 1 to 7."""
        return cls(np.outer(np.r_[1, down], np.r_[1, across]).clip(-1, 1))

    def diluted(self, share: float) -> "Correlation":
        """Return the correlation of a mixture: a `share` of this noise, and the rest white."""
        return Correlation(share * self.lags + (1 - share) * WHITE.lags)

    @property
    def neighbours(self) -> float:
        """The correlation between adjacent pixels, along the axis where it is stronger."""
        return float(max(self.lags[0, 1], self.lags[1, 0]))

    def in_blocks(self, side: float) -> float:
        """Return the variance of a square block's sum, over that under white noise."""
        # Along one axis: the pairs of pixels in a block at each distance, per pixel.
        pairs = np.r_[1, 2 * (1 - np.arange(1, REACH) / side).clip(0)]
        return float(pairs @ self.lags @ pairs)

    def spectrum(self, down: Array, across: Array) -> Array:
        """Return the power at frequencies in cycles per pixel; that of white noise is 1."""
        # The cosine transform of the lags, in which all but lag 0 count in both directions.
        multiplicity = np.r_[1, [2] * (REACH - 1)]
        rows = multiplicity * np.cos(2 * np.pi * np.outer(down, np.arange(REACH)))
        columns = multiplicity * np.cos(2 * np.pi * np.outer(across, np.arange(REACH)))
        return np.maximum(rows @ self.lags @ columns.T, 1e-4)


WHITE = Correlation.separable(*np.zeros((2, REACH - 1)))
