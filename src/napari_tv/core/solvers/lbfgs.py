"""The default for photon deblurring: L-BFGS on √u, in which its regulariser is smooth.

The root also scales each sample's step by its brightness, as Richardson-Lucy does, and keeps u from
going negative. See Nocedal and Wright, "Numerical Optimization", Algorithm 7.4.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_tv.core.arrays.products import real_dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime.threads import checkpoint, in_slabs, spans, spread
from napari_tv.core.solvers import photon_objective
from napari_tv.core.solvers.photon_objective import PhotonProblem, objective_and_gradient
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver, relative

_PAIRS = 3  # more save few iterations, and each takes two copies of the domain
_LEAST_ITERATIONS = 16  # before the estimate of the error is trusted; set by hand
_HALVINGS = 12  # of a step that does not lower the objective
_SETUP = 3  # iterations that take as long as the start


def still_to_fall(objectives: list[float]) -> Measure:
    """Estimate the error as the objective's fall over the later half of the iterations.

    With 12 objectives or fewer that says too little, and the error is 1.
    """
    now = objectives[-1]
    fall = objectives[len(objectives) // 2] - now
    return Measure(now, relative(fall, now) if len(objectives) > 12 else 1.0)


def _inverse_curvature(problem: PhotonProblem, level: float) -> Array:
    """Return the inverse of the Hessian's diagonal in √u, for a flat scene of some level.

    Far beyond the borders only the regulariser acts.
    """
    signal_share = level / (level + float(np.mean(problem.likelihood.background)))
    penalty = problem.regulariser
    stiffness = penalty.weight * sum(4 / step**2 for step in penalty.steps)
    return 1 / (signal_share * (photon_objective.coverage(problem) / 2 + 1e-3) + stiffness)


class Lbfgs(Solver):
    """Its steps are scaled for an R that is about ``Σ |∇√u|²``.

    It stops on the image, not on the objective, which is nearly all noise where the scene is a few
    spots. If the distance from the minimum falls as 1/k, it is twice the distance from the mean of
    the iterates, weighted by k². The error is its square over the image's variance, and a margin.

    Parameters
    ----------
    start
        A scene, which it overwrites; by default the problem's start, or else a flat one. 0 is a
        saddle in √u, so it is raised. From a flat one the image may pause on its way, so the
        objective must have settled too.
    """

    stride = 2
    max_iter = 5000

    def __init__(
        self, problem: PhotonProblem, control: Control = OPEN_ENDED, start: Array | None = None
    ) -> None:
        from napari_tv.core.solvers import lbfgs_kernels

        super().__init__(problem)
        self._kernels = lbfgs_kernels
        self._flat_level = level = photon_objective.flat_level(problem)
        self._scaling = _inverse_curvature(problem, level)
        if start is None and problem.start is not None:
            start = problem.start.copy()
        self._is_cold = start is None
        if start is None:
            start = np.full_like(self._scaling, level)
        np.maximum(start, 0.01 * level, out=start)
        self._mean = start[problem.operator.window].copy()  # of the iterates, within the image
        self._root = np.sqrt(start, out=start)
        # For each recent iteration: its step, the gradient's change, and their inner product.
        self._pairs: list[tuple[Array, Array, float]] = []
        self._length = 0.1  # times `_scaling`, the first guess at the inverse Hessian
        self._error = 1.0
        value, self._gradient = objective_and_gradient(problem, self._root)
        self._objectives = [value]

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return photon_objective.is_photon_problem(problem)

    def _run(self, kernel: Callable[..., Any], *arguments: Array | float) -> Any:
        """Run a kernel on fixed pieces of some arrays, and add up the sums that it returns.

        Numbers are cast to the arrays' type. The pieces do not depend on the workers, so that the
        sums do not either.
        """
        scalar_type = self._root.dtype.type
        flat = [
            np.reshape(argument, -1) if np.ndim(argument) else scalar_type(argument)
            for argument in arguments
        ]

        def piece(ends: tuple[int, int]) -> Any:
            return kernel(
                *(argument[slice(*ends)] if argument.ndim else argument for argument in flat)
            )

        pieces = spans(self._root.size, self._root.size // 2**18)
        return np.sum(spread(piece, pieces, self.problem.workers), axis=0).tolist()

    def _step(self) -> Array:
        """Return the quasi-Newton step, by the two-loop recursion.

        Each kernel's pass also takes the inner product that the next one needs, with its `partner`.
        """
        kernels = self._kernels
        pairs = self._pairs
        step = np.empty_like(self._root)
        # From the newest pair to the oldest, with their steps as partners.
        partners = [pair[0] for pair in pairs[::-1]] + [self._scaling]  # the last is a stand-in
        product = self._run(kernels.copy, step, self._gradient, partners[0])
        factors = []
        for (_, gradient_change, curvature), partner in zip(pairs[::-1], partners[1:], strict=True):
            factors.append(product / curvature)
            product = self._run(kernels.add, step, -factors[-1], gradient_change, partner)
        # Scale and turn downhill; then go back, with the gradient's changes as partners.
        partners = [pair[1] for pair in pairs] + [self._scaling]
        product = self._run(kernels.scale, step, -self._length, self._scaling, partners[0])
        for (earlier_step, _, curvature), partner in zip(pairs, partners[1:], strict=True):
            factor = -factors.pop() - product / curvature
            product = self._run(kernels.add, step, factor, earlier_step, partner)
        return step

    def advance(self, count: int) -> None:
        for _ in range(count):
            checkpoint()
            self._objectives.append(self._iterate(self._objectives[-1]))
            if (done := len(self._objectives) - 1) % 2 == 0:
                self._update_error(done)

    def _iterate(self, before: float) -> float:
        """Take one step, halved until the objective is below `before`, and return the new one.

        If no halving helps, the step is undone, the pairs are forgotten, and the next is shorter.
        """
        step = self._step()
        del self._pairs[: 1 - _PAIRS]  # makes room for this iteration's pair
        self._run(self._kernels.move, self._root, step)
        rounding = float(np.finfo(step.dtype).eps) * abs(before)
        for _ in range(_HALVINGS):
            value, gradient = objective_and_gradient(self.problem, self._root)
            if value <= before + rounding:
                break
            gradient = step  # frees it for the next try
            step *= 0.5
            self._root -= step
        else:  # start afresh, downhill
            self._root -= step
            self._pairs = []
            self._length /= 4
            return before
        gradient_change = self._gradient  # the old gradient, which the kernel turns into its change
        self._gradient = gradient
        curvature, square = self._run(
            self._kernels.turn, gradient_change, gradient, step, self._scaling
        )
        if curvature > 0 and square > 0:  # only such a pair keeps the steps going downhill
            self._pairs.append((step, gradient_change, curvature))
            self._length = curvature / square
        return value

    def _update_error(self, done: int) -> None:
        """Move the mean of the iterates, and estimate the error from what is left between them."""
        rate = 3 / (done // 2 + 2)  # which weights the k-th of these updates by about k²

        def sums(mean: Array, root: Array) -> tuple[float, float, float]:
            scene = root * root
            ahead = scene - mean
            mean += rate * ahead
            return float(scene.sum()), real_dot(scene, scene), real_dot(ahead, ahead)

        inside = self._root[self.problem.operator.window]
        slab_sums = in_slabs(sums, self._mean, inside, workers=self.problem.workers)
        level, mean_square, squared_distance = (np.sum(slab_sums, axis=0) / inside.size).tolist()
        # A scene that fades to nothing has converged when it is lost in the light's own level.
        variance = mean_square - level**2 + (0.03 * max(level, self._flat_level)) ** 2
        # 1 − rate gives the distance from the mean as it is now; 2.5 is twice, and a margin.
        self._error = relative((2.5 * (1 - rate)) ** 2 * squared_distance, variance)

    def measure(self) -> Measure:
        """Return the image's error, or after a flat start the objective's if that is larger.

        Before `_LEAST_ITERATIONS` it is given as 1; if it is small already, with the share of the
        work that is done.
        """
        fall = still_to_fall(self._objectives).error if self._is_cold else 0.0
        done = len(self._objectives) - 1
        error = max(self._error, fall)
        if done >= _LEAST_ITERATIONS:
            return Measure(self._objectives[-1], error)
        share = (done + _SETUP) / (_LEAST_ITERATIONS + _SETUP)  # it is likely to end with those
        return Measure(self._objectives[-1], 1.0, share=share if error < 0.01 else None)

    def image(self) -> Array:
        return np.square(self._root)
