"""Deblurring: the task, and its public function."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array, DType
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.operators.convolution import reblurred
from napari_tv.core.psf import measured, shapes
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.solvers.coarse_to_fine import core_reach
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.deblur.choose import choose, measure_noise
from napari_tv.core.tasks.deblur.lights import FramesSparingLights
from napari_tv.core.tasks.deblur.load import BlurredImage, solver_copies
from napari_tv.core.tasks.deblur.pose import frames_for
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.parameters import SEPARATE_AXIS, Parameter
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.settings import Choice, given
from napari_tv.core.tasks.task import ImageTask, Title, Words, noisy_square
from napari_tv.core.tasks.windows import LEAST_HALO, Survey


class DeblurTask(ImageTask[DeblurSettings, BlurredImage]):
    """Deblurring."""

    name = "deblur"
    settings_type = DeblurSettings
    # fmt: off
    words = Words("undo a blur", "deconvolved",
        "the input minus the result blurred again. A good one is grain alone.",
        "What the result leaves unexplained", "check the PSF, and only then try a smaller weight")
    other_parameters = (
        SEPARATE_AXIS,
        Parameter("beads", "tick", "It is an image of beads",
            "The PSF is the mean of the isolated beads in it.", False, use="psf"),
        Parameter("optics", "mapping", "Fit to the beads",
            "A model of the optics that is fitted to the beads has none of their noise.", None,
            use="psf"),
        Parameter("clean_psf", "tick", "Clean the PSF",
            "Remove its background, recentre, resample and crop it.", False, use="psf"),
    )
    # fmt: on

    def load(self, image: Any, settings: DeblurSettings) -> BlurredImage:
        return BlurredImage(image, settings)

    def choose(self, data: BlurredImage, settings: DeblurSettings) -> Choice[DeblurSettings]:
        return choose(data, settings)

    def pose(self, data: BlurredImage, settings: DeblurSettings) -> Parts:
        if settings.spare_lights:
            return FramesSparingLights(data.under(settings), settings)
        return frames_for(data, settings)

    def with_noise(self, data: BlurredImage, settings: DeblurSettings) -> DeblurSettings:
        noise = settings.measured_noise or measure_noise(data.under(settings), settings)
        return replace(settings, measured_noise=noise)

    def example(self, dtype: DType, real: bool) -> tuple[Array, dict[str, Any]]:
        return noisy_square(dtype), {"psf": shapes.gaussian(1)}

    def first_choice(self, arguments: Mapping[str, object]) -> dict[str, str]:
        psf = arguments.get("psf")
        of_optics = psf is None or is_optics(psf)
        tuning = {"model", "weight", "solver", "damping", "noise_level", "noise_region"}
        return {"noise_model": "poisson"} if of_optics and not arguments.keys() & tuning else {}

    def title(self, arguments: Mapping[str, object]) -> Title:
        if arguments.get("noise_model") != "poisson":
            return Title(super().title(arguments).model, "deblurred")
        if arguments.get("solver") == "richardson_lucy":
            return Title("Richardson-Lucy")
        return Title(deed="deconvolved")

    def copies(self, prior: Prior) -> float:
        return solver_copies(prior)

    def residual(self, image: Array, settings: DeblurSettings, restored: Array) -> Array:
        space = self.prior(image, settings).frames.axes.space
        psf = _psf_in_use(settings)
        return image - reblurred(restored, psf, space, periodic=settings.boundary == "periodic")

    def for_tiles(self, settings: DeblurSettings) -> DeblurSettings:
        if settings.boundary == "periodic":
            raise InputError(
                Message("{@boundary} is 'periodic', but tiles do not wrap around; use 'unknown'.")
            )
        if settings.psf is None:
            raise InputError(Message("{@psf} is missing; give it as a keyword."))
        return settings

    def tile_tol(self, prior: Prior) -> float:
        return 1e-3 if prior.model.gradient else super().tile_tol(prior)

    def tile_bytes(self, prior: Prior) -> float:
        """Give a stack under Good's roughness more memory, or most of a tile would be halo."""
        is_stack = prior.model.gradient and len(prior.sides) > 2
        return 8e8 if is_stack else super().tile_bytes(prior)

    def halo(self, survey: Survey, settings: DeblurSettings) -> list[int]:
        """Return a multiple of the PSF's standard deviation. Good's roughness needs only its core.

        The multiples were set by hand; benchmarks/large.py measures the seams that they leave.
        """
        psf, ndim = _psf_in_use(settings), len(survey.prior.sides)
        light = np.abs(psf).reshape((1,) * (ndim - psf.ndim) + psf.shape[-ndim:])
        if survey.prior.model.gradient:
            sizes = zip(light.shape, core_reach(light), strict=True)
            return [min(size + LEAST_HALO, 4 * reach) for size, reach in sizes]
        halo = []
        for axis, size in enumerate(light.shape):
            profile = light.swapaxes(0, axis).reshape(size, -1).sum(axis=1) / light.sum()
            deviation = math.sqrt(profile @ (np.arange(size) - size // 2) ** 2)
            reach = min(64 * deviation, 128) if ndim < 3 else 16 * deviation
            halo.append(max(LEAST_HALO, size, math.ceil(reach)))
        return halo


def _psf_in_use(settings: DeblurSettings) -> Array:
    """Return the PSF with a sum of 1, at the scale that was given or chosen."""
    return measured.scaled(
        measured.normalised(settings.unscaled_psf), given(settings.psf_scale) or 1.0
    )


DEBLUR = DeblurTask()
_DEFAULTS: Any = DeblurSettings()


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    weight: float | str | Sequence[float | str] = _DEFAULTS.weight,
    *,
    model: str = _DEFAULTS.model,
    psf_scale: float | str = _DEFAULTS.psf_scale,
    psf_size: int | str = _DEFAULTS.psf_size,
    psf_region: ArrayLike | None = _DEFAULTS.psf_region,
    noise_model: str = _DEFAULTS.noise_model,
    background: float | str = _DEFAULTS.background,
    gain: float | str = _DEFAULTS.gain,
    offset: float | str = _DEFAULTS.offset,
    smoothing: float = _DEFAULTS.smoothing,
    noise_level: float | str = _DEFAULTS.noise_level,
    noise_region: ArrayLike | None = _DEFAULTS.noise_region,
    damping: float | str = _DEFAULTS.damping,
    boundary: str = _DEFAULTS.boundary,
    nonnegative: bool = _DEFAULTS.nonnegative,
    bad_pixels: str | Sequence[str] | None = _DEFAULTS.bad_pixels,
    spare_lights: bool | str = _DEFAULTS.spare_lights,
    spacing: Sequence[float] | None = _DEFAULTS.spacing,
    channel_axis: int | str | None = _DEFAULTS.channel_axis,
    separate_axis: int | str | None = None,
    batch_axes: Sequence[int | str] = _DEFAULTS.batch_axes,
    uncertainty: bool = _DEFAULTS.uncertainty,
    solver: str = _DEFAULTS.solver,
    tol: float = _DEFAULTS.tol,
    max_iter: int | None = _DEFAULTS.max_iter,
    callback: Callback | None = None,
    workers: int | None = _DEFAULTS.workers,
) -> Result:
    """Undo a blur by minimising ``½‖psf ∗ u − image‖² + weight · R(u)``.

    Parameters
    ----------
    image
        As in `denoise`.
    psf
        The point-spread function, over the spatial axes or the last few of them. It is scaled to
        a sum of 1, and its centre is index ``n // 2``. See `napari_tv.psf`. ``"auto"`` finds it
        from a grey or colour plane: a Gaussian, a disc, a line, camera shake, or no blur at all.
        `Result.psf` then holds it, and `Result.notes` says what it is and how sure that is.
    weight
        In the image's own units; larger is smoother. ``"auto"`` finds it from the spectrum, and
        under Good's roughness from how well pixels that are held out are predicted.
    model
        ``"j"``, the variant of Jalalzai and Chambolle, or any model of `denoise`; under photon
        noise also ``"good"``, Good's roughness. ``"auto"`` is that there, and else ``"j"``.
    psf_scale
        A factor on the PSF's widths. ``"auto"`` is 1, unless held-out pixels reject the PSF as too
        wide; then it is the largest that they accept. With a typed `weight` it is 1.
        `Result.psf` is the PSF that was used.
    psf_size, psf_region
        For a PSF that is found: the most pixels that it spans, and a mask of where to look. By
        default its size is found too, in the part of the picture with the best edges.
    noise_model
        ``"poisson"`` puts the likelihood of photon counts in place of the squares. The result is
        then never below `background`, and the weight has no unit.
    background, gain, offset
        For ``"poisson"``: the value where nothing shines, and the line ``gain · (value − offset)``
        of the noise's variance. Read noise lowers `offset`.
    damping
        For ``"j"``: adds ``½ · damping · ‖p‖²``. The paper has 0, which strings beads along edges.
    boundary
        ``"unknown"``: the scene goes on beyond the image. ``"periodic"``: it wraps around.
    nonnegative
        Keep the result at 0 or above.
    bad_pixels
        As in `denoise`, but all kinds by default. Saturated pixels only say that the blurred scene
        is at least that bright. Give ``[]`` to trust every pixel.
    spare_lights
        Under Gaussian noise: leave those burnt-out lights as they are that would ring. ``"auto"``
        does that if the PSF is found.
    separate_axis
        As in `denoise`. `psf` may then be a list of arrays, one for each channel.
    solver
        ``"auto"``, or the paper's ``"fista"`` for ``"j"`` and ``"nesterov"`` for ``"rof1"``.
        Under photon noise ``"richardson_lucy"`` runs `max_iter` plain steps, by default 30.
    uncertainty
        As in `denoise`. It takes the PSF to be right.
    noise_region
        As in `denoise`. Photon noise is measured over all brightnesses, and takes none.
    smoothing, noise_level, spacing, channel_axis, batch_axes, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np, scipy.ndimage
    >>> sharp = np.pad(np.ones((12, 12)), 10)
    >>> blurred = scipy.ndimage.gaussian_filter(sharp, 1.5)
    >>> result = tv.deblur(blurred, tv.psf.gaussian(1.5))
    >>> tv.metrics.psnr(sharp, result) > tv.metrics.psnr(sharp, blurred) + 3
    True
    """
    arguments = dict(locals())
    return running.call(DEBLUR, arguments.pop("image"), **arguments)
