"""Trying the automatic weight and model on pixels that are held out of a sample of the image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.problem import AnyProblem, denoising
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.selection import patches, variogram
from napari_tv.core.selection.appraisal import Appraisal
from napari_tv.core.selection.overruling import Challenge, Ladder, Ruling, Trust
from napari_tv.core.selection.risk import FAR_BEYOND_NOISE
from napari_tv.core.selection.time import SeriesWeights
from napari_tv.core.selection.validation import Method
from napari_tv.core.series.coupling import CoupledFrames
from napari_tv.core.solvers.solver import Control

# These were set by hand. benchmarks/unforeseen.py measures what the choice loses.
_PIXELS = 2**16  # on which weights are tried
_PLANE_PATCH, _DEEP_PATCH = 2**12, 2**14  # pixels in a patch of a plane, and of a volume or series
_GLANCE_EVERY = 4  # one patch in so many is tried first
_LOOKED_AT = 2**20  # pixels from which the patches are drawn
_COARSE_BLOCK = 64  # pixels whose mean shows the scene through the noise
_ROUGHLY = Control(tol=4e-3, max_iter=300)
_LEVEL_MARGIN = 1.5  # a confident guess of the noise's variance may be too low by this factor


class Option(NamedTuple):
    """A model with its weights, in the image's units."""

    prior: Prior
    weights: SeriesWeights

    def times(self, factor: float) -> "Option":
        """Return this option with a factor on its weight, and on a time weight that smooths."""
        model, weight, time_weight = self.weights
        time_factor = 1 if model.in_blocks else factor
        return Option(self.prior, SeriesWeights(model, factor * weight, time_factor * time_weight))

    def times_in_space(self, factor: float) -> "Option":
        """Return this option with a factor on its spatial weight alone."""
        return Option(self.prior, self.weights._replace(weight=factor * self.weights.weight))

    def in_place_of(self, first_guess: "Option") -> Finding:
        """Return the finding that held-out pixels chose this option over a first guess."""
        return findings.OVERRULED(
            model=self.prior.model.title,
            weight=self.weights.weight,
            first_model=first_guess.prior.model.title,
            first_weight=first_guess.weights.weight,
        )


class Judge(NamedTuple):
    """Tests first guesses on an input.

    Attributes
    ----------
    frames, without_hot
        Its single frames, as they are and with their hot pixels filled in.
    appraisal
        What the first guess knew of its noise.
    """

    frames: Frames
    without_hot: Frames
    appraisal: Appraisal
    workers: int

    def ruling_on_series(self, ladders: Sequence[Ladder[Option]], level: float) -> Ruling[Option]:
        """Test options that solve the frames together, along the axis of time that they have."""
        (axis,) = ladders[0](1.0).prior.frames.axes.time
        frames, without_hot = self.frames.as_series(axis), self.without_hot.as_series(axis)
        return self._replace(frames=frames, without_hot=without_hot).ruling_on(ladders, level)

    def ruling_on(self, ladders: Sequence[Ladder[Option]], level: float) -> Ruling[Option]:
        """Test the first ladder's first option against the rest, given the noise as it was guessed.

        An image that is tiny, or whose detail outweighs its noise, lets the first guess stand.
        """
        sample = _Sample.of(self.frames, self.without_hot, level)
        grain = variogram.grain_of(sample.values, sample.space)
        if grain is None:
            return Ruling()

        def challenge_on(some: _Sample) -> Challenge[Option]:
            problem = some.problem(ladders[0](1.0).prior, self.workers)
            return Challenge(
                problem, grain, self._trust(), some.method_of, _ROUGHLY, some.importance
            )

        has_enough = len(sample.places) >= 2 * _GLANCE_EVERY
        glance = challenge_on(sample.every(_GLANCE_EVERY)) if has_enough else None
        ruling = challenge_on(sample).ruling(ladders, glance)
        if grain.is_shared and ruling.better is None:
            blotches = variogram.sill_of(sample.values, sample.space) or 0
            ruling = ruling._replace(is_doubtful=ruling.is_doubtful or blotches > _LEVEL_MARGIN)
        return ruling._replace(noise_level=ruling.noise_level * level)

    def _trust(self) -> Trust:
        """Return how far the first guess is believed, in units of its noise."""
        if not self.appraisal.is_sure:
            return Trust()
        # The network was taught to keep the shapes of faint spots, at some cost in squared error.
        keeps_spots = self.appraisal.share > 0.5 and not self.frames.axes.time
        return Trust(_LEVEL_MARGIN, may_keep_soft_grain=keeps_spots)


