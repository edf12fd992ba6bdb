"""The ways to denoise the frames of a series together. Each poses one denoising problem.

Each takes the problem of the frames alone, with data of (channel, frame, *space) and the stencil of
one frame, and the time weight.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays import checks, guesses
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.message import Message
from napari_tv.core.problem import DenoisingProblem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.regularisers.time import with_time
from napari_tv.core.series import events
from napari_tv.core.series.alignment import Alignment
from napari_tv.core.series.components import Components
from napari_tv.core.series.levels import Levels
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.primal_dual import primal_dual

# Both were set by hand, on the scenes of benchmarks/series.py.
_EVENT_BOOST = 1.0  # so much more of the weight does an event get, which no other frame smooths
_FIRST_LOOK = 32  # iterations, after which events show in the residual


class CoupledFrames(NamedTuple):
    """A denoising problem, and what turns its minimiser into the series."""

    problem: DenoisingProblem
    to_series: Callable[[Array], Array] = np.asarray


def plain(frames: DenoisingProblem, time_weight: float) -> CoupledFrames:
    """Pose temporal TV: add ``time_weight · Σ |u(t + 1) − u(t)|``."""
    spatial = frames.regulariser
    if not time_weight:  # nothing couples the frames
        penalty = replace(spatial, stencil=spatial.stencil.in_each_frame())
        return CoupledFrames(replace(frames, regulariser=penalty))
    stencil, weight = with_time(spatial.stencil, spatial.weight, time_weight)
    # Strengths belong to the spatial norms, which a weight of 0 drops. That of time gets ones.
    strengths = spatial.strengths if spatial.weight else None
    if strengths is not None:
        strengths = np.concatenate([strengths, np.ones_like(strengths[:1])])
    return CoupledFrames(replace(frames, regulariser=StencilPenalty(stencil, weight, strengths)))


def without_flicker(frames: DenoisingProblem, time_weight: float) -> CoupledFrames:
    """Pose temporal TV on frames that are brought to one brightness, which they then get back."""
    data = _filled_from_other_frames(frames)
    levels = Levels(data)
    likelihood = Squares(levels.evened(data), frames.likelihood.observed)
    problem = plain(replace(frames, likelihood=likelihood), time_weight).problem
    return CoupledFrames(problem, levels.restored)


def adaptive(frames: DenoisingProblem, time_weight: float) -> CoupledFrames:
    """Pose temporal TV without flicker, switched off at the transients that it would take away."""
    problem, to_series = without_flicker(frames, time_weight)
    transients = events.find(_first_residual(problem))
    if transients is None:
        return CoupledFrames(problem, to_series)
    penalty = problem.regulariser
    strengths = np.ones((len(penalty.stencil.norms), *transients.shape), np.float32)
    strengths[:] = 1 if penalty.strengths is None else penalty.strengths
    in_this_frame, in_this_or_the_next = events.shares(transients)
    strengths[:-1] *= 1 + _EVENT_BOOST * in_this_frame
    strengths[-1] = 1 - in_this_or_the_next  # the last norm is that of time
    penalty = replace(penalty, strengths=strengths)
    return CoupledFrames(replace(problem, regulariser=penalty), to_series)


def _first_residual(problem: DenoisingProblem) -> Array:
    """Return what a few iterations take away from the observed samples."""
    solver = primal_dual(problem)
    solve_quietly(solver, 0, _FIRST_LOOK)
    residual = problem.measurements - solver.image()
    if problem.likelihood.observed is not None:
        residual *= problem.likelihood.observed
    return residual


def by_components(frames: DenoisingProblem, time_weight: float) -> CoupledFrames:
    """Pose the denoising of the principal components, less those weaker than `time_weight`."""
    if frames.regulariser.strengths is not None:
        raise InputError(
            Message("{@time_model} 'components' takes no guide or regions; use 'adaptive'.")
        )
    components = Components(_filled_from_other_frames(frames), time_weight, frames.workers)
    stencil = frames.regulariser.stencil.in_each_frame()
    checks.memory("image", stencil.copies * components.images.nbytes)
    penalty = replace(frames.regulariser, stencil=stencil)
    problem = replace(frames, likelihood=Squares(components.images), regulariser=penalty)
    return CoupledFrames(problem, components.series)


def _filled_from_other_frames(frames: DenoisingProblem) -> Array:
    """Return the data, with a missing sample as it is on average in the other frames.

    A pixel that is missing in every frame gets the mean of the nearest one that is not.
    """
    data, observed = frames.measurements, frames.likelihood.observed
    if observed is None:
        return data
    counts = observed.sum(axis=1)
    means = (data * observed).sum(axis=1) / np.maximum(counts, 1).astype(data.dtype)
    for mean, count in zip(means, counts, strict=True):
        if count.any() and not count.all():
            nearest = ndimage.distance_transform_edt(
                count == 0, return_distances=False, return_indices=True
            )
            mean[...] = mean[tuple(nearest)]
    return np.where(observed, data, means[:, None])


def along(
    shifts: Array, frames: DenoisingProblem, model: "TimeModel", time_weight: float
) -> CoupledFrames:
    """Pose a time model on frames whose shifts are undone. They are moved back afterwards."""
    data, penalty = frames.measurements, frames.regulariser
    alignment = Alignment(shifts, data.shape[2:], frames.workers, in_runs=model.in_blocks)
    # The guesses beyond the frames' borders count as data. Leaving them out would make the solver
    # many times slower, and the result worse.
    observed = frames.likelihood.observed
    if observed is not None:
        data = guesses.filled_in_each_frame(data, ~observed)
        observed = alignment.laid_out(observed)
    likelihood = Squares(alignment.aligned(data), observed)
    if penalty.strengths is not None:
        penalty = replace(penalty, strengths=alignment.laid_out(penalty.strengths))
    checks.memory("image", penalty.stencil.copies * likelihood.data.nbytes)
    still = replace(frames, likelihood=likelihood, regulariser=penalty)
    problem, to_series = model.pose(still, time_weight)
    return CoupledFrames(problem, lambda image: alignment.returned(to_series(image)))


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
    pose: Callable[[DenoisingProblem, float], CoupledFrames]
    description: str
    in_blocks: bool = False


PLAIN = TimeModel("tv", plain, "total variation in time")
ADAPTIVE = TimeModel("adaptive", adaptive, "TV in time that spares events and flicker")
COMPONENTS = TimeModel("components", by_components, "their principal components", True)
TIME_MODELS = {model.name: model for model in (PLAIN, ADAPTIVE, COMPONENTS)}
