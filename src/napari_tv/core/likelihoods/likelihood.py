"""What every likelihood is."""

from abc import abstractmethod

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.terms import Convex


class Likelihood(Convex):
    """The negative log-likelihood F of the data, as a function of an operator's output.

    Attributes
    ----------
    observed
        The samples that count; None for all.
    clipped
        The samples that are saturated, if any are. Only a prediction below them is a misfit.
    is_quadratic
        Whether F is half the squared distance from the data, which some solvers have compiled in.
    """

    is_quadratic = False

    def __init__(
        self, data: Array, observed: Array | None = None, clipped: Array | None = None
    ) -> None:
        self.data, self.observed, self.clipped = data, observed, clipped

    @abstractmethod
    def value(self, mapped: Array) -> float:
        """Return F(mapped)."""

    @abstractmethod
    def value_and_gradient(self, mapped: Array) -> tuple[float, Array]:
        """Return F(mapped) and its gradient; it may overwrite `mapped`."""

    @abstractmethod
    def prox(self, point: Array, tau: Array | float) -> Array:
        """Return the m that minimises ``F(m) + ‖m − point‖² / (2·tau)``."""

    def prox_conjugate(self, mapped: Array, dual: Array, sigma: Array | float) -> Array:
        point = mapped + dual / sigma
        return sigma * (point - self.prox(point, 1 / sigma))  # Moreau's identity

    def _counted(self, residual: Array) -> Array:
        """Zero what does not count of a prediction less the data, in place."""
        if self.observed is not None:
            residual *= self.observed
        if self.clipped is not None:
            np.minimum(residual, 0, out=residual, where=self.clipped)
        return residual
