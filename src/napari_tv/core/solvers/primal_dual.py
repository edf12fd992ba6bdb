"""The fast path for denoising and inpainting: primal-dual methods on the fused stencil engine."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.exact import Exact
from napari_tv.core.likelihoods.likelihood import Likelihood
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.identity import Identity
from napari_tv.core.problem import AnyProblem, DenoisingProblem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.runtime.threads import in_slabs, spans
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solution, Solver, relative
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.kernels import FIXED

# The numbers in this file were set by hand. benchmarks/trust.py checks the errors that they give.
_NEGLIGIBLE = 1e-5  # of the objective
_FIRST_EPOCH = 100  # iterations before the first restart
_EPOCH_GROWTH = 1.4
_RESUME = 24  # a solve that starts from another takes the steps of this iteration


def fits_the_engine(problem: AnyProblem) -> bool:
    """Whether a problem is denoising or inpainting under a stencil, and nothing more."""
    likelihood, regulariser = problem.likelihood, problem.regulariser
    return (
        isinstance(problem.operator, Identity)
        and isinstance(likelihood, Squares | Exact)
        and likelihood.clipped is None
        and isinstance(regulariser, StencilPenalty)
        and not (regulariser.damping or regulariser.free_curl or regulariser.seams)
        and not problem.terms
        and problem.floor is None
        and problem.linear_term is None
    )


def is_plain_denoising(problem: AnyProblem) -> bool:
    """Whether a problem fits the engine, and has a noisy measurement of every sample."""
    return fits_the_engine(problem) and status_of(problem.likelihood) is None


def status_of(likelihood: Likelihood) -> Array | None:
    """Return the engine's MISSING, OBSERVED or FIXED for each sample; None if all are observed."""
    if not isinstance(likelihood, Exact):
        return likelihood.observed  # as bytes, False is MISSING and True is OBSERVED
    if likelihood.observed is None:
        return np.full(likelihood.data.shape, FIXED, np.uint8)
    return likelihood.observed * np.uint8(FIXED)


