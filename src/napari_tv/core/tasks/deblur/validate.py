"""Trial deconvolutions of a few patches, in which pixels are held out and then predicted."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.problem import AnyProblem
from napari_tv.core.psf import measured
from napari_tv.core.regularisers.j import J
from napari_tv.core.selection import ladder, out_of_band, patches, structure
from napari_tv.core.selection.blur import Spectrum
from napari_tv.core.selection.detector import Calibration
from napari_tv.core.selection.ladder import Ladder, Limits, Width
from napari_tv.core.selection.validation import FOLDS, HeldOut, Prediction, Validation
from napari_tv.core.solvers.coarse_to_fine import core_reach, fine_domain, with_another_core
from napari_tv.core.tasks.deblur.load import BlurredImage
from napari_tv.core.tasks.deblur.pose import frames_for
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.settings import chosen

# These are set by hand. benchmarks/deconvolution.py measures what they lead to.
_PHOTON_PATCH, _GAUSSIAN_PATCH, _STACK_PATCH = 2**12, 2**14, 2**16  # pixels
_PLANES = 24  # in a stack's patch
_LEAST_WORK, _MOST_WORK = 2**16, 2**21  # samples to solve for, padding included
_SHARE_OF_WORK = 0.5  # of the image's pixels
_WIDE_HOLES_TAKE = 3  # times as many patches
_MOST_PATCHES = 32
_LEAST_HOLES, _ENOUGH_HOLES = 24, 2500
_TOL, _MAX_ITER, _MAX_ITER_OF_STACKS = 2e-3, 150, 40
_WINDOW, _LEAST_WINDOW = 4, 9  # over which a misfit is haze: in widths of the PSF, and in pixels
_FIRST_WEIGHT = 0.03  # of Good's roughness, for a specimen that is far brighter than its background
_FIRST_WITHOUT_LIGHT = 4.0
_LEAST_WEIGHT = 1e-4  # of the first
FLAT_WEIGHT = 100.0  # it leaves a few percent of the noise
_ABOVE_NOISE = 3.0  # standard errors by which a specimen predicts better than a flat field
# After one solve, a narrower PSF is dismissed if it predicts photons so many standard errors worse.
# Under Gaussian noise it must predict so much better: at one weight it has the sharper result.
_CLEARLY_WORSE, _CLEARLY_BETTER = 1.5, 4.5
_POOR_FIT = 0.35  # the operator's error over the rest


class Evaluation(NamedTuple):
    """What held-out pixels say of an image of photon counts.

    Attributes
    ----------
    weight
        That for Good's roughness.
    psf_scale, psf_fits
        The factor on the PSF's widths, and whether the PSF then explains the image.
    is_empty
        Whether a flat field predicts them as well as any result does.
    """

    weight: float
    psf_scale: float
    psf_fits: bool = True
    is_empty: bool = False


def under_photon_noise(
    data: BlurredImage, frames: Frames, calibration: Calibration, psf_scale: float | None
) -> Evaluation | None:
    """Choose the weight, and the PSF's scale unless it is given. Return None for a tiny image.

    `frames` is the image without hot pixels.
    """
    gain, offset, background = calibration.detector
    psf = data.scaled_psf(psf_scale)
    sample, folds = _patches_as_channels(frames, psf, calibration)
    if not len(sample):
        return None
    has_light = structure.has_light(sample, background, calibration.variance_in_sums(background))
    light = max(float(np.nanquantile(sample, 0.999)) - background, gain)
    first_weight = _FIRST_WEIGHT * light / (light + background - offset)
    settings = DeblurSettings(
        psf=psf,
        noise_model="poisson",
        weight=first_weight if has_light else _FIRST_WITHOUT_LIGHT,
        gain=gain,
        offset=offset,
        background=background,
    )
    noise_variance = gain * max(float(np.nanmean(sample)) - offset, gain)
    radii = calibration.sharing.radii
    limits = Limits(_LEAST_WEIGHT * first_weight, FLAT_WEIGHT, noise_variance, any(radii))
    trials = _Trials.of(data, sample, settings, radii, folds, limits)
    if trials is None:
        return None

    given = trials.ladder()
    if not has_light and not given.best.beats(trials.of_a_flat_field(), _ABOVE_NOISE):
        return Evaluation(FLAT_WEIGHT, psf_scale or 1.0, is_empty=True)
    width = Width.as_given(given)
    if psf_scale is None:
        narrower = trials.ladder(ladder.NARROWER, *given.handed_on())
        if given.ends_far_down or not given.best.beats(narrower.at_first, _CLEARLY_WORSE):
            width = ladder.widest_accepted(given, narrower, trials.ladder)
    fits = width.is_accepted and width.best.operator_error < _POOR_FIT * width.best.error
    return Evaluation(width.weight, psf_scale or width.scale, fits)


def patch_with_structure(frames: Frames, psf: Array, noise_level: float) -> Array:
    """Return one such patch as (patch, channel, *space), or none if no sample is known."""
    sides = _patch_sides(frames.shape, psf, _GAUSSIAN_PATCH)
    return patches.cut(frames, structure.with_structure(frames, sides, 1, lambda _: noise_level**2))


def width_under_gaussian_noise(
    data: BlurredImage, sample: Array, spectrum: Spectrum
) -> Width | None:
    """Return the widest PSF that held-out pixels accept; None if they have nothing against it.

    `sample` is a `patch_with_structure`. The quickest model judges for all.
    """
    weight = spectrum.weight(J, data.prior.frames.channels)
    settings = DeblurSettings(psf=data.psf, model=J.name, weight=weight, damping=spectrum.damping)
    limits = Limits(_LEAST_WEIGHT * weight, weight / _LEAST_WEIGHT)
    radii = out_of_band.sharing_of(sample).radii
    trials = _Trials.of(data, sample[0], settings, radii, np.zeros(1, int), limits)
    if trials is None:
        return None
    given = trials.ladder()
    narrower = trials.ladder(ladder.NARROWER, weight, given.at_first)
    if not narrower.at_first.beats(given.at_first, _CLEARLY_BETTER):
        return None
    return ladder.widest_accepted(given, narrower, trials.ladder)


def _patches_as_channels(
    frames: Frames, psf: Array, calibration: Calibration
) -> tuple[Array, Array]:
    """Return patches that hold an image's structures as the channels of one sample, and folds.

    Channels are independent under Good's roughness. A patch that is drawn again gets the next
    fold, and so other holes. Large images are worth more patches, and wide holes need more.
    """
    has_wide_holes = any(calibration.sharing.radii)
    sides = _patch_sides(frames.shape, psf, _PHOTON_PATCH)
    least_work = _LEAST_WORK * (_WIDE_HOLES_TAKE if has_wide_holes else 1)
    work = np.clip(_SHARE_OF_WORK * frames.count * frames.samples, least_work, _MOST_WORK)
    work_of_a_patch = frames.channels * math.prod(fine_domain(sides, psf, _TOL))
    pixels_per_hole = FOLDS * math.prod(2 * radius + 1 for radius in calibration.sharing.radii)
    for_enough_holes = math.ceil(_ENOUGH_HOLES * pixels_per_hole / math.prod(sides))
    work = np.clip(for_enough_holes * work_of_a_patch, work, _MOST_WORK)
    count = int(np.clip(work // work_of_a_patch, 1, _MOST_PATCHES))
    drawn = structure.with_structure(frames, sides, count, calibration.variance_in_sums)
    most_folds = FOLDS * (_WIDE_HOLES_TAKE if has_wide_holes else 1)
    folds = np.array([drawn[:index].count(place) for index, place in enumerate(drawn)], int)
    (kept,) = np.nonzero(folds < most_folds)
    sample = patches.cut(frames, [drawn[index] for index in kept]).reshape(-1, *sides)
    return sample, folds[kept].repeat(frames.channels)


def _patch_sides(shape: Shape, psf: Array, plane_pixels: int) -> Shape:
    """Return the sides of a patch that is quick to solve, and yet wide against the PSF's core."""
    if len(shape) < 3:
        sides = patches.sides_of(shape, plane_pixels)
    else:
        depth = [min(size, _PLANES) for size in shape[:-2]]
        sides = [*depth, *patches.sides_of(shape[-2:], _STACK_PATCH // math.prod(depth))]
    wanted = zip(shape, sides, core_reach(psf), strict=True)
    return tuple(min(size, max(side, 4 * reach)) for size, side, reach in wanted)


class _Trials:
    """A sample with holes, which is solved under several scales of its PSF and at several weights.

    All of them vary the problem as the first solve left it. So the haze from a PSF's far tails is
    found only once, and only the PSF's core is on trial.
    """

    def __init__(self, validation: Validation, weight: float, limits: Limits) -> None:
        self._validation = validation
        self._weight = weight
        self._limits = limits
        widths = measured.widths(validation.with_holes.operator.psf)[-2:]
        self._window = tuple(max(round(_WINDOW * width) | 1, _LEAST_WINDOW) for width in widths)
        self._first = validation.predict(validation.with_holes, self._window)

    @classmethod
    def of(
        cls,
        data: BlurredImage,
        sample: Array,
        settings: DeblurSettings,
        radii: Shape,
        folds: Array,
        limits: Limits,
    ) -> "_Trials | None":
        """Put holes of some `radii` into (channel, *space); None if it is constant or too small.

        `settings` has the PSF, the model, the noise and the first weight; `limits` bound the rest.
        """
        settings = replace(
            settings,
            channel_axis=0,
            spacing=data.prior.frames.steps,
            bad_pixels=tuple(data.bad.counts.keys() & {"saturated"}),
            tol=_TOL,
            max_iter=_MAX_ITER if sample.ndim < 4 else _MAX_ITER_OF_STACKS,
            workers=data.workers,
        )
        posing = frames_for(BlurredImage(sample.astype(np.float32), settings), settings)
        if (part := posing.pose(0, data.workers)) is None:
            return None
        # A hole that is far wider than the PSF says nothing of the deconvolution.
        widths = measured.widths(part.problem.operator.psf)
        radii = tuple(np.minimum(radii, np.ceil(widths).astype(int)).tolist())
        held_out = HeldOut.spread_over(part.problem.measurements.shape, radii, folds)
        validation = Validation(part.problem, held_out, settings.control)
        if validation.hole_count < _LEAST_HOLES:
            return None
        # Under photon noise, the square of a part's scale is the unit of its counts.
        in_its_units = limits._replace(noise_variance=limits.noise_variance / part.scale**4)
        return cls(validation, chosen(settings.weight), in_its_units)

    def of_a_flat_field(self) -> Prediction:
        """Return the prediction of each channel by its mean."""
        return self._validation.predict_by_means()

    def ladder(
        self, psf_scale: float = 1.0, weight: float | None = None, near: Prediction | None = None
    ) -> Ladder:
        """Return the ladder of weights under a scaled PSF, from one that is solved `near` another.

        Without arguments, it is that of the given PSF from the first weight.
        """
        assert self._first.solution is not None
        problem = self._first.solution.problem
        if weight is None:
            return Ladder(
                partial(self._predicted, problem), self._weight, self._first, self._limits
            )
        psf = problem.operator.psf
        scaled = with_another_core(problem, measured.scaled(psf, psf_scale) * psf.sum())
        solve = partial(self._predicted, scaled)
        return Ladder(solve, weight, solve(weight, near), self._limits)

    def _predicted(self, problem: AnyProblem, weight: float, near: Prediction | None) -> Prediction:
        """Solve a problem that has the first weight at another one."""
        regulariser = problem.regulariser.times(weight / self._weight)
        return self._validation.predict(
            replace(problem, regulariser=regulariser), self._window, near
        )
