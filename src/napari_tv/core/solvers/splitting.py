"""Chambolle and Pock's method for a regulariser beside terms that are not pointwise.

It minimises ``G(u) + Σ terms F(A·u) + weight · R(u)``: G by its proximal map, the terms and R
through their dual variables. Images have shape (channel, *space).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_tv.core.data_terms.samples import Samples
from napari_tv.core.driver import Measure, Solver, relative
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.problem import Deblurring, Denoising
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.terms import Proximal, Term, dot
from napari_tv.core.threads import checkpoint
from napari_tv.core.types import Array

PAPER_STEP = 1 / math.sqrt(19)  # Hosseini and Esfahani's σ and τ
_CALM = 30  # iterations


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
        self._force, self._last_step = np.zeros_like(self._u), (self._u, self._u, 1.0)
        self._before, self._done = (0, self._u.copy()), 0
        self._penalty, self._gaps = engine.sums().penalty, (0.0, 0.0)  # all, and the last term's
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
        whole = max(1.0, sum(term.share for term in self._terms) / 0.75)
        rest = 1 - sum(term.share for term in self._terms) / whole
        rows = steps.relaxed(stencil, count, step, roughness, rest)
        return rows, step, [term.share / whole / term.bound / step for term in self._terms]

    def advance(self, count: int) -> None:
        rows, tau, sigmas = self._steps(count)
        for row in rows:
            self._iterate(row, tau, sigmas)
        self._done += count

    def _iterate(self, row: Array, tau: float, sigmas: list[float]) -> None:
        checkpoint()
        engine, operator, relax = self.engine, self.engine.operator, float(row[steps.RELAX])
        trial = self._force * -tau
        trial += self._u
        fresh = self._proximal.prox(trial, tau) if self._proximal else trial
        self._last_step = trial, fresh, tau
        move = fresh - self._u
        leading = np.add(fresh, move, out=operator.grid.view(engine.leading[0]))
        move *= relax
        self._u += move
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

    def measure(self) -> Measure:
        engine, u = self.engine, self._u
        engine.image[...] = u
        sums = engine.sums()
        self._penalty = objective = sums.penalty
        gap = sums.penalty - dot(engine.operator.grid.view(self._pull[0]), u) + sums.drift
        own_gap = 0.0
        for term in self._terms:
            value, own_gap = term.fenchel_gap(term.forward(u))
            objective, gap = objective + value, gap + own_gap
        objective += self._proximal.value(u) if self._proximal else 0.0
        trial, fresh, tau = self._last_step
        then, earlier = self._before
        residual, moved = self._force + (trial - fresh) / tau, u - earlier
        distance = math.sqrt(dot(moved, moved)) * self._done / (self._done - then)
        gap = abs(gap) + math.sqrt(dot(residual, residual)) * distance
        self._gaps = gap, own_gap
        self._before = self._done, u.copy()
        return Measure(objective, relative(gap, max(objective, self._floor)))

    def image(self) -> Array:
        return self._u


class Balanced(Splitting):
    """For a last term whose samples differ widely in weight, as those of a trajectory do.

    Over-relaxation would keep the start's large misfit ringing, so it comes in slowly. And the
    steps shift between the image and the dual variables until that term holds a set part of the
    error, by less and less as the run goes on. The image's step never exceeds its first.
    """

    _most = 0.0

    def _steps(self, count: int) -> tuple[Array, float, list[float]]:
        whole, own = self._gaps
        if self._reach is not None and self._done >= _CALM and 0 < own < whole:
            factor = min(max(math.sqrt(0.3 * (whole - own) / own), 0.5), 1.5)
            self._most = self._most or self._reach
            self._reach = min(self._reach * factor ** min(1, 10 * _CALM / self._done), self._most)
        rows, tau, sigmas = super()._steps(count)
        most = 1 + np.arange(self._done, self._done + count) / _CALM
        rows[:, steps.RELAX] = np.minimum(rows[:, steps.RELAX], most)
        return rows, tau, sigmas


@dataclass(frozen=True)
class _Floor:
    floor: Array

    def prox(self, image: Array, tau: float) -> Array:
        return np.maximum(image, self.floor)

    def value(self, image: Array) -> float:
        return 0.0


def of_deblurring(problem: Deblurring) -> Splitting:
    """Return the solver for the models whose auxiliary fields ADMM does not handle."""
    floor = None if problem.floor is None else _Floor(problem.floor)
    counted = problem.operator.grid.view(problem.counted)
    strengths = np.broadcast_to(counted, (len(problem.stencil.norms), *counted.shape))
    engine = Engine(problem.operator, max(problem.weight, 1e-9), strengths=strengths)
    return Splitting(engine, problem.blur.data, [problem.blur], floor, reach=0.07)


class PaperDenoising(Splitting):
    """Hosseini and Esfahani's Algorithm 3, which dualises the misfit too."""

    max_iter = 200_000

    def __init__(self, problem: Denoising) -> None:
        self._problem = problem
        super().__init__(
            Engine(problem.operator(), problem.weight), problem.data, [Samples(problem.data)]
        )

    def gap(self, last: Measure) -> float:
        bound = certificate.lower_bound(self.engine, self._problem.data)
        return relative(last.objective - bound, last.objective)
