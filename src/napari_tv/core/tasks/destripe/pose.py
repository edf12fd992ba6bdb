"""The problems of destriping, one for each plane. The unknown is the stripes, and not the scene."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frame, Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import PADDING
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods.scene import SceneVariation
from napari_tv.core.operators.stripes import Stripe, Stripes
from napari_tv.core.patterns.broken import broken_lines, stuck_lines
from napari_tv.core.patterns.lines import Lines
from napari_tv.core.patterns.pattern import Pattern
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.regularisers.penalties import RidgePenalty
from napari_tv.core.selection import stripes
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.destripe.load import StripedImage, logarithm
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.parts import Part, Parts
from napari_tv.core.tasks.settings import chosen

# These are set by hand.
_MOST_REMOVED = 0.7  # of the image's standard deviation, without a warning
_MOST_LEFT = 0.6  # of the pattern, without a warning


class _Posed(NamedTuple):
    """A plane's problem, in the units of its frame.

    Attributes
    ----------
    scale
        As in `Part`.
    pattern
        Given a solution: what to take from the frame.
    share_left
        Given the grey frame without that: how much of the pattern stays, if that can be told.
    """

    problem: AnyProblem
    scale: float
    pattern: Callable[[Array], Array]
    share_left: Callable[[Array], float | None]


class StripedPlanes(Parts):
    """Poses ``½‖λ‖² + weight · TV(plane − A·λ)``; for shadows, on the plane's logarithm."""

    uses_blas = True

    def __init__(self, data: StripedImage, settings: DestripeSettings) -> None:
        frames = data.frames
        super().__init__(np.zeros(frames.axes.shape, frames.dtype), frames.count, frames.samples)
        self._data = data
        self._settings = settings
        self._weight = chosen(settings.weight)
        self._precision = settings.control.precision(frames.precision)
        # For each plane that has any data, the stripes' share of its contrast.
        self._stripe_contrasts: dict[int, float] = {}
        self._share_left: Callable[[], float | None] = lambda: None  # in the middle plane
        self._is_levelled = False  # whether the lines of some plane were given one background

    def pose(self, index: int, workers: int = 1) -> Part | None:
        frames = self._data.frames
        frames.pass_through(index, self.out)
        out = frames.part(self.out, index)
        plane = out.copy()
        if np.isfinite(plane).any():
            self._stripe_contrasts[index] = 0.0
        frame = self._load(index, plane, workers) if self._weight else None
        if frame is None or frame.is_flat(1):
            return None
        posed = self._pose_frame(frame, workers)

        def store(coefficients: Array) -> None:
            """Write the plane without its stripes, and keep what `check` and `outcome` need."""
            pattern = posed.pattern(coefficients)
            every_third = np.s_[:, ::3, ::3]
            plane_contrast = frame.values[every_third].std() or 1
            self._stripe_contrasts[index] = float(pattern[every_third].std() / plane_contrast)
            out[...] = self._without(index, plane, pattern * frame.scale)
            if index == frames.count // 2:
                self._share_left = lambda: posed.share_left(_grey(frame) - pattern.mean(axis=0))

        return Part(posed.problem, store, posed.scale)

    @abstractmethod
    def _pose_frame(self, frame: Frame, workers: int) -> _Posed:
        """Return the problem of a frame in which the stripes are added."""

    def _load(self, index: int, plane: Array, workers: int) -> Frame | None:
        """Return a plane in the form in which its stripes are added to it."""
        if self._settings.kind != "shadows":
            return self._data.frames.load(index, self._precision, workers=workers)
        return self._as_frame(logarithm(plane, chosen(self._settings.brightness)), workers)

    def _as_frame(self, plane: Array, workers: int) -> Frame | None:
        frames = Frames(plane, Axes.of(plane.shape, None, 0, ()), squeeze=False)
        return frames.load(0, self._precision, workers=workers)

    def _without(self, index: int, plane: Array, pattern: Array) -> Array:
        """Return a plane without a pattern of stripes, which is in the plane's units."""
        if self._data.frames.is_complex:
            real, imaginary = np.split(pattern, 2)
            pattern = real + 1j * imaginary
        if self._settings.kind == "shadows":
            return plane * np.exp(-pattern / chosen(self._settings.brightness))
        return plane - pattern

    def evidence(self) -> Evidence | None:
        return Evidence(self._data.frames, self.out, leaves_only_noise=False)

    def outcome(self) -> list[Finding]:
        """Say how much of the pattern is left in the middle plane, if one was seen at all."""
        share = self._share_left() if self._settings.is_seen else None
        if share is None:
            return []
        if share > _MOST_LEFT:
            return [findings.MOST_STRIPES_LEFT(share=share)]
        is_of_streaks = self._settings.pattern == "streaks"
        return [(findings.STREAKS_LEFT if is_of_streaks else findings.PATTERN_LEFT)(share=share)]

    def check(self) -> list[Finding]:
        if not self._stripe_contrasts:
            raise self._data.frames.nothing_known()
        self._data.padding.put_back(self.out, PADDING)
        found = self._data.padding.findings()
        removed = np.median(list(self._stripe_contrasts.values()))
        if self._is_levelled:
            found.insert(0, findings.LEVELLED())
        elif "weight" in self._settings.was_automatic and removed > _MOST_REMOVED:
            found.insert(0, findings.MOSTLY_STRIPES())
        return found


