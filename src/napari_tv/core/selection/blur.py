"""The automatic weight and damping for deblurring.

A scene's spectrum falls about as 1/|ω|². So the blurred image's is
``noise² + slope² · |k̂|² / |Δ̂|``, and both numbers can be fitted to it by maximum likelihood:
`slope` is the typical step between neighbours in the sharp scene. The best quadratic penalty
would be ``(noise / slope)²``, and the best weights follow from the same two numbers.
Here k̂ is the PSF's transfer function, and Δ̂ the Laplacian's.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.guesses import filled
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.selection import estimation, patches
from napari_tv.core.selection.appraisal import Appraisal, appraise
from napari_tv.core.selection.correlation import Correlation
from napari_tv.core.selection.noise import Noise
from napari_tv.core.stencils.operator import normal_symbol

# The rules for the weight and the damping are empirical. Their factors and powers were fitted to
# the best settings for ten scenes under Gaussian and camera-shake blurs, with noise of 1 to 10 in
# 255. That fit was not kept: no script in this repository repeats it.
_WEIGHT_FACTOR = 0.43
_RATIO_POWER = 0.6
_BAND_POWER = 0.3
_DAMPING_FACTOR = 0.85

# The other constants are set by hand.
_BINS = 48  # groups of frequencies with about the same gain
_RATIOS = np.geomspace(1e-5, 10, 400)  # the candidates for noise / slope
# Without noise, what limits a deconvolution is the error of the PSF and of the borders.
_LEAST_RATIO = 3e-3


class Spectrum(NamedTuple):
    """The numbers of a blurred image's spectrum from which its weight and damping follow.

    Attributes
    ----------
    noise
        The standard deviation of white noise that would do as much harm as the image's.
    ratio
        That noise over the sharp scene's typical step between neighbours.
    band
        The share of the frequencies at which the transfer function is above `ratio`.
    found
        The noise as it is reported to the user.
    is_denoised
        Whether the image seems to have been denoised before.
    """

    noise: float
    ratio: float
    band: float
    found: Noise
    is_denoised: bool = False

    def weight(self, model: Model, channels: int) -> float:
        """Return a model's weight for deblurring, by the empirical rule above."""
        model_factor = 2 * model.weight_per_sigma
        noise_weight = _WEIGHT_FACTOR * model_factor * channels**0.5 * self.noise
        return noise_weight * self.ratio**_RATIO_POWER * self.band**_BAND_POWER

    def with_ratio_of_at_least(self, ratio: float) -> "Spectrum":
        """Return this fit with its noise raised until noise over slope is at least `ratio`."""
        if not 0 < self.ratio < ratio:
            return self
        return self._replace(noise=self.noise * ratio / self.ratio, ratio=ratio)

    @property
    def can_judge_the_psf(self) -> bool:
        """Whether the image has noise of its own, against which a PSF's misfit can be judged."""
        return self.found.level > 0 and not self.is_denoised

    @property
    def damping(self) -> float:
        """The quadratic penalty for a model with a free curl: nearly Wiener's, ``ratio²``."""
        return _DAMPING_FACTOR * self.ratio**2


class _WhittleLikelihood:
    """The likelihood of a periodogram whose mean is ``variance · (1 + gain / ratio²)``.

    `energy` is the periodogram and `gain` is ``|k̂|² / |Δ̂|``, both flat and without frequency 0.
    Frequencies of about the same gain are pooled, so that all of `_RATIOS` can be tried at once.
    """

    def __init__(self, energy: Array, gain: Array) -> None:
        log_gain = np.log(gain + 1e-8)
        bins = np.digitize(log_gain, np.linspace(log_gain.min(), log_gain.max(), _BINS))
        self._counts = np.bincount(bins)
        mean_energy = np.bincount(bins, energy) / np.maximum(self._counts, 1)
        mean_gain = np.bincount(bins, gain) / np.maximum(self._counts, 1)
        self._expected = 1 + mean_gain / _RATIOS[:, None] ** 2  # (ratio, bin), at variance 1
        self._whitened_energy = mean_energy / self._expected @ self._counts

    def noise_and_ratio(self, most_variance: float) -> tuple[float, float]:
        """Return the likeliest noise level, up to a limit on its variance, and its ratio."""
        variances = np.minimum(self._whitened_energy / self._counts.sum(), most_variance)
        best = self._likeliest(variances)
        return float(np.sqrt(variances[best])), float(_RATIOS[best])

    def ratio_at(self, level: float) -> float:
        """Return the likeliest ratio of noise to slope, if the noise level is known."""
        return float(_RATIOS[self._likeliest(np.full(len(_RATIOS), level**2))])

    def _likeliest(self, variances: Array) -> int:
        """Return the index of the likeliest of `_RATIOS`, given the noise's variance at each."""
        log_determinants = np.log(variances[:, None] * self._expected) @ self._counts
        return int(np.argmin(self._whitened_energy / variances + log_determinants))


