"""How well a PSF explains a picture's spectrum: a test on the data that needs no edges.

A scene's own spectrum is smooth. Shake, a disc and a line each cut dark fringes into it, whose
places tell their size. So the picture's periodogram is taken to have the mean
``trend · |K|² + noise``, with K the PSF's transform, and Whittle's likelihood judges the PSF.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.selection.blind.picture import Picture
from napari_tv.core.selection.blind.trial import laplacian

# These are set by hand.
NOTHING, LITTLE, CLEAR = 0.002, 0.006, 0.015  # differences of `Periodogram.misfit`
_LEAST_PATCH, _PATCH_IN_PSFS = 64, 2.5  # a patch's side: in pixels, and in sides of the PSF
_LOWEST = 3  # cycles in a patch; below them the periodogram is mostly leakage
_NOISE_TERMS = 3  # the first of the trend's basis; compression and demosaicing colour the noise
_FADE = 9  # pixels around those that are unusable
_SCORING_STEPS, _LONGEST_STEP = 10, 1.0
_MOST_EXCESS = 6  # of the periodogram over its mean; a weave or a JPEG's grid has more


class Periodogram:
    """The periodogram of a picture's gradient, which judges PSFs up to some side.

    It is the mean over half-overlapping patches, as in Welch's method. Unless the noise `is_white`,
    it has a smooth spectrum of its own.
    """

    def __init__(self, picture: Picture, psf_side: int, *, is_white: bool = False) -> None:
        self._noise_terms = 1 if is_white else _NOISE_TERMS
        wanted = fft.next_fast_len(round(max(_LEAST_PATCH, _PATCH_IN_PSFS * psf_side)), real=True)
        self._side = side = min(wanted, *(size - 1 for size in picture.shape))
        window = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side)
        overlap = np.correlate(window, window, "full")[side - 1 :] / (window @ window)
        self._lag_window = np.concatenate([overlap, [0], overlap[:0:-1]]).astype(np.float32)

        # An abrupt mask would spread power into the fringes.
        usable = ndimage.minimum_filter(picture.is_usable, _FADE).astype(np.float32)
        weights = ndimage.gaussian_filter(usable, _FADE / 2)
        power = np.zeros((side, side // 2 + 1))
        for axis in (0, 1):
            steps = np.diff(picture.values, axis=axis) * np.delete(weights, 0, axis)
            patches = np.lib.stride_tricks.sliding_window_view(steps, (side, side))
            starts = [
                np.linspace(0, n - 1, 2 * n // side + 2).astype(int) for n in patches.shape[:2]
            ]
            patches = patches[np.ix_(*starts)] * np.outer(window, window)
            power += np.mean(np.abs(fft.rfft2(patches)) ** 2, axis=(0, 1))
        self._is_judged, self._basis, self._roughness = _frequencies(side)
        self._power = power[self._is_judged] / (power.mean() or 1) + 1e-12

    def misfit(self, psf: Array) -> float:
        """Return the negative log-likelihood for each frequency, at the best trend and noise."""
        gain = self._gain(psf)
        trend, noise = self._fitted(gain)
        mean = gain * trend + noise * self._roughness
        excess = self._power / mean
        beyond = np.log(np.maximum(excess / _MOST_EXCESS, 1))
        return float(np.mean(np.log(mean) + _capped(excess) + _MOST_EXCESS * beyond))

    def ratio(self, psf: Array) -> float:
        """Return all that a PSF leaves unexplained, as white noise over the scene's rms slope."""
        gain = self._gain(psf)
        trend, noise = self._fitted(gain)
        # What counts are the frequencies at which the scene fades into the noise.
        passed = gain * trend / (gain * trend + noise * self._roughness)
        return float(np.exp(np.average(np.log(noise / trend), weights=passed * (1 - passed)) / 2))

    def _fitted(self, gain: Array) -> tuple[Array, Array]:
        """Return the likeliest trend and noise at each frequency, by Fisher's scoring."""
        power, roughness, terms = self._power, self._roughness, self._noise_terms
        trend_basis, noise_basis = self._basis, self._basis[:, :terms]
        # The start is white noise, and a power law at the level of the frequencies that pass.
        of_trend, of_noise = np.zeros(trend_basis.shape[1]), np.zeros(terms)
        of_trend[0] = np.average(np.log(power / gain), weights=gain**2)
        of_noise[0] = np.log(np.quantile(power / roughness, 0.3))
        for _ in range(_SCORING_STEPS):
            scene = gain * np.exp(trend_basis @ of_trend)
            mean = scene + roughness * np.exp(noise_basis @ of_noise)
            share = (scene / mean)[:, None]
            slopes = np.hstack([trend_basis * share, noise_basis * (1 - share)])
            information = slopes.T @ slopes + np.eye(slopes.shape[1])
            step = np.linalg.solve(information, slopes.T @ (_capped(power / mean) - 1))
            step /= max(1, np.abs(step).max() / _LONGEST_STEP)
            of_trend += step[:-terms]
            of_noise += step[-terms:]
        return np.exp(trend_basis @ of_trend), np.exp(noise_basis @ of_noise)

    def _gain(self, psf: Array) -> Array:
        """Return |K|² at the judged frequencies, as the patches' window smears it."""
        domain = (2 * self._side,) * 2
        correlation = fft.irfft2(np.abs(transfer(psf, domain, np.float32)) ** 2, domain)
        smeared = fft.rfft2(correlation * np.outer(self._lag_window, self._lag_window)).real
        return smeared[::2, ::2][self._is_judged].clip(1e-7).astype(float)


def _capped(excess: Array) -> Array:
    """Return a periodogram over its mean, cut off so that a few peaks do not rule the fit."""
    return np.minimum(excess, _MOST_EXCESS)


@lru_cache(4)
def _frequencies(side: int) -> tuple[Array, Array, Array]:
    """Return which frequencies of a patch are judged, the trend's basis, and the noise's shape.

    The trend is a smooth function of the frequency, and varies slowly with the direction.
    """
    down, across = np.meshgrid(fft.fftfreq(side), fft.rfftfreq(side), indexing="ij")
    is_judged = np.hypot(down, across) >= _LOWEST / side
    down, across = down[is_judged], across[is_judged]
    radius, angle = np.hypot(down, across), np.arctan2(down, across)
    waves = [wave(turns * angle) for wave in (np.cos, np.sin) for turns in (2, 4)]
    basis = np.stack(
        [np.ones_like(radius), 3 * radius, (3 * radius) ** 2, np.log(5 * radius), *waves], axis=1
    )
    return is_judged, basis, laplacian((side, side))[is_judged]
