"""Chambolle and Pock's method for a regulariser beside terms that are not pointwise.

It minimises ``G(u) + Σ terms F(A·u) + weight · R(u)``: G by its proximal map, the terms and R
through their dual variables. Images have shape (channel, *space).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from napari_tv.core.driver import Measure, Solver, relative
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.threads import checkpoint
from napari_tv.core.types import Array, Box

PAPER_STEP = 1 / math.sqrt(19)  # Hosseini and Esfahani's σ and τ


def dot(a: Array, b: Array) -> float:
    """Return the real inner product, summed in double precision."""
    product = (a.conj() * b).real if np.iscomplexobj(a) else a * b
    return float(product.sum(dtype=float))


class Proximal(Protocol):
    """A function G with a cheap proximal map."""

    def prox(self, image: Array, tau: float) -> Array:
        """Return the u that minimises ``G(u) + ‖u − image‖² / (2·tau)``."""

    def value(self, image: Array) -> float:
        """Return G."""


class Term(ABC):
    """F(A·u) with ‖A‖² ≤ `bound`, and its dual variable.

    Attributes
    ----------
    share
        Its part of the step condition, of which the regulariser takes the rest.
    """

    share = 0.25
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
    def slack(self, mapped: Array) -> tuple[float, float]:
        """Return F(mapped), and the Fenchel gap ``F(mapped) + F*(dual) − ⟨mapped, dual⟩``."""


class Misfit(Term):
    """``½‖A·u − data‖²``. Here A is the identity; subclasses have others."""

    def __init__(self, data: Array) -> None:
        self.data, self.dual = data, np.zeros_like(data)

    def forward(self, image: Array) -> Array:
        return image.copy()

    def adjoint(self, dual: Array) -> Array:
        return dual

    def ascend(self, mapped: Array, sigma: float) -> Array:
        mapped -= self.data
        mapped *= sigma / (1 + sigma)
        mapped += self.dual * (1 / (1 + sigma))
        return mapped

    def slope(self, image: Array, box: Box, local: Array) -> Array:
        """Return the gradient over `bound` in a box, once `local` has replaced the image there."""
        changed = image.copy()
        changed[box] = local
        return self.adjoint(self.forward(changed) - self.data)[box] / self.bound

    def slack(self, mapped: Array) -> tuple[float, float]:
        residual = mapped - self.data
        lag = residual - self.dual
        return dot(residual, residual) / 2, dot(lag, lag) / 2


class Splitting(Solver):
    """The method, over-relaxed and with steps that follow the size of the variables.

    The error is an estimate: the Fenchel gaps of all terms, plus the residual of the optimality
    condition for u times an estimate of the distance that u has yet to go.

    Parameters
    ----------
    engine
        The regulariser, without data.
    reach
        The image's step is this times the mean R per pixel over the weight. With None, the
        steps are the paper's, and nothing is relaxed.
    other_weight
        The weight of a term that regularises too, which shortens that step.
    """

    stride = 10

    def __init__(
        self,
        engine: Engine,
        start: Array,
        terms: Sequence[Term],
        proximal: Proximal | None = None,
        reach: float | None = None,
        other_weight: float = 0.0,
    ) -> None:
        self._own_part = engine.weight / (engine.weight + other_weight)
        self.engine, self._terms, self._proximal, self._reach = engine, terms, proximal, reach
        engine.image[...] = start
        self._u = np.array(engine.image)
        self._pull = engine.operator.primal(1)
        self._force, self._subgradient = np.zeros_like(self._u), np.zeros_like(self._u)
        self._before, self._done = (0, self._u.copy()), 0
        self._penalty = engine.sums().penalty
        self._floor = float(np.finfo(self._u.dtype).eps) * dot(self._u, self._u)

    def _steps(self, count: int) -> tuple[Array, float, list[float]]:
        stencil = self.engine.operator.stencil
        if self._reach is None:
            tau = np.full(count, PAPER_STEP)
            sigma = min(
                PAPER_STEP,
                1 / (PAPER_STEP * (steps.norm(stencil) + sum(t.bound for t in self._terms))),
            )
            rows = steps.rows(stencil, tau, sigma, tau_auxiliary=PAPER_STEP, theta=1)
            return rows, PAPER_STEP, [sigma] * len(self._terms)
        roughness = steps.roughness(self._penalty, self._u.size, self.engine.weight)
        step = self._reach * roughness * self._own_part
        rest = 1 - sum(term.share for term in self._terms)
        rows = steps.relaxed(stencil, count, step, roughness, rest)
        return rows, step, [term.share / term.bound / step for term in self._terms]

    def advance(self, count: int) -> None:
        engine, operator = self.engine, self.engine.operator
        rows, tau, sigmas = self._steps(count)
        for row in rows:
            checkpoint()
            relax = float(row[steps.RELAX])
            trial = self._u - tau * self._force
            fresh = self._proximal.prox(trial, tau) if self._proximal else trial
            move = fresh - self._u
            leading = fresh + move
            self._u += relax * move
            operator.grid.view(engine.leading[0])[...] = leading
            if operator.stencil.auxiliaries:
                engine.half_step(row, dual=False)
            engine.half_step(row, dual=True)
            self._force[...] = operator.grid.view(operator.adjoint(engine.y, self._pull)[0])
            for term, sigma in zip(self._terms, sigmas, strict=True):
                change = term.ascend(term.forward(leading), sigma)
                change -= term.dual
                change *= relax
                term.dual += change
                self._force += term.adjoint(term.dual)
        self._subgradient = (trial - fresh) / tau
        self._done += count

    def measure(self) -> Measure:
        engine, u = self.engine, self._u
        engine.image[...] = u
        sums = engine.sums()
        self._penalty = objective = sums.penalty
        gap = sums.penalty - dot(engine.operator.grid.view(self._pull[0]), u) + sums.drift
        for term in self._terms:
            value, slack = term.slack(term.forward(u))
            objective, gap = objective + value, gap + slack
        objective += self._proximal.value(u) if self._proximal else 0.0
        then, earlier = self._before
        residual, moved = self._force + self._subgradient, u - earlier
        distance = math.sqrt(dot(moved, moved)) * self._done / (self._done - then)
        gap = abs(gap) + math.sqrt(dot(residual, residual)) * distance
        self._before = self._done, u.copy()
        return Measure(objective, relative(gap, max(objective, self._floor)))

    def image(self) -> Array:
        return self._u


class PaperDenoising(Splitting):
    """Hosseini and Esfahani's Algorithm 3, which dualises the misfit too."""

    max_iter = 200_000

    def __init__(self, problem: Denoising) -> None:
        self._problem = problem
        super().__init__(
            Engine(problem.operator(), problem.weight), problem.data, [Misfit(problem.data)]
        )

    def gap(self, last: Measure) -> float:
        bound = certificate.lower_bound(self.engine, self._problem.data)
        return relative(last.objective - bound, last.objective)
