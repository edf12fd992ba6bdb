"""How large the faults of each of some lines may be, going by the steps between the lines."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns import spectrum
from napari_tv.core.patterns.atoms import Atoms, bumps, spikes, triangles
from napari_tv.core.patterns.lone import lone_jumps, lone_offsets
from napari_tv.core.patterns.spectrum import SCENE_WIDTHS
from napari_tv.core.patterns.steps import FINEST, Steps, trend, typical

# These are set by hand.
_HALF_CLEAR = 0.5  # a lone line is removed at this clarity, once a pattern is
_OUTLYING = 4  # times the typical step
_ONE_WAY, _FEW = 2.0, 0.02  # times that step; of the lines
_DRAWS = 8


class Faults(NamedTuple):
    """The standard deviations of all that makes up some steps.

    Attributes
    ----------
    offsets, width
        Of each line's own offset, before a Gaussian of that width smooths them.
    lone
        For each line: the offset by which it stands out from its neighbours, or 0.
    jumps
        For each step: of the wandering.
    scene
        As (one of `SCENE_WIDTHS`, step): of the scene's slope.
    errors
        For each step: of its measurement.
    """

    offsets: Array
    width: float
    lone: Array
    jumps: Array
    scene: Array
    errors: Array

    @classmethod
    def of(cls, steps: Steps, *, may_wander: bool) -> "Faults":
        """Fit the sizes to some measured steps."""
        offsets, clarities = lone_offsets(steps)
        lone = offsets * (clarities > _HALF_CLEAR)
        values = steps.values - np.diff(lone)
        smooth = trend(values)
        rest = values - smooth
        limit = _OUTLYING * typical(rest)
        tamed = smooth + rest.clip(-limit, limit)
        # Wandering is as likely up as down. Long runs one way are edges in the scene.
        in_runs = np.abs(smooth - np.median(smooth)) > _ONE_WAY * typical(rest)
        could_wander = may_wander and bool(in_runs.mean() < _FEW)
        sizes = spectrum.fitted(tamed, steps.errors, may_wander=could_wander)

        is_jump = np.abs(rest) > limit if sizes.wander else lone_jumps(steps) & may_wander
        in_the_trend = math.hypot(sizes.offsets, sizes.wander, 0.8 * sizes.error)  # by chance
        return cls(
            offsets=np.full(len(lone), sizes.offsets),
            width=sizes.width,
            lone=lone,
            jumps=np.where(is_jump, np.abs(rest), sizes.wander),
            scene=_local_slopes(smooth, sizes.scene, in_the_trend),
            errors=np.maximum(sizes.error * _relative_errors(steps.precisions), FINEST),
        )

    @property
    def wander(self) -> bool:
        """Whether most lines add to the fault of the line before."""
        return bool(np.median(self.jumps))

    def atoms(self, knots_per_line: int = 1) -> Atoms:
        """Return the atoms, on a profile that may have knots between the lines."""
        lines = np.arange((len(self.lone) - 1) * knots_per_line + 1) / knots_per_line
        root = math.sqrt(knots_per_line)  # more atoms must add up to the same variance

        def on_knots(sizes: Array) -> Array:
            return np.interp(lines, np.arange(len(sizes)), sizes)

        def between_knots(sizes: Array) -> Array:
            return np.interp(lines[:-1], 0.5 + np.arange(len(sizes)), sizes)

        offsets = bumps(root * on_knots(self.offsets), self.width * knots_per_line)
        lone = spikes(root * on_knots(np.abs(self.lone)))
        scene = [
            triangles(between_knots(sizes) / knots_per_line, width * knots_per_line)
            for width, sizes in zip(SCENE_WIDTHS, self.scene, strict=True)
        ]
        return Atoms.of([offsets, lone], spikes(between_knots(self.jumps) / root), scene)

    def profile(self, steps: Steps) -> Array:
        """Return the likeliest faults of the lines, given the steps between them."""
        atoms = self.atoms()
        return atoms.profile(atoms.estimate(steps.values, self.errors))

    def unseen_and_whole(self) -> tuple[float, float]:
        """Return the variance of the faults that cannot be told from the scene, and that of all.

        It comes from simulating faults and scenes of these sizes, and estimating the faults.
        """
        atoms, random = self.atoms(), np.random.default_rng(0)
        true = random.normal(size=(_DRAWS, len(atoms.is_fault)))
        steps = true @ atoms.slopes.T + self.errors * random.normal(size=(_DRAWS, len(self.errors)))
        missed = sum(atoms.profile(x).var() for x in true - atoms.estimate(steps, self.errors))
        whole = sum(atoms.profile(x).var() for x in true)
        return float(missed / _DRAWS), float(whole / _DRAWS)


def _relative_errors(precisions: Array) -> Array:
    """Return the error of each step over the typical one."""
    if not precisions.any():
        return np.ones(len(precisions))
    usual = np.median(precisions[precisions > 0])
    return np.sqrt(usual / precisions.clip(1e-3 * precisions.max()))


def _local_slopes(slope: Array, sizes: Array, chance: float) -> Array:
    """Return the sizes of the scene's slope at each width, raised where a `slope` has more."""
    local = []
    for width, size in zip(SCENE_WIDTHS, sizes, strict=True):
        coarse = ndimage.gaussian_filter1d(slope, 1.3 * width, mode="mirror")
        power = ndimage.gaussian_filter1d((slope - coarse) ** 2, width, mode="mirror")
        local.append(np.sqrt(np.maximum(power - chance**2, size**2)))
        slope = coarse
    return np.array(local)
