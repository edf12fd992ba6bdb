"""Ripple: a sine wave over the whole image, as electrical interference leaves in a scan.

The constants here are set by hand. benchmarks/patterns.py measures what they lead to.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays import boxes
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.waves import Waves
from napari_tv.core.patterns.pattern import Pattern, PatternFit, is_faint, roughness
from napari_tv.core.selection.patches import block_means
from napari_tv.core.selection.ridges import angle_between

_HARMONICS, _COSINES = 3, 8
_SIGNIFICANT = 12  # times the median power, from which an envelope's cosine is used
_MOST_USED = 10  # of those
_LEAST_WAVES, _SHORTEST = 6, 2.1  # across the image; and a period, in pixels
_SCALES = (8, 20)  # periods, in pixels, around which the search looks
_GLANCE = 256  # pixels a side
_NEAR, _FAR = 3, 10  # frequencies; a peak must stand above all that lies between these distances
_ROUGH_ANGLE, _ROUGH_PERIOD = 5, 0.2  # degrees, and a share, by which typed values may be off
_PEAK = 12.0  # times that power
_EVEN = 0.8  # of its power in the parts of the image, which must be in step
_RIVAL = 0.3  # of its power; with another peak so high, it is a lattice in the scene


@dataclass(frozen=True)
class Ripple(Pattern):
    """Crests at an `angle` in degrees, anticlockwise from the horizontal, a `period` apart."""

    angle: float
    period: float

    @classmethod
    def strongest_in(
        cls, plane: Array, angle: float | None = None, period: float | None = None
    ) -> "Ripple":
        """Return the clearer of a fine and a coarse ripple, near an angle or a period if given."""
        found = [cls._at_the_peak(_detail(plane, scale), angle, period) for scale in _SCALES]
        if math.isclose(found[0].period, found[1].period, rel_tol=0.01):
            return found[0]
        return max(found, key=lambda ripple: ripple.clarity(plane))

    @classmethod
    def _at_the_peak(cls, detail: Array, angle: float | None, period: float | None) -> "Ripple":
        power, frequencies = _spectrum(detail)
        if angle is not None:
            power *= angle_between(np.degrees(np.arctan2(*frequencies[::-1])), angle) < _ROUGH_ANGLE
        if period is not None:
            power *= np.abs(np.hypot(*frequencies) * period / (2 * np.pi) - 1) < _ROUGH_PERIOD
        down, across = _refined(detail, frequencies.reshape(2, -1)[:, power.argmax()])
        period = 2 * math.pi / (math.hypot(down, across) or 1)
        return cls(round(math.degrees(math.atan2(across, down)) % 180, 3), max(round(period, 4), 2))

    @property
    def frequency(self) -> Array:
        """Down and across, in radians a pixel."""
        angle = math.radians(self.angle)
        return np.array([math.cos(angle), math.sin(angle)]) * 2 * math.pi / self.period

    def clarity(self, plane: Array) -> float:
        """Ask for a lone, sharp peak in the spectrum, of a wave that shows everywhere alike."""
        detail = _detail(plane, self.period)
        power, frequencies = _spectrum(detail)
        in_bins = np.reshape(plane.shape, (2, 1, 1)) / (2 * np.pi)

        def bins_from(frequency: Array) -> Array:
            apart = (frequencies - sign * frequency[:, None, None] for sign in (1, -1))
            return np.minimum(*(np.abs(x * in_bins).max(axis=0) for x in apart))

        distances = bins_from(self.frequency)
        peak = power.max(where=distances < _NEAR, initial=0)
        beside = power.max(where=(distances > _NEAR) & (distances < _FAR), initial=1e-30)
        is_other = (distances > _FAR) & (bins_from(2 * self.frequency) > _FAR)
        rival = power.max(where=is_other, initial=1e-30)
        parts = _amplitudes_in_parts(detail, self.frequency)
        in_step = abs(parts.mean()) ** 2 / (np.mean(np.abs(parts) ** 2) or 1)
        clarity = float(min(peak / beside / _PEAK, _RIVAL * peak / rival, in_step / _EVEN))
        if clarity < 1:
            return clarity
        rms = abs(_amplitudes(plane, self.frequency)[0, 0, 0]) / math.sqrt(2 * plane.size)
        return 0.0 if is_faint(rms, plane) else clarity

    def fit(self, plane: Array) -> PatternFit:
        """Find the plane's own phase and envelope, and its frequency near this one."""
        frequency = _refined(_detail(plane, self.period), self.frequency)
        amplitudes = _amplitudes(plane, frequency)
        power = np.abs(amplitudes) ** 2
        is_used = power > _SIGNIFICANT * np.median(power, axis=(1, 2), keepdims=True)
        is_used[1:] &= is_used[1:, :1, :1]  # a harmonic needs its even part
        is_used &= power >= np.sort(power * is_used, axis=None)[-_MOST_USED]
        is_used[0, 0, 0] = True
        sizes = (np.abs(amplitudes) * is_used).astype(plane.dtype)
        start = amplitudes * is_used / np.where(sizes, sizes, 1)
        scene = plane - Waves(frequency, sizes, plane.shape).forward(start[None])[0]
        strengths = np.isfinite(scene) / roughness(scene)
        operator = Waves(frequency, sizes, plane.shape, strengths)
        left = partial(_left_and_whole, frequency, power, is_used)
        return PatternFit(operator, np.zeros((), plane.dtype), strengths, start, True, left)


