"""Chambolle and Pock's method for a regulariser beside terms that are not pointwise.

It minimises ``Σ terms F(A·u) + weight · R(u)``, with a dual variable for each term. Images have
shape (channel, *space).
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_tv.core.arrays.products import real_dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.terms import Term
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers.driver import Measure, Solver, relative
from napari_tv.core.solvers.problem import Deblurring
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.operator import StencilOperator

_CALM, _LONG = 12, 300  # iterations
_RELAXATION = 1.8
# The engine's part. With shorter steps or more relaxation, it and the terms can ring together.
_INNER_COUNT, _INNER_STEP, _INNER_RELAXATION = 5, 0.8, 1.7


class Dualised(Solver):
    """The terms' dual variables beside an engine, and the error of both.

    The error is an estimate: the Fenchel gaps of all terms, plus the residual of the optimality
    condition for u times an estimate of the distance that u has yet to go.
    """

    def __init__(
        self, engine: Engine, weight: float, terms: Sequence[Term], floor: Array | None = None
    ) -> None:
        self.engine, self._weight, self._terms, self._floor = engine, weight, terms, floor
        self._u = np.array(engine.image)
        self._duals = [np.zeros((), self._u.dtype)] * len(terms)  # the first step shapes them
        self._force, self._pull = np.zeros_like(self._u), engine.operator.primal(1)
        self._before, self._done = (0, self._u.copy()), 0
        self._penalty, self._gaps = engine.sums().penalty, (0.0, 0.0)  # all, and the last term's
        self._negligible = float(np.finfo(self._u.dtype).eps) * real_dot(self._u, self._u)

    def _step_duals(self, leading: Array, sigmas: Sequence[float], relax: float) -> None:
        """Step the dual variables, and find their force ``Σ Aᵀ·dual`` on the image."""
        self._force[...] = 0
        for k, (operator, function, _) in enumerate(self._terms):
            before, sigma = self._duals[k], sigmas[k] * operator.preconditioner
            self._duals[k] = dual = function.prox_conjugate(
                operator.forward(leading), before, sigma
            )
            dual -= before
            dual *= relax
            dual += before
            del before
            self._force += operator.adjoint(dual)

    def _pulled(self) -> Array:
        """Return the regulariser's force on the image, in the engine's units."""
        operator = self.engine.operator
        return operator.grid.view(operator.adjoint(self.engine.y, self._pull)[0])

    def measure(self) -> Measure:
        u, sums = np.array(self.engine.image), self.engine.sums()
        scale = self._weight / self.engine.weight
        self._penalty = objective = scale * sums.penalty
        residual = scale * self._pulled()
        gap, own_gap = objective - real_dot(residual, u) + scale * sums.drift, 0.0
        for term, dual in zip(self._terms, self._duals, strict=True):
            value, own_gap = term.function.fenchel_gap(term.operator.forward(u), dual)
            objective, gap = objective + value, gap + own_gap
        residual += self._force
        if self._floor is not None:
            np.minimum(residual, 0, out=residual, where=u <= self._floor + 1e-6)
        then, earlier = self._before
        moved = u - earlier
        distance = math.sqrt(real_dot(moved, moved)) * self._done / (self._done - then)
        distance *= 1 + self._done / _LONG  # what still moves late is a drift, and goes on longer
        gap = abs(gap) + math.sqrt(real_dot(residual, residual)) * distance
        self._gaps, self._before = (gap, own_gap), (self._done, u)
        return Measure(objective, relative(gap, max(objective, self._negligible)))

    def image(self) -> Array:
        return self.engine.image


class Splitting(Dualised):
    """The method, over-relaxed, with the regulariser taken through its proximal map.

    That map is a denoising, for which the engine runs a few iterations from where it stood, and
    more as the run goes on. They cost far less than the terms' transforms, and they leave the
    whole step condition to the terms.

    Parameters
    ----------
    reach
        The image's step is this times the mean R per pixel over the weight.
    other_weight
        The weight of a term that regularises too, which shortens that step.
    strengths, floor
        See `Engine`.
    """

    stride = 8

    def __init__(
        self,
        operator: StencilOperator,
        weight: float,
        start: Array,
        terms: Sequence[Term],
        reach: float,
        *,
        other_weight: float = 0.0,
        strengths: Array | None = None,
        floor: Array | None = None,
    ) -> None:
        weight = max(weight, 1e-9)
        engine = Engine(operator, weight, start, strengths=strengths, floor=floor)
        super().__init__(engine, weight, terms, floor)
        self._reach = reach * weight / (weight + other_weight)
        self._relax, self._last = _RELAXATION, Measure(math.inf, math.inf)

    def _relaxation(self) -> float:
        return self._relax

    def measure(self) -> Measure:
        before, self._last = self._last, super().measure()
        if self._last.objective > before.objective and self._last.error > before.error:
            self._relax = 1 + 0.75 * (self._relax - 1)  # it rings
        return self._last

    def advance(self, count: int) -> None:
        engine, stencil = self.engine, self.engine.operator.stencil
        roughness = steps.roughness(self._penalty, self._u.size, self._weight)
        roughness = max(roughness, (1 + self._done / 10) ** -0.5)  # a flat image has to move too
        tau = self._reach * roughness
        engine.y *= tau * self._weight / engine.weight
        engine.set_weight(tau * self._weight)
        inner = _INNER_COUNT + int(math.sqrt(self._done) * 0.4)
        rows = steps.relaxed(
            stencil, inner + 1, _INNER_STEP, 2 * roughness / tau, _INNER_RELAXATION
        )
        shares = sum(term.share for term in self._terms)
        sigmas = [term.share / shares / term.operator.bound / tau for term in self._terms]
        for _ in range(count - 1):
            self._iterate(rows[:-1], tau, sigmas, self._relaxation())
        self._iterate(rows[1:], tau, sigmas, 1.0)  # which leaves all variables within bounds

    def _iterate(self, rows: Array, tau: float, sigmas: list[float], relax: float) -> None:
        checkpoint()
        engine, trial = self.engine, self._force
        trial *= -tau
        np.add(trial, self._u, out=engine.operator.grid.view(engine.data))
        engine.iterate(rows)
        move = engine.image - self._u
        leading = engine.image + move
        move *= relax
        self._u += move
        self._step_duals(leading, sigmas, relax)
        self._done += 1


class Balanced(Splitting):
    """For a last term whose samples may differ widely in weight, as those of a trajectory do.

    Over-relaxation would keep the start's large misfit ringing, so it comes in slowly. And the
    steps shift between the image and the dual variables until that term holds a set part of the
    error, by less and less as the run goes on.
    """

    _most = 0.0

    def _relaxation(self) -> float:
        return min(self._relax, 1 + self._done / _CALM)

    def advance(self, count: int) -> None:
        whole, own = self._gaps
        if self._done >= _CALM and 0 < own < whole:
            factor = min(max(math.sqrt(0.3 * (whole - own) / own), 0.25), 1.5)
            self._most = self._most or 4 * self._reach
            self._reach = min(self._reach * factor ** min(1, 10 * _CALM / self._done), self._most)
        super().advance(count)


def of_deblurring(problem: Deblurring, order: int) -> Splitting:
    """Return the solver for the models whose auxiliary fields ADMM does not handle."""
    counted = problem.operator.grid.view(problem.counted)
    strengths = np.broadcast_to(counted, (len(problem.stencil.norms), *counted.shape))
    return Splitting(
        problem.operator,
        problem.weight,
        problem.start,
        [Term(problem.blur, problem.likelihood)],
        0.4 * order,
        strengths=strengths,
        floor=problem.floor,
    )
