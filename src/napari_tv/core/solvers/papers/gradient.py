"""The two accelerated gradient methods that Jalalzai and Chambolle deblur with."""

import math
from abc import abstractmethod

import numpy as np

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers.admm import PeriodicProblem, is_periodic_deblurring
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver, relative
from napari_tv.core.stencils.operator import lengths, normal_symbol


class _Accelerated(Solver):
    """Proximal gradient steps with Nesterov's momentum.

    The error is an estimate: the gradient mapping times an estimate of the distance yet to go.
    """

    stride = 25

    def __init__(self, problem: PeriodicProblem) -> None:
        super().__init__(problem)
        self._start = problem.first_guess()
        self._operator = problem.regulariser.differences(self._start, problem.workers)
        self._counted = problem.regulariser.counted(self._operator)
        self._flat = self._operator.primal(1)
        self._view = self._operator.grid.view
        self._inside = self._operator.exists[-1]
        self._done = 0

    def _begin(self, x: Array, lipschitz: float) -> None:
        """Set the first iterate, and the Lipschitz constant of the smooth part's gradient."""
        # The iterate, the point that its momentum leads to, and the one that it was stepped from.
        self._x = self._leading = self._origin = x
        self._last_check = 0, x  # its iteration and iterate
        self._lipschitz = lipschitz

    @abstractmethod
    def _step(self, x: Array) -> Array:
        """Return the proximal gradient step from x."""

    @abstractmethod
    def _penalty(self) -> float:
        """Return the regulariser's part of the objective."""

    def advance(self, count: int) -> None:
        for _ in range(count):
            checkpoint()
            self._origin = self._leading
            earlier = self._x
            self._x = self._step(self._origin)
            self._leading = self._x + self._done / (self._done + 3) * (self._x - earlier)
            self._done += 1

    def measure(self) -> Measure:
        blurred = self.problem.operator.forward(self.image())
        objective = self.problem.likelihood.value(blurred) + self._penalty()
        done_before, earlier = self._last_check
        self._last_check = self._done, self._x
        step = self._x - self._origin
        moved = self._x - earlier
        gradient_mapping = self._lipschitz * math.sqrt(dot(step, step))
        distance_to_go = math.sqrt(dot(moved, moved)) * self._done / (self._done - done_before)
        return Measure(objective, relative(gradient_mapping * distance_to_go, objective))

    def _differences(self, image: Array) -> Array:
        """Return K·image, as flat fields."""
        self._view(self._flat[0])[...] = image
        return self._operator.forward(self._flat) * self._inside

    def _adjoint(self, field: Array) -> Array:
        """Return Kᵀ·field as an image, which the next call overwrites."""
        return self._view(self._operator.adjoint(field.copy(), self._flat)[0])


class Fista(_Accelerated):
    """FISTA on the field p, of which ``u = mean + Δ⁻¹ div p``. The paper stops after 600 steps."""

    max_iter = 600

    def __init__(self, problem: PeriodicProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        start, transfer = self._start, problem.operator.transfer
        laplacian = normal_symbol(problem.regulariser.stencil, start.shape[1:], start.dtype)
        laplacian.flat[0] = np.inf  # so that its inverse leaves out the mean, which is kept apart
        self._inverse = 1 / laplacian
        self._to_blurred = transfer * self._inverse
        self._space = tuple(range(1, start.ndim))
        self._mean = start.mean(self._space, keepdims=True)
        curvature = float((np.abs(transfer) ** 2 * self._inverse).max())
        self._begin(self._differences(start), curvature + problem.regulariser.damping)

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return (
            is_periodic_deblurring(problem)
            and problem.likelihood.is_quadratic
            and problem.regulariser.free_curl
            and problem.floor is None
        )

    def _step(self, x: Array) -> Array:
        """Return the field after a gradient step and soft thresholding. It also steps the mean."""
        blur, penalty = self.problem.operator, self.problem.regulariser
        blurred = blur.images(blur.spectrum(self._adjoint(x)) * self._to_blurred)
        _, residual = self.problem.likelihood.value_and_gradient(blurred + self._mean)
        self._mean -= residual.mean(self._space, keepdims=True)  # 0 if all is observed
        potential = blur.images(blur.spectrum(residual) * self._to_blurred.conj())
        trial = x - (self._differences(potential) + penalty.damping * x) / self._lipschitz
        threshold = self._counted * x.dtype.type(penalty.weight / self._lipschitz)
        trial *= 1 - threshold / np.maximum(lengths(trial), threshold + 1e-30)
        return trial

    def _penalty(self) -> float:
        penalty = self.problem.regulariser
        total = float((lengths(self._x) * self._counted).sum(dtype=float))
        return penalty.weight * total + penalty.damping / 2 * dot(self._x, self._x)

    def image(self) -> Array:
        """Return the image whose gradient has the same divergence as the field."""
        blur = self.problem.operator
        return self._mean + blur.images(blur.spectrum(self._adjoint(self._x)) * self._inverse)


class Nesterov(_Accelerated):
    """Nesterov's method on TV that is rounded off below ε, with ε small enough for `tol`."""

    def __init__(self, problem: PeriodicProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        self._inside = self._counted  # so that `_differences` leaves out those across a seam
        # Rounding off changes the objective by at most weight·ε/2 a pixel.
        slope = float(lengths(self._differences(self._start)).mean())
        self._epsilon = 4 * max(control.tol, 1e-6) * slope
        penalty = problem.regulariser
        curvature = penalty.weight * penalty.stencil.bound / self._epsilon
        self._begin(self._start, problem.operator.bound + curvature)

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return (
            is_periodic_deblurring(problem)
            and problem.likelihood.is_quadratic
            and len(problem.regulariser.stencil.norms) == 1
            and not problem.regulariser.free_curl
        )

    def _step(self, x: Array) -> Array:
        """Return the image after a gradient step on the rounded objective, raised to any floor."""
        problem, blur = self.problem, self.problem.operator
        slopes = self._differences(x)
        slopes *= problem.regulariser.weight / np.maximum(lengths(slopes), self._epsilon)
        _, residual = problem.likelihood.value_and_gradient(blur.forward(x))
        trial = x - (blur.adjoint(residual) + self._adjoint(slopes)) / self._lipschitz
        return trial if problem.floor is None else np.maximum(trial, problem.floor)

    def _penalty(self) -> float:
        variation = float(lengths(self._differences(self._x)).sum(dtype=float))
        return self.problem.regulariser.weight * variation

    def image(self) -> Array:
        return self._x
