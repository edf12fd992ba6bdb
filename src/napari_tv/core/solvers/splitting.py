"""Chambolle and Pock's method for any operator, under a stencil and further terms.

It minimises ``Σ terms F(A·u) + weight · R(u)``, with a dual variable for each term. The
likelihood is the last term. Images have shape (channel, *space).
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from napari_tv.core.arrays.products import real_dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.likelihood import PointwiseLikelihood
from napari_tv.core.operators.operator import Operator
from napari_tv.core.operators.terms import Term
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver, relative
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine

SplitProblem: TypeAlias = Problem[Operator, PointwiseLikelihood, StencilPenalty]

LEAST_WEIGHT = 1e-9  # the engine's steps divide by the weight
# The numbers in this file were set by hand. benchmarks/trust.py checks the errors that they give.
_WARM_UP = 12  # iterations over which `Balanced` brings in the relaxation
_DRIFT = 300  # iterations; what still moves after so many is a drift, and goes on for longer
_RELAXATION = 1.8
# The engine's part. With shorter steps or more relaxation, it and the terms can ring together.
_INNER_COUNT, _INNER_STEP, _INNER_RELAXATION = 5, 0.8, 1.7
_LIKELIHOOD_SHARE = 0.3  # its part of the error over that of the rest, at which `Balanced` aims


class Dualised(Solver):
    """The terms' dual variables beside an engine for the regulariser, and the error of both.

    The error is an estimate: the Fenchel gaps of all terms, plus the residual of the optimality
    condition for u times an estimate of the distance that u has yet to go.
    """

    def __init__(self, problem: SplitProblem, engine: Engine) -> None:
        super().__init__(problem)
        self.engine = engine
        self._weight = engine.weight
        fit = Term(problem.operator, problem.likelihood, problem.operator.step_share)
        self._terms = (*problem.terms, fit)
        self._u = np.array(engine.image)
        self._duals = [np.zeros((), self._u.dtype)] * len(self._terms)  # the first step shapes them
        self._force = np.zeros_like(self._u)  # Σ Aᵀ·dual
        self._scratch = engine.operator.primal(1)
        self._done = 0
        self._last_check = 0, self._u.copy()  # its iteration and image
        self._penalty = engine.sums().penalty
        self._total_gap = self._likelihood_gap = 0.0
        # The least objective that the error is relative to, since an exact fit has one of 0.
        self._negligible = float(np.finfo(self._u.dtype).eps) * real_dot(self._u, self._u)

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        regulariser = problem.regulariser
        return (
            isinstance(problem.likelihood, PointwiseLikelihood)
            and isinstance(regulariser, StencilPenalty)
            and not (regulariser.damping or regulariser.free_curl)
            and problem.linear_term is None
        )

    def _step_duals(self, leading: Array, sigmas: Sequence[float], relax: float) -> None:
        """Step the dual variables at the extrapolated image, and sum their force on the image."""
        self._force[...] = 0
        for index, (operator, function, _) in enumerate(self._terms):
            before = self._duals[index]
            sigma = sigmas[index] * operator.preconditioner
            dual = function.prox_conjugate(operator.forward(leading), before, sigma)
            self._duals[index] = dual
            # Over-relax in place: dual = before + relax · (dual − before).
            dual -= before
            dual *= relax
            dual += before
            del before
            self._force += operator.adjoint(dual)

    def _regulariser_force(self) -> Array:
        """Return Kᵀy, the regulariser's force on the image, in the engine's units."""
        operator = self.engine.operator
        return operator.grid.view(operator.adjoint(self.engine.y, self._scratch)[0])

    def measure(self) -> Measure:
        """Return the objective and its estimated error.

        It keeps what the next steps and checks go by: the penalty, the gaps and the image.
        """
        u = np.array(self.engine.image)
        sums = self.engine.sums()
        # In `Splitting` the engine's weight includes the step; this takes that out again.
        scale = self._weight / self.engine.weight
        self._penalty = objective = scale * sums.penalty
        residual = scale * self._regulariser_force()
        gap = objective - real_dot(residual, u) + scale * sums.drift
        for term, dual in zip(self._terms, self._duals, strict=True):
            value, term_gap = term.function.fenchel_gap(term.operator.forward(u), dual)
            objective += value
            gap += term_gap
        residual += self._force
        if (floor := self.problem.floor) is not None:
            # At the floor, a gradient that points to lower values is no violation.
            np.minimum(residual, 0, out=residual, where=u <= floor + 1e-6)
        gap = abs(gap) + math.sqrt(real_dot(residual, residual)) * self._distance_to_go(u)
        self._total_gap = gap
        self._likelihood_gap = term_gap  # the likelihood is the last term
        self._last_check = self._done, u
        return Measure(objective, relative(gap, max(objective, self._negligible)))

    def _distance_to_go(self, u: Array) -> float:
        """Estimate how far u has yet to go: at its recent speed, for as many iterations again."""
        done_before, u_before = self._last_check
        moved = u - u_before
        distance = math.sqrt(real_dot(moved, moved)) * self._done / (self._done - done_before)
        return distance * (1 + self._done / _DRIFT)

    def image(self) -> Array:
        return self.engine.image


class Splitting(Dualised):
    """The method, over-relaxed, with the regulariser taken through its proximal map.

    That map is a denoising, for which the engine runs a few iterations from where it stood, and
    more as the run goes on. They cost far less than the terms' transforms, and they leave the
    whole step condition to the terms.
    """

    def __init__(self, problem: SplitProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem, _inner_engine(problem))
        # The image's step is this times the mean R per pixel over the weight.
        full_step = problem.operator.primal_step(problem.regulariser.order)
        self._step = full_step * self._weight / (self._weight + _other_weights(problem))
        self._relax = _RELAXATION
        self._last = Measure(math.inf, math.inf)

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return Dualised.takes(problem) and problem.operator.is_well_scaled

    def _relaxation(self) -> float:
        """Return the over-relaxation for the next iteration."""
        return self._relax

    def measure(self) -> Measure:
        """Measure, and over-relax less from now on if both objective and error have risen."""
        before, self._last = self._last, super().measure()
        if self._last.objective > before.objective and self._last.error > before.error:
            self._relax = 1 + 0.75 * (self._relax - 1)  # it rings
        return self._last

    def advance(self, count: int) -> None:
        """Choose the steps from the image's roughness at the last check, and iterate with them."""
        engine, stencil = self.engine, self.engine.operator.stencil
        roughness = steps.roughness(self._penalty, self._u.size, self._weight)
        roughness = max(roughness, (1 + self._done / 10) ** -0.5)  # a flat image has to move too
        tau = self._step * roughness
        # The proximal map denoises at tau times the weight; the dual fields scale along.
        engine.y *= tau * self._weight / engine.weight
        engine.set_weight(tau * self._weight)
        inner_count = _INNER_COUNT + int(math.sqrt(self._done) * 0.4)
        # One row too many: only the last is not relaxed, and only the last iteration takes it.
        inner_steps = steps.relaxed(
            stencil, inner_count + 1, _INNER_STEP, 2 * roughness / tau, _INNER_RELAXATION
        )
        # The terms divide the step condition, tau · Σ sigma · bound ≤ 1, by their shares.
        shares = sum(term.share for term in self._terms)
        sigmas = [term.share / shares / term.operator.bound / tau for term in self._terms]
        for _ in range(count - 1):
            self._iterate(inner_steps[:-1], tau, sigmas, self._relaxation())
        self._iterate(inner_steps[1:], tau, sigmas, 1.0)  # which leaves all variables within bounds

    def _iterate(self, inner_steps: Array, tau: float, sigmas: list[float], relax: float) -> None:
        """Denoise ``u − tau · force`` with the engine, and step the duals beyond the new image."""
        checkpoint()
        engine = self.engine
        self._force *= -tau
        np.add(self._force, self._u, out=engine.operator.grid.view(engine.data))
        engine.iterate(inner_steps)
        move = engine.image - self._u
        leading = engine.image + move
        move *= relax
        self._u += move
        self._step_duals(leading, sigmas, relax)
        self._done += 1


