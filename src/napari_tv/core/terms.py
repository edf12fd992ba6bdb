"""What a solver may ask of a term of the objective. Images have shape (channel, *space)."""

from abc import ABC, abstractmethod

import numpy as np

from napari_tv.core.types import Array


def dot(a: Array, b: Array) -> float:
    """Return the real inner product, summed in double precision."""
    product = (a.conj() * b).real if np.iscomplexobj(a) else a * b
    return float(product.sum(dtype=float))


def real_dot(a: Array, b: Array) -> float:
    """Return `dot` of real arrays without a temporary; each row is summed in its own precision."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=float))


class Term(ABC):
    """F(A·u) with ‖A‖² ≤ `bound`, and its dual variable.

    Attributes
    ----------
    share
        Its part of the step condition, in proportion to those of the other terms.
    """

    share = 0.35
    bound = 1.0
    dual: Array

    @abstractmethod
    def forward(self, image: Array) -> Array:
        """Return A·image as a new array."""

    @abstractmethod
    def adjoint(self, dual: Array) -> Array:
        """Return Aᵀ·dual."""

    @abstractmethod
    def ascend(self, mapped: Array, sigma: float) -> Array:
        """Return the proximal map of σ·F* at ``dual + σ·mapped``; it may overwrite `mapped`."""

    @abstractmethod
    def fenchel_gap(self, mapped: Array) -> tuple[float, float]:
        """Return F(mapped), and the Fenchel gap ``F(mapped) + F*(dual) − ⟨mapped, dual⟩``."""


class SumOfLengths(Term):
    """``weight · Σ |A·u|``, with the channels under one root."""

    def __init__(self, weight: float, dual: Array) -> None:
        self.weight, self.dual = weight, dual

    def ascend(self, mapped: Array, sigma: float) -> Array:
        mapped *= sigma
        mapped += self.dual
        lengths = _lengths(mapped)
        mapped *= np.divide(self.weight, np.maximum(lengths, self.weight, out=lengths), out=lengths)
        return mapped

    def fenchel_gap(self, mapped: Array) -> tuple[float, float]:
        value = self.weight * float(_lengths(mapped).sum(dtype=float))
        return value, value - real_dot(mapped, self.dual)


def _lengths(values: Array) -> Array:
    return np.sqrt(np.einsum("c...,c...->...", values, values))
