"""Testing a first guess on held-out measurements, and finding a better one if they reject it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import AnyProblem
from napari_tv.core.selection.validation import Holes, Method, Score, Validation
from napari_tv.core.selection.variogram import Grain
from napari_tv.core.solvers.solver import Control

Option = TypeVar("Option")
Ladder = Callable[[float], Option]  # gives the option at a factor on its first weight

# These were set by hand. benchmarks/unforeseen.py and kinds.py measure what the choice loses.
_RUNG = 2**0.5  # the ratio between the weights that are tried
_HIGHEST, _LOWEST = 18, -6  # rungs from the first guess
_LEAST_HOLES = 100
_LEAST_NOISE_SHARE = 0.6  # below that, held-out measurements tell of detail more than of noise
_CONCLUSIVE_SHARE = 0.9
_WIDE_HOLE_SHARE = 0.9  # wide holes also hide edges, which are too few to show in the variogram
# These two are shares of the noise that a result lets through, which is its covariance.
_LEAST_GAIN = 0.02
_STEEP_RISE = 0.3  # of the risk at the next rung; then the least risk may lie lower on the ladder
# The standard errors that a gain must have. It takes more where neighbours may share their noise.
_CLEARLY, _VERY_CLEARLY = 1.0, 2.5


class Verdict(NamedTuple, Generic[Option]):
    """What held-out measurements say of a first guess.

    Attributes
    ----------
    better
        The option to take in its place; None if the first guess stands.
    noise_level
        The rms of the noise in the held-out measurements; 0 if they cannot tell.
    is_conclusive
        What they could not predict is plainly noise, and no texture.
    is_doubtful
        They hold far more grain than the guess took for noise, but cannot show that it is noise.
    """

    better: Option | None = None
    noise_level: float = 0.0
    is_conclusive: bool = False
    is_doubtful: bool = False


class _Tried(NamedTuple, Generic[Option]):
    option: Option
    score: Score


class Challenge(Generic[Option]):
    """Puts options to the test of one problem's held-out measurements.

    Parameters
    ----------
    method_of
        Returns how an option restores.
    control, importance
        As for `Validation`.
    """

    def __init__(
        self,
        problem: AnyProblem,
        grain: Grain,
        method_of: Callable[[Option], Method],
        control: Control,
        importance: Array | float = 1.0,
    ) -> None:
        def with_holes(radii: Sequence[int]) -> Validation:
            holes = Holes.spread_over(problem.measurements.shape, radii)
            return Validation(problem, holes, control, importance)

        self._with_holes = with_holes
        self._grain = grain
        self._method_of = method_of

    @cached_property
    def _validation(self) -> Validation:
        return self._with_holes(self._grain.radii)

    @cached_property
    def _wider_validation(self) -> Validation:
        """The same with holes that are wider in the last two axes."""
        radii = self._grain.radii
        return self._with_holes([*radii[:-2], *(radius + 1 for radius in radii[-2:])])

    def verdict(self, ladders: Sequence[Ladder[Option]], most_noise: float) -> Verdict[Option]:
        """Compare the first guess with the options on some ladders.

        The first guess is the first ladder's option at a factor of 1. Fine texture that fills the
        image looks like noise, so that is believed only up to a variance of `most_noise`.
        """
        share = self._grain.noise_share
        if share < _LEAST_NOISE_SHARE or self._validation.hole_count < _LEAST_HOLES:
            return Verdict()
        first = self._try(ladders[0](1.0))
        if self._grain.is_shared:
            share *= _WIDE_HOLE_SHARE
        share = min(share, most_noise / (first.score.prediction_error or 1))
        if share < _LEAST_NOISE_SHARE:
            return Verdict()

        tried = self._climb_all(ladders, first, (1 + share) / 2)
        better = next((rival for rival in tried if self._beats(rival, first, share)), None)
        least_error = min(rival.score.prediction_error for rival in tried)
        noise_level = (self._grain.noise_share * least_error) ** 0.5
        is_conclusive = share > _CONCLUSIVE_SHARE and not self._grain.is_shared
        return Verdict(better.option if better else None, noise_level, is_conclusive)

    def _try(self, option: Option, near: _Tried[Option] | None = None) -> _Tried[Option]:
        score = self._validation.score(self._method_of(option), near.score if near else None)
        return _Tried(option, score)

    def _climb_all(
        self, ladders: Sequence[Ladder[Option]], first: _Tried[Option], share: float
    ) -> list[_Tried[Option]]:
        """Return the options on the way down the risk along each ladder, the best first.

        If the first guess is the best on its own ladder, the others are not tried.
        """
        tried = self._climb(ladders[0], first, share)
        if min(tried, key=lambda rival: rival.score.risk(share)) is not first:
            for ladder in ladders[1:]:
                tried += self._climb(ladder, self._try(ladder(1.0)), share)
        return sorted(tried, key=lambda rival: rival.score.risk(share))

    def _climb(
        self, ladder: Ladder[Option], start: _Tried[Option], share: float
    ) -> list[_Tried[Option]]:
        """Return the options up a ladder for as long as the risk falls; or down, if it soars."""
        tried = [start, *self._walk(ladder, start, range(1, _HIGHEST + 1), share)]
        rise = tried[1].score.risk(share) - start.score.risk(share)
        # Neighbours that share noise predict it, which flatters every smaller weight.
        if rise > _STEEP_RISE * start.score.covariance and not self._grain.is_shared:
            tried += self._walk(ladder, start, range(-1, _LOWEST - 1, -1), share)
        return tried

    def _walk(
        self, ladder: Ladder[Option], last: _Tried[Option], rungs: range, share: float
    ) -> Iterator[_Tried[Option]]:
        """Yield the options at some rungs, up to the first that is no better than the last."""
        for rung in rungs:
            before, last = last, self._try(ladder(_RUNG**rung), near=last)
            yield last
            if last.score.risk(share) >= before.score.risk(share):
                return

    def _beats(self, rival: _Tried[Option], first: _Tried[Option], share: float) -> bool:
        """Whether a rival is clearly better, however much of the unpredictable detail is noise.

        Where neighbours share their noise, it must be smoother, and predict better too. Elsewhere
        a rougher one must also win with wider holes, in case they share a little after all.
        """
        clearly = _VERY_CLEARLY if self._grain.is_shared else _CLEARLY
        gains = (rival.score.gain_over(first.score, believed) for believed in (share, 1.0))
        if min(gain.at_least(clearly) for gain in gains) <= _LEAST_GAIN * first.score.covariance:
            return False
        is_smoother = rival.score.covariance < first.score.covariance
        if self._grain.is_shared:
            prediction = rival.score.predicts_better_than(first.score)
            return is_smoother and prediction.at_least(_CLEARLY) > 0
        if is_smoother or any(self._grain.radii):
            return True
        if self._wider_validation.hole_count < _LEAST_HOLES:
            return False
        again, first_again = (
            self._wider_validation.score(self._method_of(tried.option)) for tried in (rival, first)
        )
        return again.gain_over(first_again).at_least(_VERY_CLEARLY) > 0
