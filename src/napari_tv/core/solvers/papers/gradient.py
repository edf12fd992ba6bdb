"""The two accelerated gradient methods that Jalalzai and Chambolle deblur with."""

import math
from abc import abstractmethod

import numpy as np

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers.driver import Measure, Solver, relative
from napari_tv.core.solvers.problem import Deblurring
from napari_tv.core.stencils.operator import lengths, normal_symbol


class _Accelerated(Solver):
    """Proximal gradient steps with Nesterov's momentum.

    The error is an estimate: the gradient mapping times an estimate of the distance yet to go.
    """

    stride = 25

    def __init__(self, problem: Deblurring, start: Array, lipschitz: float) -> None:
        self._problem, self._lipschitz = problem, lipschitz
        self._flat, self._view = problem.operator.primal(1), problem.operator.grid.view
        self._inside = problem.operator.exists[-1]
        self._x = self._leading = self._origin = start
        self._before, self._done = (0, start), 0

    @abstractmethod
    def _step(self, x: Array) -> Array:
        """Return the proximal gradient step from x."""

    @abstractmethod
    def _penalty(self) -> float:
        """Return the regulariser's part of the objective."""

    def advance(self, count: int) -> None:
        for _ in range(count):
            checkpoint()
            self._origin, earlier = self._leading, self._x
            self._x = self._step(self._origin)
            self._leading = self._x + self._done / (self._done + 3) * (self._x - earlier)
            self._done += 1

    def measure(self) -> Measure:
        blurred = self._problem.blur.forward(self.image())
        objective = self._problem.likelihood.value(blurred) + self._penalty()
        (then, earlier), self._before = self._before, (self._done, self._x)
        step, moved = self._x - self._origin, self._x - earlier
        slope = self._lipschitz * math.sqrt(dot(step, step))
        distance = math.sqrt(dot(moved, moved)) * self._done / (self._done - then)
        return Measure(objective, relative(slope * distance, objective))

    def _differences(self, image: Array) -> Array:
        self._view(self._flat[0])[...] = image
        return self._problem.operator.forward(self._flat) * self._inside

    def _adjoint(self, field: Array) -> Array:
        return self._view(self._problem.operator.adjoint(field.copy(), self._flat)[0])


class Fista(_Accelerated):
    """FISTA on the field p, of which ``u = mean + Δ⁻¹ div p``. The paper stops after 600 steps."""

    max_iter = 600

    def __init__(self, problem: Deblurring) -> None:
        power = normal_symbol(problem.stencil, problem.start.shape[1:], problem.start.dtype)
        power.flat[0] = np.inf
        self._inverse = 1 / power
        self._to_blurred = problem.blur.transfer * self._inverse
        self._space = tuple(range(1, problem.start.ndim))
        self._mean = problem.start.mean(self._space, keepdims=True)
        lipschitz = (
            float((np.abs(problem.blur.transfer) ** 2 * self._inverse).max()) + problem.damping
        )
        super().__init__(problem, problem.operator.dual(), lipschitz)
        self._x = self._leading = self._differences(problem.start)

    def _step(self, x: Array) -> Array:
        problem = self._problem
        blurred = problem.blur.images(problem.blur.spectrum(self._adjoint(x)) * self._to_blurred)
        _, residual = problem.likelihood.value_and_gradient(blurred + self._mean)
        self._mean -= residual.mean(self._space, keepdims=True)  # 0 if all is observed
        potential = problem.blur.images(problem.blur.spectrum(residual) * self._to_blurred.conj())
        trial = x - (self._differences(potential) + problem.damping * x) / self._lipschitz
        threshold = problem.counted * x.dtype.type(problem.weight / self._lipschitz)
        trial *= 1 - threshold / np.maximum(lengths(trial), threshold + 1e-30)
        return trial

    def _penalty(self) -> float:
        counted = lengths(self._x) * self._problem.counted
        total = float(counted.sum(dtype=float))
        return self._problem.weight * total + self._problem.damping / 2 * dot(self._x, self._x)

    def image(self) -> Array:
        spectrum = self._problem.blur.spectrum(self._adjoint(self._x))
        return self._mean + self._problem.blur.images(spectrum * self._inverse)


class Nesterov(_Accelerated):
    """Nesterov's method on TV that is rounded off below ε, with ε small enough for `tol`."""

    def __init__(self, problem: Deblurring, tol: float) -> None:
        super().__init__(problem, problem.start, 1.0)
        self._inside = problem.counted
        # Rounding off changes the objective by at most weight·ε/2 a pixel.
        slope = float(lengths(self._differences(problem.start)).mean())
        self._epsilon = 4 * max(tol, 1e-6) * slope
        smoothed = problem.weight * problem.stencil.bound / self._epsilon
        self._lipschitz = problem.blur.bound + smoothed

    def _step(self, x: Array) -> Array:
        problem, slopes = self._problem, self._differences(x)
        slopes *= problem.weight / np.maximum(lengths(slopes), self._epsilon)
        _, residual = problem.likelihood.value_and_gradient(problem.blur.forward(x))
        trial = x - (problem.blur.adjoint(residual) + self._adjoint(slopes)) / self._lipschitz
        return trial if problem.floor is None else np.maximum(trial, problem.floor)

    def _penalty(self) -> float:
        return self._problem.weight * float(lengths(self._differences(self._x)).sum(dtype=float))

    def image(self) -> Array:
        return self._x
