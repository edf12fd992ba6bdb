"""Richardson-Lucy, for comparison. Only stopping early keeps it from fitting the noise."""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers.driver import Measure, Solver
from napari_tv.core.solvers.lbfgs import still_to_fall
from napari_tv.core.solvers.problem import Emission


class RichardsonLucy(Solver):
    """Its steps are divided by each sample's coverage, which allows for unknown borders."""

    stride = 1
    max_iter = 30

    def __init__(self, problem: Emission) -> None:
        self.problem, self._coverage = problem, np.maximum(problem.coverage(), 1e-3)
        self._scene = np.full_like(self._coverage, problem.light)
        self._objectives: list[float] = []

    def advance(self, count: int) -> None:
        for _ in range(count):
            checkpoint()
            value, gradient = self.problem.fit(self.problem.operator.forward(self._scene))
            self._scene *= np.maximum(1 - gradient / self._coverage, 0)
            self._objectives.append(value)

    def measure(self) -> Measure:
        return still_to_fall(self._objectives)

    def image(self) -> Array:
        return self._scene
