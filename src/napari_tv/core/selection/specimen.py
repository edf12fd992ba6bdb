"""What the fitted rules of photon deblurring see: the levels of the counts, and their detail.

Frequencies are relative to the PSF's, and amplitudes to the noise. Detail is measured where the
specimen is bright, since that is where a result's error lies.

The features and their scalings are set by hand. The networks were trained on them in this order,
so any change here needs a new fit (`python -m fitting.photons`).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers.model import Steps

# Of the bands of frequencies in a plane, in units of the PSF's frequency.
_BAND_EDGES = np.array([0.12, 0.27, 0.45, 0.68, 0.95, 1.25, 1.6, 2.0, 2.6])
_ORDERS = (0, 1, 2, 4)  # of the differences in depth
_SIDE = 7  # of the mean that levels are read from


class Specimen(NamedTuple):
    """The networks' features of an image, and the units of their outputs. Levels are in photons.

    Attributes
    ----------
    darkest, bright
        The level of the darkest area, and a typical one of the bright parts.
    frequency
        The spatial frequency of the PSF's typical detail, in radians a pixel.
    """

    features: Array
    darkest: float
    bright: float
    frequency: float

    def background(self, haze: float) -> float:
        """Return the background that lies ``sinh(haze)`` standard errors below the darkest area."""
        return self.darkest - math.sinh(haze) * _standard_error(self.darkest)

    def haze(self, background: float) -> float:
        """Return the asinh of the standard errors by which a background is below the darkest."""
        return math.asinh((self.darkest - background) / _standard_error(self.darkest))

    def unit_weight(self, background: float) -> float:
        """Return the weight for Good's roughness of which the network predicts a multiple.

        The roughness acts on the light above the background, while the noise is that of all light.
        """
        light = self.bright - min(background, self.darkest)
        return light / self.bright / self.frequency**2


class _Levels(NamedTuple):
    """The local means of the counts.

    Attributes
    ----------
    darkest, bright
        As in `Specimen`.
    landmarks
        Four quantiles of the means, then `bright`, and their maximum.
    excess
        For each pixel, how far its mean is clearly above `darkest`.
    """

    darkest: float
    bright: float
    landmarks: Array
    excess: Array


class _Optics(NamedTuple):
    """The scales of a PSF.

    Attributes
    ----------
    frequency
        As in `Specimen`.
    lag
        The number of planes over which the PSF changes.
    energies
        The `_band_energies` of a point of light.
    """

    frequency: float
    lag: int
    energies: Array


def describe(counts: Array, psf: Array, steps: Steps) -> Specimen:
    """Return the networks' features of patches of photon counts, as (patch, channel, *space)."""
    counts = counts.reshape(-1, *(1, 1, *counts.shape[2:])[-3:])  # (patch, z, y, x)
    counts = counts.astype(np.float32 if counts.max() < 1e6 else float)  # a drawing has no noise
    psf = psf.reshape(-1, *(1, 1, *psf.shape)[-3:]).sum(axis=0)  # (z, y, x)
    planes = counts.shape[1]
    levels = _levels(counts)
    optics = _optics(psf, planes)

    # The brightness of each pixel's surroundings, over all planes, says how much it counts.
    reach = 3 + 3 / optics.frequency
    lit = ndimage.gaussian_filter(np.mean(levels.excess**2, axis=1), reach, axes=(1, 2)) ** 0.5
    window = _window(lit, planes)
    stabilised = 2 * np.sqrt(counts + 3 / 8)  # Anscombe's transform: the noise's variance is 1
    windowed = _laplacian(stabilised) * window.astype(np.float32)
    above_noise = _band_energies(windowed, optics.lag, optics.frequency) - 1

    is_deep = float(planes > _ORDERS[-1])  # without depth, the features about it are 0
    plane_step = (1, 1, *steps)[-3]
    features = [
        math.log(optics.frequency),
        is_deep,
        is_deep * math.log(optics.lag),
        is_deep * math.log(optics.lag * plane_step * optics.frequency),
        is_deep * math.log(planes / optics.lag),
        *_spectral_features(above_noise, optics.energies, is_deep),
        *np.arcsinh((levels.landmarks - levels.darkest) / _standard_error(levels.darkest)),
        math.log1p(levels.darkest),
        math.log(np.mean(lit**2) / lit.max() ** 2),  # the share of the field that is lit
        *_blob_moments(stabilised, window, optics.frequency),
    ]
    return Specimen(np.array(features), levels.darkest, levels.bright, optics.frequency)


def _levels(counts: Array) -> _Levels:
    """Find the dark and the bright level of (patch, z, y, x), from local means in its planes."""
    means = ndimage.uniform_filter(counts, _SIDE, axes=(2, 3))
    least, *quantiles = np.quantile(means[..., ::2, ::2], (0.002, 0.05, 0.25, 0.5, 0.9)).tolist()
    median = quantiles[2]
    # The quantile 0.002 of Gaussian noise lies 2.9 standard deviations below its mean.
    darkest = max(min(least + 2.9 * _standard_error(least), median), 0.0)
    error = _standard_error(darkest)
    # Above the noise's own peaks, so that one spot in a wide field is still all that counts.
    excess = (means - darkest - 4 * error).clip(0) + 0.01 * error
    bright = darkest + float(np.sum(excess**3, dtype=float) / np.sum(excess**2, dtype=float))
    return _Levels(darkest, bright, np.array([*quantiles, bright, means.max()]), excess)


def _standard_error(level: float) -> float:
    """Return the photon noise of a mean over `_SIDE`² pixels at some level; never quite 0."""
    return math.sqrt(max(level, 0) + 0.1) / _SIDE