def has_a_peak(plane: Array) -> bool:
    """Whether a plane's spectrum may have a ripple's peak, by a quick look at two small views."""
    middle = boxes.middle(plane.shape, _GLANCE)
    for view, period in ((plane[middle], _SCALES[0]), (block_means(plane, [2, 2]), _SCALES[1] / 2)):
        power, _ = _spectrum(_detail(view, period))
        row, column = map(int, np.unravel_index(power.argmax(), power.shape))
        around = np.roll(power, _FAR - row, axis=0)[: 2 * _FAR + 1].copy()
        around[_FAR - _NEAR : _FAR + _NEAR + 1, max(column - _NEAR, 0) : column + _NEAR + 1] = 0
        if power[row, column] > _PEAK / 2 * around[:, max(column - _FAR, 0) : column + _FAR].max():
            return True
    return False


def _detail(plane: Array, period: float) -> Array:
    """Return a plane's detail of about some period, cut off so that strong edges do not rule."""
    laplacian = _laplacian(plane)
    if period > _SCALES[0]:
        laplacian = ndimage.gaussian_filter(laplacian, period / 8, truncate=3)
    limit = 3 * float(np.abs(laplacian[::3, ::3]).mean())
    return laplacian.clip(-limit, limit) / (limit or 1)


def _laplacian(plane: Array) -> Array:
    """Return four times each pixel less its neighbours, with 0 at the rim and where unknown."""
    inside = 4 * plane[1:-1, 1:-1] - plane[2:, 1:-1] - plane[:-2, 1:-1]
    return np.pad(np.nan_to_num(inside - plane[1:-1, 2:] - plane[1:-1, :-2]), 1)


def _spectrum(detail: Array) -> tuple[Array, Array]:
    """Return the power at the frequencies that a ripple may have, and those as (axis, …)."""
    rows, columns = detail.shape
    window = np.outer(np.hanning(rows), np.hanning(columns)).astype(np.float32)
    power = np.abs(fft.rfft2(detail.astype(np.float32) * window)) ** 2
    down, across = np.meshgrid(fft.fftfreq(rows), fft.rfftfreq(columns), indexing="ij")
    power[np.hypot(down * rows, across * columns) < _LEAST_WAVES] = 0
    power[np.hypot(down, across) > 1 / _SHORTEST] = 0
    return power, 2 * np.pi * np.array([down, across], np.float32)


def _refined(detail: Array, frequency: Array) -> Array:
    """Return the frequency of greatest power within about two of the spectrum's steps from one."""
    rows, columns = (np.arange(side) for side in detail.shape)
    for reach in (2.0, 0.25, 0.03):
        offsets = 2 * np.pi * np.linspace(-reach, reach, 17) / np.reshape(detail.shape, (2, 1))
        down, across = frequency[:, None] + offsets
        along_rows = np.exp(-1j * np.outer(columns, across)).astype(np.complex64).view(np.float32)
        of_rows = (detail.astype(np.float32, copy=False) @ along_rows).view(np.complex64)
        sums = np.abs(np.exp(-1j * np.outer(down, rows)) @ of_rows)
        best = np.unravel_index(sums.argmax(), sums.shape)
        frequency = np.array([down[best[0]], across[best[1]]])
    return frequency


def _amplitudes_in_parts(detail: Array, frequency: Array) -> Array:
    """Return a wave's complex amplitude in each of 4×4 parts of a plane."""
    down, across = (
        np.exp(-1j * step * np.arange(side)) * (np.arange(side) * 4 // side == np.c_[:4])
        for step, side in zip(frequency, detail.shape, strict=True)
    )
    return down @ detail @ across.T


def _amplitudes(plane: Array, frequency: Array) -> Array:
    """Return a plane's coefficients for `Waves` of size 1, by projecting its Laplacian."""
    ones = np.ones((_HARMONICS, *np.minimum(plane.shape, _COSINES)), plane.dtype)
    harmonics = np.outer(np.arange(1, _HARMONICS + 1), frequency)
    gains = np.sum(4 * np.sin(harmonics / 2) ** 2, axis=1).clip(1e-6).astype(plane.dtype)
    is_sampled = np.abs(harmonics).max(axis=1) < 2 * np.pi / _SHORTEST
    is_sampled[0] = True
    projections = Waves(frequency, ones, plane.shape).adjoint(_laplacian(plane)[None])[0]
    return 2 * projections * (is_sampled / gains)[:, None, None]


def _left_and_whole(
    frequency: Array, before: Array, is_used: Array, result: Array
) -> tuple[float, float]:
    """Return the variance of the ripple in a result and in its input, given the input's powers."""
    after = np.abs(_amplitudes(result, frequency)) ** 2
    left, whole = (float(power[is_used].sum()) / 2 / result.size for power in (after, before))
    return min(left, whole), whole
