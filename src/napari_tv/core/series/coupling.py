"""The ways to denoise the frames of a series together. Each poses one denoising problem.

Each takes the problem of the frames alone, with data of (channel, frame, *space) and the stencil of
one frame, and the time weight.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers.time import with_time
from napari_tv.core.series import events
from napari_tv.core.series.components import Components
from napari_tv.core.series.levels import Levels
from napari_tv.core.solvers.driver import settle
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.problem import Denoising

_ALONE = 1.0  # so much more of the weight does an event get, which no other frame smooths
_FIRST_LOOK = 32  # iterations, after which events show in the residual


class Posed(NamedTuple):
    """A problem, and what turns its minimiser into the series."""

    problem: Denoising
    series: Callable[[Array], Array] = np.asarray


def plain(frames: Denoising, time_weight: float) -> Posed:
    """Add ``time_weight · Σ |u(t + 1) − u(t)|``."""
    if not time_weight:
        return Posed(replace(frames, stencil=frames.stencil.in_each_frame()))
    stencil, weight = with_time(frames.stencil, frames.weight, time_weight)
    strengths = frames.strengths if frames.weight else None
    if strengths is not None:
        strengths = np.concatenate([strengths, np.ones_like(strengths[:1])])
    return Posed(replace(frames, stencil=stencil, weight=weight, strengths=strengths))


def evened(frames: Denoising, time_weight: float) -> Posed:
    """Add that term for frames that were brought to one brightness."""
    levels = Levels(data := _filled(frames))
    problem = plain(replace(frames, data=levels.evened(data)), time_weight).problem
    return Posed(problem, levels.restored)


def adaptive(frames: Denoising, time_weight: float) -> Posed:
    """Do that, but leave the term out where a first solve shows that it takes an event away."""
    problem, series = evened(frames, time_weight)
    settle(first := primal_dual(problem), 0, _FIRST_LOOK)
    residual = problem.data - first.image()
    del first
    if problem.status is not None:
        residual *= problem.status
    if (found := events.find(residual)) is None:
        return Posed(problem, series)
    strengths = np.ones((len(problem.stencil.norms), *found.shape), np.float32)
    strengths[:] = 1 if problem.strengths is None else problem.strengths
    own, either = events.shares(found)
    strengths[:-1] *= 1 + _ALONE * own
    strengths[-1] = 1 - either
    return Posed(replace(problem, strengths=strengths), series)


def by_components(frames: Denoising, time_weight: float) -> Posed:
    """Denoise the principal components in place of the frames."""
    if frames.strengths is not None:
        raise InputError("time_model 'components' takes no guide or regions; use 'adaptive'.")
    found = Components(_filled(frames), time_weight, frames.workers)
    stencil = frames.stencil.in_each_frame()
    checks.memory("image", stencil.copies * found.images.nbytes)
    problem = replace(frames, stencil=stencil, data=found.images, status=None)
    return Posed(problem, found.series)


def _filled(frames: Denoising) -> Array:
    """Return the data, with a missing sample as it is on average in the other frames."""
    if (known := frames.status) is None:
        return frames.data
    counts = known.sum(axis=1)
    means = (frames.data * known).sum(axis=1) / np.maximum(counts, 1).astype(frames.data.dtype)
    for mean, count in zip(means, counts, strict=True):
        if count.any() and not count.all():
            nearest = ndimage.distance_transform_edt(count == 0, None, False, True)
            mean[...] = mean[tuple(nearest)]
    return np.where(known, frames.data, means[:, None])


class TimeModel(NamedTuple):
    """A value of ``time_model``.

    Attributes
    ----------
    description
        What a status line and a paper's methods call it.
    in_blocks
        It works on the blocks of `components.grain`, and its weight is no pull between frames.
    """

    name: str
    pose: Callable[[Denoising, float], Posed]
    description: str
    in_blocks: bool = False


PLAIN = TimeModel("tv", plain, "total variation in time")
ADAPTIVE = TimeModel("adaptive", adaptive, "TV in time that spares events and flicker")
COMPONENTS = TimeModel("components", by_components, "their principal components", True)
TIME_MODELS = {model.name: model for model in (PLAIN, ADAPTIVE, COMPONENTS)}
