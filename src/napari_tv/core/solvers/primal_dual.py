"""The default for denoising and inpainting: a primal-dual hybrid gradient method."""

import math

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import in_slabs, spans
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.driver import Measure, Solver, relative
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine

_NEGLIGIBLE = 1e-5
_FIRST_EPOCH = 100


class EngineSolver(Solver):
    """A solver whose state is an `Engine`, and whose error is the relative duality gap."""

    certify = True  # whether `gap` may use up the state
    done = 0

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        operator = engine.operator
        self._samples = operator.channels * math.prod(operator.grid.shape)
        self._epsilon = float(np.finfo(operator.dtype).eps)
        self._gap = math.inf

    def resume(self, other: "EngineSolver", iteration: int) -> None:
        """Start where a solver of the same data ended. The first, long steps would undo that."""
        self.engine.x[...] = other.engine.x
        np.multiply(other.engine.y, self.engine.weight / other.engine.weight, out=self.engine.y)
        self.done = iteration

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

    def advance(self, count: int) -> None:
        self.engine.iterate(steps.accelerated(self.engine.operator.stencil, self.done, count))
        self.done += count


class Relaxed(EngineSolver):
    """For missing samples or auxiliary fields; see `steps.relaxed`.

    The dual fields are feasible only in the limit, so the error is an estimate: the duality
    gap, plus the infeasibility times an estimate of the distance to the minimiser.
    """

    stride = 10

    def __init__(self, problem: Denoising) -> None:
        super().__init__(problem.engine(extrapolate=True))
        self._spread = 0.0
        self._penalty = 0.0

    def _roughness(self) -> float:
        self._penalty = self._penalty or self.engine.sums().penalty
        return steps.roughness(self._penalty, self._samples, self.engine.weight)

    def advance(self, count: int) -> None:
        tau = 3 / (self.done + 10)  # complete data make the problem strongly convex
        self.engine.iterate(
            steps.relaxed(self.engine.operator.stencil, count, tau, self._roughness())
        )
        self.done += count

    def measure(self) -> Measure:
        sums = self.engine.sums()
        self._penalty = sums.penalty
        primal = sums.misfit + sums.penalty
        gap = (
            primal
            - (sums.linear - sums.square)
            + sums.drift
            + 0.05 * self._spread * sums.unobserved
        )
        if primal < 1e-5 * self._spread * self.engine.weight * self._samples:
            return Measure(primal, 0.0)  # a hole in a tilted plane: no error is small beside 0
        return Measure(primal, relative(1.5 * gap, primal) if gap > self._rounding(primal) else 0.0)

    def gap(self, last: Measure) -> float | None:
        if not self.certify:
            return None
        data = self.engine.operator.grid.view(self.engine.data)
        return relative(last.objective - certificate.lower_bound(self.engine, data), last.objective)


class Restarted(Relaxed):
    """For missing samples, where nothing damps the method's slow oscillations.

    A long run goes in ever longer epochs. Each restarts from its mean if that is better, and
    rebalances the steps by how far x and y have moved (Applegate et al., PDLP).

    A flat fill can creep a long way on little infeasibility. So the error is at least what the
    objective would lose, at its present rate, in half as many iterations again.
    """

    def __init__(
        self, problem: Denoising, start: Array | None = None, bands: int | None = None
    ) -> None:
        super().__init__(problem)
        engine, self._bands = self.engine, bands
        if start is not None:
            in_slabs(np.copyto, engine.image, start, workers=problem.workers)
        self._spread = float(engine.image.flat[:: self._samples // 4096 | 1].std())
        self._pace, self._epoch_end, self._size = 0.0, _FIRST_EPOCH, self._roughness()
        self._anchors: list[Array] = []
        self._totals: list[Array] = []
        self._summed = 0
        self._checked: tuple[int, float] | None = None

    def advance(self, count: int) -> None:
        engine, stencil = self.engine, self.engine.operator.stencil
        if not self._anchors:
            self._size = self._roughness()
            self._pace = 0.5 * self._size / stencil.bound**0.5
        block = max(self.stride, self.done // 100) if self._anchors else count
        for first, last in spans(count, count // block):
            engine.iterate(
                steps.relaxed(stencil, last - first, self._pace, self._size), self._bands
            )
            for total, field in zip(self._totals, (engine.x, engine.y), strict=False):
                total += field
            self._summed += 1
        self.done += count
        if self.done >= self._epoch_end:
            self._restart()

    def measure(self) -> Measure:
        objective, error, *_ = super().measure()
        if error and self._checked and self._checked[0] < self.done:
            rate = (self._checked[1] - objective) / (self.done - self._checked[0])
            error = max(error, relative(rate * self.done / 2, objective))
        self._checked = self.done, objective
        return Measure(objective, error)

    def _restart(self) -> None:
        fields = self.engine.x, self.engine.y
        if self._anchors:
            error, last = super().measure().error, [field.copy() for field in fields]
            for field, total in zip(fields, self._totals, strict=True):
                np.divide(total, self._summed, out=field)
            if super().measure().error > error:
                fields[0][...], fields[1][...] = last
            x, y = (
                float(np.linalg.norm(a - b))
                for a, b in ((fields[0][0], self._anchors[0]), (fields[1], self._anchors[1]))
            )
            if x and y:
                wanted = x / y / self.engine.operator.stencil.bound**0.5
                self._pace *= math.sqrt(min(max(wanted / self._pace, 0.1), 10))
        self._anchors = [fields[0][0].copy(), fields[1].copy()]
        self._totals, self._summed = [np.zeros_like(field) for field in fields], 0
        self._epoch_end = int(1.4 * self.done)

    def gap(self, last: Measure) -> None:
        return None


def primal_dual(problem: Denoising) -> Accelerated | Relaxed:
    """Return the fastest of the three that can solve the problem."""
    if problem.status is not None:
        return Restarted(problem)
    return Relaxed(problem) if problem.stencil.auxiliaries else Accelerated(problem)
