"""The bootstrap for MRI, whose stand-in lacks just the detail that the scan did not measure.

So it is turned by a few degrees in each round, and the sampling then cuts it elsewhere (Tachella
and Pereyra, "Equivariant bootstrapping for uncertainty quantification in imaging inverse
problems"). The errors are still too small. Samples that are held out say by how much: the real ones
are harder to predict than simulated ones in the same places.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.phase import OutOfPhase
from napari_tv.core.problem import AnyProblem
from napari_tv.core.selection.uncertainty.bootstrap import Bootstrap, Experiment

# These are set by hand; benchmarks/uncertainty.py measures what they lead to.
_ANGLES = (7, -9, 11, -13)  # degrees, one for each round
_ANGLE_FOR_SCALE = 10
_HELD_OUT_SHARE = 0.12
_CENTRE = 0.15  # of the way to the edge of k-space; the samples within it are never held out
_CELL = 4  # samples along a trajectory are held out in cells of so many steps of the grid


class ScanBootstrap(Bootstrap):
    """The bootstrap for a slice's `samples`, which cover some `rate` of k-space.

    Attributes
    ----------
    shortfall
        The squared error that is still missing then, as a factor. It is fitted by
        ``python -m fitting.uncertainty``.
    """

    shortfall = 1.48
    rounds = len(_ANGLES)
    other_solves = 2

    def __init__(self, experiment: Experiment, samples: Samples, rate: float) -> None:
        super().__init__(experiment)
        self._unmeasured_share = max(1 - rate, 0.0)
        self._held_out = experiment.problem.operator.listed_mask(_held_out(samples, self._random))
        self._harder_to_predict = 1.0

    def _find_stand_in(self) -> None:
        """Solve without the held-out samples, and see how well real and simulated ones are hit."""
        real_miss, self._truth = self._prediction_error(self._experiment.problem)
        if real_miss:
            simulated_miss, _ = self._prediction_error(self._turned(_ANGLE_FOR_SCALE)[1])
            self._harder_to_predict = real_miss / (simulated_miss or real_miss)

    def _prediction_error(self, problem: AnyProblem) -> tuple[float, Array]:
        """Return the mean error of the held-out samples' prediction, and the image that made it."""
        if not self._held_out.any():
            return 0.0, self._experiment.restore(problem, 1.0).image.copy()
        solution = self._experiment.restore(problem.leaving_out(self._held_out), 1.0)
        misses = (solution.predicted() - problem.measurements)[self._held_out]
        return float(np.abs(misses).mean(dtype=float)), solution.image.copy()

    def _turned(self, angle: float) -> tuple[Array, AnyProblem]:
        """Return the stand-in turned by some degrees, and the problem of a new scan of that."""
        operator = self._experiment.problem.operator
        turn = partial(_rotated, angle=angle, order=3)
        truth = operator.where_seen(turn(self._truth))
        problem = self._measured_again(operator.forward(truth))
        terms = [
            term._replace(operator=term.operator.moved(turn))
            if isinstance(term.operator, OutOfPhase)
            else term
            for term in problem.terms
        ]
        return truth, replace(problem, terms=tuple(terms))

    def _error(self, turn: int) -> Array:
        truth, problem = self._turned(_ANGLES[turn])
        return self._experiment.error_of(self._experiment.restore(problem, 1.0).image, truth)

    def _on_the_result(self, squared_error: Array, turn: int) -> Array:
        return _rotated(squared_error, -_ANGLES[turn], order=1)

    def _variance_factor(self, mean_squared_error: float) -> float:
        """Return the factor that the held-out samples call for, as far as samples are missing."""
        return self.shortfall * (1 + self._unmeasured_share * (self._harder_to_predict**2 - 1))


def _rotated(images: Array, angle: float, order: int) -> Array:
    """Return images turned in their last two axes, by splines of some order. Lines stay."""
    if images.ndim < 3 or min(images.shape[-2:]) < 2:
        return images
    return ndimage.rotate(images, angle, (-2, -1), reshape=False, order=order, mode="reflect")


def _held_out(samples: Samples, random: Generator) -> Array:
    """Return the samples to hold out, as (frame, *samples); none of a fully sampled grid.

    Neighbours along a readout predict each other, so they are held out together.
    """
    measured = samples.measured
    distance = np.full(measured.shape, np.inf)
    distance[measured] = samples.distance()
    if samples.points is None:
        readouts = samples.readout_axes
        distance = distance.min(axis=readouts, keepdims=True)
        groups = np.arange(distance.size).reshape(distance.shape)
    else:
        cells = np.floor(samples.points / _CELL).astype(int)
        cells = np.moveaxis(cells - cells.min(), -1, 0)
        groups = np.ravel_multi_index(tuple(cells), (cells.max() + 1,) * len(cells))
    is_eligible = np.isfinite(distance) & (distance > _CENTRE)
    eligible = np.unique(groups[is_eligible])
    drawn = random.permutation(eligible)[: round(_HELD_OUT_SHARE * len(eligible))]
    return np.isin(groups, drawn) & is_eligible & measured
