"""The check of a finished result against its input, which is the same for every task.

A solver can converge to a useless image, under a wrong weight, background or PSF. So a sample of
the result is compared with the input's light, its contrast and its noise.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.selection import patches
from napari_tv.core.selection.appraisal import appraise

# These limits are set by hand.
_GLANCE, _CLOSE_LOOK, _PATCH = 2**14, 2**20, 2**10  # pixels
_COARSE_BLOCKS = (256, 64)  # pixels; the second is for images with too few of the first
_FINE_IN_COARSE, _LEAST_BLOCKS = 16, 16
_LEAST_SAMPLES = 64  # in fewer, noise cannot be told from the image
_STRUCTURE = 5  # coarse blocks must vary so many times as much as fine grain would make them
_BLANK = 0.02  # of the input's contrast
_MOST = 0.5  # a result that keeps less of the light or the contrast has lost most of it
_FAR_WORSE = 2.5  # times the noise
_VISIBLE = 0.05  # of the input's contrast; a smaller misfit does no harm, however clean the input


class Evidence(NamedTuple):
    """A result, and the image to compare it with.

    Attributes
    ----------
    given
        The input on the result's pixels, with its bad pixels filled in or NaN.
    ignored
        True where the input does not count, if anywhere.
    misfit
        The rms of what the result leaves unexplained. By default: the input less the result.
    leaves_only_noise
        Whether the misfit should be noise. Otherwise it is not judged.
    """

    given: Frames
    restored: Array
    ignored: Array | None = None
    misfit: float | None = None
    leaves_only_noise: bool = True


def faults(evidence: Evidence, noise_level: float | None) -> list[Finding]:
    """Return the gravest thing that is wrong with a result, if anything is.

    `noise_level` is the input's, if the run has measured it.
    """
    if evidence.given.count * evidence.given.samples < _LEAST_SAMPLES:
        return []
    comparison = _Comparison(evidence, _GLANCE, noise_level)
    if comparison.contrast_kept < _MOST:  # the glance may have missed a small object
        comparison = _Comparison(evidence, _CLOSE_LOOK, noise_level)
    excess = comparison.excess_misfit()
    if comparison.contrast_kept < _MOST and (excess or comparison.has_structure):
        if comparison.contrast_kept < _BLANK:
            return [findings.BLANK()]
        kept = comparison.contrast_kept if excess else comparison.structure_kept
        if kept < _MOST:
            return [findings.LOST_CONTRAST(kept=kept)]
    if comparison.light_kept < _MOST:
        return [findings.LOST_LIGHT(kept=max(comparison.light_kept, 0))]
    if excess == math.inf:
        return [findings.CHANGED_CLEAN_IMAGE(misfit=comparison.misfit)]
    return [findings.UNEXPLAINED(excess=excess)] if excess else []


class _Comparison:
    """The same patches of an input and of its result, as (patch, channel, *box)."""

    def __init__(self, evidence: Evidence, pixels: int, noise_level: float | None) -> None:
        self._evidence = evidence
        self._noise_level = noise_level
        frames = evidence.given
        is_small = frames.count * math.prod(frames.shape) <= pixels
        places = patches.places(frames, pixels, pixels if is_small else _PATCH)
        given = patches.cut(frames, places)
        restored = patches.cut(frames.with_image(evidence.restored), places)
        counts = np.isfinite(given + restored)
        if evidence.ignored is not None:
            masks = [frames.part(evidence.ignored, index)[:, *box] for index, box in places]
            counts &= ~np.any(masks, axis=1, keepdims=True)
        self._count = max(np.count_nonzero(counts), 1)
        self._counts = counts
        _, self._frame_of_patch = np.unique([index for index, _ in places], return_inverse=True)
        self._given, self._restored = (np.where(counts, x, 0) for x in (given, restored))
        self._given_detail = self._without_means(self._given)
        self._restored_detail = self._without_means(self._restored)

    def _without_means(self, sample: Array) -> Array:
        """Return a sample less the mean of each frame's channel, and 0 where it does not count."""
        box_axes = tuple(range(2, sample.ndim))
        totals, counts = np.zeros((2, self._frame_of_patch.max() + 1, sample.shape[1]))
        np.add.at(totals, self._frame_of_patch, sample.sum(box_axes))
        np.add.at(counts, self._frame_of_patch, self._counts.sum(box_axes))
        means = np.expand_dims((totals / np.maximum(counts, 1))[self._frame_of_patch], box_axes)
        return (sample - means) * self._counts

    def _rms(self, sample: Array) -> float:
        return math.sqrt(np.square(sample).sum() / self._count)

    @cached_property
    def _contrast(self) -> float:
        return self._rms(self._given_detail)

    @cached_property
    def contrast_kept(self) -> float:
        """The result's standard deviation over the input's, which includes its noise."""
        return self._rms(self._restored_detail) / self._contrast if self._contrast else 1.0

    @property
    def misfit(self) -> float:
        """The rms of what the result leaves unexplained."""
        if self._evidence.misfit is not None:
            return self._evidence.misfit
        return self._rms(self._given - self._restored)

    def excess_misfit(self) -> float:
        """Return the misfit over the noise if it is far above that, and else 0."""
        misfit = self.misfit
        if not self._evidence.leaves_only_noise or misfit <= _VISIBLE * self._contrast:
            return 0.0
        level = self._noise_level
        if level is None:
            if misfit <= _FAR_WORSE * self._finest_grain():  # which spares measuring the noise
                return 0.0
            level = appraise(self._evidence.given).noise.level
        if misfit <= _FAR_WORSE * level:
            return 0.0
        return misfit / level if level else math.inf

    def _finest_grain(self) -> float:
        """Return the typical difference between neighbours, as the rms of white noise."""
        steps = np.abs(np.diff(self._given, axis=-1))
        some = steps.ravel()[:: steps.size // 2**12 | 1]
        return 1.05 * float(np.median(some)) if len(some) else 0.0

    def _coarse(self, sample: Array) -> Array:
        """Return the means of large blocks, in which noise averages out."""
        return patches.block_means(sample, self._coarse_sides)

    @cached_property
    def _coarse_sides(self) -> list[int]:
        large, small = _COARSE_BLOCKS
        pixels = large if self._given.size >= 2 * _LEAST_BLOCKS * large else small
        return patches.sides_of(self._given.shape[2:], pixels)

    @cached_property
    def _noise_in_coarse_blocks(self) -> float:
        """The variance that the input's fine grain gives to those means; ∞ if they are too few."""
        coarse_sides = self._coarse_sides
        split = _FINE_IN_COARSE ** (1 / len(coarse_sides))
        fine_sides = [max(round(side / split), 1) for side in coarse_sides]
        fine = patches.block_means(self._given_detail, fine_sides)
        ratio = math.prod(coarse_sides) / math.prod(fine_sides)
        if fine.size < _LEAST_BLOCKS * ratio or fine.shape[-1] < 2:
            return math.inf
        return float(np.mean(np.diff(fine, axis=-1) ** 2)) / 2 / ratio

    @cached_property
    def has_structure(self) -> bool:
        """Whether the input has coarse contrast that its grain cannot explain."""
        power = np.mean(self._coarse(self._given_detail) ** 2)
        return bool(power > _STRUCTURE * self._noise_in_coarse_blocks)

    @property
    def structure_kept(self) -> float:
        """The share of that coarse contrast that is in the result."""
        restored, given = self._coarse(self._restored_detail), self._coarse(self._given_detail)
        return math.sqrt(np.mean(restored**2) / np.mean(given**2))

    @cached_property
    def light_kept(self) -> float:
        """The factor from the input's coarse brightness to the result's; 1 if it has none."""
        if np.vdot(self._restored, self._given) >= _MOST * np.vdot(self._given, self._given):
            return 1.0
        restored, given = self._coarse(self._restored), self._coarse(self._given)
        power = np.mean(given**2)
        if power <= _STRUCTURE * self._noise_in_coarse_blocks:
            return 1.0
        return float(np.mean(restored * given) / power)
