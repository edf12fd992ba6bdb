"""Choosing the weight and the damping for deblurring, and under photon noise the detector."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.bad_pixels import hot
from napari_tv.core.findings import Finding
from napari_tv.core.psf import measured
from napari_tv.core.selection import blur, photons
from napari_tv.core.tasks.deblur.load import BlurredImage
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.settings import Choice, Chooser, given

_MOST_CUT_OFF = 0.1  # of the image, below a given background, without a warning; set by hand


class _Weights(NamedTuple):
    """The weight and the damping, how they came about, and what was seen of the noise."""

    weight: float
    damping: float
    chooser: Chooser = Chooser.USER
    noise: Sequence[Finding] = ()
    is_denoised: bool = False


def choose(data: BlurredImage, settings: DeblurSettings) -> Choice[DeblurSettings]:
    """Return the settings with nothing left automatic, and what was seen in the image and PSF."""
    if settings.counts_photons:
        choice = _for_photon_noise(data, settings)
    else:
        weights = _typed(data, settings) or _from_spectrum(data, _typical(data, settings), settings)
        found = [*weights.noise, *([findings.DENOISED_INPUT()] if weights.is_denoised else [])]
        choice = Choice(_resolved(data, settings, weights, found), found)
    return Choice(choice.settings, [*_psf_problems(data), *choice.findings, *data.prior.findings])


def _typed(data: BlurredImage, settings: DeblurSettings) -> _Weights | None:
    """Return the weight and the damping, if the user has left neither open."""
    weight = given(settings.weight)
    damping = given(settings.damping) if data.prior.model.free_curl else 0.0
    return None if weight is None or damping is None else _Weights(weight, damping)


def _typical(data: BlurredImage, settings: DeblurSettings) -> Frames:
    """Return the frames without hot pixels and the glare of saturation, which would mislead."""
    image = data.bad.cleaned
    if not hot.is_sharp(data.psf):
        image = data.bad.remaining_hot(settings.control.workers).cleaned
    return data.prior.frames.with_image(data.bad.without_glare(image, data.psf.shape))


def _from_spectrum(
    data: BlurredImage, frames: Frames, settings: DeblurSettings, gain: float | None = None
) -> _Weights:
    """Fit the image's spectrum, and take from it whichever of the two values is automatic.

    The rule is for least squares. With a detector's `gain`, it is converted to a Poisson weight.
    """
    spectrum = blur.fit(frames, data.psf, given(settings.noise_level), data.noise_mask)
    squares_over_likelihood = 1.0 if gain is None else spectrum.found.level**2 / gain or 1.0
    model, weight = data.prior.model, given(settings.weight)
    is_denoised = weight is None and spectrum.is_denoised
    if weight is None:
        weight = settings.smoothing * spectrum.weight(model, frames.channels)
        weight /= squares_over_likelihood
    damping = given(settings.damping) if model.free_curl else 0.0
    if damping is None:
        damping = spectrum.damping / squares_over_likelihood
    return _Weights(weight, damping, Chooser.SPECTRUM, spectrum.found.findings(), is_denoised)


def _for_photon_noise(data: BlurredImage, settings: DeblurSettings) -> Choice[DeblurSettings]:
    """Find the detector, then the weight for it, and judge the PSF against the image."""
    frames = _typical(data, settings)
    known = photons.GivenDetector(
        given(settings.gain), given(settings.offset), given(settings.background)
    )
    estimate = photons.choose(frames, data.psf, known, nonnegative=settings.nonnegative)
    detector = estimate.detector
    if not data.prior.model.gradient:
        weights = _typed(data, settings) or _from_spectrum(data, frames, settings, detector.gain)
    elif settings.control.stops_early:
        weights = _Weights(0.0, 0.0)
    elif settings.weight == "auto":
        is_denoised = blur.fit(frames, data.psf, None, None).is_denoised
        weight = settings.smoothing * estimate.weight
        weights = _Weights(weight, 0.0, Chooser.NETWORK, is_denoised=is_denoised)
    else:
        weights = _Weights(settings.weight, 0.0)

    found = estimate.noise.findings() if estimate.noise else []
    found.append(findings.DETECTOR(**detector._asdict()))
    if weights.is_denoised:  # and then there is no noise to judge the PSF by
        found.append(findings.DENOISED_INPUT())
    elif estimate.too_wide or estimate.too_narrow:
        found.append(findings.PSF_TOO_WIDE() if estimate.too_wide else findings.PSF_TOO_NARROW())
    if estimate.share_below_background > _MOST_CUT_OFF:
        background = detector.background
        found.append(
            findings.BELOW_BACKGROUND(share=estimate.share_below_background, background=background)
        )
    resolved = replace(
        _resolved(data, settings, weights, found),
        gain=detector.gain,
        offset=detector.offset,
        background=detector.background,
        nonnegative=detector.background >= 0,
    )
    return Choice(resolved, found)


def _psf_problems(data: BlurredImage) -> list[Finding]:
    """Return the warning about a PSF that is off centre, too large, or has a background."""
    psf = data.given_psf
    largest = None if data.prior.model.gradient else data.prior.sides[-psf.ndim :]
    problems = measured.problems(psf, image_shape=largest)
    return [findings.PSF_PROBLEMS(problems="; ".join(problems))] if problems else []


def _resolved(
    data: BlurredImage, settings: DeblurSettings, weights: _Weights, found: Sequence[Finding]
) -> DeblurSettings:
    """Return the settings with the weights, and the noise's level if that was `found`."""
    level = findings.noise_level(found)
    return settings.resolved(
        weights.chooser,
        model=data.prior.model.name,
        weight=weights.weight,
        damping=weights.damping,
        noise_level=given(settings.noise_level) if level is None else level,
        bad_pixels=tuple(data.bad_kinds),
        tol=settings.control.tol,
        **data.axes.parameters,
    )
