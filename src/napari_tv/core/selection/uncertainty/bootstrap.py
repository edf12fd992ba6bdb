"""The parametric bootstrap, which tells how far off each pixel of a result may be.

A result stands in for the truth. It is measured again with new noise, and restored with the run's
settings. The difference from the stand-in is an error like the run's own, with both its noise and
the bias of smoothing. Its square is averaged over a few such rounds, and over about a pixel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime import forecast
from napari_tv.core.selection.uncertainty.regions import BlockErrors
from napari_tv.core.solvers.registry import minimise
from napari_tv.core.solvers.solver import Control, Solution

Restore = Callable[[AnyProblem, float], Solution]  # solves a problem at a factor on its weight

_SEED = 0x2545F4914F6CDD1D  # not one that people simulate their own noise with
_TOL_FACTOR = 4  # an error's size is known long before its last digits; set by hand
_SMOOTHING = 1.0  # pixels


@dataclass(frozen=True)
class Experiment:
    """A problem, and all that it takes to repeat its measurement and its restoration.

    Attributes
    ----------
    problem
        Its measurements are overwritten by simulated ones, which spares a copy.
    with_noise
        Returns measurements that scatter around a mean as the real ones do.
    error_of
        Returns one solver's image less another, as (channel, *space) in the result's units. Of a
        complex error, the real part is that of the value as it is shown.
    part
        Its number among the frames or slices, each of which gets other noise.
    """

    problem: AnyProblem
    restore: Restore
    with_noise: Callable[[Array, Generator], Array]
    error_of: Callable[[Array, Array], Array]
    part: int


def restoring(control: Control) -> Restore:
    """Return what solves a problem as a run under some `control` does, but less exactly."""
    rough = replace(control, tol=_TOL_FACTOR * control.tol, proves_gap=False)

    def restore(problem: AnyProblem, factor: float) -> Solution:
        return minimise(replace(problem, regulariser=problem.regulariser.times(factor)), rough)

    return restore


class Bootstrap:
    """The bootstrap for measurements that hold all of the scene's detail, as in denoising.

    The stand-in is smoothed less than the result, so that it has some of the detail which the run
    takes away. Operators that lose detail have subclasses, which say by how much the errors are
    too small.

    Attributes
    ----------
    rounds
        How often the stand-in is measured and restored.
    other_solves
        How many more solves it takes to find the stand-in.
    stand_in_weight
        Over the run's weight. It is fitted by ``python -m fitting.uncertainty``.
    """

    rounds = 5
    other_solves = 1
    stand_in_weight = 0.6

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._random = np.random.default_rng([_SEED, experiment.part])

    def write_expected_error(self, out: Array, space_axes: int) -> BlockErrors:
        """Write each pixel's expected rms error into the zeros of `out`, which is like an error.

        Its last `space_axes` are space. Return how the errors average out within their planes.
        """
        solves = self.other_solves + self.rounds
        plane = tuple(range(-min(space_axes, 2), 0))
        block_errors = BlockErrors()
        with forecast.portion(self.other_solves / solves):
            self._find_stand_in()
        for turn in range(self.rounds):
            with forecast.portion(1 / solves):
                error = self._error(turn)
                block_errors = block_errors.with_error(error, len(plane))
                out += self._on_the_result(np.square(np.abs(error)), turn)
                del error  # before the next solve
        out *= self._variance_factor(float(out.mean(dtype=float)) / self.rounds) / self.rounds
        ndimage.gaussian_filter(out, _SMOOTHING, output=out, axes=plane)
        np.sqrt(out, out=out)
        return block_errors

    def _find_stand_in(self) -> None:
        """Solve for the scene that stands in for the truth."""
        experiment = self._experiment
        # A copy, since a solver's image may be a view of all its fields.
        self._truth = experiment.restore(experiment.problem, self.stand_in_weight).image.copy()

    def _error(self, turn: int) -> Array:
        """Measure the stand-in again, restore it, and return the error."""
        problem = self._measured_again(self._experiment.problem.predict(self._truth))
        restored = self._experiment.restore(problem, 1.0).image
        return self._experiment.error_of(restored, self._truth)

    def _measured_again(self, mean: Array) -> AnyProblem:
        """Return the problem for new measurements around a mean, in the place of its own.

        The mean may cover only a corner of them, if the rest do not count.
        """
        problem, corner = self._experiment.problem, tuple(map(slice, mean.shape))
        problem.measurements[corner] = self._experiment.with_noise(mean, self._random)
        return problem.with_measurements(problem.measurements)

    def _on_the_result(self, squared_error: Array, turn: int) -> Array:
        """Return a round's squared errors, each at the pixel of the result that it stands for."""
        return squared_error

    def _variance_factor(self, mean_squared_error: float) -> float:
        """Return the run's squared error over that of the rounds, whose mean is given."""
        return 1.0
