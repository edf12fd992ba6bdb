"""Choosing the weight, the damping, the PSF or its scale, and under photon noise the detector."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.bad_pixels import hot
from napari_tv.core.findings import Finding
from napari_tv.core.psf import measured
from napari_tv.core.selection import blur, detector, structure
from napari_tv.core.selection.blind import excerpts, search
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.selection.blur import Spectrum
from napari_tv.core.selection.detector import Calibration, GivenDetector
from napari_tv.core.selection.noise import Noise
from napari_tv.core.tasks.deblur import validate
from napari_tv.core.tasks.deblur.load import BlurredImage
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.settings import Choice, Chooser, given

# These are set by hand.
_MOST_CUT_OFF = 0.1  # of the image, below a given background, without a warning
_LEAST_PLANES = 6  # a stack with fewer gets a note,
_MOSTLY_IN_FOCUS = 0.7  # unless its PSF keeps this share of the light in the middle plane
_UNTESTED_WEIGHT = 0.02  # of Good's roughness, for an image too small to hold pixels out


class _Chosen(NamedTuple):
    """The weight, the damping and the PSF's scale, how they came about, and what was found."""

    weight: float
    damping: float
    psf_scale: float
    chooser: Chooser = Chooser.USER
    found: Sequence[Finding] = ()


class _Views:
    """An input as the estimators should see it. Each view is made when it is first asked for."""

    def __init__(self, data: BlurredImage, settings: DeblurSettings) -> None:
        self._data = data
        self._settings = settings
        self._spectra: dict[float, Spectrum] = {}

    @cached_property
    def without_hot_pixels(self) -> Frames:
        """The frames without hot pixels, also if the user keeps those in the result."""
        data = self._data
        bad = data.bad if hot.is_sharp(data.psf) else data.bad.remaining_hot(data.workers)
        return data.prior.frames.with_image(bad.cleaned)

    @cached_property
    def typical(self) -> Frames:
        """Those frames without the glare of saturation, too."""
        frames = self.without_hot_pixels
        return frames.with_image(self._data.bad.without_glare(frames.source, self._data.psf.shape))

    def spectrum(self, psf_scale: float) -> Spectrum:
        """Return the fit of the spectrum under a scaled PSF."""
        if psf_scale not in self._spectra:
            psf, level = self._data.scaled_psf(psf_scale), given(self._settings.noise_level)
            self._spectra[psf_scale] = blur.fit(self.typical, psf, level, self._data.noise_mask)
        return self._spectra[psf_scale]


def choose(data: BlurredImage, settings: DeblurSettings) -> Choice[DeblurSettings]:
    """Return the settings with nothing left automatic, and what was seen in the image and PSF."""
    if settings.finds_its_psf:
        found_blur = find_blur(data, settings)
        settings = replace(settings, found_blur=found_blur)
        data = data.under(settings)
        on_the_psf = found_blur.findings()
        if settings.psf_region is None and found_blur.may_be_better_elsewhere:
            on_the_psf.append(findings.TRY_A_REGION())
    else:
        on_the_psf = _psf_problems(data)

    views = _Views(data, settings)
    if settings.counts_photons:
        choice = _for_photon_noise(data, views, settings)
    else:
        chosen = (
            _typed(data, settings)
            or _for_a_sharp_picture(settings)
            or _for_gaussian_noise(data, views, settings)
        )
        resolved = _resolved(data, settings, chosen, chosen.found)
        if chosen.chooser is Chooser.SPECTRUM and settings.noise_level == "auto":
            resolved = replace(resolved, measured_noise=views.spectrum(chosen.psf_scale).found)
        choice = Choice(resolved, chosen.found)
    return Choice(choice.settings, [*on_the_psf, *choice.findings, *data.prior.findings])


def find_blur(data: BlurredImage, settings: DeblurSettings) -> Blur:
    """Find the blur from the picture, without its bad pixels."""
    frames = data.prior.frames.with_image(data.bad.cleaned)
    region = settings.psf_region
    marks = None if region is None else frames.alongside("psf_region", region)
    if len(frames.shape) < 2 or min(frames.shape) < excerpts.LEAST_SIDE:
        return Blur.none().doubted(findings.NO_EDGES())
    return search.find(
        excerpts.Excerpts(frames, data.bad, marks), given(settings.psf_size), data.workers
    )


def measure_noise(data: BlurredImage, settings: DeblurSettings) -> Noise:
    """Return an image's Gaussian noise. A level that was given takes the measured one's place."""
    views = _Views(data, replace(settings, noise_level="auto"))
    measured_noise = views.spectrum(given(settings.psf_scale) or 1.0).found
    return measured_noise.at_level(given(settings.noise_level))