@dataclass(frozen=True)
class _Sample:
    """Some patches of an input as one denoising problem, in units of the noise `level`.

    Patches of single frames become the frames of that problem, with nothing to join them. Patches
    of a series go end to end in space.

    Attributes
    ----------
    values, shares
        As (patch, channel, *box) without their means, and how much of the input each stands for.
    """

    frames: Frames
    level: float
    places: list[patches.Place]
    values: Array
    shares: Array

    @classmethod
    def of(cls, frames: Frames, without_hot: Frames, level: float) -> "_Sample":
        """Draw patches of an input, with those hot pixels that are not far beyond its noise."""
        places, cleaned, shares = _drawn_patches(without_hot)
        as_they_are = patches.cut(frames, places)
        is_tail = np.abs(as_they_are - cleaned) < FAR_BEYOND_NOISE * level
        values = np.where(is_tail, as_they_are, cleaned)
        values -= patches.known_mean(values, tuple(range(2, values.ndim)))
        return cls(frames, level, places, (values / level).astype(np.float32), shares)

    def every(self, step: int) -> "_Sample":
        """Return one in so many of the patches."""
        some = slice(step // 2, None, step)
        return replace(
            self, places=self.places[some], values=self.values[some], shares=self.shares[some]
        )

    @property
    def space(self) -> range:
        """The spatial axes of the `values`."""
        return range(2 + len(self.frames.axes.time), self.values.ndim)

    @property
    def importance(self) -> Array:
        """How much of the input each measurement of the problem stands for."""
        shares = self.shares.reshape(-1, *[1] * (self.values.ndim - 1))
        return self._joined(np.broadcast_to(shares, self.values.shape))

    @property
    def _are_stacked(self) -> bool:
        return not self.frames.axes.time and len(self.values) > 1

    def _joined(self, each: Array) -> Array:
        """Return (patch, channel, *box) as the measurements of one problem."""
        if self._are_stacked:
            return np.ascontiguousarray(each.swapaxes(0, 1))
        return np.concatenate(list(each), axis=-1)

    def problem(self, prior: Prior, workers: int) -> AnyProblem:
        """Return the problem of the patches, at a weight that each method will replace."""
        values = self._joined(self.values)
        known = np.isfinite(values)
        observed = None if known.all() else known
        penalty = StencilPenalty(prior.stencil, 0.0)
        return denoising(np.nan_to_num(values), penalty, observed, workers)

    def method_of(self, option: Option) -> Method:
        """Return how an option restores the patches."""
        prior = option.prior.with_frames(self.frames)
        stencil = prior.stencil.in_each_frame() if self._are_stacked else prior.stencil
        strengths = None
        if prior.has_strengths:
            strengths = self._joined(np.array([prior.strengths(*place) for place in self.places]))
        penalty = StencilPenalty(stencil, option.weights.weight / self.level, strengths)
        return partial(self._posed, option.weights, penalty)

    def _posed(
        self, weights: SeriesWeights, penalty: StencilPenalty, problem: AnyProblem
    ) -> CoupledFrames:
        problem = replace(problem, regulariser=penalty)
        if not self.frames.axes.time:
            return CoupledFrames(problem)
        return weights.model.pose(problem, weights.time_weight / self.level)


def _drawn_patches(frames: Frames) -> tuple[list[patches.Place], Array, Array]:
    """Return where some patches lie, their pixels, and how much of the image each stands for.

    A large weight erases faint structures, which may fill a small part of the image. So patches are
    drawn in proportion to their coarse contrast.
    """
    patch = _PLANE_PATCH if len(frames.shape) < 3 else _DEEP_PATCH
    pixels = math.prod(frames.shape)
    places = patches.places(frames, _LOOKED_AT, pixels if pixels <= _PIXELS else patch)
    sample = patches.cut(frames, places)
    space = tuple(range(2, sample.ndim))
    centred = np.nan_to_num(sample - patches.known_mean(sample, space))
    coarse = patches.block_means(centred, patches.sides_of(sample.shape[2:], _COARSE_BLOCK))
    contrast = np.sqrt(np.mean(coarse**2, axis=(1, *space)))
    chosen, shares = patches.drawn(contrast, _PIXELS // sample[0, 0].size)
    return [places[index] for index in chosen], sample[chosen], shares
