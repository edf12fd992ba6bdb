"""Testing a first guess on held-out measurements, and finding a better one if they reject it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import AnyProblem
from napari_tv.core.selection.risk import BelievedNoise, Score
from napari_tv.core.selection.validation import HeldOut, Method, Validation
from napari_tv.core.selection.variogram import Grain
from napari_tv.core.solvers.solver import Control

Option = TypeVar("Option")
Ladder = Callable[[float], Option]  # gives the option at a factor on its first weight

# These were set by hand. benchmarks/unforeseen.py and kinds.py measure what the choice loses.
_RUNG = 2**0.5  # the ratio between the weights that are tried
_HIGHEST, _LOWEST = 18, -6  # rungs from the first guess
_LEAST_HOLES = 100
_NEGLIGIBLE = 2e-4  # of the noise's variance
_LEAST_NOISE_SHARE = 0.6  # below that, held-out measurements tell of detail more than of noise
_CONCLUSIVE_SHARE = 0.9
# These are shares of the noise that a result lets through, which is its covariance.
_LEAST_GAIN, _LEAST_GAIN_OVER_SPECKS = 0.2, 0.05
_VISIBLE = 0.3
_STEEP_RISE = 0.3  # of the risk at the next rung; then the least risk may lie lower on the ladder
# The standard errors that a gain must have. It takes more where neighbours may share their noise.
_CLEARLY, _VERY_CLEARLY = 1.0, 2.5


class Ruling(NamedTuple, Generic[Option]):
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
        They cannot test the guess, and it may be far off: the scene is even, under wide blotches.
    """

    better: Option | None = None
    noise_level: float = 0.0
    is_conclusive: bool = False
    is_doubtful: bool = False


