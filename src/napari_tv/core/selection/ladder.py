"""The weight and the PSF's width for deconvolution, from how they predict held-out pixels.

Held-out pixels cannot see an error that the PSF does not pass, and too small a weight makes just
such errors. So of the weights that predict about as well as the best, the largest is taken. A PSF
that is too narrow predicts as well as the right one, and one that is too wide does not. So of the
widths that predict about as well as the best, the widest is taken.

The limits here are set by hand. benchmarks/deconvolution.py measures what they lead to.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from napari_tv.core.selection.validation import Prediction

_RUNG = 4.0  # the ratio of neighbouring weights that are solved for
_BETWEEN_RUNGS = 8  # weights whose predictions are interpolated
_OVER_THE_BEST = 2.0  # the least error of the result lies about so far above the best prediction
_ALLOWED = 1.0  # standard errors by which a smoother result may predict worse
_WORTH_A_RUNG = 0.25  # standard errors by which a smaller weight must predict better
_LEAST_MISFIT, _MOST_MISFIT = 0.3, 1.4  # times the noise's variance

NARROWER = 0.85  # the ratio of neighbouring widths; halves of that step are tried at the end
_MOST_STEPS = 5
_BETTER, _FAR_BETTER, _RULES_OUT = 0.3, 2.0, 3.0  # standard errors
_NOTABLE = 0.05  # of the error of prediction; no real PSF is as exact as to rule out a smaller gain
_FAR_SMOOTHER = 2.2  # times the weight


class Limits(NamedTuple):
    """The least and the greatest weight, and what is known of the noise.

    Attributes
    ----------
    noise_variance
        Its mean, if that is known.
    has_wide_holes
        Whether neighbours share it, so that whole blocks are held out.
    """

    least: float
    greatest: float
    noise_variance: float = math.inf
    has_wide_holes: bool = False


class Ladder:
    """The predictions under one PSF, at the weights ``first · 4 ** rung``. Each is solved once.

    Parameters
    ----------
    solve
        It takes a weight, and a prediction to start from.
    first, at_first
        The weight of rung 0, and its prediction.
    limits
        What bounds the weight.
    """

    def __init__(
        self,
        solve: Callable[[float, Prediction], Prediction],
        first: float,
        at_first: Prediction,
        limits: Limits,
    ) -> None:
        self._solve = solve
        self._first = first
        self.at_first = at_first
        self._limits = limits
        self._rungs = {0: at_first}

    def _weight(self, rung: float) -> float:
        return float(self._first * _RUNG**rung)

    def _at(self, rung: int) -> Prediction:
        """Return the prediction at a rung, which is solved from its neighbour on the way there."""
        if rung not in self._rungs:
            self._rungs[rung] = self._solve(self._weight(rung), self._at(rung - np.sign(rung)))
        return self._rungs[rung]

    def _exists(self, rung: int) -> bool:
        return self._limits.least <= self._weight(rung) <= self._limits.greatest

    def _misses_the_data(self, rung: int) -> bool:
        """Whether a rung leaves far more than noise unexplained, and the one below it much less."""
        misfit = self._at(rung).misfit
        if misfit < _MOST_MISFIT * self._limits.noise_variance or not self._exists(rung - 1):
            return False
        return misfit > _MOST_MISFIT * self._at(rung - 1).misfit

    @cached_property
    def _best_rung(self) -> int:
        """The rung that predicts best. Both of its neighbours have been solved, if they exist."""
        rung = 0
        while self._exists(rung - 1) and self._at(rung - 1).beats(self._at(rung), _WORTH_A_RUNG):
            rung -= 1
        while self._exists(rung + 1) and self._at(rung + 1).error < self._at(rung).error:
            rung += 1
        return rung

    @property
    def ends_far_down(self) -> bool:
        """Whether the best weight is far below the first, as it is under a PSF that is too wide."""
        return self._best_rung < -1

    @property
    def never_fits(self) -> bool:
        """Whether even the best weight leaves far more than noise unexplained."""
        return self._at(self._best_rung).misfit > _MOST_MISFIT * self._limits.noise_variance

    def handed_on(self) -> tuple[float, Prediction]:
        """Return a first weight for a narrower PSF, and a solution to start from.

        That is a smooth one, since solvers are slow to leave a scene of spikes.
        """
        rung = max(self._best_rung, -1)
        return self._weight(rung + 0.5), self._at(rung + self._exists(rung + 1))

    def _interpolated(self) -> dict[float, Prediction]:
        """Return the predictions by weight, in rising order: from the best rung's lower one on."""
        rungs = sorted(rung for rung in self._rungs if rung >= self._best_rung - 1)
        if len(rungs) < 2:
            return {self._weight(rungs[0]): self._rungs[rungs[0]]}
        spline = scipy.interpolate.CubicSpline(rungs, [self._rungs[x].residuals for x in rungs])
        steps = np.linspace(rungs[0], rungs[-1], _BETWEEN_RUNGS * (len(rungs) - 1) + 1)
        operator_error = min(self._rungs[rung].operator_error for rung in rungs)
        return {self._weight(x): Prediction(spline(x), None, operator_error) for x in steps}

    @cached_property
    def best(self) -> Prediction:
        """The best prediction at any weight, also between the rungs."""
        solved = self._at(self._best_rung)
        return min([solved, *self._interpolated().values()], key=lambda x: x.error)

    @cached_property
    def smoothest_allowed(self) -> float:
        """The largest weight that the held-out pixels allow."""
        rung = self._best_rung
        while self._exists(rung + 1) and not self.best.beats(self._at(rung), _ALLOWED):
            rung += 1
        self._at(rung)
        by_weight = self._interpolated()
        best = min(by_weight, key=lambda weight: by_weight[weight].error)
        allowed = best
        for weight in (weight for weight in by_weight if weight > best):
            if by_weight[best].beats(by_weight[weight], _ALLOWED):
                break
            allowed = weight
        weight = max(allowed, _OVER_THE_BEST * best)
        if self._limits.has_wide_holes:
            weight = float(np.clip(self._least_that_leaves_noise(), weight, _RUNG * weight))
        return min(weight, self._largest_that_fits())

    def _least_that_leaves_noise(self) -> float:
        """Return the weight below which the result has taken in most of the noise that it has seen.

        A rough result bridges a wide hole best, so there the predictions ask for too little. The
        misfit is a power of the weight between the rungs, and beyond the last.
        """
        rungs = sorted(self._rungs)
        if len(rungs) < 2:
            return 0.0
        misfits = np.log([max(self._rungs[rung].misfit, 1e-30) for rung in rungs])
        least = math.log(_LEAST_MISFIT * self._limits.noise_variance)
        if misfits[-1] >= least:
            return self._weight(np.interp(least, misfits, rungs))
        growth = max(misfits[-1] - misfits[-2], 0.1)
        return self._weight(rungs[-1] + min((least - misfits[-1]) / growth, 2))

    def _largest_that_fits(self) -> float:
        """Return the weight above which the result no longer explains the pixels that it has seen.

        It matters where few holes lie on the specimen, or where they are too wide to predict.
        """
        missing = [rung for rung in sorted(self._rungs) if self._misses_the_data(rung)]
        if not missing:
            return math.inf
        rung = missing[0]
        while self._misses_the_data(rung - 1):
            rung -= 1
        misfits = np.log([self._at(rung - 1).misfit, self._at(rung).misfit])
        most = math.log(_MOST_MISFIT * self._limits.noise_variance)
        return self._weight(np.interp(most, misfits, (rung - 1, rung)))


