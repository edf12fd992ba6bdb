"""The automatic weight for denoising."""

import math

import numpy as np

from napari_tv.core.tasks.prior import Prior
from napari_tv.core.weights import estimation, patches, sure
from napari_tv.core.weights.noise import Noise

_NOISE_PIXELS = 2**17
_RISK_PIXELS = 2**16


class Search:
    """The noise of an input, and the error to expect of each weight, both from a few patches.

    Parameters
    ----------
    level
        The noise's standard deviation, if it is known. The noise is then taken to be white.
    """

    def __init__(self, prior: Prior, level: float | None, workers: int) -> None:
        frames = prior.frames
        patch = 2**10 if len(frames.shape) < 3 else 2**12
        places = patches.places(frames, _NOISE_PIXELS, patch)
        sample = patches.cut(frames, places)
        self.noise = (
            estimation.estimate(sample) if level is None else Noise.white(level, frames.channels)
        )
        self._start = prior.model.weight_per_sigma * math.sqrt(frames.channels) * 0.85
        if self.noise.level:
            some = slice(None, None, math.ceil(sample[:, 0].size / _RISK_PIXELS))
            strengths = [prior.strengths(*place) for place in places[some]]
            stacked = None if strengths[0] is None else np.array(strengths)
            self._risk = sure.Risk(sample[some], self.noise, prior.stencil, stacked, workers)

    def best(self) -> float:
        """Return the weight of the least error."""
        return self.noise.level and self.noise.level * sure.minimise(self._risk, self._start)

    def error(self, weight: float) -> float:
        """Return the estimated rms error of the result at a weight."""
        level = self.noise.level
        return level * math.sqrt(max(self._risk(weight / level), 0)) if level and weight else level
