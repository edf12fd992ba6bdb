"""Stripes to add to an image, and the filter of Münch et al. to compare with."""

import numpy as np
import pywt
from scipy import fft, ndimage


def stripes(shape, angle, length=None, width=0.0, seed=0, pieces=False):
    """Return stripes with a standard deviation of 1. Without a length they cross the image.

    They are smoothed noise, or straight `pieces` of half to one and a half times the length.
    """
    random, side = np.random.default_rng(seed), int(np.hypot(*shape)) + 8
    if length is None:
        field = np.broadcast_to(random.normal(size=side), (side, side))
    elif pieces:
        field = np.zeros((side + 2 * length, side))
        count = field.size // (3 * length)
        rows, columns = (
            random.integers(0, side + length // 2, count),
            random.integers(0, side, count),
        )
        heights = random.normal(size=count)
        np.add.at(field, (rows, columns), heights)
        ends = rows + random.integers(length // 2, 3 * length // 2, count)
        np.add.at(field, (ends.clip(0, len(field) - 1), columns), -heights)
        field = field.cumsum(axis=0)[length : length + side]
    else:
        field = ndimage.gaussian_filter1d(random.normal(size=(side, side)), length / 3.5, axis=0)
    field = ndimage.gaussian_filter1d(field, width, axis=1) if width else field
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    places = np.array([x * cosine - y * sine, x * sine + y * cosine]) + side // 2
    found = ndimage.map_coordinates(field, places, order=1)
    return (found - found.mean()) / found.std()


def muench(image, angle, levels, sigma, wavelet="db10"):
    """Return the wavelet and Fourier filter's result. Slanted stripes are sheared upright first."""
    if abs(angle % 180 - 90) > 45:
        return muench(image.T, 90 - angle, levels, sigma, wavelet).T
    rows, rim = len(image), int(len(image) * abs(slope := np.tan(np.radians(90 - angle))) / 2) + 8
    wide = np.pad(image, [(0, 0), (rim, rim)], "symmetric")
    shift = np.exp(
        -2j * np.pi * np.outer((np.arange(rows) - rows / 2) * slope, fft.rfftfreq(wide.shape[1]))
    )
    low, bands = fft.irfft(fft.rfft(wide) * shift, wide.shape[1]), []
    for _ in range(levels):
        low, (level, upright, diagonal) = pywt.dwt2(low, wavelet)
        damping = 1 - np.exp(-(np.arange(len(upright) // 2 + 1)[:, None] ** 2) / (2 * sigma**2))
        bands.append(
            (level, fft.irfft(fft.rfft(upright, axis=0) * damping, len(upright), axis=0), diagonal)
        )
    for band in reversed(bands):
        low = pywt.idwt2((low[: band[0].shape[0], : band[0].shape[1]], band), wavelet)
    back = fft.irfft(fft.rfft(low[:rows, : wide.shape[1]]) / shift, wide.shape[1])
    return back[:, rim:-rim]
