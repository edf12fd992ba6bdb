"""The automatic weight and damping for deblurring.

A scene's spectrum falls about as 1/|ω|². So the blurred image's is
``noise² + slope² · |k̂|² / |Δ̂|``, and both numbers can be fitted to it by maximum likelihood:
`slope` is the typical step between neighbours in the sharp scene. The best quadratic penalty
would be ``(noise / slope)²``, and the best weights follow from the same two numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.guesses import filled
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.selection import estimation, patches
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.noise import Noise
from napari_tv.core.stencils.operator import normal_symbol

_BINS = 48
# Without noise, what limits a deconvolution is the error of the PSF and of the borders.
_LEAST_RATIO = 3e-3
_RATIOS = np.geomspace(1e-5, 10, 400)


class Spectrum(NamedTuple):
    """The noise, its ratio to the slope, and the share of frequencies where |k̂| is above that.

    The factors and powers below were fitted to the best settings for ten scenes under Gaussian
    and camera-shake blurs, with noise of 1 to 10 in 255.
    """

    noise: float
    ratio: float
    band: float
    found: Noise
    is_denoised: bool = False

    def weight(self, model: Model, channels: int) -> float:
        """Return the weight for a model."""
        factor = 2 * model.weight_per_sigma
        return 0.43 * factor * channels**0.5 * self.noise * self.ratio**0.6 * self.band**0.3

    @property
    def damping(self) -> float:
        """The damping for a model with a free curl."""
        return 0.85 * self.ratio**2


def fit(frames: Frames, psf: Array, level: float | None, even: Array | None) -> Spectrum:
    """Fit the spectrum of a few patches. See `appraise` for what may be known of the noise."""
    sample = patches.cut(frames, patches.places(frames, 2**18, 2**14 if psf.ndim < 3 else 2**17))
    space, shape = tuple(range(2, sample.ndim)), sample.shape[2:]
    known = np.isfinite(sample)
    measured, _, share, _ = appraise(frames, level or None, even)
    level = level or (None if even is None else measured.level)
    if not known.all():
        complete = known.all(axis=(1, *space))
        if complete.any():
            sample = sample[complete]
        elif known.any():
            sample = np.array([filled(*pair) for pair in zip(sample, ~known, strict=True)])
    sample = np.nan_to_num(sample)
    step = np.inf if level or _has_a_noise_floor(sample) else np.sqrt(np.mean(np.diff(sample) ** 2))
    energy = patches.periodogram(sample).ravel()[1:]
    if not energy.any():
        return Spectrum(0.0, 0.0, 0.0, Noise.white(0.0))
    laplacian = normal_symbol(stencil_of(ROF1, frames.steps), shape, float).ravel()[1:]
    passed = np.abs(transfer(psf, shape, float)).ravel()
    gain = passed[1:] ** 2 / np.maximum(laplacian, 1e-9)
    height = np.log(gain + 1e-8)
    bins = np.digitize(height, np.linspace(height.min(), height.max(), _BINS))
    counts = np.bincount(bins)
    energy, gain = (np.bincount(bins, x) / np.maximum(counts, 1) for x in (energy, gain))
    expected = 1 + gain / _RATIOS[:, None] ** 2
    misfit = energy / expected @ counts

    def likeliest(variances: Array) -> tuple[float, float]:
        """Return the noise and the ratio, given the noise's variance at each ratio."""
        best = np.argmin(misfit / variances + np.log(variances[:, None] * expected) @ counts)
        return float(np.sqrt(variances[best])), float(_RATIOS[best])

    is_denoised = False
    if not level:
        # Points of light have a flat spectrum too, but they are not in every block.
        most = 2 * (estimation.estimate(sample) if share else measured).level ** 2 or np.inf
        floor, ratio = likeliest(np.minimum(misfit / counts.sum(), most))
        # Less noise than a detector leaves, and yet more than in a blur that was computed.
        is_denoised = bool(ratio < 1.2 * _LEAST_RATIO and floor > 2e-3 * step)
        # Filtered noise leaves no floor in the spectrum, and does as much harm as white noise.
        level = float(floor * max(measured.level / floor, 1) ** share)
    channel = measured.strongest._replace(typical=level**2, measured=np.inf, flat_share=1.0)
    fitted = likeliest(np.full(len(_RATIOS), level**2))[1]
    if channel.correlation.neighbours > 0:  # it does more, if it is strong where it is amplified
        power = channel.correlation.spectrum(fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1]))
        power = np.broadcast_to(power, (*shape[:-2], *power.shape)).ravel()[1:]
        amplified = (passed[1:] / (passed[1:] ** 2 + fitted**2 * laplacian + 1e-12)) ** 2
        excess = max(float(np.average(power, weights=amplified)), 1) ** 0.5
        level, fitted = level * excess, fitted * excess
    ratio = max(fitted, _LEAST_RATIO)
    band = float(np.mean(passed > min(ratio, 0.5)))
    return Spectrum(level * ratio / fitted, ratio, band, Noise((channel,)), is_denoised)


def _has_a_noise_floor(sample: Array) -> bool:
    """Whether the smallest curvatures are spread as under Gaussian noise, or come from rounding."""
    if min(sample.shape[-2:]) < 3 or (sample == sample.round()).all():
        return True
    tenth, half = np.quantile(np.abs(np.diff(np.diff(sample, 2, -1), 2, -2)), (0.1, 0.5))
    return bool(half < 6.3 * tenth)  # for Gaussian noise it is 5.4 times
