"""The default for photon deblurring: L-BFGS on √u, in which its regulariser is smooth.

The root also scales each sample's step by its brightness, as Richardson-Lucy does, and keeps u from
going negative. See Nocedal and Wright, "Numerical Optimization", Algorithm 7.4.
"""

import numpy as np

from napari_tv.core.driver import Measure, Solver, relative
from napari_tv.core.products import real_dot
from napari_tv.core.solvers.problem import Emission
from napari_tv.core.threads import checkpoint
from napari_tv.core.types import Array

_PAIRS = 3  # more save few iterations, and each takes two copies of the domain
_LEAST_ITERATIONS = 12
_HALVINGS = 12


def still_to_fall(objectives: list[float]) -> Measure:
    """Estimate the error as the fall over the later half of the iterations."""
    now, fall = objectives[-1], objectives[len(objectives) // 2] - objectives[-1]
    return Measure(now, relative(fall, now) if len(objectives) > _LEAST_ITERATIONS else 1.0)


class Lbfgs(Solver):
    """Its steps are scaled for an R that is about ``Σ |∇√u|²``."""

    stride = 2
    max_iter = 5000

    def __init__(self, problem: Emission) -> None:
        self._problem, light = problem, problem.light()
        # The inverse of a typical Hessian's diagonal. Far beyond the borders only R acts.
        share = light / (light + problem.likelihood.background)
        stiffness = problem.weight * sum(4 / step**2 for step in problem.steps)
        self._scaling = 1 / (share * (problem.coverage() / 2 + 1e-3) + stiffness)
        self._root = np.full_like(self._scaling, light**0.5)
        self._pairs: list[tuple[Array, Array, float]] = []
        self._length = 0.1
        value, self._gradient = self._evaluate()
        self._objectives = [value]

    def _evaluate(self) -> tuple[float, Array]:
        problem = self._problem
        value, gradient = problem.fit(problem.operator.forward(np.square(self._root)))
        gradient *= self._root
        gradient *= 2
        value += problem.regulariser(self._root, problem.steps, problem.weight, gradient)
        return value, gradient

    def _step(self) -> Array:
        """Return the quasi-Newton step, reflected where it would cross 0."""
        step, factors = -self._gradient, []
        for moved, turned, curvature in reversed(self._pairs):
            factors.append(real_dot(moved, step) / curvature)
            step -= factors[-1] * turned
        step *= self._scaling
        step *= self._length
        for (moved, turned, curvature), factor in zip(self._pairs, reversed(factors), strict=True):
            step += (factor - real_dot(turned, step) / curvature) * moved
        step += self._root
        np.abs(step, out=step)
        step -= self._root
        return step

    def advance(self, count: int) -> None:
        for _ in range(count):
            checkpoint()
            self._objectives.append(self._iterate(self._objectives[-1]))

    def _iterate(self, before: float) -> float:
        step = self._step()
        del self._pairs[: 1 - _PAIRS]
        self._root += step
        for _ in range(_HALVINGS):
            value, gradient = self._evaluate()
            if value <= before:
                break
            gradient = step  # frees it for the next try
            step *= 0.5
            self._root -= step
        else:  # start afresh, downhill
            self._root -= step
            self._pairs, self._length = [], self._length / 4
            return before
        turned, self._gradient = np.subtract(gradient, self._gradient, out=self._gradient), gradient
        if (curvature := real_dot(step, turned)) > 0:
            self._pairs.append((step, turned, curvature))
            self._length = curvature / real_dot(turned, turned * self._scaling)
        return value

    def measure(self) -> Measure:
        return still_to_fall(self._objectives)

    def image(self) -> Array:
        return np.square(self._root)