# It takes a factor on the PSF's widths, a first weight, and a prediction to start from.
LadderAt = Callable[[float, float, Prediction], Ladder]


class Width(NamedTuple):
    """A factor on a PSF's widths, and the weight to go with it.

    Attributes
    ----------
    best
        The best prediction under that PSF.
    is_accepted
        False if even the narrowest PSF that was tried did far better than the one before.
    """

    scale: float
    weight: float
    best: Prediction
    is_accepted: bool = True

    @classmethod
    def as_given(cls, ladder: Ladder) -> "Width":
        """Return the PSF as it is, with the weight that its own ladder allows."""
        return cls(1.0, ladder.smoothest_allowed, ladder.best)


def widest_accepted(given: Ladder, narrower: Ladder, ladder_at: LadderAt) -> Width:
    """Return the greatest factor, up to 1, on the widths of a PSF that held-out pixels accept.

    `given` is the ladder under the PSF as it is, and `narrower` that under `NARROWER` times it.
    A PSF that is only just accepted may still be too wide, so its weight leans towards that of the
    next narrower one.
    """
    ladders = {0.0: given, 1.0: narrower}

    def at(step: float) -> Ladder:
        if step not in ladders:
            ladders[step] = ladder_at(NARROWER**step, *ladders[math.ceil(step) - 1].handed_on())
        return ladders[step]

    def width(step: float, least_weight: float) -> Width:
        weight = max(at(step).smoothest_allowed, least_weight)
        return Width(round(NARROWER**step, 3), weight, at(step).best, step < _MOST_STEPS)

    step = 0
    while step < _MOST_STEPS and _rejects(at(step + 1), at(step)):
        step += 1
    if step == 0:
        is_ruled_out = given.best.beats(narrower.best, _RULES_OUT)
        return width(0, 0.0 if is_ruled_out else narrower.smoothest_allowed / _FAR_SMOOTHER)
    if step == _MOST_STEPS:
        return width(step, 0.0)
    if _rejects(at(step + 0.5), at(step), steps=0.5):
        return width(step + 0.5, 0.0)
    wider = at(step - 0.5)
    if _is_far_better(at(step), wider) or _is_far_smoother(at(step), wider, steps=0.5):
        return width(step, at(step + 0.5).smoothest_allowed)
    return width(step - 0.5, at(step).smoothest_allowed)


def _rejects(narrower: Ladder, wider: Ladder, steps: float = 1.0) -> bool:
    """Whether a PSF some `steps` narrower predicts far better, or better from a smoother scene.

    Under a PSF that is too wide, only a scene of spikes comes near the image.
    """
    if _is_far_better(narrower, wider):
        return True
    is_better = narrower.best.beats(wider.best, _BETTER)
    return is_better and _is_far_smoother(narrower, wider, steps)


def _is_far_better(narrower: Ladder, wider: Ladder) -> bool:
    """Whether a narrower PSF predicts far better. Less will do if the wider one never fits."""
    if wider.never_fits and narrower.best.error < (1 - _NOTABLE / 2) * wider.best.error:
        return narrower.best.lead_over(wider.best) > _FAR_BETTER
    is_notable = narrower.best.error < (1 - _NOTABLE) * wider.best.error
    return is_notable and narrower.best.beats(wider.best, _FAR_BETTER)


def _is_far_smoother(narrower: Ladder, wider: Ladder, steps: float) -> bool:
    return narrower.smoothest_allowed > _FAR_SMOOTHER**steps * wider.smoothest_allowed
