"""The noise's variance as a smooth function of the signal.

Each neighbourhood of the image gives three numbers: its mean, the energy of its finest detail and
the energy of its coarser detail. Under noise alone both energies average the variance. Texture
and outliers raise the coarse energy, so a neighbourhood counts less the more that exceeds the
variance, and a brightness counts less the more its spectrum is tilted. The variance is a broken
line that is kept as straight as the data allow. That covers photon counts, clipping and few grey
levels alike.

The constants were fitted to photographs and microscope images under known noise of many kinds.
"""

from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array

_KNOTS = 10
_STEPS = 6
_LEAST_TRUST = 24  # where nothing is flat, about this many of the flattest neighbourhoods decide
_MOST_LEAK = 0.3  # of texture's coarse energy, at most this share is taken to be in the fine one
_OUTLIER = 30  # times the variance; a fine energy beyond that counts ever less
_BEND, _SLOPE = 30.0, 3.0  # one over the relative bend and slope to expect of a piece


class Variance(NamedTuple):
    """A broken line through `values` at `knots`, carried on straight beyond its ends."""

    knots: Array
    values: Array

    @classmethod
    def constant(cls, value: float) -> "Variance":
        """Return the same variance at every signal."""
        return cls(np.array([0.0, 1.0]), np.full(2, float(value)))

    def times(self, factor: float) -> "Variance":
        """Return a multiple of it."""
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


class Fit(NamedTuple):
    """A variance, and the share of the neighbourhoods that look like noise alone under it."""

    variance: Variance
    flat_share: float


def fit(means: Array, coarse: Array, fine: Array, freedom: int) -> Fit:
    """Fit it by reweighted least squares. Each fine energy has `freedom` degrees of freedom."""
    knots = _knots(means)
    hats = _hats(means, knots)
    floor = 1e-4 * float(np.quantile(fine, 0.75) or fine.mean())
    values = (
        np.array([np.median(fine[near] if near.any() else fine) for near in hats > 0.01]) + floor
    )
    for _ in range(_STEPS):
        expected = values @ hats
        c, h = coarse / expected, fine / expected
        trust = (1 + (np.maximum(c - 0.8, 0) / 0.48) ** 2) ** -2.6 + 1e-30
        trust /= np.maximum(h / _OUTLIER, 1) ** 2
        flat_share = float(trust.mean())
        trust *= max(1, min(_LEAST_TRUST, len(trust) / 2) / trust.sum())
        counts = hats @ trust + 1e-100
        near = hats * trust / counts[:, None]  # averages over the neighbourhoods near each knot
        ratios, doubts = _without_texture(c, h, near, hats, trust)
        precisions = 1 / (2 / (freedom * counts) + doubts**2)
        design = near @ (hats / expected).T
        normal = design.T * precisions @ design + _stiffness(knots, values)
        solved = _least_squares(normal, design.T * precisions @ ratios)
        values = np.maximum(solved, np.maximum(values / 5, floor))
    return Fit(Variance(knots, values), flat_share)


def _hats(means: Array, knots: Array) -> Array:
    """Return each knot's share in a broken line's value at each mean."""
    return np.array([np.interp(means, knots, unit) for unit in np.eye(len(knots))])


def _least_squares(normal: Array, right: Array) -> Array:
    """Solve normal equations, which an image without noise can make singular."""
    try:
        return np.linalg.solve(normal, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(normal, right)[0]


def under_smooth_texture(first: Fit, means: Array, middle: Array, fine: Array, freedom: int) -> Fit:
    """Raise the variance at brightnesses that are never flat, but whose texture is all coarse.

    So are bright cells in a microscope: the optics pass no fine detail. A fit that judges flatness
    by the `middle` frequencies sees their noise. It counts where it finds several times more, and
    less so the more the spectrum still falls from the middle to the fine ones, as grass's does.
    """
    knots, values = first.variance
    if np.quantile(fine / first.variance(means), 0.97) < 3:
        return first
    second = fit(means, middle, fine, freedom).variance
    hats = _hats(means, knots)
    surplus = np.log(np.maximum(second.values / values, 1))
    # The neighbourhoods that gain, and whose fine energy the second fit explains.
    counted = (surplus @ hats) * np.exp(-(np.log(fine / second(means) + 1e-30) ** 2) / 0.3) + 1e-30
    tilts = np.log(middle / fine)
    tilt = float(np.quantile(tilts, 0.4, weights=counted, method="inverted_cdf"))
    share = np.clip(1.5 * (np.sort(surplus)[-2:].mean() - 3 * max(tilt, 0) - 0.45), 0, 1)
    return first._replace(variance=Variance(knots, values * np.exp(share * surplus)))


def _knots(means: Array) -> Array:
    """Return knots that follow both the crowd of dim neighbourhoods and the few bright ones."""
    spare = -(-len(means) // 400) if len(means) > 8 else 0
    ordered = np.sort(means)[spare : len(means) - spare]
    low, span = ordered[0], ordered[-1] - ordered[0]
    if span <= 1e-9 * abs(low):
        return np.array([low, low + (abs(low) or 1.0)])
    place = np.linspace(0, 0.5, len(ordered)) + (ordered - low) / (2 * span)
    count = int(np.clip(len(means) ** 0.5 / 2, 2, _KNOTS))
    knots = np.interp(np.linspace(0, 1, count), place, ordered)
    return knots[np.diff(knots, prepend=-np.inf) > 1e-4 * span]


def _without_texture(
    c: Array, h: Array, near: Array, hats: Array, trust: Array
) -> tuple[Array, Array]:
    """Return the variance near each knot over the expected one, and its likely systematic error.

    The fine energy h follows the coarse one c as ``h = v + leak · (c − v)``. That holds for
    texture, and also for heavy-tailed noise, whose quiet neighbourhoods are quiet in both.
    """
    mean_c, mean_h = near @ c, near @ h + 1e-30
    off_c, off_h = c - mean_c @ hats, h - mean_h @ hats
    leak = np.clip(trust * off_c @ off_h / (trust * off_c @ off_c + 1.2), 0, _MOST_LEAK)
    ratios = np.maximum((mean_h - leak * mean_c) / (1 - leak), 0.4 * mean_h)
    return ratios, 2 * np.maximum(mean_c / mean_h - 1, 0) + 0.01


def _stiffness(knots: Array, values: Array) -> Array:
    """Return the penalty on bends and slopes. It gives way where they are large already."""
    spans = np.diff(knots)
    rises = np.diff(np.eye(len(knots)), axis=0)
    bends = np.diff(rises / spans[:, None], axis=0)
    rows = np.vstack(
        [
            _BEND * bends * ((spans[1:] + spans[:-1]) / 2 / values[1:-1])[:, None],
            _SLOPE * rises * (2 / (values[1:] + values[:-1]))[:, None],
        ]
    )
    return rows.T / (1 + 2 * (rows @ values) ** 2) @ rows
