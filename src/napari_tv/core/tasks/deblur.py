"""Deblurring."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes
from napari_tv.core.arrays.types import Array, DType, Keywords
from napari_tv.core.bad_pixels import hot
from napari_tv.core.bad_pixels.screening import PADDING, BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.operators.convolution import padded_shape, reblurred
from napari_tv.core.psf import measured, shapes
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.good import GOOD
from napari_tv.core.regularisers.j import J
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.selection import region
from napari_tv.core.selection.photons import GivenDetector
from napari_tv.core.solvers.coarse_to_fine import core_reach, fine_domain
from napari_tv.core.solvers.driver import Callback, Control, Run
from napari_tv.core.tasks.blurred import GaussianDeblurring, PoissonDeblurring
from napari_tv.core.tasks.parameters import (
    AUTOMATIC,
    CHANNELS,
    GREY,
    NOISE_REGION,
    Parameter,
    declare,
    model_among,
    solver_among,
)
from napari_tv.core.tasks.task import Task, Title, Words, example
from napari_tv.core.tasks.windows import LEAST_HALO, Survey
from napari_tv.core.words import numbers

_MODELS = {model.name: model for model in (J, *MODELS.values(), GOOD)}
# fmt: off
_PARAMETERS = declare(
    model_among(_MODELS, "auto", "J looks the most natural; ROF1 has crisper edges. On photon "
        "counts Good's roughness does best. The automatic choice is that there, and else J.",
        auto="Automatic"),
    Parameter("noise_model", "choice", "Noise", "Photon noise grows with the signal.", "gaussian",
        {"gaussian": "The same everywhere", "poisson": "Photon counts"}),
    Parameter("background", "signed", "Background",
        "For photon counts: the pixel value where nothing shines.",
        unit=GREY, per_channel=True, pinned=True),
    Parameter("gain", "number", "Gain", "For photon counts: the pixel value of one photon.",
        unit="a photon", per_channel=True, pinned=True),
    Parameter("offset", "signed", "Offset",
        "For photon counts: the camera's offset, less its read noise squared over the gain.",
        unit=GREY, per_channel=True, pinned=True),
    Parameter("beads", "tick", "It is an image of beads",
        "The PSF is the mean of the isolated beads in it.", False, use="psf"),
    Parameter("optics", "mapping", "Fit to the beads",
        "A model of the optics that is fitted to the beads has none of their noise.", None,
        use="psf"),
    solver_among("fista", "nesterov", "richardson_lucy"),
    Parameter("psf", "input", "PSF",
        "The point-spread function. One with channels gives each channel its own.", None,
        per_channel=True, holds="psf"),
    Parameter("clean_psf", "tick", "Clean the PSF",
        "Remove its background, recentre, resample and crop it.", False, use="psf"),
    Parameter("nonnegative", "tick", "No negative values",
        "Helps where the background is near zero.", False),
    Parameter("bad_pixels", "bad_pixels", "Leave out bad pixels",
        "Hot and dead pixels, saturation and constant padding would all make rings."),
    Parameter("damping", "number", "Damping",
        "For J: keeps beads from forming on edges. The paper has 0.",
        per_channel=True, pinned=True),
    Parameter("boundary", "choice", "Borders", "Real images do not wrap around.", "unknown",
        {"unknown": "The scene goes on", "periodic": "Wrap around"}),
    *AUTOMATIC, NOISE_REGION, *CHANNELS,
)
_WORDS = Words("undo a known blur", "deconvolved",
    "the input minus the result blurred again. A good one is grain alone.",
    "What the result leaves unexplained", "check the PSF, and only then try a smaller weight")
# fmt: on


def _counts_photons(keywords: Mapping[str, object]) -> bool:
    return keywords.get("noise_model") == "poisson"


class DeblurTask(Task):
    """Deblurring."""

    name, parameters, words, models = "deblur", _PARAMETERS, _WORDS, _MODELS

    def automatic(self, keywords: Mapping[str, object]) -> list[Model]:
        return [GOOD if _counts_photons(keywords) else J]

    def first_choice(self, keywords: Mapping[str, object]) -> Keywords:
        psf = keywords.get("psf")
        of_optics = psf is None or is_optics(psf)
        is_free = not keywords.keys() & {"model", "weight", "solver", "damping", "noise_level"}
        return {"noise_model": "poisson"} if of_optics and is_free else {}

    def solvers(self, keywords: Mapping[str, object]) -> list[str]:
        is_smooth = self.candidates(keywords)[-1].gradient
        return [] if _counts_photons(keywords) and not is_smooth else super().solvers(keywords)

    def copies(self, prior: Prior) -> float:
        return 18 if prior.model.gradient else prior.stencil.copies + 14

    def warm_up(self, dtype: DType, keywords: Keywords) -> None:
        self.run(example(dtype), shapes.gaussian(1), **keywords)

    def residual(self, image: Array, keywords: Keywords, result: Result) -> Array:
        if result.misfit is not None:
            return result.misfit
        psfs = keywords["psf"] if isinstance(keywords["psf"], list) else [keywords["psf"]]
        space, axis = (
            self.prior(image, keywords).frames.axes.space,
            keywords.get("separate_axis", 0),
        )
        periodic = keywords.get("boundary") == "periodic"
        channels = zip(np.split(result.data, len(psfs), axis), psfs, strict=True)
        blurred = [reblurred(*pair, space, periodic=periodic) for pair in channels]
        return image - np.concatenate(blurred, axis)

    def check_tiles(self, keywords: Keywords) -> None:
        if keywords.get("boundary") == "periodic":
            raise InputError("boundary is 'periodic', but tiles do not wrap around; use 'unknown'.")
        if "psf" not in keywords:
            raise InputError("psf is missing; give it as a keyword.")

    def tile_tol(self, prior: Prior) -> float:
        return 1e-3 if prior.model.gradient else super().tile_tol(prior)

    def tile_bytes(self, prior: Prior) -> float:
        """Give a stack under a smooth R more, or most of a tile would be halo."""
        is_stack = prior.model.gradient and len(prior.sides) > 2
        return 8e8 if is_stack else super().tile_bytes(prior)

    def halo(self, survey: Survey) -> list[int]:
        """Return a multiple of the PSF's standard deviation. A smooth R needs only its core."""
        psf, ndim = measured.normalised(survey.keywords["psf"]), len(survey.prior.sides)
        light, halo = np.abs(psf).reshape((1,) * (ndim - psf.ndim) + psf.shape[-ndim:]), []
        if survey.prior.model.gradient:
            sizes = zip(light.shape, core_reach(light), strict=True)
            return [min(size + LEAST_HALO, 4 * reach) for size, reach in sizes]
        for axis, size in enumerate(light.shape):
            profile = light.swapaxes(0, axis).reshape(size, -1).sum(axis=1) / light.sum()
            spread = math.sqrt(profile @ (np.arange(size) - size // 2) ** 2)
            reach = min(64 * spread, 128) if ndim < 3 else 16 * spread
            halo.append(max(LEAST_HALO, size, math.ceil(reach)))
        return halo

    def title(self, keywords: Keywords) -> Title:
        if not _counts_photons(keywords):
            return Title(super().title(keywords).model, "deblurred")
        if keywords.get("solver") == "richardson_lucy":
            return Title("Richardson-Lucy")
        return Title(deed="deconvolved")

    def methods(self, asked: Keywords, used: Keywords) -> Iterator[str]:
        if _counts_photons(used):
            yield (
                f"Noise was modelled as Poisson, with a gain of {numbers(used['gain'])} grey "
                f"values per photon and a background of {numbers(used['background'])} grey values."
            )


DEBLUR = DeblurTask()


@DEBLUR.function
def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    weight: float | str | Sequence[float | str] = "auto",
    *,
    model: str = "auto",
    noise_model: str = "gaussian",
    background: float | str = "auto",
    gain: float | str = "auto",
    offset: float | str = "auto",
    smoothing: float = 1.0,
    noise_level: float | str = "auto",
    noise_region: ArrayLike | None = None,
    damping: float | str = "auto",
    boundary: str = "unknown",
    nonnegative: bool = False,
    bad_pixels: str | Sequence[str] | None = "auto",
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    separate_axis: int | None = None,
    batch_axes: Sequence[int] = (),
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Undo a known blur by minimising ``½‖psf ∗ u − image‖² + weight · R(u)``.

    Parameters
    ----------
    image
        As in `denoise`.
    psf
        The point-spread function, over the spatial axes or the last few of them. It is scaled to
        a sum of 1, and its centre is index ``n // 2``. See `napari_tv.psf`.
    weight
        In the image's own units; larger is smoother. ``"auto"`` finds it from the spectrum.
    model
        ``"j"``, the variant of Jalalzai and Chambolle, or any model of `denoise`; under photon
        noise also ``"good"``, Good's roughness. ``"auto"`` is that there, and else ``"j"``.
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
    separate_axis
        As in `denoise`. `psf` may then be a list of arrays, one for each channel.
    solver
        ``"auto"``, or the paper's ``"fista"`` for ``"j"`` and ``"nesterov"`` for ``"rof1"``.
        Under photon noise ``"richardson_lucy"`` runs `max_iter` plain steps, by default 30.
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
    weighting = checks.weighting(weight, smoothing, noise_level)
    damped = checks.number_or_auto("damping", damping)
    detector = _detector(noise_model, gain, offset, background)
    asked = {"model": checks.choice("model", model, ("auto", *_MODELS)), "noise_model": noise_model}
    (chosen,) = DEBLUR.candidates(asked)
    _check_together(chosen, solver, damped, nonnegative, counts_photons=detector is not None)
    periodic = checks.choice("boundary", boundary, ("unknown", "periodic")) == "periodic"
    control = Control.of(DEBLUR.solvers(asked), solver, tol, max_iter, callback, workers)
    if solver == "richardson_lucy":
        control = replace(control, tol=0.0, stops_early=True)
    kinds = checks.bad_pixels("bad_pixels", bad_pixels)
    array = checks.lazy_array("image", image)
    prior = Prior(chosen, array, Axes.of(array.shape, spacing, channel_axis, batch_axes))
    frames = prior.frames
    if (nonnegative or detector) and frames.is_complex:
        what = "nonnegative" if nonnegative else "noise_model 'poisson'"
        raise InputError(f"{what} is for real images, but image is complex.")
    if (even := region.marked(frames, noise_region)) is not None and detector:
        raise InputError("noise_region is for Gaussian noise; for photons, give gain and offset.")
    kernel, found = _fitted(psf, prior)
    domain = frames.shape if periodic else padded_shape(frames.shape, kernel.shape)
    if chosen.gradient and not periodic:
        domain = fine_domain(frames.shape, kernel, control.tol)
    at_once = control.at_once(frames.count, frames.samples)
    checks.memory("image", DEBLUR.memory(prior, at_once, domain))

    if bad_pixels == "auto" and hot.is_sharp(kernel):
        kinds.remove("hot")
    bad = BadPixels(array, frames.axes, kinds, control.workers)
    run = Run(control, np.zeros(array.shape, frames.dtype), frames.count)
    parts = run, prior, bad, kernel, domain, bool(nonnegative)
    work = PoissonDeblurring(*parts, given=detector) if detector else GaussianDeblurring(*parts)
    seen, damped = bad.image, damped if chosen.free_curl else 0.0
    if detector or weighting.weight is None or damped is None:
        seen = seen if hot.is_sharp(kernel) else bad.remaining_hot(control.workers).image
        seen = bad.without_glare(seen, kernel.shape)
    found += work.choose(frames.holding(seen), weighting, damped, even)

    if not any(run.each(work.solve, math.prod(domain) * frames.channels)):
        raise frames.nothing_known()
    if work.nonnegative:
        np.maximum(run.out, 0, out=run.out)  # exactly, whatever the rounding
    bad.put_back(run.out, PADDING)
    used = prior.parameters | work.parameters | {"boundary": boundary, "bad_pixels": kinds}
    return work.with_misfit(
        run.result(work.weight, used, [*found, *prior.findings, *bad.findings()])
    )


def _detector(
    noise_model: str, gain: float | str, offset: float | str, background: float | str
) -> GivenDetector | None:
    """Return what is given of the detector, or None under Gaussian noise."""
    given = GivenDetector(
        None if gain == "auto" else checks.number("gain", gain, positive=True),
        checks.signed_or_auto("offset", offset),
        checks.signed_or_auto("background", background),
    )
    if checks.choice("noise_model", noise_model, ("gaussian", "poisson")) == "poisson":
        return given
    if given != GivenDetector():
        raise InputError("gain, offset and background are for noise_model='poisson'.")
    return None


def _check_together(
    model: Model, solver: str, damping: float | None, nonnegative: bool, *, counts_photons: bool
) -> None:
    if not counts_photons and (model.gradient or solver == "richardson_lucy"):
        what = f"model {model.name!r}" if model.gradient else f"solver {solver!r}"
        raise InputError(f"{what} is for photon counts; give noise_model='poisson'.")
    if damping and not model.free_curl:
        raise InputError(f"damping is for model {J.name!r}, but model is {model.name!r}.")
    if nonnegative and solver == "fista":
        raise InputError("solver 'fista' cannot keep the result nonnegative; use solver='auto'.")


def _fitted(psf: ArrayLike, prior: Prior) -> tuple[Array, list[Finding]]:
    """Return the PSF with the frames' axes, and what looks wrong with it."""
    kernel, sides = measured.normalised(psf), prior.sides
    while kernel.ndim > len(sides) and len(kernel) == 1:
        kernel = kernel[0]
    if kernel.ndim > len(sides):
        raise InputError(
            f"psf has shape {kernel.shape}, but the model sees {len(sides)} spatial axes {sides}; "
            "give a PSF of those axes, such as its central plane."
        )
    most = None if prior.model.gradient else sides[-kernel.ndim :]
    problems = measured.problems(kernel, image_shape=most)
    found = [findings.PSF_PROBLEMS(problems="; ".join(problems))] if problems else []
    kernel = kernel.reshape((1,) * (len(sides) - kernel.ndim) + kernel.shape)
    dropped = [axis for axis, side in enumerate(sides) if side == 1]
    kernel = kernel.sum(tuple(dropped[len(dropped) - len(sides) + len(prior.frames.shape) :]))
    return measured.near_enough(kernel, prior.frames.shape), found
