"""Photon noise.

It is written as the divergence ``Σ m − f + f · log(f / m)`` of the counts f from their mean m, so
that a perfect fit costs 0. Scaling both by a gain only scales it.
"""

from typing import Any

import numpy as np

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.likelihoods.likelihood import PointwiseLikelihood
from napari_tv.core.runtime.threads import slabs, spread

TINY = 1e-7  # of the image's range; the least mean that a logarithm is taken of


def divergence(mean: Array, counts: Array) -> float:
    """Return the Kullback-Leibler divergence of the counts from their mean.

    It goes through `log1p`, to stay exact in single precision where the two are nearly equal.
    """
    excess = mean - counts
    logs = excess / np.maximum(counts, TINY)
    np.log1p(np.maximum(logs, TINY - 1, out=logs), out=logs)
    logs *= counts
    excess -= logs
    return float(excess.sum(dtype=float))


class Poisson(PointwiseLikelihood):
    """`factor` times the divergence of the counts from ``m = mapped + background``."""

    def __init__(
        self,
        counts: Array,
        background: Array | float,
        observed: Array | None = None,
        clipped: Array | None = None,
        factor: float = 1.0,
    ) -> None:
        super().__init__(counts, observed, clipped)
        self.background = background
        self.factor = factor

    def mean(self, mapped: Array) -> Array:
        return mapped + self.background

    def signal(self) -> Array:
        return self.data - self.background

    def _counted_mean(self, mapped: Array) -> Array:
        """Overwrite `mapped` with the mean m, or with the count itself where m is no misfit."""
        mean = np.add(mapped, self.background, out=mapped)
        np.maximum(mean, TINY, out=mean)
        if self.clipped is not None:
            np.minimum(mean, self.data, out=mean, where=self.clipped)
        if self.observed is not None:
            np.copyto(mean, self.data, where=~self.observed)
        return mean

    def value(self, mapped: Array) -> float:
        return self.factor * divergence(self._counted_mean(mapped.copy()), self.data)

    def value_and_gradient(self, mapped: Array, workers: int = 1) -> tuple[float, Array]:
        """Return F and its gradient ``factor · (m − f) / m``, which overwrites `mapped`."""

        def of_slab(box: Box) -> float:
            slab = self.within(box)
            mean = slab._counted_mean(mapped[box])
            value = divergence(mean, slab.data)
            excess = mean - slab.data
            excess *= self.factor
            np.divide(excess, np.maximum(mean, TINY, out=mean), out=mean)
            return value

        return self.factor * sum(spread(of_slab, slabs(mapped.shape), workers)), mapped

    def within(self, box: Box) -> "Poisson":
        """Return the likelihood of a box of the counts."""
        parts: tuple[Any, ...] = self.data, self.background, self.observed, self.clipped
        counts, background, observed, clipped = (
            part[box] if np.shape(part) == self.data.shape else part for part in parts
        )
        return Poisson(counts, background, observed, clipped, self.factor)

    def prox(self, point: Array, tau: Array | float) -> Array:
        """Return the proximal map, whose mean is the positive root of a quadratic.

        A sample that is no misfit stays at its `point`.
        """
        half = (point + self.background - tau * self.factor) / 2
        best = half + np.sqrt(half * half + tau * self.factor * self.data) - self.background
        return point - self._counted(point - best)

    def fenchel_gap(self, mapped: Array, dual: Array) -> tuple[float, float]:
        """Return F and its Fenchel gap.

        As a function of the mean m, F has the conjugate ``−factor · Σ f · log(1 − dual / factor)``.
        """
        value = self.value(mapped)
        logs = np.log(np.maximum(1 - dual / self.factor, TINY))
        conjugate = -self.factor * dot(self.data, logs)
        return value, abs(value + conjugate - dot(mapped + self.background, dual))
