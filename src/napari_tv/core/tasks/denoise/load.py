"""A noisy image, checked against its settings and searched for bad pixels."""

from typing import Any

from napari_tv.core.arrays import angles, checks
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.selection import region
from napari_tv.core.solvers.solver import Control
from napari_tv.core.tasks.denoise import movement
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.settings import given

_SERIES_COPIES = 4  # the difference in time, the frames without flicker, and where the events are


class NoisyImage:
    """The input of denoising, with the shift of every other line undone.

    Attributes
    ----------
    as_given, frames
        Its single frames; and those as they are solved, which with a period are complex.
    priors
        Each model that the settings allow, on the single frames, by name.
    may_couple_frames
        Whether there are several frames in time, and their weight is not 0.
    noise_mask
        Where the user says that the scene is even, if anywhere.
    bad_kinds, bad
        The kinds of bad pixels that were asked for, and those pixels.
    """

    def __init__(self, image: Any, settings: DenoiseSettings) -> None:
        array = movement.straightened(checks.lazy_array("image", image), settings)
        self.axes = axes = settings.axes(array.shape)
        self.as_given = Frames(array, axes.with_time_as_batch())
        if settings.period:
            array = _on_the_circle(self.as_given, settings.period)
        self.may_couple_frames = (
            bool(axes.time) and axes.shape[axes.time[0]] > 1 and settings.time_weight != 0
        )
        if self.may_couple_frames and settings.solver != "auto":
            template = "{@solver} {solver:choice} takes one frame at a time; use {default}."
            raise InputError(
                Message(template, solver=settings.solver, default=Phrase.DEFAULT_SOLVER)
            )
        self.priors = {
            model.name: Prior(
                model,
                array,
                axes.with_time_as_batch(),
                guide=settings.guide,
                guide_scale=given(settings.guide_scale),
                regions=settings.regions,
                stencil=settings.stencil,
                diagonal=settings.diagonal,
            )
            for model in settings.candidates
        }
        *_, most_demanding = self.priors.values()
        self.frames = most_demanding.frames
        self._check_memory(most_demanding, settings.control)
        self.noise_mask = region.marked(self.frames, settings.noise_region)
        if settings.noise_model == "rician" and self.frames.is_complex:
            template = "{@noise_model} 'rician' is for magnitudes, but {@image} is complex; leave "
            raise InputError(Message(template + "it out."))
        self.bad_kinds = checks.bad_pixels("bad_pixels", settings.bad_pixels)
        self.bad = BadPixels(
            array, axes.with_time_as_batch(), self.bad_kinds, settings.control.workers
        )

    def _check_memory(self, prior: Prior, control: Control) -> None:
        if self.may_couple_frames:
            prior = prior.with_frames(prior.frames.as_series(*self.axes.time))
        at_once = control.at_once(prior.frames.count, prior.frames.samples)
        checks.memory("image", prior.memory(solver_copies(prior), at_once))


def _on_the_circle(frames: Frames, period: float) -> Array:
    """Return values that wrap around as points on a circle, which do not."""
    if frames.is_complex:
        template = "{@period} is for real values, but {@image} is complex; leave it out."
        raise InputError(Message(template))
    checks.memory("image", frames.bytes_needed(0, 0) + 3 * frames.output_bytes)
    return angles.on_the_circle(frames, period)


def solver_copies(prior: Prior) -> float:
    """Return how many arrays of the size of a frame, or of a series, the solver holds."""
    return prior.stencil.copies + (_SERIES_COPIES if prior.frames.axes.time else 0)
