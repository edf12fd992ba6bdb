"""The terms F(A·u) of an objective, as the primal-dual methods take them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.products import real_dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.operator import Operator


class Convex(ABC):
    """A convex function F, known by its proximal map. F* is its conjugate.

    Attributes
    ----------
    weight
        How strongly it regularises; 0 for one that does not.
    """

    weight = 0.0

    @abstractmethod
    def prox_conjugate(self, mapped: Array, dual: Array, sigma: Array | float) -> Array:
        """Return the proximal map of σ·F* at ``dual + σ·mapped``; it may overwrite `mapped`."""

    @abstractmethod
    def fenchel_gap(self, mapped: Array, dual: Array) -> tuple[float, float]:
        """Return F(mapped), and the Fenchel gap ``F(mapped) + F*(dual) − ⟨mapped, dual⟩``."""


class Term(NamedTuple):
    """The term F(A·u), and its `share` of the step condition in proportion to the others'."""

    operator: Operator
    function: Convex
    share: float = 0.35  # set by hand, for MRI with wavelets or time


class SumOfLengths(Convex):
    """``weight · Σ |·|``, with the channels under one root."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def prox_conjugate(self, mapped: Array, dual: Array, sigma: Array | float) -> Array:
        """Project ``dual + σ·mapped`` onto balls of radius `weight`. `mapped`, A·u, is reused."""
        mapped *= sigma
        mapped += dual
        lengths = _lengths(mapped)
        mapped *= np.divide(self.weight, np.maximum(lengths, self.weight, out=lengths), out=lengths)
        return mapped

    def fenchel_gap(self, mapped: Array, dual: Array) -> tuple[float, float]:
        value = self.weight * float(_lengths(mapped).sum(dtype=float))
        return value, value - real_dot(mapped, dual)


def _lengths(values: Array) -> Array:
    """Return the length over the channels at each sample."""
    return np.sqrt(np.einsum("c...,c...->...", values, values))
