"""No noise at all, as in inpainting that keeps the known pixels."""

import math

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.likelihood import Likelihood


class Exact(Likelihood):
    """The constraint that the observed samples are met: F is 0 if they are, and else infinite."""

    def value(self, mapped: Array) -> float:
        counted = True if self.observed is None else self.observed
        return 0.0 if np.all(mapped == self.data, where=counted) else math.inf
