"""Faults of whole rows or columns: a camera's banding, an AFM's rows, a detector's bad columns."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.patterns.broken import broken_lines, stuck_lines
from napari_tv.core.patterns.faults import Faults
from napari_tv.core.patterns.lone import lone_jumps
from napari_tv.core.patterns.pattern import is_faint
from napari_tv.core.patterns.profiled import ProfiledPattern, clarities, share_in_parts
from napari_tv.core.patterns.steps import FINEST, Steps, medians

# These are set by hand.
_MOST_PIXELS = 1024  # of a line, which are enough to judge it by
_PER_TIES = 60  # pixels are averaged, times the share of neighbours that are equal
_SHORTEST_AVERAGE, _LONGEST_AVERAGE = 4, 16
_IN_PARTS = 0.05  # of the faults' power
_PROFILE = 0.05  # the scene's slope, over the offsets
_SOFT = 1.0  # lines, the width of a Gaussian
_FRAME = 0.015  # of the lines, at either end
_NEARLY_ALL, _EVEN = 0.96, 0.25  # of the lines; their backgrounds' error, over their spread
_ALIKE = 3.0  # the spread along the rougher lines, over that along the calmer ones
_GAINSAID = 4.0  # times the variance by which two measures of the faults should differ
_ROUNDS = 4


class _Backgrounds(NamedTuple):
    """Each line's background about 0, whether it is known, and its error as its halves tell it."""

    levels: Array
    is_known: Array
    errors: Array


@dataclass(frozen=True)
class Lines(ProfiledPattern):
    """Rows, or else columns. If `always_levelled`, all get one background, whatever it shows."""

    are_rows: bool
    always_levelled: bool = False
    may_wander = True

    def positions(self, shape: Shape) -> Array:
        rows, columns = np.indices(shape, float, sparse=True)
        return rows if self.are_rows else columns

    def unrolled(self, plane: Array) -> Array:
        """Return a view of planes in which the lines are rows, or back."""
        return plane if self.are_rows else plane.swapaxes(-1, -2)

    def evened(self, planes: Array) -> Array:
        """Average along the lines if the values are coarse, as counts of a few photons are."""
        lines = self.unrolled(planes)
        ties = np.mean(np.diff(lines[..., ::4, :]) == 0) if lines.shape[-1] > 1 else 0
        length = min(round(_PER_TIES * ties), _LONGEST_AVERAGE, lines.shape[-1] // 8)
        if length < _SHORTEST_AVERAGE:
            return planes
        return self.unrolled(ndimage.convolve1d(lines, np.full(length, 1 / length)))

    def clarity(self, plane: Array) -> float:
        """Judge without the outermost lines, since a frame around the picture is no fault."""
        lines = self._thinned(plane)
        rim = round(_FRAME * len(lines))
        lines = lines[rim : len(lines) - rim]
        steps = Steps.of(lines)
        # JPEG's blocks leave faint jumps.
        has_jumps = not is_faint(np.abs(steps.values[lone_jumps(steps)]).max(initial=-1), lines)
        is_broken = (broken_lines(lines) | stuck_lines(lines)).any()
        return max(*clarities(lines, steps), float(has_jumps or is_broken))

    def are_dense(self, plane: Array) -> bool:
        """Whether most lines differ from their neighbours, and not a few alone."""
        lines = self._thinned(self.evened(plane))
        return clarities(lines, Steps.of(lines))[0] >= 1

    def are_streaks(self, plane: Array) -> bool:
        """Whether the model of streaks suits the faults better.

        It does if they change along their lines, or are soft bands over an uneven scene; but it
        would take away a profile that the scene has across the lines, as a sinogram does. Nor
        can it follow lines that wander.
        """
        plane = self.evened(plane)
        lines = self._thinned(plane)
        steps = Steps.of(lines)
        as_offsets_or_gains = [steps]
        if np.nanmin(lines) >= 0:
            as_offsets_or_gains.append(Steps.of(np.log(np.where(lines > 0, lines, np.nan))))
        faults = self.faults_in(steps)
        if min(share_in_parts(x, x) for x in as_offsets_or_gains) > _IN_PARTS:
            return not faults.wander
        has_a_profile = np.median(faults.scene[-1]) > _PROFILE * np.median(faults.offsets)
        return (
            faults.width >= _SOFT and not has_a_profile and self.level(plane, steps, faults) is None
        )

    def level(self, plane: Array, steps: Steps, faults: Faults) -> tuple[Array, float] | None:
        """Measure each line's background, unless its halves disagree, or the steps gainsay it."""
        levels, is_known, errors = self._backgrounds(plane)
        variance = (float(np.quantile(errors, 0.8)) / 1.28) ** 2  # that quantile of a normal law
        if not self.always_levelled:
            unseen, _ = faults.unseen_and_whole()
            is_plausible = np.var((levels - faults.profile(steps))[is_known]) < _GAINSAID * unseen
            only_wanders = faults.wander and not np.median(faults.scene, axis=1).any()
            if variance >= unseen or not (is_plausible or only_wanders):
                return None
        return self.unrolled(levels[:, None]).astype(plane.dtype), variance

    def could_be_levelled(self, plane: Array) -> bool:
        """Whether an even background changes much from line to line, and that would be kept.

        It may be an AFM's drift, or a true slope.
        """
        if not self.have_even_backgrounds(plane):
            return False
        plane = self.evened(plane)
        levels = self._backgrounds(plane).levels
        steps = Steps.of(self._thinned(plane))
        faults = self.faults_in(steps)
        is_kept = np.var(levels - faults.profile(steps)) > levels.var() / 2
        return bool(is_kept) and self.level(plane, steps, faults) is None

    def have_even_backgrounds(self, plane: Array) -> bool:
        """Whether nearly every line has one background all along, as none has in a sinogram."""
        levels, is_known, errors = self._backgrounds(self.evened(plane))
        lines = _without_tilt(self._thinned(self.evened(plane)))[is_known]
        spreads = medians(np.abs(lines - medians(lines)[:, None]))
        calm, rough = np.quantile(spreads, (0.25, 0.75))
        is_sure = np.quantile(errors, _NEARLY_ALL) < _EVEN * levels.std()
        return bool(is_sure and rough <= _ALIKE * calm + FINEST)

    def _backgrounds(self, plane: Array) -> _Backgrounds:
        lines = _without_tilt(self._thinned(plane))
        first, second = map(_modes, np.array_split(lines, 2, axis=1))
        errors = np.abs(first - second - np.median(first - second)) / 2
        levels, is_known = _modes(lines), np.isfinite(lines).sum(axis=1) > 0
        return _Backgrounds((levels - levels[is_known].mean()) * is_known, is_known, errors)

    def _thinned(self, plane: Array) -> Array:
        """Return the lines with no more of their pixels than it takes to judge them."""
        lines = self.unrolled(plane)
        return lines[:, :: math.ceil(lines.shape[1] / _MOST_PIXELS)]


def _without_tilt(lines: Array) -> Array:
    """Return (line, pixel) without the course along them that most lines share."""
    return lines - medians((lines - medians(lines)[:, None]).T)


def _modes(lines: Array) -> Array:
    """Return the value around which most of each line's pixels lie, whatever stands on it."""
    levels = medians(lines)
    for _ in range(_ROUNDS):
        misfits = lines - levels[:, None]
        spread = max(float(np.median(medians(np.abs(misfits)))), FINEST)
        weights = np.nan_to_num(1 / (1 + (misfits / (4 * spread)) ** 2) ** 2)
        levels = levels + np.nansum(weights * misfits, axis=1) / weights.sum(axis=1).clip(1e-30)
    return levels.astype(float)
