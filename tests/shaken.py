"""Blurred pictures whose blur is to be found, and scores that do not mind a shift."""

from functools import cache

import numpy as np
from scipy import fft, ndimage, signal
from skimage import data


@cache
def scene(name="page"):
    """A picture from 0 to 255. The network was trained on none of these."""
    if name == "page":
        return data.page()[:, :256].astype(float)
    random, side = np.random.default_rng(3), 2 * 232
    y, x = np.ogrid[:side, :side]
    shapes = np.full((side, side), 120.0)
    for radius in np.geomspace(90, 6, 160):
        row, column = random.uniform(0, side, 2)
        shapes[np.hypot(y - row, x - column) < radius] = random.uniform(30, 220)
    return shapes.reshape(side // 2, 2, side // 2, 2).mean(axis=(1, 3))


def shake(size=15):
    """A hook-shaped trail, which is brighter at one end."""
    time = np.linspace(0, 1, 300) ** 1.5
    trail = size / 2.2 * np.stack([np.sin(4.5 * time), 2.2 * time * np.cos(time)])
    edges = np.arange(-size - 0.5, size + 1)
    psf, *_ = np.histogram2d(*(trail - trail.mean(axis=1, keepdims=True)), (edges, edges))
    psf = ndimage.gaussian_filter(psf, 0.5)
    return psf / psf.sum()


def photographed(sharp, psf, noise=2.0, seed=0):
    """The truth and the blurred, noisy picture of a scene that goes on beyond its borders."""
    inside = tuple(slice(k // 2, n - k // 2) for n, k in zip(sharp.shape, psf.shape, strict=True))
    blurred = signal.fftconvolve(sharp, psf, "valid")
    return sharp[inside], blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape)


def psnr_at_best_shift(truth, image, rim=12):
    """The PSNR for a peak of 255, without a rim, at the best shift in quarters of a pixel."""
    inside = np.s_[rim:-rim, rim:-rim]
    image, wanted = np.asarray(image, float), truth[inside]
    ones = np.ones(wanted.shape)
    errors = signal.fftconvolve(image**2, ones, "valid") - 2 * signal.correlate(
        image, wanted, "valid"
    )
    whole = np.array(np.unravel_index(errors.argmin(), errors.shape)) - rim
    padded = np.pad(image, rim, "reflect")
    spectrum = fft.rfft2(padded)

    def error(shift):
        moved = fft.irfft2(ndimage.fourier_shift(spectrum, -shift, padded.shape[1]), padded.shape)
        return np.mean((moved[inside][inside] - wanted) ** 2)

    best = whole.astype(float)
    for step in (0.5, 0.25):
        best = min((best + step * (np.array(way) - 1) for way in np.ndindex(3, 3)), key=error)
    return 10 * np.log10(255**2 / error(best))