class EngineSolver(Solver):
    """A solver whose state is an `Engine`, and whose error is the relative duality gap.

    Attributes
    ----------
    extrapolates
        Whether its steps need the engine's extrapolated fields.
    done
        The iterations so far, on which the step sizes depend.
    """

    extrapolates = False

    def __init__(self, problem: DenoisingProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        data, regulariser = problem.measurements, problem.regulariser
        self.engine = Engine(
            regulariser.differences(data, problem.workers),
            regulariser.weight,
            data,
            status=status_of(problem.likelihood),
            strengths=regulariser.strengths,
            extrapolate=self.extrapolates,
        )
        if problem.start is not None:
            in_slabs(np.copyto, self.engine.image, problem.start, workers=problem.workers)
        self.done = 0
        self._samples = data.size
        self._epsilon = float(np.finfo(data.dtype).eps)
        self._gap = math.inf

    @classmethod
    def resuming(cls, problem: AnyProblem, control: Control, earlier: Solution) -> Self:
        """Return a solver that starts from an earlier engine's primal and dual fields.

        Those fit only the same stencil. Under another, or without an engine, it takes just the
        image.
        """
        stencil = problem.regulariser.stencil
        if earlier.engine is None or earlier.problem.regulariser.stencil != stencil:
            return super().resuming(problem, control, earlier)
        solver = cls(problem, control)
        solver.take_over(earlier.engine)
        return solver

    def take_over(self, other: Engine) -> None:
        """Copy the fields of an engine on the same grid, and go on with later iterations' steps.

        The long steps of the first iterations would throw that start away.
        """
        self.engine.x[...] = other.x
        # The dual fields lie in balls whose radius is the weight, so they scale with it.
        np.multiply(other.y, self.engine.weight / other.weight, out=self.engine.y)
        self.done = _RESUME

    def image(self) -> Array:
        return self.engine.image

    def solution(self) -> Solution:
        return replace(super().solution(), engine=self.engine)

    def measure(self) -> Measure:
        """Return the objective and the relative duality gap, which is also kept for `gap`.

        If the gap is no more than rounding leaves, the error is given as 0, so that the run ends.
        """
        sums = self.engine.sums()
        primal = sums.misfit + sums.penalty
        gap = primal - (sums.linear - sums.square)
        # The dual fields may be outside their balls by a rounding error.
        self._gap = relative(gap, primal) + 2 * self._epsilon
        return Measure(primal, self._gap if gap > self._gap_from_rounding(primal) else 0.0)

    def gap(self, last: Measure) -> float | None:
        return self._gap

    def _gap_from_rounding(self, primal: float) -> float:
        """Return the gap that rounding leaves for good under a large weight; −∞ if negligible."""
        floor = self._epsilon * self.engine.weight * self._samples / 4
        return floor if floor > _NEGLIGIBLE * primal else -math.inf


class Accelerated(EngineSolver):
    """Arrow-Hurwicz steps for complete data and no auxiliary fields; see `steps.accelerated`."""

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return is_plain_denoising(problem) and not problem.regulariser.stencil.auxiliaries

    def advance(self, count: int) -> None:
        self.engine.iterate(steps.accelerated(self.engine.operator.stencil, self.done, count))
        self.done += count


class Relaxed(EngineSolver):
    """Over-relaxed steps for a stencil with auxiliary fields, as TGV has; see `steps.relaxed`.

    The dual fields are feasible only in the limit, so the error is an estimate: the duality
    gap, plus the infeasibility times an estimate of the distance to the minimiser.
    """

    stride = 10
    extrapolates = True

    def __init__(self, problem: DenoisingProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        self._contrast = 0.0  # how far a missing sample may be from its final value
        self._penalty = 0.0

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return is_plain_denoising(problem)

    def _roughness(self) -> float:
        """Return the size of the primal fields over that of the dual ones, at the last check."""
        self._penalty = self._penalty or self.engine.sums().penalty
        return steps.roughness(self._penalty, self._samples, self.engine.weight)

    def advance(self, count: int) -> None:
        tau = 3 / (self.done + 10)  # complete data make the problem strongly convex
        stencil = self.engine.operator.stencil
        self.engine.iterate(steps.relaxed(stencil, count, tau, self._roughness()))
        self.done += count

    def measure(self) -> Measure:
        """Return the objective and the estimated error. Keep the penalty for the next steps."""
        sums = self.engine.sums()
        self._penalty = sums.penalty
        primal = sums.misfit + sums.penalty
        dual = sums.linear - sums.square
        distance_to_go = 0.05 * self._contrast  # of a missing sample; 0 if there are none
        gap = primal - dual + sums.drift + distance_to_go * sums.unobserved
        if primal < _NEGLIGIBLE * self._contrast * self.engine.weight * self._samples:
            return Measure(primal, 0.0)  # a hole in a tilted plane: no error is small beside 0
        is_rounding = gap <= self._gap_from_rounding(primal)
        return Measure(primal, 0.0 if is_rounding else relative(1.5 * gap, primal))

    def gap(self, last: Measure) -> float | None:
        """Return the relative gap to a proven lower bound. That overwrites the dual fields."""
        bound = certificate.lower_bound(self.engine, self.problem.measurements)
        return relative(last.objective - bound, last.objective)


class Restarted(Relaxed):
    """Primal-dual steps with restarts, for missing samples, where nothing damps oscillations.

    A long run goes in ever longer epochs. Each restarts from its mean if that is better, and
    rebalances the steps by how far x and y have moved (Applegate et al., PDLP).

    A flat fill can creep a long way on little infeasibility. So the error is at least what the
    objective would lose, at its present rate, in half as many iterations again.
    """

    def __init__(self, problem: DenoisingProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        self._bands = control.subdomains
        every = self._samples // 4096 | 1  # leaves about 4096 samples; odd, and so never 0
        self._contrast = float(self.engine.image.flat[::every].std())
        self._tau = 0.0
        self._step_balance = self._roughness()
        self._epoch_end = _FIRST_EPOCH
        self._epoch_starts: list[Array] = []  # u and y
        self._epoch_totals: list[Array] = []  # of x and y, for their means
        self._summed = 0  # how many iterates are in those totals
        self._last_check: tuple[int, float] | None = None  # its iteration and objective

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return fits_the_engine(problem)

    def advance(self, count: int) -> None:
        """Iterate, add an iterate to the epoch's totals now and then, and restart at its end.

        The first epoch keeps no totals, and takes its steps from the image's present roughness.
        Later ones have theirs from `_rebalance`.
        """
        engine, stencil = self.engine, self.engine.operator.stencil
        is_first_epoch = not self._epoch_starts
        if is_first_epoch:
            self._step_balance = self._roughness()
            self._tau = 0.5 * self._step_balance / stencil.bound**0.5
        between_sums = count if is_first_epoch else max(self.stride, self.done // 100)
        for first, last in spans(count, count // between_sums):
            sizes = steps.relaxed(stencil, last - first, self._tau, self._step_balance)
            engine.iterate(sizes, self._bands)
            for total, field in zip(self._epoch_totals, (engine.x, engine.y), strict=False):
                total += field
            self._summed += 1
        self.done += count
        if self.done >= self._epoch_end:
            self._restart()

    def measure(self) -> Measure:
        """Return the estimate of `Relaxed`, or what the objective's fall predicts if more."""
        objective, error, *_ = super().measure()
        if error and self._last_check and self._last_check[0] < self.done:
            done_before, objective_before = self._last_check
            rate = (objective_before - objective) / (self.done - done_before)
            error = max(error, relative(rate * self.done / 2, objective))
        self._last_check = self.done, objective
        return Measure(objective, error)

    def _restart(self) -> None:
        """End an epoch, and begin the next."""
        engine = self.engine
        if self._epoch_starts:
            self._move_to_the_mean_if_better()
            self._rebalance()
        self._epoch_starts = [engine.x[0].copy(), engine.y.copy()]
        self._epoch_totals = [np.zeros_like(engine.x), np.zeros_like(engine.y)]
        self._summed = 0
        self._epoch_end = int(_EPOCH_GROWTH * self.done)

    def _move_to_the_mean_if_better(self) -> None:
        """Put the epoch's mean in the place of the last iterate, unless its error is larger."""
        fields = self.engine.x, self.engine.y
        last_error = super().measure().error
        last_fields = [field.copy() for field in fields]
        for field, total in zip(fields, self._epoch_totals, strict=True):
            np.divide(total, self._summed, out=field)
        if super().measure().error > last_error:
            for field, last in zip(fields, last_fields, strict=True):
                field[...] = last

    def _rebalance(self) -> None:
        """Move the primal step halfway to the ratio of how far u and y have gone in the epoch.

        Halfway is meant geometrically, and the ratio counts as at most ten times the present step
        and at least a tenth of it.
        """
        primal_distance = float(np.linalg.norm(self.engine.x[0] - self._epoch_starts[0]))
        dual_distance = float(np.linalg.norm(self.engine.y - self._epoch_starts[1]))
        if primal_distance and dual_distance:
            wanted = primal_distance / dual_distance / self.engine.operator.stencil.bound**0.5
            self._tau *= math.sqrt(min(max(wanted / self._tau, 0.1), 10))

    def gap(self, last: Measure) -> None:
        return None  # the bound of `Relaxed` needs a noisy measurement of every sample


def primal_dual(problem: DenoisingProblem) -> EngineSolver:
    """Return the fastest of the three methods that takes a denoising problem."""
    methods = (Accelerated, Relaxed, Restarted)
    fastest = next(method for method in methods if method.takes(problem))
    return fastest(problem)
