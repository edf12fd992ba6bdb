"""Validation on held-out measurements: solving a problem with and without some of them.

The result is a `Score`, or from a solve without them alone a `Prediction`. By either, ways to
restore are compared without a model of the noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime import threads
from napari_tv.core.selection import patches
from napari_tv.core.selection.risk import Measurements, Score
from napari_tv.core.solvers.driver import iterate_quietly, solve_quietly
from napari_tv.core.solvers.registry import minimise, solver_for
from napari_tv.core.solvers.solver import Control, Solution

# A way to restore. It turns a problem into the one to solve, with another weight for example, and
# gives the function from that one's predictions to those of the measurements.
Method = Callable[[AnyProblem], tuple[AnyProblem, Callable[[Array], Array]]]

# One cell in so many is left out: those whose indices, times these factors, sum to a multiple of
# that. No two of them touch in a plane, and the next plane has them elsewhere.
_ONE_IN = 9
FOLDS = 5  # or one in so many, where the holes are wide or there are several folds
_LATTICE_FACTORS = (1, 3, 4, 2)
_FILLING, _FILLING_IF_WIDE = 24, 72  # iterations that fill the holes at first; set by hand
# A gain is negligible below both of these shares, of the operator's error and of all; set by hand.
_WITHIN_OPERATOR, _MOST_NEGLIGIBLE = 0.5, 0.08
_A_FEW_HOLES = 8  # set by hand


class HeldOut(NamedTuple):
    """Holes in some measurements, and the middles of those holes, which are scored.

    Attributes
    ----------
    radii
        Along each of the last axes, how far a hole reaches from its middle. It must cover the
        neighbours that share the middle's noise. Earlier axes, such as channels, go out together.
    """

    radii: Shape
    holes: Array
    middles: Array

    @classmethod
    def spread_over(
        cls, shape: Shape, radii: Sequence[int], folds: Array | None = None
    ) -> "HeldOut":
        """Return holes on a lattice over measurements of some shape; always the same ones.

        `folds` has a number for each channel. Those from 0 to 4 have no hole in common, and each
        further five have their holes one sample farther along.
        """
        cell_sum, is_middle = np.zeros((), int), np.ones((), bool)
        shift = cell_sum
        if folds is not None:
            shift, cell_sum = np.divmod(folds.reshape(-1, *[1] * (len(shape) - 1)), FOLDS)
        for from_the_end, (size, radius) in enumerate(zip(shape[::-1], radii[::-1], strict=False)):
            positions = np.arange(size).reshape(-1, *[1] * from_the_end) + shift
            cell, within_cell = np.divmod(positions, 2 * radius + 1)
            cell_sum = cell_sum + cell * _LATTICE_FACTORS[from_the_end % len(_LATTICE_FACTORS)]
            is_middle = is_middle & (within_cell == radius)
        one_in = FOLDS if any(radii) or folds is not None else _ONE_IN
        holes = np.broadcast_to(cell_sum % one_in == 0, shape)
        return cls(tuple(radii), holes, holes & is_middle)


class Prediction:
    """How a solve without the held-out measurements predicts them.

    Attributes
    ----------
    residuals
        The prediction less the measurement, in the middle of each hole.
    error
        The mean of their squares.
    solution
        Where the solver ended, if one made this prediction.
    operator_error
        The part of the mean squared error that was put down to the operator, and taken off.
    misfit
        The mean squared distance from the measurements that the solve has seen.
    """

    def __init__(
        self,
        residuals: Array,
        solution: Solution | None = None,
        operator_error: float = 0.0,
        misfit: float = 0.0,
    ) -> None:
        self.residuals = residuals.astype(float)
        self.error = float(np.mean(self.residuals**2))
        self.solution = solution
        self.operator_error = operator_error
        self.misfit = misfit

    def lead_over(self, other: "Prediction") -> float:
        """Return by how many standard errors its error is lower than another's.

        Those say how far the noise in the holes may happen to resemble the difference of the two.
        They are at least the noise of a few holes, which matters where few lie on the specimen.
        """
        squared_change = (other.residuals - self.residuals) ** 2
        if not squared_change.any():
            return 0.0
        variance = np.average(self.residuals**2, weights=squared_change)  # where the two differ
        by_chance = 2 * math.sqrt(variance * squared_change.sum())
        standard_error = max(by_chance, _A_FEW_HOLES * variance) / len(squared_change)
        return float((other.error - self.error) / standard_error) if standard_error else math.inf

    def beats(self, other: "Prediction", standard_errors: float) -> bool:
        """Whether its error is lower than another's by more than some standard errors.

        A gain that is small against the operator's own error does not count.
        """
        negligible = min(_WITHIN_OPERATOR * self.operator_error, _MOST_NEGLIGIBLE * self.error)
        return other.error - self.error > negligible and self.lead_over(other) > standard_errors


class Validation:
    """A problem with holes in its measurements, on which methods are scored.

    Solvers are slower with holes. So only the first score solves without those measurements. From
    then on the holes hold the best predictions so far, which know nothing of them either.

    Parameters
    ----------
    control
        How far to solve.
    importance
        How much each measurement counts, where they are a sample that stands for more; 0 for none.
    """

    def __init__(
        self,
        problem: AnyProblem,
        held_out: HeldOut,
        control: Control,
        importance: Array | float = 1.0,
    ) -> None:
        self._problem = problem
        self._held_out = held_out
        self._control = control
        self._measurements = Measurements(
            problem.measurements, problem.observed * importance, held_out.middles, held_out.radii
        )
        self._blind: AnyProblem | None = None
        self._least_error = math.inf

    @property
    def hole_count(self) -> int:
        """How many held-out measurements are scored."""
        return len(self._measurements.middles)

    @cached_property
    def with_holes(self) -> AnyProblem:
        """The problem without the held-out measurements."""
        return self._problem.leaving_out(self._held_out.holes)

    def predict(
        self, problem: AnyProblem, window: Shape, near: Prediction | None = None
    ) -> Prediction:
        """Solve a variant of `with_holes`, starting from a `near` prediction's solution.

        A misfit that is even over a `window` of the last axes does not count: the measurements
        around a hole show it. It comes from a fault of the operator, which no weight should mend.
        """
        solution = minimise(problem, self._control, near.solution if near else None)
        residuals = self._residuals(solution.predicted())
        seen = self.with_holes.observed
        axes = range(-len(window), 0)
        totals = ndimage.uniform_filter(residuals * seen, window, mode="constant", axes=axes)
        counts = ndimage.uniform_filter(seen.astype(np.float32), window, mode="constant", axes=axes)
        corrected = residuals - totals / np.maximum(counts, 0.25)
        middles = self._measurements.middles
        before, after = residuals.ravel()[middles], corrected.ravel()[middles]
        operator_error = max(float(np.mean(before**2 - after**2)), 0)
        return Prediction(after, solution, operator_error, float(np.mean(corrected**2, where=seen)))

    def predict_by_means(self) -> Prediction:
        """Predict the measurements of each channel by the mean of those that are not held out."""
        seen = np.where(self.with_holes.observed, self._problem.measurements, np.nan)
        means = patches.known_mean(seen, tuple(range(1, seen.ndim)))
        return Prediction(self._residuals(means).ravel()[self._measurements.middles])

    def _residuals(self, predicted: Array) -> Array:
        """Return a prediction less the measurements. To exceed a saturated one is no error."""
        residuals = predicted - self._problem.measurements
        if (clipped := self._problem.likelihood.clipped) is not None:
            np.minimum(residuals, 0, out=residuals, where=clipped)
        return residuals

    def score(self, method: Method, near: Score | None = None) -> Score:
        """Solve with and without what the holes hide, starting from a `near` score's solutions."""
        problems = self._problem, self._blind_problem(method)
        starts = near.solutions if near else (None, None)
        seeing, blind = both = [
            _Solving(method, problem, self._control, 1, start)
            for problem, start in zip(problems, starts, strict=True)
        ]
        threads.spread(_Solving.run, both, self._problem.workers)
        # With equally many iterations, the two differ by the holes alone.
        seeing.go_on_to(blind.iterations)
        blind.go_on_to(seeing.iterations)

        predicted = blind.predicted()
        solutions = seeing.solution(), blind.solution()
        score = Score(self._measurements, seeing.predicted(), predicted, solutions)
        if score.prediction_error < self._least_error:
            self._least_error = score.prediction_error
            self._blind = self._filled_with(predicted)
        return score

    def _blind_problem(self, method: Method) -> AnyProblem:
        """Return the problem with predictions in its holes. The first come from a short solve."""
        if self._blind is None:
            solving = _Solving(method, self.with_holes, self._control, self._problem.workers)
            solving.go_on_to(_FILLING_IF_WIDE if any(self._held_out.radii) else _FILLING)
            self._blind = self._filled_with(solving.predicted())
        return self._blind

    def _filled_with(self, predicted: Array) -> AnyProblem:
        """Return the problem with some predictions in the place of the held-out measurements."""
        measured = self._problem.measurements
        return self._problem.with_measurements(np.where(self._held_out.holes, predicted, measured))


class _Solving:
    """One method at work on one problem."""

    def __init__(
        self,
        method: Method,
        problem: AnyProblem,
        control: Control,
        workers: int,
        start: Solution | None = None,
    ) -> None:
        posed, self._to_measurements = method(problem)
        if start and start.problem.measurements.shape != posed.measurements.shape:
            start = None
        self._solver = solver_for(replace(posed, workers=workers), control, start)
        self._control = control
        self._has_converged = False
        self.iterations = 0

    def run(self) -> None:
        """Iterate up to the tolerance."""
        tol, max_iter = self._control.tol, self._control.max_iter
        self.iterations, last = solve_quietly(self._solver, tol, max_iter, at_fixed_counts=True)
        self._has_converged = last.error <= tol

    def go_on_to(self, iterations: int) -> None:
        """Iterate until so many iterations are done."""
        if iterations > self.iterations:
            iterate_quietly(self._solver, iterations - self.iterations)
            self.iterations = iterations

    def solution(self) -> Solution:
        """Return the solution so far."""
        return replace(self._solver.solution(), converged=self._has_converged)

    def predicted(self) -> Array:
        """Return the measurements that the solution so far predicts."""
        return self._to_measurements(self.solution().predicted())
