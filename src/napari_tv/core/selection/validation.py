"""Validation on held-out measurements: how good a restoration is, by the data's own account.

Some measurements f are left out, and the problem is solved without them. Its prediction q knows
nothing of their noise, so the mean of ``(f − q)²`` ranks restorations without a model of the noise.

That is cross-validation, and it misses one fault: a result u that has seen a measurement may
follow its noise, as it does at an outlier. The squared error of u is, but for a constant,

    ‖u − f‖² + 2·cov(u, noise)

and the held-out measurements estimate the covariance as the mean of ``(u − q)·(f − q)`` (Efron,
"The estimation of prediction error: covariance penalties and cross-validation"). That takes all of
``f − q`` for noise. Detail that no neighbour foretells is in it too, so a `Score` is weighed with
the share that is noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime import threads
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.registry import solver_for
from napari_tv.core.solvers.solver import Control, Solution

# A way to restore. It turns a problem into the one to solve, with another weight for example, and
# gives the function from that one's predictions to those of the measurements.
Method = Callable[[AnyProblem], tuple[AnyProblem, Callable[[Array], Array]]]

# One cell in so many is left out: those whose indices, times these factors, sum to a multiple of
# that. No two of them touch in a plane, and the next plane has them elsewhere.
_ONE_IN, _ONE_IN_IF_WIDE = 9, 5
_LATTICE_FACTORS = (1, 3, 4, 2)
_FILLING, _FILLING_WIDE = 24, 72  # iterations that fill the holes at first; set by hand


class Holes(NamedTuple):
    """Where measurements are left out, and the middles of those holes, which are scored.

    Attributes
    ----------
    radii
        Along each of the last axes, how far a hole reaches from its middle. It must cover the
        neighbours that share the middle's noise. Earlier axes, such as channels, go out together.
    """

    radii: Shape
    left_out: Array
    middles: Array

    @classmethod
    def spread_over(cls, shape: Shape, radii: Sequence[int]) -> "Holes":
        """Return holes on a lattice over measurements of some shape; always the same ones."""
        cell_sum, is_middle = np.zeros((), int), np.ones((), bool)
        for from_the_end, (size, radius) in enumerate(zip(shape[::-1], radii[::-1], strict=False)):
            positions = np.arange(size).reshape(-1, *[1] * from_the_end)
            cell, within_cell = np.divmod(positions, 2 * radius + 1)
            cell_sum = cell_sum + cell * _LATTICE_FACTORS[from_the_end % len(_LATTICE_FACTORS)]
            is_middle = is_middle & (within_cell == radius)
        one_in = _ONE_IN_IF_WIDE if any(radii) else _ONE_IN
        left_out = np.broadcast_to(cell_sum % one_in == 0, shape)
        return cls(tuple(radii), left_out, left_out & is_middle)


class Estimate(NamedTuple):
    """A mean, and its standard error."""

    mean: float
    error: float

    def at_least(self, standard_errors: float) -> float:
        """Return the mean less some standard errors."""
        return self.mean - standard_errors * self.error


@dataclass(frozen=True, eq=False)
class Score:
    """The terms of one method's error.

    A few outliers can make most of the covariance, and the holes would miss them. So the part of it
    that shows without any hole is taken everywhere, and the holes measure only the rest.

    Attributes
    ----------
    residuals
        ``u − f`` at each measurement that counts.
    visible_covariance
        The mean product of how far u and f stand out from the values of u around them.
    prediction_errors, hidden_covariances
        At the middle of each hole: ``(f − q)²``, and ``(u − q)·(f − q)`` less its visible part.
    solutions
        With the measurements in the holes, and without them.
    """

    residuals: Array
    visible_covariance: float
    prediction_errors: Array
    hidden_covariances: Array
    solutions: tuple[Solution, Solution]

    @cached_property
    def prediction_error(self) -> float:
        """The mean squared error with which the held-out measurements were predicted."""
        return _mean(self.prediction_errors).mean

    @cached_property
    def covariance(self) -> float:
        """How far the result follows the noise. A smoother result has less."""
        return self.visible_covariance + _mean(self.hidden_covariances).mean

    @cached_property
    def misfit(self) -> float:
        """The mean square of the `residuals`."""
        return _mean_square(self.residuals)

    def risk(self, noise_share: float = 1.0) -> float:
        """Return the result's mean squared error, plus the noise's variance."""
        return self.misfit + 2 * noise_share * self.covariance

    def predicts_better_than(self, other: "Score") -> Estimate:
        """Return by how much it lowers the error of prediction, compared hole by hole."""
        return _mean(other.prediction_errors - self.prediction_errors)

    def gain_over(self, other: "Score", noise_share: float = 1.0) -> Estimate:
        """Return by how much it lowers the `risk`.

        That is uncertain since the holes are a sample, and since the noise may happen to resemble
        the difference between the two results.
        """
        from_holes = _mean(other.hidden_covariances - self.hidden_covariances).error
        difference = _mean_square(other.residuals - self.residuals)
        from_noise = math.sqrt(difference * self.prediction_error / len(self.residuals))
        gain = other.risk(noise_share) - self.risk(noise_share)
        return Estimate(gain, 2 * math.hypot(noise_share * from_holes, from_noise))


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
        self, problem: AnyProblem, holes: Holes, control: Control, importance: Array | float = 1.0
    ) -> None:
        self._problem = problem
        self._holes = holes
        self._control = control
        importance = (problem.observed * importance).astype(np.float32)
        self._counted = np.flatnonzero(importance)
        self._scored = np.flatnonzero(importance * holes.middles)
        self._counted_importance = _relative(importance.ravel()[self._counted])
        self._scored_importance = _relative(importance.ravel()[self._scored])
        self._blind: AnyProblem | None = None
        self._least_error = math.inf

    @property
    def hole_count(self) -> int:
        """How many held-out measurements are scored."""
        return len(self._scored)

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
        score = self._score_of(seeing.predicted(), predicted, (seeing.solution(), blind.solution()))
        if score.prediction_error < self._least_error:
            self._least_error = score.prediction_error
            self._blind = self._filled_with(predicted)
        return score

    def _blind_problem(self, method: Method) -> AnyProblem:
        """Return the problem with predictions in its holes. The first come from a short solve."""
        if self._blind is None:
            with_holes = self._problem.leaving_out(self._holes.left_out)
            solving = _Solving(method, with_holes, self._control, with_holes.workers)
            solving.go_on_to(_FILLING_WIDE if any(self._holes.radii) else _FILLING)
            self._blind = self._filled_with(solving.predicted())
        return self._blind

    def _filled_with(self, predicted: Array) -> AnyProblem:
        """Return the problem with some predictions in the place of the held-out measurements."""
        measured = self._problem.measurements
        return self._problem.with_measurements(np.where(self._holes.left_out, predicted, measured))

    def _score_of(
        self, fitted: Array, predicted: Array, solutions: tuple[Solution, Solution]
    ) -> Score:
        """Compare the measurements with a result that has seen them all, and with a blind one."""
        measured = self._problem.measurements
        around = _mean_around(fitted, self._holes.radii)
        visible = _product(fitted - around, measured - around).ravel()
        error = (measured - predicted).ravel()[self._scored]
        pull = (fitted - predicted).ravel()[self._scored]
        hidden = _product(pull, error) - visible[self._scored]
        return Score(
            residuals=(fitted - measured).ravel()[self._counted] * self._counted_importance**0.5,
            visible_covariance=_mean(visible[self._counted] * self._counted_importance).mean,
            prediction_errors=_product(error, error) * self._scored_importance,
            hidden_covariances=hidden * self._scored_importance,
            solutions=solutions,
        )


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
        self.solution = self._solver.solution
        self.iterations = 0

    def run(self) -> None:
        """Iterate up to the tolerance."""
        tol, max_iter = self._control.tol, self._control.max_iter
        self.iterations, _ = solve_quietly(self._solver, tol, max_iter, at_fixed_counts=True)

    def go_on_to(self, iterations: int) -> None:
        """Iterate until so many iterations are done."""
        if iterations > self.iterations:
            self._solver.advance(iterations - self.iterations)
            self.iterations = iterations

    def predicted(self) -> Array:
        """Return the measurements that the solution so far predicts."""
        return self._to_measurements(self.solution().predicted())


def _mean_square(values: Array) -> float:
    """Return the mean of the squared sizes of real or complex values."""
    return float(_product(values, values).mean(dtype=float))


def _mean(terms: Array) -> Estimate:
    """Return the mean of independent terms, with its standard error."""
    return Estimate(float(terms.mean(dtype=float)), float(terms.std()) / math.sqrt(len(terms)))


def _relative(importance: Array) -> Array:
    """Return weights with a mean of 1."""
    return importance / importance.mean() if len(importance) else importance


def _product(first: Array, second: Array) -> Array:
    """Return the product of real values, or the scalar product of complex ones."""
    return (first * second.conj()).real


def _mean_around(values: Array, radii: Shape) -> Array:
    """Return the mean of the values just beyond a hole at each place, along the hole's axes."""
    total = np.zeros_like(values)
    for axis, radius in enumerate(radii, values.ndim - len(radii)):
        size = values.shape[axis]
        mirrored = np.pad(np.arange(size), radius + 1, "reflect")
        total += values.take(mirrored[:size], axis)
        total += values.take(mirrored[-size:], axis)
    return total / (2 * len(radii))