def _typed(data: BlurredImage, settings: DeblurSettings) -> _Chosen | None:
    """Return the user's values, if neither the weight nor the damping is left open."""
    weight = given(settings.weight)
    damping = given(settings.damping) if data.prior.model.free_curl else 0.0
    if weight is None or damping is None:
        return None
    return _Chosen(weight, damping, given(settings.psf_scale) or 1.0)


def _for_a_sharp_picture(settings: DeblurSettings) -> _Chosen | None:
    """Return the values that leave a picture as it is, if no blur was found and none is typed."""
    if settings.found_blur and settings.found_blur.shape == "none" and settings.weight == "auto":
        return _Chosen(0.0, 0.0, 1.0, Chooser.NOTHING_TO_REMOVE)
    return None


def _for_gaussian_noise(data: BlurredImage, views: _Views, settings: DeblurSettings) -> _Chosen:
    """Test the PSF on held-out pixels, and take the weight and the damping from the spectrum."""
    psf_scale = given(settings.psf_scale) or 1.0
    spectrum = views.spectrum(psf_scale)
    on_the_psf = []
    seems_counted = findings.PHOTON_NOISE.among(spectrum.found.findings())
    if settings.weight == "auto" and spectrum.can_judge_the_psf:
        sample = validate.patch_with_structure(views.without_hot_pixels, data.psf, spectrum.noise)
        seems_counted = seems_counted or detector.seems_to_count_photons(sample, data.psf)
        if settings.psf_scale == "auto" and (
            width := validate.width_under_gaussian_noise(data, sample, spectrum)
        ):
            psf_scale, spectrum = width.scale, views.spectrum(width.scale)
            on_the_psf = _on_the_psf(width.scale, fits=width.is_accepted)
    if settings.found_blur and settings.noise_level == "auto" and settings.noise_region is None:
        spectrum = spectrum.with_ratio_of_at_least(settings.found_blur.least_ratio)
    weight, damping = _from_spectrum(data, spectrum, settings)
    found = [*spectrum.found.findings(), *on_the_psf]
    if spectrum.is_denoised and settings.weight == "auto":
        found.append(findings.DENOISED_INPUT())
    # Photographs count photons too, but a microscope's tool has no PSF for a camera's blur.
    is_photograph = settings.found_blur is not None and settings.found_blur.shape != "gaussian"
    if seems_counted and not (data.prior.frames.is_complex or is_photograph):
        found.append(findings.COUNTS_AS_GAUSSIAN())
    return _Chosen(weight, damping, psf_scale, Chooser.SPECTRUM, found)


def _from_spectrum(
    data: BlurredImage, spectrum: Spectrum, settings: DeblurSettings, gain: float | None = None
) -> tuple[float, float]:
    """Return the weight and the damping, with whichever is automatic taken from the spectrum.

    The rule is for least squares. With a detector's `gain`, it is converted to a Poisson weight.
    """
    squares_over_likelihood = 1.0 if gain is None else spectrum.found.level**2 / gain or 1.0
    model, weight = data.prior.model, given(settings.weight)
    if weight is None:
        weight = settings.smoothing * spectrum.weight(model, data.prior.frames.channels)
        weight /= squares_over_likelihood
    damping = given(settings.damping) if model.free_curl else 0.0
    if damping is None:
        damping = spectrum.damping / squares_over_likelihood
    return weight, damping


def _on_the_psf(psf_scale: float, *, fits: bool) -> list[Finding]:
    """Return the findings that the PSF was narrowed to some scale, and that it does not fit."""
    found = [] if psf_scale == 1 else [findings.PSF_TOO_WIDE(scale=psf_scale)]
    return found if fits else [*found, findings.PSF_DOES_NOT_FIT()]


def _for_photon_noise(
    data: BlurredImage, views: _Views, settings: DeblurSettings
) -> Choice[DeblurSettings]:
    """Find the detector, and then the weight and the PSF's scale for it."""
    known = GivenDetector(given(settings.gain), given(settings.offset), given(settings.background))
    sample = structure.from_dark_to_bright(views.typical)
    if not len(sample):  # posing will say that nothing is known
        sample = np.zeros((1, 1, *[1] * data.psf.ndim))
    psf = data.scaled_psf(given(settings.psf_scale))
    calibration = detector.calibrate(sample, psf, known, nonnegative=settings.nonnegative)
    gain, offset, background = calibration.detector

    if settings.control.stops_early:
        chosen = _Chosen(0.0, 0.0, given(settings.psf_scale) or 1.0)
    else:
        chosen = _typed(data, settings) or _on_held_out_photons(data, views, settings, calibration)

    found = [*_on_the_detector(calibration, known), *chosen.found, *_on_a_thin_stack(data)]
    resolved = replace(
        _resolved(data, settings, chosen, found),
        gain=gain,
        offset=offset,
        background=background,
        nonnegative=background >= 0,
        measured_noise=calibration.photon_noise(),
    )
    return Choice(resolved, found)