class Balanced(Splitting):
    """The method for measurements that may differ widely in weight, as those of a trajectory do.

    Over-relaxation would keep the start's large misfit ringing, so it comes in slowly. And the
    steps shift between the image and the dual variables until the likelihood holds a set part of
    the error, by less and less as the run goes on.
    """

    _longest_step = 0.0  # set at the first rebalancing, to four times the step before it

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return Dualised.takes(problem)

    def _relaxation(self) -> float:
        """Return an over-relaxation that rises from none during the warm-up."""
        return min(self._relax, 1 + self._done / _WARM_UP)

    def advance(self, count: int) -> None:
        """Rebalance the steps by the gaps of the last check, once warmed up, and iterate.

        The image's step shortens, and so the dual ones lengthen, while the likelihood holds more
        than its part of the error.
        """
        total_gap, likelihood_gap = self._total_gap, self._likelihood_gap
        if self._done >= _WARM_UP and 0 < likelihood_gap < total_gap:
            wanted = math.sqrt(_LIKELIHOOD_SHARE * (total_gap - likelihood_gap) / likelihood_gap)
            fading = min(1, 10 * _WARM_UP / self._done)
            factor = min(max(wanted, 0.25), 1.5) ** fading
            self._longest_step = self._longest_step or 4 * self._step
            self._step = min(self._step * factor, self._longest_step)
        super().advance(count)


def _inner_engine(problem: SplitProblem) -> Engine:
    """Return the engine that computes the regulariser's proximal map, at the first guess.

    The differences across a seam are switched off by a strength of 0.
    """
    regulariser, start = problem.regulariser, problem.first_guess()
    differences = regulariser.differences(start, problem.workers)
    strengths = regulariser.strengths
    if regulariser.seams is not None:
        counted = differences.grid.view(regulariser.counted(differences))
        counted = np.broadcast_to(counted, (len(regulariser.stencil.norms), *counted.shape))
        strengths = counted if strengths is None else strengths * counted
    weight = max(regulariser.weight, LEAST_WEIGHT)
    return Engine(differences, weight, start, strengths=strengths, floor=problem.floor)


def _other_weights(problem: SplitProblem) -> float:
    """Return the weight of the terms that regularise too, which shortens the image's step.

    If nothing at all regularises, the operator's `least_weight` stands in, so that the rule for the
    step does not divide 0 by 0.
    """
    weights = sum(term.function.weight for term in problem.terms)
    return weights if weights or problem.regulariser.weight else problem.operator.least_weight
