"""Denoising: the task, and its public function."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import angles, checks
from napari_tv.core.arrays.types import Array, DType, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.likelihoods import rician
from napari_tv.core.message import Message
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.series import components
from napari_tv.core.series.coupling import TIME_MODELS
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.denoise import movement
from napari_tv.core.tasks.denoise.choose import choose, measure_noise
from napari_tv.core.tasks.denoise.graph import run_on_graph
from napari_tv.core.tasks.denoise.load import NoisyImage, solver_copies
from napari_tv.core.tasks.denoise.pose import NoisyFrames, WrappedFrames
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.denoise.survey import surveyed
from napari_tv.core.tasks.parameters import SEPARATE_AXIS, Parameter
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.settings import Choice, chosen
from napari_tv.core.tasks.task import ImageTask, Title, Words
from napari_tv.core.tasks.windows import Survey


class DenoiseTask(ImageTask[DenoiseSettings, NoisyImage]):
    """Denoising."""

    name = "denoise"
    settings_type = DenoiseSettings
    on_graphs = staticmethod(run_on_graph)
    # fmt: off
    words = Words("remove noise", "denoised",
        "what was removed. A good one is grain alone, with no solid shapes.", "What was removed",
        idle="Next to nothing was removed. If you see grain, try a larger weight, or mark a noise "
        "region.")
    other_parameters = (
        SEPARATE_AXIS,
        Parameter("use_phase", "tick", "Use the phase",
            "Denoises the layer's complex values, which leaves no grey floor, and not its "
            "magnitudes.", False, use="display"),
        Parameter("image", "input", "Image", "Its mean in each label is the value to denoise.",
            None, use="layers"),
        Parameter("feature", "text", "Feature", "The values to denoise.", None, use="layers"),
        Parameter("neighbours", "whole", "Neighbours", "How many points each is joined to.", 6,
            use="layers"),
    )
    # fmt: on

    def surveyed(
        self, image: Any, settings: ChannelSettings[DenoiseSettings]
    ) -> ChannelSettings[DenoiseSettings]:
        return surveyed(checks.lazy_array("image", image), settings)

    def load(self, image: Any, settings: DenoiseSettings) -> NoisyImage:
        return NoisyImage(image, settings)

    def choose(self, data: NoisyImage, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
        return choose(data, settings)

    def pose(self, data: NoisyImage, settings: DenoiseSettings) -> Parts:
        return (WrappedFrames if settings.period else NoisyFrames)(data, settings)

    def with_noise(self, data: NoisyImage, settings: DenoiseSettings) -> DenoiseSettings:
        return replace(
            settings, measured_noise=settings.measured_noise or measure_noise(data, settings)
        )

    def example(self, dtype: DType, real: bool) -> tuple[Array, dict[str, Any]]:
        """Return an even field, on which the trials with held-out pixels get compiled too."""
        return np.random.default_rng(0).poisson(50, (48, 48)).astype(dtype), {}

    def first_choice(self, arguments: Mapping[str, object]) -> dict[str, str]:
        return {} if arguments.keys() & {"model", "weight", "solver"} else {"model": "auto"}

    def title(self, arguments: Mapping[str, object]) -> Title:
        title = super().title(arguments)
        return Title(title.model) if title.model else title

    def prior(self, image: Sliceable, settings: DenoiseSettings) -> Prior:
        axes = settings.axes(image.shape)
        prior = Prior(settings.candidates[-1], image, axes.with_time_as_batch(), squeeze=False)
        if axes.time and settings.time_weight != 0:
            return prior.with_frames(prior.frames.as_series(*axes.time))
        return prior

    def copies(self, prior: Prior) -> float:
        return solver_copies(prior)

    def residual(self, image: Array, settings: DenoiseSettings, restored: Array) -> Array:
        image = movement.steadied(movement.straightened(image, settings), settings)
        if settings.noise_model == "rician":
            return image - rician.mean(
                restored, chosen(settings.noise_level), chosen(settings.coils)
            )
        return image - self.comparable(restored, image, settings)

    def has_unbiased_input(self, settings: DenoiseSettings) -> bool:
        has_other_values = settings.noise_model == "rician" or settings.period
        is_moved = settings.stabilise or settings.shift_of_lines
        return not (
            has_other_values or is_moved or settings.bad_pixels or settings.follows_the_noise
        )

    def comparable(self, values: Array, other: Array, settings: DenoiseSettings) -> Array:
        return angles.nearest(values, other, settings.period) if settings.period else values

    def for_tiles(self, settings: DenoiseSettings) -> DenoiseSettings:
        if settings.follows_the_noise:
            template = "{@noise_map} is 'measured', but tiles take one weight; choose 'even'."
            raise InputError(Message(template))
        return replace(settings, noise_map="even")

    def tile_bytes(self, prior: Prior) -> float:
        return super().tile_bytes(prior) * (2 if prior.frames.axes.time else 1)

    def in_lockstep(self, prior: Prior, settings: DenoiseSettings) -> bool:
        return not prior.stencil.auxiliaries and settings.solver == "auto"

    def grain(self, prior: Prior, settings: DenoiseSettings) -> Shape | None:
        if prior.frames.axes.time and TIME_MODELS[settings.time_model].in_blocks:
            return components.grain(prior.frames.shape)
        return None

    def halo(self, survey: Survey, settings: DenoiseSettings) -> list[int]:
        if grain := self.grain(survey.prior, settings):
            return [0, *grain[1:]]
        in_space = super().halo(survey, settings)
        if survey.prior.frames.axes.time:
            return [survey.depth(chosen(settings.time_weight)), *in_space]
        return in_space

    def displacement(self, survey: Survey, settings: DenoiseSettings) -> list[int]:
        frames = survey.prior.frames
        reach = np.zeros(len(frames.axes.solved))
        if (motion := settings.motion) is not None:
            space = slice(len(frames.axes.time), None)
            reach[space] = motion.reach(components.RUN)
            if settings.stabilise:
                reach[space] += np.abs(motion.of_each_series).max(axis=(0, 1))
        reach[-1] += abs(settings.shift_of_lines)
        grain = self.grain(survey.prior, settings) or 1  # a halo must hold whole blocks
        return list(map(int, np.ceil(reach / grain) * grain))


DENOISE = DenoiseTask()
_DEFAULTS: Any = DenoiseSettings()


def denoise(
    image: ArrayLike,
    weight: float | str | Sequence[float | str] = _DEFAULTS.weight,
    *,
    model: str | Sequence[str] = _DEFAULTS.model,
    smoothing: float = _DEFAULTS.smoothing,
    noise_level: float | str = _DEFAULTS.noise_level,
    noise_region: ArrayLike | None = _DEFAULTS.noise_region,
    noise_model: str = _DEFAULTS.noise_model,
    coils: float | str = _DEFAULTS.coils,
    noise_map: str = _DEFAULTS.noise_map,
    bad_pixels: str | Sequence[str] | None = _DEFAULTS.bad_pixels,
    period: float | None = _DEFAULTS.period,
    stencil: str = _DEFAULTS.stencil,
    diagonal: bool = _DEFAULTS.diagonal,
    guide: ArrayLike | None = _DEFAULTS.guide,
    guide_scale: float | str = _DEFAULTS.guide_scale,
    regions: ArrayLike | None = _DEFAULTS.regions,
    spacing: Sequence[float] | None = _DEFAULTS.spacing,
    channel_axis: int | str | None = _DEFAULTS.channel_axis,
    separate_axis: int | str | None = None,
    batch_axes: Sequence[int | str] = _DEFAULTS.batch_axes,
    time_axis: int | str | None = _DEFAULTS.time_axis,
    time_weight: float | str | Sequence[float | str] = _DEFAULTS.time_weight,
    time_model: str | Sequence[str] = _DEFAULTS.time_model,
    follow_motion: bool | str = _DEFAULTS.follow_motion,
    stabilise: bool = _DEFAULTS.stabilise,
    line_shift: float | str = _DEFAULTS.line_shift,
    uncertainty: bool = _DEFAULTS.uncertainty,
    solver: str = _DEFAULTS.solver,
    tol: float = _DEFAULTS.tol,
    max_iter: int | None = _DEFAULTS.max_iter,
    callback: Callback | None = None,
    workers: int | None = _DEFAULTS.workers,
) -> Result:
    """Remove noise by minimising ``½‖u − image‖² + weight · R(u)``.

    Parameters
    ----------
    image
        Any number of axes. NaN, infinite and masked samples are left out, and come back as NaN.
        The axes of an ``xarray.DataArray`` may be given by their names.
    weight
        In the image's own units; larger is smoother. ``"auto"`` finds it from the noise, and
        tests it on pixels that are held out.
    model
        R: ``"rof1"``, ``"rof2"``, ``"tgv"``, ``"tvdis"`` or ``"graph"``. ``"auto"`` is whichever
        of the first two has the least expected error; ``Result.parameters["model"]`` names it.
    smoothing
        A factor on the automatic weight: above 1 is smoother, below 1 sharper.
    noise_level
        The noise's standard deviation, for the automatic weight. Given, the noise counts as white.
    noise_region
        True where the scene is even. The noise and its correlation are then measured there, unless
        `noise_level` is given.
    noise_model
        ``"rician"`` is for magnitude MRI: it also takes away the floor that noise leaves in dark
        places. `noise_level` is then that of the real part, as it shows in bright tissue.
    coils
        For ``"rician"``: the image is the root sum of squares of so many coils' images, whose floor
        is higher. ``"auto"`` finds that from the air; with a given weight and noise level it is 1.
    noise_map
        ``"measured"`` makes the weight follow the local noise, as parallel imaging needs; `weight`
        is then its geometric mean. ``"auto"`` does so where the noise is seen to vary with the
        place, if the weight and the noise are automatic, and is otherwise ``"even"``.
    bad_pixels
        The kinds to find and leave out of the fit, or ``"auto"`` for all: ``"hot"`` (and dead)
        pixels, which are filled in; ``"saturated"`` areas and constant ``"padding"``, which stay.
    period
        For phases and angles: one full turn, such as ``2 * np.pi`` or 360. The values are denoised
        as points on a circle, and come back in the interval that the image's own wrap into.
    stencil
        For ``"tvdis"``: ``"centred"``, or ``"printed"`` as in the paper.
    diagonal
        For ``"graph"``: join diagonal neighbours too.
    guide, guide_scale
        For ``"graph"``: an image whose steps weaken the edges across them, by the factor
        ``exp(−(step / guide_scale)² / 2)``.
    regions
        For ``"graph"``: labels; nothing is smoothed across their borders.
    spacing
        The pixel's size along each spatial axis, in any unit.
    channel_axis
        The axis of colours, which share their edges.
    separate_axis
        The axis of stains or detectors. Each gets its own automatic settings, as if it were run
        alone. `weight` and `model` may then be lists, and `spacing` leaves this axis out.
    batch_axes
        Axes of separate images. They share one automatic weight. Where those along the first are
        repeats of one scene, their differences help to measure the noise.
    time_axis, time_weight
        An axis of frames, which are solved together with ``time_weight · Σ |u(t + 1) − u(t)|``
        added. `spacing` leaves it out. The automatic time weight is 0 where that does not help.
    time_model
        ``"tv"`` is that term as it stands. ``"adaptive"`` spares brief events, bleaching and
        flicker. ``"components"`` denoises the frames' principal components in their place;
        `time_weight` is then the strongest noise that it may drop. ``"auto"`` is ``"tv"`` for a
        given `time_weight`, and else whichever of the other two has the least expected error.
    follow_motion
        Find how far the scene has shifted in each frame, and solve the frames along that motion.
        The result stays on the input's pixels, and `Result.shifts` has the shifts. ``"auto"`` does
        so where it helps, but not with a given `time_weight`.
    stabilise
        Return the movie with the scene held where it lies in the first frame.
    line_shift
        How many pixels the odd rows lie to the right of the even ones, after a two-way scan. They
        are moved back. ``"auto"`` finds it, unless `weight` is given or `follow_motion` is False.
    uncertainty
        Also estimate `Result.uncertainty`, the expected rms error of each pixel. That takes about
        six more solves.
    solver
        ``"auto"``, or a paper's method: ``"projection"`` or ``"chambolle"`` for the ROF models,
        ``"chambolle_pock"`` for ``"tvdis"``, ``"coordinate"`` for ``"graph"``.
    tol
        The relative error of the objective at which to stop.
    max_iter
        Stop after this many iterations at most, with a `ConvergenceWarning`.
    callback
        Called with a `Progress` at each check. It may return True to stop.
    workers
        Threads to use; by default one for each core. The result does not depend on it.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.denoise([0.0] * 8 + [1.0] * 8, weight=1, tol=1e-9).data[6:10].round(3)
    array([0.125, 0.125, 0.875, 0.875])
    """
    arguments = dict(locals())
    return running.call(DENOISE, arguments.pop("image"), **arguments)
