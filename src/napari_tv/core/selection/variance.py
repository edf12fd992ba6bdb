"""The noise's variance as a smooth function of the signal.

Each neighbourhood of the image gives three numbers: its mean, the energy of its finest detail and
the energy of its coarser detail. Under noise alone both energies average the variance. Texture
and outliers raise the coarse energy, so a neighbourhood counts less the more that exceeds the
variance, and a brightness counts less the more its spectrum is tilted. The variance is a broken
line that is kept as straight as the data allow. That covers photon counts, clipping and few grey
levels alike.

The constants were fitted to photographs and microscope images under known noise of many kinds.
No script in this repository repeats that fit.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array

_MOST_KNOTS = 10
_FAR = 1e6  # spans of the knots; no signal lies beyond that
_REWEIGHTINGS = 6
_LEAST_TRUST = 24  # where nothing is flat, about this many of the flattest neighbourhoods decide
_MOST_LEAK = 0.3  # of texture's coarse energy, at most this share is taken to be in the fine one
_OUTLIER = 30  # times the variance; a fine energy beyond that counts ever less
_BEND = 30.0  # one over the relative bend to expect at a knot
_SLOPE = 3.0  # one over the relative rise to expect between two knots


class Variance(NamedTuple):
    """A broken line through `values` at `knots`, carried on straight beyond its ends."""

    knots: Array
    values: Array

    @classmethod
    def constant(cls, value: float) -> "Variance":
        """Return the variance of noise that does not depend on the signal."""
        return cls(np.array([0.0, 1.0]), np.full(2, float(value)))

    def times(self, factor: float) -> "Variance":
        """Return this variance, multiplied by a factor at every signal."""
        return Variance(self.knots, factor * self.values)

    def tangent(self, signal: Array) -> tuple[Array, Array]:
        """Return the variance at a signal, and its slope there."""
        piece = np.searchsorted(self.knots[1:-1], signal)
        slope = (np.diff(self.values) / np.diff(self.knots))[piece]
        line = self.values[piece] + slope * (signal - self.knots[piece])
        return np.maximum(line, self.values.min() / 4), slope

    def __call__(self, signal: Array) -> Array:
        """Return the variance at a signal."""
        return self.tangent(signal)[0]

    def of_image(self, signal: Array) -> Array:
        """Return the variance at each pixel; faster than a call where neighbours are alike."""
        far = _FAR * (self.knots[-1] - self.knots[0]) * np.array([-1, 1])
        slopes = (np.diff(self.values) / np.diff(self.knots))[[0, -1]]
        knots, values = (
            np.insert(inner, [0, len(inner)], inner[[0, -1]] + step)
            for inner, step in ((self.knots, far), (self.values, slopes * far))
        )
        return np.maximum(np.interp(signal, knots, values), self.values.min() / 4)


class Fit(NamedTuple):
    """A variance, and the share of the neighbourhoods that look like noise alone under it."""

    variance: Variance
    flat_share: float


def fit(means: Array, coarse: Array, fine: Array, freedom: int) -> Fit:
    """Fit the variance as a function of the signal, by iteratively reweighted least squares.

    Parameters
    ----------
    means, coarse, fine
        For each neighbourhood: its brightness, and the energy of its coarse and its fine detail.
    freedom
        The degrees of freedom of each fine energy.
    """
    knots = _knots(means)
    hats = _hat_functions(means, knots)
    floor = 1e-4 * float(np.quantile(fine, 0.75) or fine.mean())
    medians = [np.median(fine[is_near] if is_near.any() else fine) for is_near in hats > 0.01]
    values = np.array(medians) + floor
    for _ in range(_REWEIGHTINGS):
        expected = values @ hats
        relative_coarse = coarse / expected
        relative_fine = fine / expected
        trust = _flatness(relative_coarse, relative_fine)
        flat_share = float(trust.mean())
        trust *= max(1, min(_LEAST_TRUST, len(trust) / 2) / trust.sum())

        counts = hats @ trust + 1e-100
        averaging = hats * trust / counts[:, None]  # over the neighbourhoods near each knot
        ratios, biases = _without_texture(relative_coarse, relative_fine, averaging, hats, trust)
        precisions = 1 / (2 / (freedom * counts) + biases**2)  # by chance, and by texture

        design = averaging @ (hats / expected).T
        normal = design.T * precisions @ design + _stiffness(knots, values)
        solved = _least_squares(normal, design.T * precisions @ ratios)
        values = np.maximum(solved, np.maximum(values / 5, floor))
    return Fit(Variance(knots, values), flat_share)


def _flatness(coarse: Array, fine: Array) -> Array:
    """Return how much each neighbourhood looks like noise alone, from 0 to 1.

    Its two energies are relative to the variance that is expected there.
    """
    flatness = (1 + (np.maximum(coarse - 0.8, 0) / 0.48) ** 2) ** -2.6 + 1e-30
    return flatness / np.maximum(fine / _OUTLIER, 1) ** 2


def _hat_functions(means: Array, knots: Array) -> Array:
    """Return each knot's share in a broken line's value at each mean, as (knot, mean)."""
    return np.array([np.interp(means, knots, unit) for unit in np.eye(len(knots))])


def _least_squares(normal: Array, right: Array) -> Array:
    """Solve normal equations, which an image without noise can make singular."""
    try:
        return np.linalg.solve(normal, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(normal, right)[0]


def under_smooth_texture(first: Fit, means: Array, middle: Array, fine: Array, freedom: int) -> Fit:
    """Raise the variance at brightnesses that are never flat, but whose texture is all coarse.

    Bright cells in a microscope are such a case: the optics pass no fine detail, and the `first`
    fit takes their noise for texture. A second fit, which judges flatness by the `middle`
    frequencies, sees that noise. It counts where it finds several times more, and less so the
    more the spectrum still falls from the middle to the fine frequencies, as that of grass does.
    """
    knots, values = first.variance
    if np.quantile(fine / first.variance(means), 0.97) < 3:
        return first
    second = fit(means, middle, fine, freedom).variance
    hats = _hat_functions(means, knots)
    surplus = np.log(np.maximum(second.values / values, 1))
    # The tilt is read from the neighbourhoods that gain, and that the second fit explains.
    agreement = np.exp(-(np.log(fine / second(means) + 1e-30) ** 2) / 0.3)
    weights = (surplus @ hats) * agreement + 1e-30
    tilt = float(np.quantile(np.log(middle / fine), 0.4, weights=weights, method="inverted_cdf"))
    top_surplus = np.sort(surplus)[-2:].mean()
    share = np.clip(1.5 * (top_surplus - 3 * max(tilt, 0) - 0.45), 0, 1)
    return first._replace(variance=Variance(knots, values * np.exp(share * surplus)))


def _knots(means: Array) -> Array:
    """Return knots that follow both the crowd of dim neighbourhoods and the few bright ones."""
    trimmed = math.ceil(len(means) / 400) if len(means) > 8 else 0  # at either end
    ordered = np.sort(means)[trimmed : len(means) - trimmed]
    low = ordered[0]
    span = ordered[-1] - low
    if span <= 1e-9 * abs(low):
        return np.array([low, low + (abs(low) or 1.0)])
    # The knots are evenly spaced on a scale that is half rank and half brightness.
    positions = np.linspace(0, 0.5, len(ordered)) + (ordered - low) / (2 * span)
    count = int(np.clip(len(means) ** 0.5 / 2, 2, _MOST_KNOTS))
    knots = np.interp(np.linspace(0, 1, count), positions, ordered)
    return knots[np.diff(knots, prepend=-np.inf) > 1e-4 * span]


def _without_texture(
    coarse: Array, fine: Array, averaging: Array, hats: Array, trust: Array
) -> tuple[Array, Array]:
    """Return the variance near each knot over the expected one, and its likely systematic error.

    The energies are relative to the expected variance. With v the true one, they follow
    ``fine = v + leak · (coarse − v)``. That holds for texture, and also for heavy-tailed noise,
    whose quiet neighbourhoods are quiet in both. The leak is found by ridge regression, weighted by
    `trust`. `averaging` maps from neighbourhoods to knots, and `hats` maps back.
    """
    mean_coarse = averaging @ coarse
    mean_fine = averaging @ fine + 1e-30
    centred_coarse = coarse - mean_coarse @ hats
    centred_fine = fine - mean_fine @ hats
    weighted_coarse = trust * centred_coarse
    slope = weighted_coarse @ centred_fine / (weighted_coarse @ centred_coarse + 1.2)
    leak = np.clip(slope, 0, _MOST_LEAK)
    ratios = np.maximum((mean_fine - leak * mean_coarse) / (1 - leak), 0.4 * mean_fine)
    biases = 2 * np.maximum(mean_coarse / mean_fine - 1, 0) + 0.01
    return ratios, biases


def _stiffness(knots: Array, values: Array) -> Array:
    """Return the matrix of a quadratic penalty on a broken line's relative bends and slopes.

    It gives way where those of the present `values` are large already.
    """
    spans = np.diff(knots)
    rises = np.diff(np.eye(len(knots)), axis=0)
    bends = np.diff(rises / spans[:, None], axis=0)
    relative_bends = _BEND * bends * ((spans[1:] + spans[:-1]) / 2 / values[1:-1])[:, None]
    relative_rises = _SLOPE * rises * (2 / (values[1:] + values[:-1]))[:, None]
    rows = np.vstack([relative_bends, relative_rises])
    return rows.T / (1 + 2 * (rows @ values) ** 2) @ rows