def fit(frames: Frames, psf: Array, level: float | None, noise_mask: Array | None) -> Spectrum:
    """Fit the noise and the slope to the spectrum of a few patches of a blurred input.

    The noise is not fitted if the user gave its `level`, or marked in `noise_mask` an area without
    structure in which to measure it.
    """
    sample = _complete_patches(frames, psf)
    appraisal = appraise(frames, level or None, noise_mask)
    if not level and noise_mask is not None:
        level = appraisal.noise.level
    energy = patches.periodogram(sample).ravel()[1:]
    if not energy.any():
        return Spectrum(0.0, 0.0, 0.0, Noise.white(0.0))

    shape = sample.shape[2:]
    laplacian = normal_symbol(stencil_of(ROF1, frames.steps), shape, float).ravel()[1:]
    mtf = np.abs(transfer(psf, shape, float)).ravel()  # the modulation transfer function
    likelihood = _WhittleLikelihood(energy, mtf[1:] ** 2 / np.maximum(laplacian, 1e-9))
    is_denoised = False
    if not level:
        level, is_denoised = _noise_from_spectrum(likelihood, sample, appraisal)
    channel = appraisal.noise.strongest._replace(measured=np.inf, flat_share=1.0)
    (channel,) = Noise((channel,)).at_level(level).channels

    fitted_ratio = likelihood.ratio_at(level)
    if channel.correlation.neighbours > 0:
        wiener_gain = mtf[1:] / (mtf[1:] ** 2 + fitted_ratio**2 * laplacian + 1e-12)
        harm = _harm_of_correlation(channel.correlation, wiener_gain, shape)
        level = level * harm
        fitted_ratio = fitted_ratio * harm
    ratio = max(fitted_ratio, _LEAST_RATIO)
    band = float(np.mean(mtf > min(ratio, 0.5)))
    return Spectrum(level * ratio / fitted_ratio, ratio, band, Noise((channel,)), is_denoised)


def _complete_patches(frames: Frames, psf: Array) -> Array:
    """Return (patch, channel, *space) without gaps. If all patches have some, they are filled."""
    patch_pixels = 2**14 if psf.ndim < 3 else 2**17
    sample = patches.cut(frames, patches.places(frames, 2**18, patch_pixels))
    known = np.isfinite(sample)
    if not known.all():
        is_complete = known.all(axis=tuple(range(1, sample.ndim)))
        if is_complete.any():
            sample = sample[is_complete]
        elif known.any():
            pairs = zip(sample, ~known, strict=True)
            sample = np.array([filled(patch, missing) for patch, missing in pairs])
    return np.nan_to_num(sample)


def _noise_from_spectrum(
    likelihood: _WhittleLikelihood, sample: Array, appraisal: Appraisal
) -> tuple[float, bool]:
    """Return the noise level that the spectrum's floor gives, and whether it seems denoised."""
    # Points of light have a flat spectrum too. They are not in every block, so the noise of the
    # blocks limits the floor.
    block_noise = estimation.estimate(sample) if appraisal.share else appraisal.noise
    floor, ratio = likelihood.noise_and_ratio(2 * block_noise.level**2 or np.inf)

    # Denoising leaves less noise than a detector does, and yet more than a computed blur has.
    is_denoised = False
    if ratio < 1.2 * _LEAST_RATIO and not _has_a_noise_floor(sample):
        rms_step = np.sqrt(np.mean(np.diff(sample) ** 2))
        is_denoised = bool(floor > 2e-3 * rms_step)

    # Filtered noise leaves no floor in the spectrum, and does as much harm as white noise.
    hidden_factor = max(appraisal.noise.level / floor, 1) ** appraisal.share
    return float(floor * hidden_factor), is_denoised


def _harm_of_correlation(correlation: Correlation, wiener_gain: Array, shape: Shape) -> float:
    """Return the rms of correlated noise after Wiener's filter, over white noise's; at least 1.

    `wiener_gain` lists the frequencies of a real FFT of `shape`, without frequency 0.
    """
    power = correlation.spectrum(fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1]))
    power = np.broadcast_to(power, (*shape[:-2], *power.shape)).ravel()[1:]
    return max(float(np.average(power, weights=wiener_gain**2)), 1) ** 0.5


def _has_a_noise_floor(sample: Array) -> bool:
    """Whether the smallest curvatures are spread as under Gaussian noise, or come from rounding."""
    if min(sample.shape[-2:]) < 3 or (sample == sample.round()).all():
        return True
    curvatures = np.abs(np.diff(np.diff(sample, 2, -1), 2, -2))
    first_decile, median = np.quantile(curvatures, (0.1, 0.5))
    return bool(median < 6.3 * first_decile)  # for Gaussian noise, it is 5.4 times
