"""The default for denoising and inpainting: a primal-dual hybrid gradient method."""

import math

import numpy as np

from napari_tv.core.driver import Measure, Solver, relative
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.types import Array

_NEGLIGIBLE = 1e-5


class EngineSolver(Solver):
    """A solver whose state is an `Engine`, and whose error is the relative duality gap."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        operator = engine.operator
        self._samples = operator.channels * math.prod(operator.grid.shape)
        self._epsilon = float(np.finfo(operator.dtype).eps)
        self._gap = math.inf

    def image(self) -> Array:
        return self.engine.image

    def measure(self) -> Measure:
        sums = self.engine.sums()
        primal = sums.misfit + sums.penalty
        gap = primal - (sums.linear - sums.square)
        # The dual fields may be outside their balls by a rounding error.
        self._gap = relative(gap, primal) + 2 * self._epsilon
        return Measure(primal, self._gap if gap > self._rounding(primal) else 0.0)

    def gap(self, last: Measure) -> float | None:
        return self._gap

    def _rounding(self, primal: float) -> float:
        """Return the gap that the rounding of a large weight's iterates leaves for good."""
        floor = self._epsilon * self.engine.weight * self._samples / 4
        return floor if floor > _NEGLIGIBLE * primal else -math.inf


class Accelerated(EngineSolver):
    """For complete data and no auxiliary fields; see `steps.accelerated`."""

    def __init__(self, problem: Denoising) -> None:
        super().__init__(problem.engine(extrapolate=False))
        self.done = 0

    def advance(self, count: int) -> None:
        self.engine.iterate(steps.accelerated(self.engine.operator.stencil, self.done, count))
        self.done += count


class Relaxed(EngineSolver):
    """For missing samples or auxiliary fields; see `steps.relaxed`.

    The dual fields are feasible only in the limit, so the error is an estimate: the duality
    gap, plus the infeasibility times an estimate of the distance to the minimiser.
    """

    stride = 10

    def __init__(
        self, problem: Denoising, start: Array | None = None, bands: int | None = None
    ) -> None:
        super().__init__(problem.engine(extrapolate=True))
        self.done = 0
        self._bands = bands
        self._complete = problem.status is None
        if start is not None:
            self.engine.image[...] = start
        self._penalty = self.engine.sums().penalty
        self._spread = float(self.engine.image.std()) if not self._complete else 0.0

    def advance(self, count: int) -> None:
        stencil = self.engine.operator.stencil
        roughness = steps.roughness(self._penalty, self._samples, self.engine.weight)
        tau = 3 / (self.done + 10)
        if not self._complete:
            tau = max(tau * min(1.0, roughness), 0.1 * roughness)
        self.engine.iterate(steps.relaxed(stencil, count, tau, roughness), self._bands)
        self.done += count

    def measure(self) -> Measure:
        sums = self.engine.sums()
        self._penalty = sums.penalty
        primal = sums.misfit + sums.penalty
        gap = primal - (sums.linear - sums.square) + sums.drift + 0.05 * self._spread * sums.loose
        return Measure(primal, relative(1.5 * gap, primal) if gap > self._rounding(primal) else 0.0)

    def gap(self, last: Measure) -> float | None:
        if not self._complete:
            return None
        data = self.engine.operator.grid.view(self.engine.problem.data)
        return relative(last.objective - certificate.lower_bound(self.engine, data), last.objective)


def primal_dual(problem: Denoising) -> Accelerated | Relaxed:
    """Return the faster of the two that can solve the problem."""
    plain = problem.status is None and not problem.stencil.auxiliaries
    return Accelerated(problem) if plain else Relaxed(problem)
