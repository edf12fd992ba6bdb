"""Stripes as ridges in the spectrum of the directions of an image's gradient.

Directions, unlike the gradient itself, give a few strong edges no more say than faint stripes that
are everywhere. Stripes gather their power on a ridge through the origin, at right angles to them,
whose breadth is the inverse of their length.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.stripes import Stripe, edges_of, gradient_adjoint

_RINGS = np.array([0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1, 2.6, 3.1])  # radians a pixel
_RADII = (_RINGS[1:] + _RINGS[:-1])[:, None] / 2
_COUNT = 1800
_ANGLES = np.arange(_COUNT) * 180 / _COUNT
_OFFSETS = np.geomspace(0.06, 40, 22)  # degrees from a ridge
_SEARCHED = np.array([18, 45, 130, 600])  # lengths
_SOFT = 0.5  # of the median gradient; shorter ones count in proportion
_TINY = 1e-20


class Ridge(NamedTuple):
    """A possible family of stripes.

    Attributes
    ----------
    heights
        For each ring, the stripes' power over the image's.
    strength
        About the rms of their gradient, in the planes' units.
    features
        All that the network is told of it.
    """

    angle: float
    length: float
    heights: Array
    strength: float
    features: Array


def apart(first: Array | float, second: float) -> Array:
    """Return the degrees between two directions."""
    return np.abs((np.subtract(first, second) + 90) % 180 - 90)


@functools.lru_cache(2)
def _cells(shape: Shape) -> tuple[Array, Array, Array]:
    """Return for a plane's spectrum the samples in the rings, their cells, and those's counts."""
    down, right = 2 * np.pi * fft.fftfreq(shape[0])[:, None], 2 * np.pi * fft.rfftfreq(shape[1])
    radii = np.sqrt(down**2 + right**2).ravel()
    inside = np.flatnonzero((radii > _RINGS[0]) & (radii < _RINGS[-1]))
    angles = np.arctan2(right.astype(np.float32), down.astype(np.float32)).ravel()[inside]
    cells = np.rint(angles * (_COUNT / np.pi)).astype(int) % _COUNT
    cells += (np.searchsorted(_RINGS, radii[inside]) - 1) * _COUNT
    return inside, cells, np.bincount(cells, minlength=len(_RADII) * _COUNT).reshape(-1, _COUNT)


def _polar_power(field: Array) -> tuple[Array, Array]:
    """Return the power of the divergence of (plane, axis, y, x) in rings and angles, and counts."""
    values = gradient_adjoint(field)
    for axis in (1, 2):
        inward = np.minimum(places := np.arange(values.shape[axis]) + 0.5, places[::-1])
        taper = np.sin(np.pi / 2 * np.minimum(8 * inward / len(inward), 1)).astype(np.float32)
        values *= taper.reshape(-1, *[1] * (2 - axis))
    shape = tuple(fft.next_fast_len(n, real=True) for n in values.shape[1:])
    inside, cells, counts = _cells(shape)
    spectrum = fft.rfft2(values, shape).reshape(len(values), -1)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)[inside] / values[0].size
    return np.bincount(cells, power, counts.size).reshape(counts.shape), counts


class Directions:
    """The spectra of some planes, of (plane, y, x) with NaN where unknown.

    Attributes
    ----------
    evidence
        For some lengths and each angle: how clearly a ridge stands above its two sides.
    """

    def __init__(self, planes: Array) -> None:
        self._side = max(planes.shape[1:])
        field = np.zeros((len(planes), 2, *planes.shape[1:]), np.float32)
        np.subtract(planes[:, 1:], planes[:, :-1], out=field[:, 0, :-1])
        np.subtract(planes[..., 1:], planes[..., :-1], out=field[:, 1, :, :-1])
        if not (known := np.isfinite(planes)).all():
            field[~edges_of(known)] = 0
        some = np.hypot(
            *field.reshape(len(planes), 2, -1)[..., :: planes.size // 8000 | 1].swapaxes(0, 1)
        )
        some = some[some > 1e-6 * some.max()] if some.any() else np.ones(1, np.float32)
        self._unit = unit = _SOFT * float(np.median(some))
        field *= np.float32(1 / unit)
        self._slope = (
            float(np.mean(((some / unit) ** 2 / 2 + 1) / ((some / unit) ** 2 + 1) ** 1.5)) / unit
        )
        self._spread = np.log(np.quantile(some, (0.1, 0.9, 0.99)) / unit)
        self._plain = _polar_power(field)[0]
        field /= np.sqrt(field[:, 0] ** 2 + field[:, 1] ** 2 + 1)[:, None]
        self._power, self._counts = _polar_power(field)
        self.evidence = self._evidence()

    def _evidence(self) -> Array:
        breadths = _SEARCHED[:, None, None] * _RADII
        narrow = np.exp(-((6.4 * np.arange(_COUNT // 2 + 1) / breadths) ** 2) / 2).astype(
            np.float32
        )
        wide = (narrow * narrow * narrow) ** 2
        spectra = fft.rfft(np.array([self._power, self._counts], np.float32))[:, None]
        least = 1e-3 * np.mean([self._power, self._counts], axis=2)[:, None, :, None] + _TINY
        near, far = (
            np.maximum(fft.irfft(spectra * x, _COUNT), least) for x in (narrow, wide * wide)
        )
        ratios = np.log(near[0] / near[1] * far[1] / far[0]) * (near[1] > 10 * least[1])
        samples = self._counts.sum(axis=1, keepdims=True) / breadths
        return (samples * ratios).sum(axis=1) / np.sqrt(samples.sum(axis=1) + 1)

    def angles(self) -> list[float]:
        """Return those of the clearest ridges: the best for each length, and the next beside it."""
        found: list[float] = []
        for row in self.evidence[np.argsort(-self.evidence.max(axis=1))]:
            best = self._peak(row)
            for angle in (best, self._peak(row * (apart(_ANGLES, best) > 10))):
                found += [] if np.any(apart(np.array(found), angle) < 0.3) else [angle]
        return found

    def _peak(self, row: Array) -> float:
        before, top, after = row.take(row.argmax() + np.arange(-1, 2), mode="wrap")
        shift = (after - before) / (2 * (2 * top - before - after) or math.inf)
        return float((row.argmax() + shift) * 180 / _COUNT % 180)

    def refined(self, ridge: Ridge) -> float:
        """Return a ridge's angle as the search finds it at the ridge's own length."""
        row = self.evidence[np.abs(np.log(_SEARCHED / ridge.length)).argmin()]
        angle = self._peak(row * (apart(_ANGLES, ridge.angle) < 0.2 + 60 / ridge.length))
        upright = 90 * round(angle / 90)
        return upright % 180 if abs(angle - upright) < 0.1 + 6 / ridge.length else angle

    def ridge(self, angle: float, length: float | None = None) -> Ridge:
        """Return the ridge at an angle, with the likeliest length by Whittle's likelihood."""
        offsets = apart(_ANGLES, angle)
        gather = np.eye(len(_OFFSETS) + 1)[np.searchsorted(_OFFSETS, offsets), :-1]
        counts, sums, plain = (x @ gather for x in (self._counts, self._power, self._plain))
        along = _RADII * np.sin(np.radians(self._counts * offsets @ gather / np.maximum(counts, 1)))
        lengths = np.geomspace(14, 4 * self._side, 14) if length is None else np.array([length])
        seen = (lengths**-2 + (2.0 * self._side) ** -2) ** -0.5  # the window broadens a ridge
        shapes = Stripe(angle, seen[:, None, None], 0).along(along)
        heights, misfit = _heights(shapes, sums / np.maximum(counts, 1) + _TINY, counts)
        best = int(misfit.argmin())
        windows = Stripe(angle, seen[best], 0).along(along / np.reshape([1, 3, 9], (3, 1, 1)))
        features = [self._spread, np.log([lengths[best], self._side]), np.log1p(heights[best])]
        for own, every in ((sums, self._power), (plain, self._plain)):
            means = (every.sum(axis=1) + _TINY) / (self._counts.sum(axis=1) + 1)
            near = ((own * windows).sum(axis=-1) + means) / ((counts * windows).sum(axis=-1) + 1)
            features += [np.log(near / means).ravel(), np.log(means + 1e-6) / 2]
        for where in (offsets < 0.15, offsets > 10, offsets > 88):
            features.append(np.arcsinh(self.evidence[:, where].max(axis=1) / 4))
        excess = float(heights[best] @ (counts * shapes[best]).sum(axis=1))
        strength = self._unit / _SOFT * math.sqrt((excess + 1) / (excess + 1 + self._counts.sum()))
        features.append([math.log(strength * self._slope)])
        return Ridge(angle, float(lengths[best]), heights[best], strength, np.concatenate(features))

    def usual_weight(self, ridge: Ridge, width: float) -> float:
        """Return the geometric mean of two guesses, which err in opposite ways on smooth scenes.

        At one, total variation takes about as much as Wiener's filter. The other is just enough to
        flatten stripes of their strength.
        """
        radii, gains = _RADII.ravel(), np.geomspace(0.01, 3000, 120)[:, None]
        curve = (2 * np.sin(radii / 2)) ** 2 * Stripe(0, 0, width).across(radii)
        errors = (np.log1p(gains * curve) - np.log1p(ridge.heights)) ** 2 @ np.sqrt(np.diff(_RINGS))
        wiener = float(gains[errors.argmin(), 0]) / self._slope
        return math.sqrt(wiener * ridge.length * ridge.strength * (1 + width**2 / 4) / 16)


def _heights(shapes: Array, power: Array, counts: Array) -> tuple[Array, Array]:
    """Fit ``floor · (1 + height · shape)`` in each ring. Return each shape's heights and misfit."""
    model = np.ones(shapes.shape)
    for _ in range(4):
        weights = (counts + _TINY) / model**2
        weights /= weights.sum(axis=-1, keepdims=True)
        mean, level = (np.sum(weights * x, axis=-1, keepdims=True) for x in (shapes, power))
        centred = shapes - mean
        slope = np.sum(weights * centred * power, axis=-1) / (
            np.sum(weights * centred**2, -1) + _TINY
        )
        slope = np.clip(slope[..., None], 0, 0.98 * level / (mean + _TINY))
        model = level + slope * centred
    misfit = np.sum(counts * (power / model + np.log(model)), axis=(1, 2))
    return (slope / (level - slope * mean))[..., 0], misfit
