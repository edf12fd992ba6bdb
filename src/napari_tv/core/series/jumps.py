"""Frames that lie shifted against their neighbours, and so can get no help from them."""

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array

_AROUND = 9  # frames; the others among them show where the scene lies
_FINEST, _COARSEST = 1.5, 8.0  # pixels; detail between these is compared
_CLEARLY = 6.0  # standard deviations, which a peak of the correlation must reach
_IN_PLACE = 0.5  # of that peak; a frame that has not jumped reaches this without a shift


def find(planes: Array) -> list[int]:
    """Return the frames of (frame, y, x) that match the others far better after a shift."""
    shape = planes.shape[1:]
    known = np.isfinite(planes)
    if len(planes) < 3 or min(shape) < 32 or not known.any():
        return []
    values = np.where(known, planes - planes[known].mean(), 0)
    values -= values.mean(axis=(1, 2), keepdims=True)
    values *= np.outer(*(np.hanning(side) for side in shape)) ** 0.5
    spectra = fft.rfft2((values / (np.abs(values).max() or 1)).astype(np.float32))
    squares = (2 * np.pi) ** 2 * np.add.outer(
        fft.fftfreq(shape[0]) ** 2, fft.rfftfreq(shape[1]) ** 2
    )
    spectra *= np.exp(-squares * _FINEST**2 / 2) - np.exp(-squares * _COARSEST**2 / 2)
    others = _AROUND * ndimage.uniform_filter1d(spectra, _AROUND, 0, mode="constant") - spectra
    matches = fft.irfft2(spectra * others.conj(), shape)
    peaks, in_place = matches.max(axis=(1, 2)), matches[:, 0, 0]
    least = _CLEARLY * matches.std(axis=(1, 2))
    if np.mean(in_place > least / 2) < 0.5:  # no scene stands still for it to jump from
        return []
    return np.flatnonzero((peaks > least) & (in_place < _IN_PLACE * peaks)).tolist()
