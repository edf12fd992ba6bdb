"""Stripe and ring artefacts that have one value along each image line, straight or round."""

from abc import abstractmethod
from functools import partial

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.profile import Profile
from napari_tv.core.patterns.faults import Faults
from napari_tv.core.patterns.lone import lone_jumps, lone_offsets
from napari_tv.core.patterns.pattern import Pattern, PatternFit, is_faint, roughness
from napari_tv.core.patterns.steps import PIECES, Steps, typical

# These are set by hand. benchmarks/patterns.py measures what they lead to.
_STIFFNESS = 1.2  # the curvature of a pixel's total variation, times its roughness
_DENSE = 2.5  # times their errors, by which most lines differ from their neighbours
_MOST_LONE, _IN_EACH_PIECE = 5, 0.5  # lines that are looked at; of their offset
RIM = 3  # lines; a frame around the picture is no fault


class ProfiledPattern(Pattern):
    """A pattern that is a profile across some lines.

    Attributes
    ----------
    knots_per_line
        How much finer the profile is than the pixels.
    may_wander
        Whether a line's fault may add to that of the line before it.
    """

    knots_per_line = 1
    may_wander = False

    @abstractmethod
    def positions(self, shape: Shape) -> Array:
        """Return the number of the line on which each pixel lies; it need not be whole."""

    @abstractmethod
    def unrolled(self, plane: Array) -> Array:
        """Return a plane as (line, place along it), with NaN beyond its borders."""

    def faults_in(self, steps: Steps) -> Faults:
        """Return the sizes of the faults that make some steps."""
        return Faults.of(steps, may_wander=self.may_wander)

    def level(self, plane: Array, steps: Steps, faults: Faults) -> tuple[Array, float] | None:
        """Return a direct measure of the faults and the variance of its error, if that is better.

        It is for an even background, against which each line can be measured by itself.
        """
        return None

    def fit(self, plane: Array) -> PatternFit:
        steps, positions = Steps.of(self.unrolled(plane)), self.positions(plane.shape)
        faults = self.faults_in(steps)
        direct = self.level(plane, steps, faults)
        left_and_whole = partial(self._left, steps, faults, direct)
        level = direct[0] if direct else np.zeros((), plane.dtype)
        if direct:
            plane = plane - level
            steps = Steps.of(self.unrolled(plane))
            faults = Faults.of(steps, may_wander=False)
        strengths = self._strengths(plane, positions, steps, faults.errors)
        fine = self.knots_per_line
        atoms = faults.atoms(fine)
        start = atoms.estimate(np.repeat(steps.values / fine, fine), faults.errors, fine)
        operator = Profile(positions * fine, atoms.heights, atoms.steps, strengths)
        return PatternFit(operator, level, strengths, start, atoms.is_fault, left_and_whole)

    def _strengths(self, plane: Array, positions: Array, steps: Steps, errors: Array) -> Array:
        """Return weights that favour even areas, and trust each step as far as its `errors` say."""
        lines = np.arange(len(steps.values) + 1)
        profile = np.interp(positions, lines, np.cumsum([0, *steps.values]))
        scene = plane - profile.astype(plane.dtype)
        evenness = np.isfinite(scene) / roughness(scene)
        for axis in np.flatnonzero(np.greater(positions.shape, 1)):  # nothing counts across a seam
            evenness *= np.abs(np.diff(positions, axis=axis, append=positions.take([-1], axis))) < 2
        line_of_pixel = np.broadcast_to(positions.astype(np.int32), plane.shape).ravel()
        stiffness = _STIFFNESS * np.bincount(line_of_pixel, evenness.ravel() ** 2, len(lines))[:-1]
        products = (stiffness * errors**2)[stiffness > 0]
        return evenness / plane.dtype.type(np.median(products) if len(products) else 1)

    def _left(
        self, before: Steps, faults: Faults, direct: tuple[Array, float] | None, result: Array
    ) -> tuple[float, float]:
        """Return the variance that is left of the faults, and that which they had.

        What is left hides in the scene, or can still be measured in whole lines or parts of them.
        """
        after = Steps.of(self.unrolled(result))
        partly = share_in_parts(after, before)
        if direct:
            level, error = direct
            left = error + partly * float(np.mean(np.diff(before.values) ** 2)) / 6  # as if white
            return left, left + float(level.var())
        was, stays = (faults.profile(steps).var() for steps in (before, after))
        hidden, whole = faults.unseen_and_whole()
        return min(hidden + (stays / (was or 1) + partly) * whole, whole), whole

    def has_lone_lines(self, plane: Array) -> bool:
        """Whether some lines stand far out, which a thin wall or wire in the scene does too."""
        lines = self.unrolled(plane)
        steps = Steps.of(lines)
        if self.faults_in(steps).wander:  # then jumps are to be expected
            return False
        has_jumps = self.may_wander and bool(lone_jumps(steps).any())
        return clarities(lines, steps)[1] >= 1 or has_jumps


def clarities(lines: Array, steps: Steps, least_lone: int = 1) -> tuple[float, float]:
    """Return how clearly most of (line, pixel) differ from their neighbours, and lone ones do.

    It takes a least number of those, well apart.
    """
    is_known = (steps.precisions[1:] > 0) & (steps.precisions[:-1] > 0)
    if np.count_nonzero(is_known) <= 2 * RIM:
        return 0.0, 0.0
    bends, errors = np.diff(steps.values), np.linalg.norm(np.diff(steps.errors), axis=0)
    dense = typical((bends / (errors + 1e-3 * errors.mean() + 1e-30))[is_known]) / _DENSE
    if is_faint(typical(bends[is_known]), lines):  # then it takes twice the proof
        dense /= 2
    offsets, lone = lone_offsets(steps)
    is_peak = lone == ndimage.maximum_filter(lone, 4 * RIM + 1)
    candidates = RIM + np.argsort(-(lone * is_peak)[RIM:-RIM])[:_MOST_LONE]
    whole = [lone[line] for line in candidates if _is_whole(lines, line, offsets[line])]
    return dense, float(whole[least_lone - 1]) if len(whole) >= least_lone else 0.0


def _is_whole(lines: Array, line: int, offset: float) -> bool:
    """Whether a line stands out from both its sides, by much of some offset, in all its pieces."""
    excesses = (lines[line] - lines[[line - RIM, line + RIM]]) * np.sign(offset)
    excess = excesses.mean(axis=0)
    excess = excess[np.isfinite(excess)]
    if len(excess) < max(lines.shape[1] / 4, PIECES):
        return False
    in_pieces = [np.median(piece) for piece in np.array_split(excess, PIECES)]
    return bool(sorted(in_pieces)[1] > _IN_EACH_PIECE * abs(offset))


def share_in_parts(steps: Steps, whole: Steps) -> float:
    """Return the power of faults that run along only a part of a line, over that and the `whole`.

    It is what neighbouring pieces' errors have in common, beyond that they sum to zero.
    """
    bends = np.diff(steps.errors)
    shared = np.mean(bends[1:] * bends[:-1]) + np.mean(bends**2) / (PIECES - 1)
    in_parts = max(float(shared), 0.0) * PIECES**2 / 2
    return in_parts / (in_parts + float(np.mean(np.diff(whole.values) ** 2)) or 1)
