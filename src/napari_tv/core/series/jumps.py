"""Frames that lie shifted against their neighbours, and so can get no help from them."""

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array

# These constants are set by hand.
_WINDOW = 9  # frames; the others among them show where the scene lies
_FINEST = 1.5  # pixels; the detail between Gaussian blurs of these two widths is compared
_COARSEST = 8.0
_CLEAR_PEAK = 6.0  # standard deviations, which a peak of the correlation must reach
_IN_PLACE = 0.5  # of that peak; a frame that has not jumped reaches this without a shift


def find(planes: Array) -> list[int]:
    """Return the frames of (frame, y, x) that match the others far better after a shift."""
    shape = planes.shape[1:]
    if len(planes) < 3 or min(shape) < 32 or not np.isfinite(planes).any():
        return []
    spectra = _band_passed_spectra(planes)
    neighbours = _WINDOW * ndimage.uniform_filter1d(spectra, _WINDOW, 0, mode="constant") - spectra
    correlations = fft.irfft2(spectra * neighbours.conj(), shape)  # at every shift
    peaks = correlations.max(axis=(1, 2))
    unshifted = correlations[:, 0, 0]
    least_peak = _CLEAR_PEAK * correlations.std(axis=(1, 2))
    if np.mean(unshifted > least_peak / 2) < 0.5:  # no scene stands still for a frame to jump from
        return []
    return np.flatnonzero((peaks > least_peak) & (unshifted < _IN_PLACE * peaks)).tolist()


def _band_passed_spectra(planes: Array) -> Array:
    """Return the real FFTs of tapered (frame, y, x), without noise's and shading's frequencies."""
    height, width = planes.shape[1:]
    known = np.isfinite(planes)
    values = np.where(known, planes - planes[known].mean(), 0)
    values -= values.mean(axis=(1, 2), keepdims=True)
    values *= np.outer(np.hanning(height), np.hanning(width)) ** 0.5
    spectra = fft.rfft2((values / (np.abs(values).max() or 1)).astype(np.float32))
    squared_cycles = np.add.outer(fft.fftfreq(height) ** 2, fft.rfftfreq(width) ** 2)
    squared_radians = (2 * np.pi) ** 2 * squared_cycles
    fine_blur = np.exp(-squared_radians * _FINEST**2 / 2)
    coarse_blur = np.exp(-squared_radians * _COARSEST**2 / 2)
    spectra *= fine_blur - coarse_blur
    return spectra