class Trust(NamedTuple):
    """How far a first guess is believed where held-out measurements could be read in two ways.

    Attributes
    ----------
    most_noise
        The largest variance that may be noise. Fine texture that fills the image looks the same.
    may_keep_soft_grain
        Whether the guess may have left some on purpose, to keep the shapes of faint spots.
    """

    most_noise: float = math.inf
    may_keep_soft_grain: bool = False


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
        trust: Trust,
        method_of: Callable[[Option], Method],
        control: Control,
        importance: Array | float = 1.0,
    ) -> None:
        def with_holes(radii: Sequence[int]) -> Validation:
            held_out = HeldOut.spread_over(problem.measurements.shape, radii)
            return Validation(problem, held_out, control, importance)

        self._with_holes = with_holes
        self._grain = grain
        self._trust = trust
        self._is_plainly_noise = grain.noise_share > _CONCLUSIVE_SHARE and not grain.is_shared
        most_noise = math.inf if self._is_plainly_noise else trust.most_noise
        self._share = share = min(grain.noise_share, most_noise / grain.variance)
        # Single holes also discount the detail that a result shows, which must not count twice.
        self._noise = BelievedNoise(grain.variance, share if grain.is_shared else (1 + share) / 2)
        self._negligible = _NEGLIGIBLE * grain.variance
        self._method_of = method_of

    @cached_property
    def _validation(self) -> Validation:
        return self._with_holes(self._grain.radii)

    @cached_property
    def _wider_validation(self) -> Validation:
        """The same with holes that are wider in the last two axes."""
        radii = self._grain.radii
        return self._with_holes([*radii[:-2], *(radius + 1 for radius in radii[-2:])])

    def ruling(
        self, ladders: Sequence[Ladder[Option]], glance: Self | None = None
    ) -> Ruling[Option]:
        """Compare the first guess, the first ladder's option at a factor of 1, with the others.

        A `glance` is the same challenge on a part of the measurements. If the first guess looks
        right there, as it mostly does, that is enough.
        """
        if self._share < _LEAST_NOISE_SHARE or self._validation.hole_count < _LEAST_HOLES:
            return Ruling()
        grain = self._grain
        stands: Ruling[Option] = Ruling(
            noise_level=math.sqrt(grain.noise_share * grain.variance),
            is_conclusive=self._is_plainly_noise,
        )
        if glance and glance._finds_no_fault(ladders[0]):
            return stands
        first = self._try(ladders[0](1.0))
        if self._keeps_grain_on_purpose(first):
            return stands
        # A trial that has not converged looks worse than it is, so other models would win unfairly.
        has_converged = first.score.solutions[0].converged
        tried = self._climb_all(ladders if has_converged else ladders[:1], first)
        better = next((rival for rival in tried if self._beats(rival, first)), None)
        if better:
            return stands._replace(better=better.option)
        return stands._replace(is_doubtful=grain.is_shared and not has_converged)

    def _finds_no_fault(self, ladder: Ladder[Option]) -> bool:
        """Whether the next rung is worse than the first guess, and by no more than it should be."""
        if not self._validation.hole_count:
            return False
        first = self._try(ladder(1.0))
        if self._keeps_grain_on_purpose(first):
            return True
        above = self._try(ladder(_RUNG), near=first)
        is_better = above.score.gain_over(first.score, self._noise).mean > 0
        return not is_better and not self._may_be_too_smooth(first, above)

    def _keeps_grain_on_purpose(self, first: _Tried[Option]) -> bool:
        """Whether the first guess is trusted with soft grain, and lets no sharp noise through."""
        may_keep = self._trust.may_keep_soft_grain and not any(self._grain.radii)
        return may_keep and self._leaves_only_soft_grain(first)

    def _leaves_only_soft_grain(self, tried: _Tried[Option]) -> bool:
        """Whether little of the noise that an option lets through stands out in single samples."""
        covariance, visible = tried.score.covariance(self._noise)
        return visible < _VISIBLE * covariance

    def _may_be_too_smooth(self, start: _Tried[Option], above: _Tried[Option]) -> bool:
        """Whether the risk soars from one rung to the next, so that a lower one is worth a try."""
        if self._grain.is_shared:  # neighbours then predict the noise, which flatters those rungs
            return False
        covariance, _ = start.score.covariance(self._noise)
        rise = start.score.gain_over(above.score, self._noise)
        return rise.at_least(_CLEARLY) > _STEEP_RISE * covariance

    def _try(self, option: Option, near: _Tried[Option] | None = None) -> _Tried[Option]:
        score = self._validation.score(self._method_of(option), near.score if near else None)
        return _Tried(option, score)

    def _climb_all(
        self, ladders: Sequence[Ladder[Option]], first: _Tried[Option]
    ) -> list[_Tried[Option]]:
        """Return the options on the way down the risk along each ladder, the best first.

        If the first guess is the best on its own ladder, the others are not tried.
        """

        def gain(rival: _Tried[Option]) -> float:
            return rival.score.gain_over(first.score, self._noise).mean

        tried = self._climb(ladders[0], first)
        if any(gain(rival) > self._negligible for rival in tried[1:]):
            for ladder in ladders[1:]:
                tried += self._climb(ladder, self._try(ladder(1.0)))
        return sorted(tried, key=gain, reverse=True)

    def _climb(self, ladder: Ladder[Option], start: _Tried[Option]) -> list[_Tried[Option]]:
        """Return the options up a ladder for as long as the risk falls; or down, if it soars."""
        tried = [start, *self._walk(ladder, start, range(1, _HIGHEST + 1))]
        if self._may_be_too_smooth(start, tried[1]):
            tried += self._walk(ladder, start, range(-1, _LOWEST - 1, -1))
        return tried

    def _walk(
        self, ladder: Ladder[Option], last: _Tried[Option], rungs: range
    ) -> Iterator[_Tried[Option]]:
        """Yield the options at some rungs, up to the first that is hardly better than the last.

        It also ends at a weight that a trial cannot solve for, as the whole input would take long.
        """
        for rung in rungs:
            before, last = last, self._try(ladder(_RUNG**rung), near=last)
            yield last
            gain = last.score.gain_over(before.score, self._noise).mean
            if gain <= self._negligible or not last.score.solutions[0].converged:
                return

    def _beats(self, rival: _Tried[Option], first: _Tried[Option]) -> bool:
        """Whether a rival is clearly better than the first guess."""
        clearly = _VERY_CLEARLY if self._grain.is_shared else _CLEARLY
        covariance, _ = rival.score.covariance(self._noise)
        gain = rival.score.gain_over(first.score, self._noise)
        least = _LEAST_GAIN if self._leaves_only_soft_grain(first) else _LEAST_GAIN_OVER_SPECKS
        if gain.at_least(clearly) <= max(least * covariance, self._negligible):
            return False
        is_smoother = rival.score.is_smoother_than(first.score)
        if self._grain.is_shared:
            prediction = rival.score.predicts_better_than(first.score)
            return is_smoother and prediction.at_least(_CLEARLY) > 0
        return is_smoother or self._wins_although_rougher(rival, first)

    def _wins_although_rougher(self, rival: _Tried[Option], first: _Tried[Option]) -> bool:
        """Whether a rougher rival still wins if all detail is noise, and neighbours share some."""
        if any(self._grain.radii):  # the holes are wide already
            return rival.score.gain_over(first.score).at_least(_CLEARLY) > 0
        if self._wider_validation.hole_count < _LEAST_HOLES:
            return False
        again, first_again = (
            self._wider_validation.score(self._method_of(tried.option)) for tried in (rival, first)
        )
        return again.gain_over(first_again).at_least(_VERY_CLEARLY) > 0
