"""Richardson-Lucy, for comparison. Only stopping early keeps it from fitting the noise."""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers import photon_objective
from napari_tv.core.solvers.lbfgs import still_to_fall
from napari_tv.core.solvers.photon_objective import PhotonProblem
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver


class RichardsonLucy(Solver):
    """Its steps are divided by each sample's coverage, which allows for unknown borders."""

    stride = 1
    max_iter = 30

    def __init__(self, problem: PhotonProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        self._coverage = np.maximum(photon_objective.coverage(problem), 1e-3)
        self._scene = np.full_like(self._coverage, photon_objective.flat_level(problem))
        if problem.start is not None:
            self._scene[...] = problem.start
        self._objectives: list[float] = []

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return photon_objective.is_photon_problem(problem) and not problem.regulariser.weight

    def advance(self, count: int) -> None:
        for _ in range(count):
            checkpoint()
            value, gradient = photon_objective.likelihood_and_gradient(
                self.problem, self.problem.operator.forward(self._scene)
            )
            # The gradient is coverage − Aᵀ(counts / mean), so this is the usual factor.
            self._scene *= np.maximum(1 - gradient / self._coverage, 0)
            self._objectives.append(value)

    def measure(self) -> Measure:
        return still_to_fall(self._objectives)

    def image(self) -> Array:
        return self._scene
