"""The interface of a likelihood: how the measurements scatter around an operator's output."""

import copy
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.terms import Convex


class Likelihood(ABC):
    """The negative log-likelihood F of the data, as a function of an operator's output.

    Attributes
    ----------
    observed
        The samples that count; None for all.
    clipped
        The samples that are saturated, if any are. Only a prediction below them is a misfit.
    """

    def __init__(
        self, data: Array, observed: Array | None = None, clipped: Array | None = None
    ) -> None:
        self.data = data
        self.observed = observed
        self.clipped = clipped

    @abstractmethod
    def value(self, mapped: Array) -> float:
        """Return F(mapped)."""

    def mean(self, mapped: Array) -> Array:
        """Return the data to expect, given the operator's output."""
        return mapped

    def signal(self) -> Array:
        """Return the operator's output that would explain the data exactly."""
        return self.data

    def with_data(self, data: Array, observed: Array | None) -> Self:
        """Return this likelihood for other `data`, of which only the `observed` ones count."""
        other = copy.copy(self)
        other.data = data
        other.observed = observed
        if self.clipped is not None and observed is not None:
            other.clipped = self.clipped & observed
        return other


class PointwiseLikelihood(Likelihood, Convex):
    """A likelihood of independent samples, whose gradient and proximal maps are therefore simple.

    Attributes
    ----------
    is_quadratic
        Whether F is half the squared distance from the data, which some solvers have compiled in.
    """

    is_quadratic = False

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
        """Zero in place those entries of a prediction less the data that are no misfit."""
        if self.observed is not None:
            residual *= self.observed
        if self.clipped is not None:
            np.minimum(residual, 0, out=residual, where=self.clipped)
        return residual
