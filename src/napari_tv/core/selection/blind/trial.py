"""A quick deconvolution of a picture with the kernel so far: all that the network gets to see.

With K the kernel's transform and L the Laplacian's, a scene whose steps between neighbours have
the rms `slope` gives a picture with the spectrum ``slope² · (|K|² + ratio² · L) / L``, where
`ratio` is the noise over the slope. Values here are in units of that slope.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.selection.blind.picture import Picture

# These are set by hand. The network was trained with them, and needs training again without.
_BOLD, _CAUTIOUS = 0.003, 0.06  # added to ratio², for the two deconvolutions
_BORDER_ROUNDS = 2
_MOST_EXCESS = 8  # of the periodogram over its expected value
_TREND_LAGS = 4  # of the autocorrelation, which describe the scene's own spectrum
_HIGHEST_RATIO = 3
_MOST_TRAINED = 236**2  # trusted pixels; the network has seen no more


class TrialDeconvolution(NamedTuple):
    """The inputs of one step of the network. Each array has a first axis, for several trials.

    Spectra are real FFTs on a domain around the picture, scaled so that they keep their size
    whatever the number of pixels is.

    Attributes
    ----------
    kernel
        The kernel that was tried.
    looks
        (y, x, channel): the gradients of the bold and the cautious deconvolution, the cautious one
        itself, and where the picture is usable.
    facts
        A few numbers on the whole: the noise, the kernel's spread, the picture's size and scale.
    trust
        (y, x): from 0 at the borders and at unusable pixels, to 1.
    transfer, whitening
        K, and the inverse of the spectrum that the picture's gradient is expected to have.
    misfit
        (axis, *spectrum): the gradient of the picture less its bold deconvolution blurred again.
    lag_window
        On the domain: the taper that smooths a spectrum to what a kernel of this size can have.
    ridge
        The information at a frequency below which a correction of the kernel is mostly noise.
    spectral_steps
        (y, x, 2): corrections that bring the kernel's magnitudes closer to the picture's spectrum,
        without and with allowance for a smooth trend in the scene's own.
    """

    kernel: Array
    looks: Array
    facts: Array
    trust: Array
    transfer: Array
    whitening: Array
    misfit: Array
    lag_window: Array
    ridge: Array
    spectral_steps: Array


def trial_of(picture: Picture, kernel: Array, scale: float) -> TrialDeconvolution:
    """Deconvolve a picture with even sides. `scale` is its size over that of the original."""
    side, pixels = len(kernel), picture.values.size
    domain = tuple(fft.next_fast_len(n + side + 1, real=True) for n in picture.shape)
    inside = tuple(map(slice, picture.shape))
    gains = transfer(kernel, domain, np.float32)
    power, roughness = np.abs(gains) ** 2, laplacian(domain)
    spread = float(np.sum(kernel**2))
    values = picture.values - picture.values.mean()
    spectrum = fft.rfft2(guesses.extended(values[None], domain)[0])
    slope = _slope(np.abs(spectrum) ** 2 / pixels, power, roughness, picture.noise)
    ratio = picture.noise / slope
    values, spectrum = values / slope, spectrum / slope

    # What lies beyond the borders is taken from the deconvolution, blurred again.
    whitening = 1 / (power + (ratio**2 + _BOLD) * roughness)
    cautious_filter = gains.conj() / (power + (4 * ratio**2 + _CAUTIOUS) * roughness)
    for _ in range(_BORDER_ROUNDS):
        completed = fft.irfft2(spectrum * cautious_filter * gains, domain)
        completed[inside] = values
        spectrum = fft.rfft2(completed)
    bold = fft.irfft2(spectrum * gains.conj() * whitening, domain)
    cautious = fft.irfft2(spectrum * cautious_filter, domain)

    shades = cautious[inside] / (values.std() or 1)
    looks = [*_gradient(bold, inside), *_gradient(cautious, inside), shades, picture.is_usable]
    trust = _trust(picture, side)
    spectrum /= math.sqrt(pixels)
    lags = lag_window(domain, side)
    ridge = side**2 / (spread * max(float(trust.sum()), 1))
    excess = np.minimum(np.abs(spectrum) ** 2 * roughness * whitening, _MOST_EXCESS)
    scarcity = max(ridge, side**2 / (spread * _MOST_TRAINED)) * 100 / side
    logarithms = np.log([ratio + 0.01, 10 * spread, scarcity, scale, values.std() / 4 + 0.01])
    arrays = TrialDeconvolution(
        kernel.astype(np.float32),
        np.stack(looks, axis=-1, dtype=np.float32),
        np.append(logarithms / 2, scale == 1).astype(np.float32),
        trust,
        gains,
        whitening,
        _differences(domain) * (spectrum * (1 - power * whitening)),
        lags,
        np.full((1, 1), ridge, np.float32),
        _spectral_steps(excess, gains * whitening, lags, ridge, side),
    )
    return TrialDeconvolution(*(array[None] for array in arrays))


@lru_cache(16)
def laplacian(domain: Shape) -> Array:
    """Return the real FFT of the negative Laplacian: the power that the gradient passes."""
    return np.sum(np.abs(_differences(domain)) ** 2, axis=0)


@lru_cache(16)
def _differences(domain: Shape) -> Array:
    """Return the real FFTs of the forward differences down and across."""
    frequencies = np.meshgrid(fft.fftfreq(domain[0]), fft.rfftfreq(domain[1]), indexing="ij")
    return (np.exp(2j * np.pi * np.array(frequencies)) - 1).astype(np.complex64)


@lru_cache(16)
def lag_window(domain: Shape, lags: int) -> Array:
    """Return Bartlett's triangular taper of an autocorrelation, which ends at some `lags`."""
    rows, columns = ((1 - np.abs(fft.fftfreq(n, 1 / n)) / lags).clip(0) for n in domain)
    return np.outer(rows, columns).astype(np.float32)


