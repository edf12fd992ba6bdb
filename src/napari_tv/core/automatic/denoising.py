"""The automatic weight and model for denoising."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.automatic import estimation, patches, sure
from napari_tv.core.automatic.noise import Noise
from napari_tv.core.findings import Finding
from napari_tv.core.frames import Frames
from napari_tv.core.prior import Prior
from napari_tv.core.types import Array

_NOISE_PIXELS = 2**18
_RISK_PIXELS = 2**16
_LEAST_FREEDOM = 6
_BIAS = 1.04  # texture in the noise estimate and rough solves both raise the weight a little


class Candidate(NamedTuple):
    """A model, a weight for it, and the rms error to expect of the two."""

    prior: Prior
    weight: float
    error: float


class Search:
    """The noise of an input, and the error to expect of each model and weight, from patches.

    Parameters
    ----------
    level
        The noise's standard deviation, if it is known. The noise is then taken to be white.
    """

    def __init__(self, frames: Frames, level: float | None, workers: int) -> None:
        self._frames, self._workers = frames, workers
        self._patch = 2**10 if len(frames.shape) < 3 else 2**12
        self._places = patches.places(frames, _NOISE_PIXELS, self._patch)
        self._sample = patches.cut(frames, self._places)
        self.noise = Noise.white(level or 0.0, frames.channels)
        if level is None:
            self.noise = estimation.estimate(self._sample)

    def ranked(self, priors: Sequence[Prior], weight: float | None = None) -> list[Candidate]:
        """Return each model at its best weight, or at a given one, with the least error first."""
        level = self.noise.level
        if not level or weight == 0:
            return [Candidate(prior, weight or 0.0, level) for prior in priors]
        relative = None if weight is None else weight / level
        minimum = self._trial(self._places, self._sample)
        first = minimum(priors[0], relative)
        # The covariance is the share of its pixels that a patch keeps as degrees of freedom.
        # With too few, the smoothing reaches across it, and it cannot stand for the image.
        if len(self._places) > 1 and first.covariance * self._sample[0, 0].size < _LEAST_FREEDOM:
            places = patches.places(self._frames, 2 * _NOISE_PIXELS, 10 * self._patch)
            minimum = self._trial(places, patches.cut(self._frames, places))
            first = minimum(priors[0], relative)
        found = [first, *(minimum(prior, relative) for prior in priors[1:])]
        # Every risk is off by the same amount, and may so fall below 0.
        errors = [level * math.copysign(math.sqrt(abs(best.risk)), best.risk) for best in found]
        weights = [level * best.weight / _BIAS if weight is None else weight for best in found]
        return sorted(map(Candidate, priors, weights, errors), key=lambda choice: choice.error)

    def _trial(
        self, places: list[patches.Place], sample: Array
    ) -> Callable[[Prior, float | None], sure.Minimum]:
        """Return the search for a model's weight on some patches, in units of the noise."""
        sample = _tamed(sample, self.noise.level)
        chosen, shares = _telling(sample, self.noise, _RISK_PIXELS // sample[0, 0].size)
        trial = sure.Trial(sample[chosen], shares, self.noise, self._workers)
        correlated = (1 + self.noise.strongest.correlation.neighbours) ** 2
        usual = 0.7 * math.sqrt(self._frames.channels) * correlated

        def minimum(prior: Prior, weight: float | None) -> sure.Minimum:
            strengths = [prior.strengths(*places[index]) for index in chosen]
            stacked = None if strengths[0] is None else np.array(strengths)
            estimate = trial.of_model(prior.stencil, stacked)
            if weight is None:
                return sure.minimise(estimate, usual * prior.model.weight_per_sigma)
            found = estimate(weight)
            return sure.Minimum(weight, found.risk, found.covariance)

        return minimum


def reason(ranked: Sequence[Candidate]) -> Finding:
    """Return why the first of two models was chosen."""
    best, other = ranked[:2]
    kind = findings.MODEL_CHOSEN if best.error > 0 else findings.MODEL_AHEAD
    return (findings.MODEL_TIED if best.error == other.error else kind)(
        model=best.prior.model.title,
        error=best.error,
        other=other.prior.model.title,
        other_error=other.error,
        scene="smooth shapes" if best.prior.model.order == 2 else "sharp edges",
    )


def _tamed(sample: Array, level: float) -> Array:
    """Cut outliers down to where they stand out as well, but no longer swamp every sum."""
    some = sample.ravel()[:: sample.size // 2**14 | 1]
    if not (known := np.isfinite(some)).any():
        return sample
    low, high = np.quantile(some[known], (0.001, 0.999))
    room = 4 * (high - low) + 50 * level
    return sample.clip(low - room, high + room)


def _telling(sample: Array, noise: Noise, count: int) -> tuple[Array, Array]:
    """Return about `count` of the patches, and how much of the image each stands for.

    Most of the error is where there is both noise and detail, which may be a small part of the
    image. So patches are drawn in proportion to that, and evenly along its range.
    """
    if len(sample) <= (count := max(count, 1)):
        return np.arange(len(sample)), np.ones(len(sample))
    flat = sample.reshape(*sample.shape[:2], -1)
    known = np.isfinite(flat)
    counts = np.maximum(known.sum(axis=2), 1)
    means = np.where(known, flat, 0).sum(axis=2) / counts
    detail = (np.where(known, flat - means[..., None], 0) ** 2).sum(axis=2) / counts
    variances = np.transpose([c.variance(m) for c, m in zip(noise.channels, means.T, strict=True)])
    errors = (np.sqrt(detail) * np.sqrt(variances)).sum(axis=1)
    order = np.argsort(errors, kind="stable")
    errors = np.minimum(errors, np.quantile(errors, 0.98))[order]
    chances = errors + (0.1 * errors.mean() or 1)
    draws = (np.arange(count) + 0.5) / count * chances.sum()
    drawn, times = np.unique(np.searchsorted(np.cumsum(chances), draws), return_counts=True)
    return order[drawn], times / chances[drawn]