def _on_held_out_photons(
    data: BlurredImage, views: _Views, settings: DeblurSettings, calibration: Calibration
) -> _Chosen:
    """Choose the PSF's scale and Good's weight by validation. Other models go by the spectrum."""
    is_good = data.prior.model.gradient is not None
    has_typed_weight = settings.weight != "auto"
    psf_scale = given(settings.psf_scale) or (1.0 if has_typed_weight else None)
    spectrum = views.spectrum(psf_scale or 1.0)
    found = []
    if spectrum.is_denoised and not has_typed_weight:
        found.append(findings.DENOISED_INPUT())
    if not spectrum.can_judge_the_psf:
        psf_scale = psf_scale or 1.0

    evaluation = None
    if is_good or psf_scale is None:
        evaluation = validate.under_photon_noise(
            data, views.without_hot_pixels, calibration, psf_scale
        )
    evaluation = evaluation or validate.Evaluation(_UNTESTED_WEIGHT, psf_scale or 1.0)
    if spectrum.can_judge_the_psf:
        found += _on_the_psf(1.0 if psf_scale else evaluation.psf_scale, fits=evaluation.psf_fits)

    if not is_good:
        spectrum = views.spectrum(evaluation.psf_scale)
        weight, damping = _from_spectrum(data, spectrum, settings, calibration.detector.gain)
        return _Chosen(weight, damping, evaluation.psf_scale, Chooser.SPECTRUM, found)
    if evaluation.is_empty:
        found.append(findings.ONLY_NOISE())
    weight = settings.smoothing * evaluation.weight
    return _Chosen(weight, 0.0, evaluation.psf_scale, Chooser.PREDICTION, found)


def _on_the_detector(calibration: Calibration, known: GivenDetector) -> list[Finding]:
    """Return the findings on the noise, the gain and the background."""
    gain, offset, background = calibration.detector
    found = calibration.noise.findings() if calibration.noise else []
    if found and calibration.sharing.is_notable:
        found.append(findings.CORRELATED_NOISE(neighbours=calibration.sharing.neighbours))
    kind = findings.DETECTOR if calibration.counts_photons else findings.UNMEASURED_GAIN
    if known.gain is not None:  # perhaps by a recipe, from a run that could not measure it
        kind = findings.GIVEN_GAIN
    found.append(kind(gain=gain, offset=offset, background=background))
    if (share := calibration.share_below_background) > _MOST_CUT_OFF:
        found.append(findings.BELOW_BACKGROUND(share=share, background=background))
    return found


def _on_a_thin_stack(data: BlurredImage) -> list[Finding]:
    """Return the note on a stack of few planes, if its PSF throws much light between them."""
    if data.psf.ndim < 3 or (planes := data.prior.frames.shape[-3]) >= _LEAST_PLANES:
        return []
    light_in_focus = data.psf[..., data.psf.shape[-3] // 2, :, :].sum()
    return [findings.FEW_PLANES(planes=planes)] if light_in_focus < _MOSTLY_IN_FOCUS else []


def _psf_problems(data: BlurredImage) -> list[Finding]:
    """Return the warning about a PSF that is off centre, too large, or has a background."""
    psf = data.given_psf
    largest = None if data.prior.model.gradient else data.prior.sides[-psf.ndim :]
    problems = measured.problems(psf, image_shape=largest)
    return [findings.PSF_PROBLEMS(problems="; ".join(problems))] if problems else []


def _resolved(
    data: BlurredImage, settings: DeblurSettings, chosen: _Chosen, found: Sequence[Finding]
) -> DeblurSettings:
    """Return the settings with the chosen values, and the noise's level if that was `found`."""
    level = findings.noise_level(found)
    spare_lights = given(settings.spare_lights)
    if spare_lights is None:
        spare_lights = settings.finds_its_psf and not settings.counts_photons
    return settings.resolved(
        chosen.chooser,
        psf=settings.psf,
        model=data.prior.model.name,
        weight=chosen.weight,
        damping=chosen.damping,
        psf_scale=chosen.psf_scale,
        noise_level=given(settings.noise_level) if level is None else level,
        bad_pixels=tuple(data.bad_kinds),
        spare_lights=spare_lights,
        tol=settings.control.tol,
        **data.axes.parameters,
    )
