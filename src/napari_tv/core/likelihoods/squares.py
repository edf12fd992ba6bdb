"""Gaussian noise of one level: ``½‖m − data‖²``."""

import numpy as np

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.likelihood import PointwiseLikelihood


class Squares(PointwiseLikelihood):
    """The sum of squares, of real or complex samples."""

    is_quadratic = True

    def value(self, mapped: Array) -> float:
        return self.value_and_gradient(mapped)[0]

    def value_and_gradient(self, mapped: Array) -> tuple[float, Array]:
        residual = self._counted(mapped - self.data)
        return dot(residual, residual) / 2, residual

    def prox(self, point: Array, tau: Array | float) -> Array:
        return point - self._counted(point - self.data) * (tau / (1 + tau))

    def prox_conjugate(self, mapped: Array, dual: Array, sigma: Array | float) -> Array:
        """Return ``(dual + σ·(mapped − data)) / (1 + σ)`` in `mapped`; 0 where it is no misfit."""
        mapped -= self.data
        mapped *= sigma / (1 + sigma)
        mapped += dual * (1 / (1 + sigma))
        return self._counted(mapped)

    def fenchel_gap(self, mapped: Array, dual: Array) -> tuple[float, float]:
        """Return F and its Fenchel gap, which is ``½‖residual − dual‖²``.

        A prediction above a clipped sample has no residual, but still pairs with the dual.
        """
        value, residual = self.value_and_gradient(mapped)
        residual -= dual
        gap = dot(residual, residual) / 2
        if self.clipped is not None:
            gap -= dot(dual, np.maximum(mapped - self.data, 0) * self.clipped)
        return value, gap
