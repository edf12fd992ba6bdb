"""The automatic weight and model for denoising."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.regularisers.rof2 import ROF2
from napari_tv.core.selection import estimation, patches, sure
from napari_tv.core.selection.appraisal import Appraisal, appraise
from napari_tv.core.selection.learned import Guess
from napari_tv.core.selection.noise import Noise

# These were set by hand. benchmarks/weights.py measures what the choice loses.
_RISK_PIXELS = 2**16  # on which weights are tried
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
    level, noise_mask, series
        See `appraise`.
    """

    def __init__(
        self,
        frames: Frames,
        level: float | None,
        workers: int,
        noise_mask: Array | None = None,
        series: Frames | None = None,
    ) -> None:
        self._frames, self._workers = frames, workers
        self._places, self.sample = estimation.sampled(frames)
        self.appraisal = appraise(frames, level, noise_mask, self.sample, series)

    @property
    def noise(self) -> Noise:
        """The input's noise, as it was measured or given."""
        return self.appraisal.noise

    def take_for_rician(self, level: float) -> None:
        """Take the noise of the real part, as the air shows it, unless the network has a say."""
        if self.appraisal.guess is None:
            noise = Noise.white(level, self._frames.channels)
            self.appraisal = Appraisal(noise.corrected(level, self.noise.strongest.correlation))

    def ranked(self, priors: Sequence[Prior], weight: float | None = None) -> list[Candidate]:
        """Return each model at its best weight, or at a given one, with the least error first."""
        noise, guess, *_ = self.appraisal
        if not noise.level or weight == 0:
            return [Candidate(prior, weight or 0.0, noise.level) for prior in priors]
        share = self.network_share(weight)
        if guess is None or not share:
            found = self._by_sure(priors, weight)
        else:
            found = [_guessed(prior, guess) for prior in priors]
            if share < 1:
                found = list(map(partial(_between, share), found, self._by_sure(priors, None)))
        return sorted(found, key=lambda choice: choice.error)

    def network_share(self, weight: float | None) -> float:
        """Return the network's say in `ranked`, from 0 to 1. The rest goes to SURE."""
        return 0.0 if self.appraisal.guess is None or weight is not None else self.appraisal.share

    def _by_sure(self, priors: Sequence[Prior], weight: float | None) -> list[Candidate]:
        """Return each model at the weight with the least estimated error, or at a given one."""
        level = self.noise.level
        relative = None if weight is None else weight / level
        minimum = self._trial()
        found = [minimum(prior, relative) for prior in priors]
        # Every risk is off by the same amount, and may so fall below 0.
        errors = [level * math.copysign(math.sqrt(abs(best.risk)), best.risk) for best in found]
        weights = [level * best.weight / _BIAS if weight is None else weight for best in found]
        return list(map(Candidate, priors, weights, errors))

    def _trial(self) -> Callable[[Prior, float | None], sure.Minimum]:
        """Return the search for a model's weight on some patches, in units of the noise."""
        sample = _without_outliers(self.sample, self.noise.level)
        chosen, shares = telling(sample, self.noise, _RISK_PIXELS // sample[0, 0].size)
        trial = sure.Trial(sample[chosen], shares, self.noise, self._workers)
        correlated = (1 + self.noise.strongest.correlation.neighbours) ** 2
        usual = 0.7 * math.sqrt(self._frames.channels) * correlated

        def minimum(prior: Prior, weight: float | None) -> sure.Minimum:
            strengths = [prior.strengths(*self._places[index]) for index in chosen]
            stacked = None if strengths[0] is None else np.array(strengths)
            estimate = trial.of_model(prior.stencil, stacked)
            if weight is None:
                return sure.minimise(estimate, usual * prior.model.weight_per_sigma)
            return sure.Minimum(weight, estimate(weight).risk)

        return minimum


def _guessed(prior: Prior, guess: Guess) -> Candidate:
    """Return the network's weight for a model. Other models go in proportion to ROF1."""
    like = prior.model if prior.model is ROF2 else ROF1
    weight, error = guess.weights[like.order - 1], guess.errors[like.order - 1]
    factor = prior.model.weight_per_sigma / like.weight_per_sigma
    return Candidate(prior, float(factor * weight), float(error))


def _between(share: float, first: Candidate, second: Candidate) -> Candidate:
    """Return a blend of two choices for one model, in which the first has a `share`."""
    weight = first.weight**share * second.weight ** (1 - share)
    return Candidate(first.prior, weight, share * first.error + (1 - share) * second.error)


def reason(ranked: Sequence[Candidate], *, is_final: bool = True) -> Finding:
    """Return why the first of two models was chosen; with their errors, if that `is_final`."""
    best, other = ranked[:2]
    kind = findings.MODEL_CHOSEN if best.error > 0 and is_final else findings.MODEL_AHEAD
    return (findings.MODEL_TIED if best.error == other.error else kind)(
        model=best.prior.model.title,
        error=best.error,
        other=other.prior.model.title,
        other_error=other.error,
        scene=_suited_scene(best.prior),
    )


def ahead_of(chosen: Prior, other: Prior) -> Finding:
    """Return the finding that one model has less error than another, by an unknown amount."""
    scene = _suited_scene(chosen)
    return findings.MODEL_AHEAD(model=chosen.model.title, other=other.model.title, scene=scene)


def _suited_scene(prior: Prior) -> str:
    return "smooth shapes" if prior.model.order == 2 else "sharp edges"


def _without_outliers(sample: Array, level: float) -> Array:
    """Cut outliers down to where they stand out as well, but no longer swamp every sum."""
    some = sample.ravel()[:: sample.size // 2**14 | 1]
    if not (known := np.isfinite(some)).any():
        return sample
    low, high = np.quantile(some[known], (0.001, 0.999))
    room = 4 * (high - low) + 50 * level
    return sample.clip(low - room, high + room)


def telling(sample: Array, noise: Noise, count: int) -> tuple[Array, Array]:
    """Return about `count` of the patches, and how much of the image each stands for.

    Most of the error is where there is both noise and detail, which may be a small part of the
    image. So patches are drawn in proportion to that.
    """
    flat = sample.reshape(*sample.shape[:2], -1)
    known = np.isfinite(flat)
    counts = np.maximum(known.sum(axis=2), 1)
    means = np.where(known, flat, 0).sum(axis=2) / counts
    detail = (np.where(known, flat - means[..., None], 0) ** 2).sum(axis=2) / counts
    variances = np.transpose([c.variance(m) for c, m in zip(noise.channels, means.T, strict=True)])
    errors = (np.sqrt(detail) * np.sqrt(variances)).sum(axis=1)
    return patches.drawn(np.minimum(errors, np.quantile(errors, 0.98)), count)