def _window(lit: Array, planes: int) -> Array:
    """Return weights (patch, 1, y, x) that follow `lit`, and fade out at the borders.

    Their squares sum to 1 over so many planes.
    """
    down, across = (np.hanning(size + 2)[1:-1] ** 0.5 for size in lit.shape[1:])
    tapered = lit * np.outer(down, across)
    return (tapered / np.sqrt(np.sum(tapered**2) * planes))[:, None]


def _spectral_features(image: Array, point: Array, is_deep: float) -> list[float]:
    """Return the features of an image's and a PSF's band energies, alone and against each other.

    Both are (band, order of the difference in depth), and the image's is without its noise.
    """
    point_in_depth = point[:, 1:] / (point[:, :1] + 1e-12)
    # What a scene of points would give: in each band from the one before, and in depth.
    expected_in_plane = image[:-1, 0] * point[1:, 0] / (point[:-1, 0] + 1e-12)
    expected_in_depth = image[:6, :1] * point_in_depth[:6]
    return [
        *np.log(point[:, 0] + 1e-6) / 2,
        *is_deep * np.log(point_in_depth[1:5:2] + 1e-4).ravel(),
        *np.arcsinh(2 * image[:, 0]),
        *is_deep * np.arcsinh(2 * image[1:6:2, 1:]).ravel(),
        *_surplus(image[1:, 0], expected_in_plane),
        *is_deep * _surplus(image[:6, 1:], expected_in_depth).ravel(),
    ]


def _surplus(energy: Array, expected: Array) -> Array:
    """Return by how much detail exceeds what points of light would give, the noise included."""
    return np.arcsinh(3 * np.log((1 + energy.clip(-0.5)) / (1 + expected.clip(0))))


def _blob_moments(counts: Array, window: Array, frequency: float) -> list[float]:
    """Return the asinh of the skewness and the log of the kurtosis of blobs of the PSF's size.

    The blobs are the Laplacian of a Gaussian, and sparse bright spots raise both numbers.
    """
    blobs = -_laplacian(ndimage.gaussian_filter(counts, 1 / frequency, axes=(2, 3)))
    energy = (blobs * window) ** 2
    second, third, fourth = (np.sum(energy * blobs**power) + 1e-30 for power in range(3))
    return [math.asinh(third / second**1.5), math.log(fourth / second**2)]


def _laplacian(planes: Array) -> Array:
    """Return the Laplacian in a plane. It evens out a spectrum, so that a window leaks little."""
    down, across = (ndimage.correlate1d(planes, [1, -2, 1], axis) for axis in (-2, -1))
    return down + across


def _optics(psf: Array, planes: int) -> _Optics:
    """Measure the scales and the spectrum of a PSF (z, y, x), for an image of so many planes."""
    # Its area and depth come from its squares, which neither its tails nor its noise move.
    energy = psf**2
    focal_plane = energy[energy.max(axis=(1, 2)).argmax()]
    area = _effective_count(focal_plane)
    depth = _effective_count(energy.sum(axis=(1, 2)))
    frequency = 3.3 / math.sqrt(area + 2)
    lag = max(1, min(round(depth / 3), planes // 6))

    # Pad its planes to about 48 pixels, to resolve the bands, and its depth for the differences.
    margins = [max(2, (48 - size) // 2) if size > 1 else 0 for size in psf.shape[1:]]
    padded = np.pad(psf, [(0, 0), *((margin, margin) for margin in margins)])
    reach = _ORDERS[-1] * lag
    laplacian = np.pad(_laplacian(padded.astype(np.float32)), [(reach, reach), (0, 0), (0, 0)])
    return _Optics(frequency, lag, _band_energies(laplacian[None], lag, frequency))


def _effective_count(weights: Array) -> float:
    """Return ``(Σw)² / Σw²``: the number of equal weights that would be as spread out as these."""
    return weights.sum() ** 2 / np.sum(weights**2)


def _band_energies(laplacians: Array, lag: int, frequency: float) -> Array:
    """Return the energy of planes and of their differences in depth, as (band, order).

    The planes come as (patch, z, y, x) after `_laplacian`, whose gain is divided out. So white
    noise has the same energy in all. The differences are between planes that are `lag` apart.
    """
    spectra = fft.rfft2(laplacians)
    planes = spectra.shape[1]
    powers = []
    for order in range(_ORDERS[-1] + 1):
        if order in _ORDERS:
            power = (spectra.real**2 + spectra.imag**2).sum(axis=(0, 1), dtype=float).ravel()
            noise_gain = math.comb(2 * order, order)
            powers.append(power / noise_gain * planes / max(spectra.shape[1], 1))
        spectra = spectra[:, lag:] - spectra[:, :-lag]

    down, across = np.ix_(fft.fftfreq(laplacians.shape[2]), fft.rfftfreq(laplacians.shape[3]))
    laplacian_gain = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2).ravel()
    bands = np.digitize(np.sqrt(laplacian_gain) / frequency, _BAND_EDGES)
    band_count = len(_BAND_EDGES) - 1

    def band_sums(values: Array) -> Array:
        return np.bincount(bands, values, band_count + 2)[1:-1]

    gains = band_sums(laplacian_gain**2)
    occupied = np.flatnonzero(gains)  # a band that holds no frequency is interpolated
    if not len(occupied):
        return np.ones((band_count, len(_ORDERS)))
    energies = [band_sums(power)[occupied] / gains[occupied] for power in powers]
    return np.array([np.interp(range(band_count), occupied, energy) for energy in energies]).T