class StreakedPlanes(StripedPlanes):
    """A is the convolution with the shape of a streak."""

    def _pose_frame(self, frame: Frame, workers: int) -> _Posed:
        settings = self._settings
        shape = Stripe(chosen(settings.angle), chosen(settings.length), chosen(settings.width))
        operator = Stripes(shape, frame.values.shape[1:], self._precision, workers)
        observed = None if frame.missing is None else ~frame.missing
        stencil = self._data.prior.stencil
        scene = SceneVariation(frame.values, stencil, self._weight / frame.scale, observed)
        return _Posed(
            Problem(operator, scene, RidgePenalty(), workers=workers),
            frame.scale,
            operator.forward,
            lambda result: stripes.share_left(_grey(frame), result, shape.angle),
        )


class PatternedPlanes(StripedPlanes):
    """A spreads λ over whole lines, rings or a ripple, at the sizes that each plane shows.

    Lines that no offset or gain can mend are left out, and then interpolated from their neighbours.
    """

    def __init__(self, data: StripedImage, settings: DestripeSettings, pattern: Pattern) -> None:
        super().__init__(data, settings)
        self._pattern = pattern
        # For each plane: which lines are broken, and the variance that mending them took away.
        self._broken: dict[int, Array] = {}
        self._mended: dict[int, float] = {}

    def _load(self, index: int, plane: Array, workers: int) -> Frame | None:
        pattern, values = self._pattern, self._pattern.evened(plane)
        if self._settings.kind == "shadows":
            values = logarithm(values, chosen(self._settings.brightness))
        if isinstance(pattern, Lines):
            as_given, as_solved = (pattern.unrolled(x.mean(axis=0)) for x in (plane, values))
            self._broken[index] = stuck_lines(as_given) | broken_lines(as_solved)
            values = values.copy()
            pattern.unrolled(values)[:, self._broken[index]] = np.nan
        return self._as_frame(values, workers)

    def _pose_frame(self, frame: Frame, workers: int) -> _Posed:
        fit = self._pattern.fit(_grey(frame))
        self._is_levelled |= bool(fit.level.any())
        observed = None if frame.missing is None else ~frame.missing
        stencil, levelled = self._data.prior.stencil, frame.values - fit.level
        scene = SceneVariation(levelled, stencil, self._weight, observed, fit.strengths)
        start = np.repeat(fit.start[None], len(levelled), axis=0)

        def share_left(result: Array) -> float:
            left, whole = fit.left_and_whole(result)
            whole += self._mended.get(self.count // 2, 0.0) / frame.scale**2
            return math.sqrt(left / whole) if whole else 1.0

        return _Posed(
            Problem(fit.operator, scene, RidgePenalty(), start=start, workers=workers),
            1.0,
            lambda coefficients: fit.operator.forward(coefficients * fit.is_fault) + fit.level,
            share_left,
        )

    def _without(self, index: int, plane: Array, pattern: Array) -> Array:
        result = super()._without(index, plane, pattern)
        if isinstance(self._pattern, Lines) and self._broken[index].any():
            across = self._pattern.unrolled(result).swapaxes(1, 2)
            is_broken = np.broadcast_to(self._broken[index], across.shape)
            changes = np.nan_to_num(guesses.interpolated(across, is_broken) - across)
            self._mended[index] = float(np.mean(np.square(changes, dtype=float)))
            across += changes
        return result

    def outcome(self) -> list[Finding]:
        """Also say if the result still has clear stripes, as of another direction."""
        angle = stripes.clear_angle(self._data.frames.with_image(self.out))
        return super().outcome() + ([] if angle is None else [findings.OTHER_STRIPES(angle=angle)])

    def evidence(self) -> Evidence | None:
        """Compare nothing, since wandering rows may rightly hold most of an image's contrast."""
        return None

    def check(self) -> list[Finding]:
        count = int(np.count_nonzero(np.any(list(self._broken.values()), axis=0)))
        return [findings.BROKEN_LINES(count=count)] * bool(count) + super().check()


def planes_for(data: StripedImage, settings: DestripeSettings) -> StripedPlanes:
    """Return the problems of an image under the pattern that its settings name."""
    if (pattern := settings.whole_pattern) is None:
        return StreakedPlanes(data, settings)
    return PatternedPlanes(data, settings, pattern)


def _grey(frame: Frame) -> Array:
    """Return the mean of a frame's channels, with NaN where any is missing."""
    grey = frame.values.mean(axis=0)
    return grey if frame.missing is None else np.where(frame.missing.any(axis=0), np.nan, grey)
