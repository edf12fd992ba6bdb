"""Validation on held-out measurements: solving a problem with and without some of them.

The result is a `Score`, by which ways to restore are compared without a model of the noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime import threads
from napari_tv.core.selection.risk import Measurements, Score
from napari_tv.core.solvers.driver import iterate_quietly, solve_quietly
from napari_tv.core.solvers.registry import solver_for
from napari_tv.core.solvers.solver import Control, Solution

# A way to restore. It turns a problem into the one to solve, with another weight for example, and
# gives the function from that one's predictions to those of the measurements.
Method = Callable[[AnyProblem], tuple[AnyProblem, Callable[[Array], Array]]]

# One cell in so many is left out: those whose indices, times these factors, sum to a multiple of
# that. No two of them touch in a plane, and the next plane has them elsewhere.
_ONE_IN, _ONE_IN_IF_WIDE = 9, 5
_LATTICE_FACTORS = (1, 3, 4, 2)
_FILLING, _FILLING_IF_WIDE = 24, 72  # iterations that fill the holes at first; set by hand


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
    def spread_over(cls, shape: Shape, radii: Sequence[int]) -> "HeldOut":
        """Return holes on a lattice over measurements of some shape; always the same ones."""
        cell_sum, is_middle = np.zeros((), int), np.ones((), bool)
        for from_the_end, (size, radius) in enumerate(zip(shape[::-1], radii[::-1], strict=False)):
            positions = np.arange(size).reshape(-1, *[1] * from_the_end)
            cell, within_cell = np.divmod(positions, 2 * radius + 1)
            cell_sum = cell_sum + cell * _LATTICE_FACTORS[from_the_end % len(_LATTICE_FACTORS)]
            is_middle = is_middle & (within_cell == radius)
        one_in = _ONE_IN_IF_WIDE if any(radii) else _ONE_IN
        holes = np.broadcast_to(cell_sum % one_in == 0, shape)
        return cls(tuple(radii), holes, holes & is_middle)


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
            with_holes = self._problem.leaving_out(self._held_out.holes)
            solving = _Solving(method, with_holes, self._control, with_holes.workers)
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