def _slope(periodogram: Array, power: Array, roughness: Array, noise: float) -> float:
    """Return the rms gradient of the sharp scene, judged where the kernel's `power` passes it."""
    weights = power / (power + _CAUTIOUS * roughness) ** 2
    in_all = float(np.sum(weights * roughness * periodogram))
    of_the_noise = noise**2 * float(np.sum(weights * roughness))
    slope = math.sqrt(max(in_all - of_the_noise, 0.1 * in_all) / np.sum(weights * power))
    return max(slope, noise / _HIGHEST_RATIO) or 1.0


def _gradient(image: Array, inside: tuple[slice, ...]) -> list[Array]:
    """Return the forward differences of an image on the domain, within the picture's box."""
    return [np.diff(image, axis=axis)[inside] for axis in (0, 1)]


def _trust(picture: Picture, side: int) -> Array:
    """Return weights for the usable pixels, which fade to the borders over half a kernel."""
    ramps = [np.minimum(np.arange(n), np.arange(n)[::-1]) / (side / 2) for n in picture.shape]
    return (np.outer(*(ramp.clip(0, 1) for ramp in ramps)) * picture.is_usable).astype(np.float32)


def _spectral_steps(excess: Array, whitened: Array, lags: Array, ridge: float, side: int) -> Array:
    """Return the `spectral_steps` of a trial: Fisher scoring on the Whittle likelihood.

    `excess` is the periodogram over its expected value, and `whitened` is K times the whitening.
    """
    domain = lags.shape

    def smoothed(spectrum: Array, taper: Array) -> Array:
        return fft.rfft2(fft.irfft2(spectrum, domain) * taper).real

    information = smoothed(2 * np.abs(whitened) ** 2, lags)
    information += ridge + 0.05 * information.mean()
    trends = excess.mean(), smoothed(excess, lag_window(domain, _TREND_LAGS))
    offsets = np.arange(side) - side // 2
    steps = [
        fft.irfft2(whitened * (excess / (trend + 1e-3) - 1) / information, domain)
        for trend in trends
    ]
    return np.stack([step[np.ix_(offsets, offsets)] for step in steps], axis=-1)
