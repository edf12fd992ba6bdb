"""What the fitted rules of photon deblurring see: the levels of the counts, and their detail.

Frequencies are relative to the PSF's, and amplitudes to the noise. Detail is measured where the
specimen is bright, since that is where a result's error lies. A change here needs a new fit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers.model import Steps

_EDGES = np.array([0.12, 0.27, 0.45, 0.68, 0.95, 1.25, 1.6, 2.0, 2.6])  # of the bands
_ORDERS = (0, 1, 2, 4)  # of the differences in depth
_SIDE = 7  # of the mean that levels are read from


class Specimen(NamedTuple):
    """Features, and the units of what the rules return. Levels are in photons.

    Attributes
    ----------
    darkest, bright
        The level of the darkest area, and a typical one of the bright parts.
    frequency
        That of the PSF's typical detail, in radians a pixel.
    """

    features: Array
    darkest: float
    bright: float
    frequency: float

    def background(self, haze: float) -> float:
        """Return the level that lies below the darkest, by a `haze` on a scale like asinh's."""
        return self.darkest - math.sinh(haze) * _scatter(self.darkest)

    def haze(self, background: float) -> float:
        """Undo `background`."""
        return math.asinh((self.darkest - background) / _scatter(self.darkest))

    def unit_weight(self, background: float) -> float:
        """Return it. R acts on the light above the background, and the noise is that of all."""
        light = self.bright - min(background, self.darkest)
        return light / self.bright / self.frequency**2


def describe(counts: Array, psf: Array, steps: Steps) -> Specimen:
    """Describe patches of photon counts, as (patch, channel, *space)."""
    counts = counts.reshape(-1, *(1, 1, *counts.shape[2:])[-3:])
    counts = counts.astype(np.float32 if counts.max() < 1e6 else float)  # a drawing has no noise
    psf = psf.reshape(-1, *(1, 1, *psf.shape)[-3:]).sum(axis=0)
    smooth = ndimage.uniform_filter(counts, _SIDE, axes=(2, 3))
    least, *levels = np.quantile(smooth[..., ::2, ::2], (0.002, 0.05, 0.25, 0.5, 0.9)).tolist()
    darkest = max(min(least + 2.9 * _scatter(least), levels[2]), 0.0)
    # Above the noise's own peaks, so that one spot in a wide field is still all that counts.
    excess = (smooth - darkest - 4 * _scatter(darkest)).clip(0) + 0.01 * _scatter(darkest)
    bright = darkest + float(np.sum(excess**3, dtype=float) / np.sum(excess**2, dtype=float))
    frequency, lag, passed = _passed(psf, counts.shape[1])
    reach = 3 + 3 / frequency
    lit = ndimage.gaussian_filter(np.mean(excess**2, axis=1), reach, axes=(1, 2)) ** 0.5
    roots = 2 * np.sqrt(counts + 3 / 8)
    taper = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in counts.shape[2:]))
    focus = (lit * taper / np.sqrt(np.sum((lit * taper) ** 2) * counts.shape[1]))[:, None]
    seen = _energies(_bend(roots) * focus.astype(np.float32), lag, frequency) - 1
    blobs = -_bend(ndimage.gaussian_filter(roots, 1 / frequency, axes=(2, 3)))
    second, third, fourth = (np.sum((blobs * focus) ** 2 * blobs**k) + 1e-30 for k in range(3))
    is_deep = float(counts.shape[1] > _ORDERS[-1])
    above = np.array([*levels, bright, smooth.max()]) - darkest
    in_depth = passed[:, 1:] / (passed[:, :1] + 1e-12)
    features = [
        math.log(frequency),
        is_deep,
        is_deep * math.log(lag),
        is_deep * math.log(lag * (1, 1, *steps)[-3] * frequency),
        is_deep * math.log(counts.shape[1] / lag),
        *np.log(passed[:, 0] + 1e-6) / 2,
        *is_deep * np.log(in_depth[1:5:2] + 1e-4).ravel(),
        *np.arcsinh(2 * seen[:, 0]),
        *is_deep * np.arcsinh(2 * seen[1:6:2, 1:]).ravel(),
        *_surplus(seen[1:, 0], seen[:-1, 0] * passed[1:, 0] / (passed[:-1, 0] + 1e-12)),
        *is_deep * _surplus(seen[:6, 1:], seen[:6, :1] * in_depth[:6]).ravel(),
        *np.arcsinh(above / _scatter(darkest)),
        math.log1p(darkest),
        math.log(np.mean(lit**2) / lit.max() ** 2),
        math.asinh(third / second**1.5),
        math.log(fourth / second**2),
    ]
    return Specimen(np.array(features), darkest, bright, frequency)


def _surplus(energy: Array, expected: Array) -> Array:
    """Return by how much detail exceeds what points of light would give, the noise included."""
    return np.arcsinh(3 * np.log((1 + energy.clip(-0.5)) / (1 + expected.clip(0))))


def _scatter(level: float) -> float:
    return math.sqrt(max(level, 0) + 0.1) / _SIDE


def _bend(planes: Array) -> Array:
    """Return the Laplacian. It evens out a spectrum, so that a window leaks little."""
    down, across = (ndimage.correlate1d(planes, [1, -2, 1], axis) for axis in (-2, -1))
    return down + across


def _passed(psf: Array, depth: int) -> tuple[float, int, Array]:
    """Return the PSF's frequency, the planes over which it changes, and its `_energies`."""
    # Its area and depth come from its squares, which neither its skirt nor its noise moves.
    energy = psf**2
    planes, focus = energy.sum(axis=(1, 2)), energy[energy.max(axis=(1, 2)).argmax()]
    frequency = 3.3 / math.sqrt(focus.sum() ** 2 / np.sum(focus**2) + 2)
    lag = max(1, min(round(planes.sum() ** 2 / np.sum(planes**2) / 3), depth // 6))
    rims = [max(2, (48 - n) // 2) * (n > 1) for n in psf.shape[1:]]
    bend = _bend(np.pad(psf, [(0, 0), *zip(rims, rims, strict=True)]).astype(np.float32))
    bend = np.pad(bend, [(_ORDERS[-1] * lag,) * 2, (0, 0), (0, 0)])
    return frequency, lag, _energies(bend[None], lag, frequency)


def _energies(bends: Array, lag: int, frequency: float) -> Array:
    """Return, in each band, the energy of planes and of their differences in depth.

    They come as (patch, z, y, x) after `_bend`, which is undone. White noise is alike in all.
    """
    spectra, each = fft.rfft2(bends), []
    planes = spectra.shape[1]
    for order in range(_ORDERS[-1] + 1):
        if order in _ORDERS:
            energy = (spectra.real**2 + spectra.imag**2).sum(axis=(0, 1), dtype=float).ravel()
            each.append(energy / math.comb(2 * order, order) * planes / max(spectra.shape[1], 1))
        spectra = spectra[:, lag:] - spectra[:, :-lag]
    down, across = np.ix_(fft.fftfreq(bends.shape[2]), fft.rfftfreq(bends.shape[3]))
    symbol = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2).ravel()
    bands, count = np.digitize(np.sqrt(symbol) / frequency, _EDGES), len(_EDGES) + 1
    sums = np.array([np.bincount(bands, x, count)[1:-1] for x in (symbol**2, *each)])
    if not len(held := np.flatnonzero(sums[0])):
        return np.ones((count - 2, len(_ORDERS)))
    return np.array(
        [np.interp(range(count - 2), held, x[held] / sums[0, held]) for x in sums[1:]]
    ).T
