"""The error of a restoration, estimated from held-out measurements.

A solve without some measurements f gives predictions q that know nothing of their noise. So the
mean of ``(f − q)²`` ranks restorations. That is cross-validation, and it misses one fault: the
result u, which has seen a measurement, may follow its noise, as it does at an outlier. The squared
error of u is, but for a constant, the risk

    ‖u − f‖² + 2·cov(u, noise)

and the held-out measurements estimate the covariance as the mean of ``(u − q)·(f − q)``.

That takes all of ``f − q`` for noise. Detail that no neighbour foretells is in it too, and makes
smoother results look better than they are. So each term is weighed by the share that is noise.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.solvers.solver import Solution

FAR_BEYOND_NOISE = 20  # times its level; what stands out less may be its tail. Set by hand.


class Estimate(NamedTuple):
    """A mean, and its standard error."""

    mean: float
    error: float

    @classmethod
    def of(cls, terms: Array) -> "Estimate":
        """Return the mean of independent terms."""
        return cls(_mean(terms), float(terms.std()) / math.sqrt(len(terms)))

    def at_least(self, standard_errors: float) -> float:
        """Return the mean less some standard errors."""
        return self.mean - standard_errors * self.error


class BelievedNoise(NamedTuple):
    """The variance of ``f − q`` where a result has no edges, and the share of it that is noise."""

    variance: float
    share: float


class Measurements:
    """Some measurements, how much each counts, and the holes in them.

    Attributes
    ----------
    importance, importance_of_middles
        Flat, and each with a mean of 1.
    middles
        The flat indices of the holes' middles that count.
    radii
        How far the holes reach along each of the last axes.
    """

    def __init__(self, values: Array, importance: Array, middles: Array, radii: Shape) -> None:
        self.values = values
        self.radii = radii
        self.middles = np.flatnonzero(importance * middles)
        self.importance = _relative(importance.ravel())
        self.importance_of_middles = _relative(self.importance[self.middles])

    def beside_holes(self, image: Array, farther: int = 0) -> Array:
        """Return the values next to a hole at each place, or farther out, as (axis, side, …)."""
        return self._on_either_side(image, np.eye(len(self.radii), dtype=int), farther)

    def at_corners_of_holes(self, image: Array) -> Array:
        """Return the values diagonally next to a hole at each place, as (diagonal, side, …)."""
        steps = itertools.product((1, 0, -1), repeat=len(self.radii))
        diagonals = [
            step for step in steps if np.count_nonzero(step) > 1 and step > (0,) * len(step)
        ]
        return self._on_either_side(image, np.array(diagonals))

    def _on_either_side(self, image: Array, directions: Array, farther: int = 0) -> Array:
        reach = np.add(self.radii, 1 + farther)
        leading = image.ndim - len(reach)
        padded = np.pad(image, [(0, 0)] * leading + [(k, k) for k in reach], "reflect")
        beyond = np.empty((len(directions), 2, *image.shape), image.dtype)
        for sides, direction in zip(beyond, directions, strict=True):
            for side, sign in enumerate((-1, 1)):
                starts = reach + sign * direction * reach
                stops = starts + image.shape[leading:]
                sides[side] = padded[(*[slice(None)] * leading, *map(slice, starts, stops))]
        return beyond


class Score:
    """How one method does, from its result u and its blind prediction q of the measurements f.

    A few outliers can make most of the covariance, and the holes would miss them. So its visible
    part is taken everywhere: the product of how far u and f stand out from the u around them.
    The holes measure only the rest.

    Attributes
    ----------
    solutions
        With the measurements in the holes, and without them.
    prediction_error
        The mean of ``(f − q)²``.
    """

    def __init__(
        self,
        measurements: Measurements,
        fitted: Array,
        predicted: Array,
        solutions: tuple[Solution, Solution],
    ) -> None:
        self._measurements = measurements
        self._fitted = fitted
        self.solutions = solutions
        measured, middles = measurements.values, measurements.middles
        around = measurements.beside_holes(fitted).mean(axis=(0, 1))
        visible = _product(fitted - around, measured - around).ravel()
        error = (measured - predicted).ravel()[middles]
        pull = (fitted - predicted).ravel()[middles]

        self._misfit = _mean(_square(fitted - measured).ravel() * measurements.importance)
        self._squared_heights = _square(measured - around).ravel()
        self._visible = visible * measurements.importance
        self._hidden = (
            _product(pull, error) - visible[middles]
        ) * measurements.importance_of_middles
        self._squared_errors = _square(error) * measurements.importance_of_middles
        self.prediction_error = _mean(self._squared_errors)

    def is_smoother_than(self, other: "Score") -> bool:
        """Whether its result lies farther from the measurements."""
        return self._misfit > other._misfit

    def covariance(self, noise: BelievedNoise) -> tuple[float, float]:
        """Return how far the result follows the noise: in all, and the visible part of that."""
        shares = self._noise_shares(noise)
        visible = _mean(self._visible * shares)
        return visible + _mean(self._hidden * shares[self._measurements.middles]), visible

    def predicts_better_than(self, other: "Score") -> Estimate:
        """Return by how much it lowers the error of prediction, compared hole by hole."""
        return Estimate.of(other._squared_errors - self._squared_errors)

    def gain_over(self, other: "Score", noise: BelievedNoise | None = None) -> Estimate:
        """Return by how much it lowers the mean squared error of the result.

        Without a belief about the `noise`, all of ``f − q`` counts as noise, which is the view that
        favours smoothing the most.

        The gain is uncertain since the holes are a sample, and since the noise may happen to
        resemble the difference between the two results.
        """
        measurements = self._measurements
        visible, hidden = other._visible - self._visible, other._hidden - self._hidden
        if noise is not None:
            # The smoother result shows the scene's shapes with less of the noise.
            shares = (self if self.is_smoother_than(other) else other)._noise_shares(noise)
            visible, hidden = visible * shares, hidden * shares[measurements.middles]
        in_holes = Estimate.of(hidden)
        gain = other._misfit - self._misfit + 2 * (_mean(visible) + in_holes.mean)
        difference = _mean(_square(other._fitted - self._fitted).ravel() * measurements.importance)
        from_noise = math.sqrt(
            difference * (noise.variance if noise else self.prediction_error) / len(visible)
        )
        return Estimate(gain, 2 * math.hypot(in_holes.error, from_noise))

    def _noise_shares(self, noise: BelievedNoise) -> Array:
        """Return the share of ``f − q`` that is noise, for each measurement."""
        is_plausible = self._squared_heights < FAR_BEYOND_NOISE**2 * noise.variance
        return is_plausible * (noise.share * noise.variance / (noise.variance + self._unforeseen))

    @cached_property
    def _unforeseen(self) -> Array:
        """For each measurement, about the squared error that the result's own shapes give to q.

        A prediction can be off by half of a step that crosses its hole, by what the axes disagree
        on along a line, and by the height of a peak's shoulders. Slopes do no harm.
        """
        nearer, farther = (self._measurements.beside_holes(self._fitted, k) for k in (0, 1))
        # The differences across the hole, less what the slopes on either side carry on.
        outer_slopes = farther[:, 1] - nearer[:, 1] + nearer[:, 0] - farther[:, 0]
        widths = np.add(self._measurements.radii, 1, dtype=np.float32)
        steps = nearer[:, 1] - nearer[:, 0] - (outer_slopes.T * widths).T
        middles = nearer.mean(axis=1)
        around = middles.mean(axis=0)
        shoulders = around - farther.mean(axis=(0, 1))
        # A line along a diagonal stands out at both of its corners, and stray noise at one.
        corners = self._measurements.at_corners_of_holes(self._fitted) - around
        lines = _product(corners[:, 0], corners[:, 1]).max(axis=0, initial=0)
        squared_steps = _square(steps / 2).mean(axis=0)
        return (squared_steps + middles.var(axis=0) + lines + _square(shoulders)).ravel()


def _mean(terms: Array) -> float:
    return float(terms.mean(dtype=float))


def _relative(importance: Array) -> Array:
    """Return weights with a mean of 1, in single precision."""
    return (importance * len(importance) / (importance.sum() or 1)).astype(np.float32)


def _product(first: Array, second: Array) -> Array:
    """Return the product of real values, or the scalar product of complex ones."""
    return (first * second.conj()).real


def _square(values: Array) -> Array:
    return _product(values, values)
