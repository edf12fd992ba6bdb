"""The shift of every other line, which a scanner leaves that records in both directions.

The constants here are set by hand.
"""

import math

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array
from napari_tv.core.series.alignment import steadied

_LEAST_SIDE = 24
_MOST, _LEAST = 16, 0.3  # pixels
_FINEST, _COARSEST = 1.0, 12.0  # pixels; the detail between Gaussians of these widths is compared
_CLEAR = 8.0  # standard errors, by which the lines must prefer the shift to its opposite
_WHOLE = 0.1  # pixels; a shift so near to a whole number is taken for that, and blurs nothing


def line_shift(planes: Array) -> float:
    """Return how far the odd rows of (plane, y, x) lie to the right of the even ones, if clearly.

    Each is compared with both its neighbours, so that a slanted edge pulls neither way.
    """
    _, height, width = planes.shape
    if min(height, width) < _LEAST_SIDE or not np.isfinite(planes).any():
        return 0.0
    values = np.where(np.isfinite(planes), planes, np.nanmean(planes))
    values = values - values.mean(axis=2, keepdims=True)
    values *= np.hanning(width) ** 0.5 / (np.abs(values).max() or 1)
    spectra, frequencies = fft.rfft(values.astype(np.float32)), 2 * np.pi * fft.rfftfreq(width)
    band = np.exp(-((frequencies * _FINEST) ** 2) / 2) - np.exp(
        -((frequencies * _COARSEST) ** 2) / 2
    )
    neighbours = spectra[:, :-2:2] + spectra[:, 2::2]
    products = (spectra[:, 1:-1:2] * neighbours.conj() * band).reshape(-1, len(band))

    most = min(_MOST, width // 4)
    shifts = np.arange(-most, most, 0.05)
    correlation = (np.exp(1j * np.outer(shifts, frequencies)) @ products.sum(axis=0)).real
    shift = float(shifts[correlation.argmax()])
    preferences = -products.imag @ np.sin(frequencies * shift)
    error = preferences.std() / math.sqrt(len(preferences))
    if abs(shift) < _LEAST or not preferences.mean() > _CLEAR * error:
        return 0.0
    return float(round(shift)) if abs(shift - round(shift)) < _WHOLE else round(shift, 2)


def straightened(lines: Array, shift: float, first_odd: int) -> Array:
    """Return a real (…, y, x) with the shift of every other row undone, from that row on.

    The ends that this uncovers get the mean of the rows above and below.
    """
    odd = lines[..., first_odd::2, :]
    if not odd.size or lines.shape[-2] < 2:
        return lines
    moved = steadied(odd.reshape(-1, 1, odd.shape[-1]), np.array([[shift]])).reshape(odd.shape)
    rows = np.arange(first_odd, lines.shape[-2], 2)
    whole = int(np.rint(shift))
    uncovered = slice(max(lines.shape[-1] - whole, 0), None) if whole >= 0 else slice(-whole)
    last = lines.shape[-2] - 1
    above, below = np.abs(rows - 1), last - np.abs(last - rows - 1)
    moved[..., uncovered] = (lines[..., above, uncovered] + lines[..., below, uncovered]) / 2
    out = lines.copy()
    out[..., first_odd::2, :] = moved
    return out
