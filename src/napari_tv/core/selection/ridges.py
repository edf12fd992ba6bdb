"""Stripes as ridges in the spectrum of the directions of an image's gradient.

Directions, unlike the gradient itself, give a few strong edges no more say than faint stripes that
are everywhere. Stripes gather their power on a ridge through the origin, at right angles to them,
whose breadth is the inverse of their length.

The constants here are set by hand. The network of `stripes` was trained on the results, so any
change needs a new fit (`python -m fitting.stripes`).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.stripes import Stripe

# The spectrum is summed in polar cells: rings between these radii, in radians a pixel, by angles.
_RINGS = np.array([0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1, 2.6, 3.1])
_RADII = (_RINGS[1:] + _RINGS[:-1])[:, None] / 2
_ANGLE_COUNT = 1800
_ANGLES = np.arange(_ANGLE_COUNT) * 180 / _ANGLE_COUNT
_OFFSETS = np.geomspace(0.06, 40, 22)  # degrees from a ridge: the edges of its profile's bins
_SEARCHED_LENGTHS = np.array([18, 45, 130, 600])  # of stripes, in pixels
_SOFTENING = 0.5  # of the median gradient; shorter ones count in proportion
_TINY = 1e-20


class Ridge(NamedTuple):
    """A possible family of stripes.

    Attributes
    ----------
    angle, length
        In degrees and pixels, as for a `Stripe`.
    heights
        For each ring, the stripes' power over the image's.
    strength
        About the rms of their gradient, in the planes' units.
    features
        The input of the network that judges the ridge.
    """

    angle: float
    length: float
    heights: Array
    strength: float
    features: Array


class _Profile(NamedTuple):
    """The spectra beside a ridge, as (ring, bin of `_OFFSETS`).

    Attributes
    ----------
    counts
        The number of frequencies in each bin.
    power, gradient_power
        Their summed power, for the gradient's directions and for the gradient itself.
    along
        Their mean frequency along the stripes, in radians a pixel.
    """

    counts: Array
    power: Array
    gradient_power: Array
    along: Array


def angle_between(first: Array | float, second: float) -> Array:
    """Return the degrees between two directions, from 0 to 90."""
    return np.abs((np.subtract(first, second) + 90) % 180 - 90)


@functools.lru_cache(2)
def _polar_cells(shape: Shape) -> tuple[Array, Array, Array]:
    """Sort the frequencies of a plane's real FFT into polar cells.

    Return the flat indices of those that lie in a ring, the flat index of each one's cell, and the
    cells' counts as (ring, angle).
    """
    down = 2 * np.pi * fft.fftfreq(shape[0])[:, None]
    right = 2 * np.pi * fft.rfftfreq(shape[1])
    radii = np.sqrt(down**2 + right**2).ravel()
    inside = np.flatnonzero((radii > _RINGS[0]) & (radii < _RINGS[-1]))
    angles = np.arctan2(right.astype(np.float32), down.astype(np.float32)).ravel()[inside]
    angle_indices = np.rint(angles * (_ANGLE_COUNT / np.pi)).astype(int) % _ANGLE_COUNT
    ring_indices = np.searchsorted(_RINGS, radii[inside]) - 1
    cells = ring_indices * _ANGLE_COUNT + angle_indices
    counts = np.bincount(cells, minlength=len(_RADII) * _ANGLE_COUNT)
    return inside, cells, counts.reshape(-1, _ANGLE_COUNT)


def _taper(size: int) -> Array:
    """Return a window that is 1 in the middle, and falls as a sine over the outer eighths."""
    centres = np.arange(size) + 0.5
    from_border = np.minimum(centres, centres[::-1])
    return np.sin(np.pi / 2 * np.minimum(8 * from_border / size, 1)).astype(np.float32)


def _polar_power(field: Array) -> tuple[Array, Array]:
    """Return the power of a vector field's divergence in each polar cell, and the cells' counts.

    The field is (plane, axis, y, x), and both results are (ring, angle).
    """
    divergence = _minus_divergence(field)
    planes, height, width = divergence.shape
    divergence *= _taper(height)[:, None]
    divergence *= _taper(width)
    shape = (fft.next_fast_len(height, real=True), fft.next_fast_len(width, real=True))
    inside, cells, counts = _polar_cells(shape)
    spectrum = fft.rfft2(divergence, shape).reshape(planes, -1)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)[inside] / (height * width)
    return np.bincount(cells, power, counts.size).reshape(counts.shape), counts


def _gradient(planes: Array) -> Array:
    """Return the forward differences of (plane, y, x), as (plane, axis, y, x); 0 beside NaN."""
    field = np.zeros((len(planes), 2, *planes.shape[1:]), np.float32)
    np.subtract(planes[:, 1:], planes[:, :-1], out=field[:, 0, :-1])
    np.subtract(planes[..., 1:], planes[..., :-1], out=field[:, 1, :, :-1])
    known = np.isfinite(planes)
    if not known.all():
        field[:, 0, :-1][~(known[:, 1:] & known[:, :-1])] = 0
        field[:, 1, :, :-1][~(known[..., 1:] & known[..., :-1])] = 0
    return field


def _minus_divergence(field: Array) -> Array:
    """Return the adjoint of `_gradient`, from (plane, axis, y, x) to (plane, y, x)."""
    down = field[:, 0]
    right = field[:, 1]
    out = np.empty_like(down)
    np.negative(down[:, 0], out=out[:, 0])
    np.subtract(down[:, :-1], down[:, 1:], out=out[:, 1:])
    out -= right
    out[..., 1:] += right[..., :-1]
    return out


def _sampled_magnitudes(field: Array) -> Array:
    """Return the lengths of some thousand vectors of (plane, axis, y, x), without the zeros."""
    odd_stride = field[:, 0].size // 8000 | 1  # which falls in with no row's length
    vectors = field.reshape(len(field), 2, -1)[..., ::odd_stride]
    magnitudes = np.hypot(vectors[:, 0], vectors[:, 1])
    if not magnitudes.any():
        return np.ones(1, np.float32)
    return magnitudes[magnitudes > 1e-6 * magnitudes.max()]


def _peak_angle(evidence: Array) -> float:
    """Return the angle at which a row over `_ANGLES` peaks, by a parabola through its top three."""
    index = evidence.argmax()
    before, top, after = evidence.take(index + np.arange(-1, 2), mode="wrap")
    shift = (after - before) / (2 * (2 * top - before - after) or math.inf)
    return float((index + shift) * 180 / _ANGLE_COUNT % 180)


class Directions:
    """The polar spectrum of the gradient's directions in (plane, y, x), with NaN where unknown.

    Attributes
    ----------
    evidence
        For each searched length and each angle: how clearly a ridge stands above its two sides.
    """

    def __init__(self, planes: Array) -> None:
        self._side = max(planes.shape[1:])
        field = _gradient(planes)
        magnitudes = _sampled_magnitudes(field)
        self._unit = _SOFTENING * float(np.median(magnitudes))
        self._log_quantiles = np.log(np.quantile(magnitudes, (0.1, 0.9, 0.99)) / self._unit)
        # The direction of a gradient g, in that unit, is g / √(|g|² + 1). Its mean derivative says
        # how much of a faint stripe shows in the directions.
        squares = (magnitudes / self._unit) ** 2
        self._sensitivity = float(np.mean((squares / 2 + 1) / (squares + 1) ** 1.5)) / self._unit

        field *= np.float32(1 / self._unit)
        self._gradient_power, _ = _polar_power(field)
        field /= np.sqrt(field[:, 0] ** 2 + field[:, 1] ** 2 + 1)[:, None]
        self._power, self._counts = _polar_power(field)
        self.evidence = self._evidence()

    def _evidence(self) -> Array:
        """Return, as (length, angle), how far the power near each angle exceeds that around it.

        Each ring is smoothed over the angles twice: as narrowly as the ridge of stripes of that
        length, and √12 times as widely. The log ratios of the two are summed over the rings, and
        scaled to about standard errors.
        """
        sharpness = _SEARCHED_LENGTHS[:, None, None] * _RADII  # the inverse of a ridge's breadth
        harmonics = np.arange(_ANGLE_COUNT // 2 + 1)
        narrow = np.exp(-((6.4 * harmonics / sharpness) ** 2) / 2).astype(np.float32)
        sixth_power = (narrow * narrow * narrow) ** 2
        wide = sixth_power * sixth_power

        spectra = fft.rfft(np.array([self._power, self._counts], np.float32))[:, None]
        floors = 1e-3 * np.mean([self._power, self._counts], axis=2)[:, None, :, None] + _TINY
        near_power, near_counts = np.maximum(fft.irfft(spectra * narrow, _ANGLE_COUNT), floors)
        far_power, far_counts = np.maximum(fft.irfft(spectra * wide, _ANGLE_COUNT), floors)
        has_samples = near_counts > 10 * floors[1]
        log_ratios = np.log(near_power / near_counts * far_counts / far_power) * has_samples
        samples = self._counts.sum(axis=1, keepdims=True) / sharpness
        return (samples * log_ratios).sum(axis=1) / np.sqrt(samples.sum(axis=1) + 1)

    def angles(self) -> list[float]:
        """Return the angles of the clearest ridges, without repeats.

        For each searched length there is the best, and the best that is over 10° away from it.
        """
        angles: list[float] = []
        clearest_first = np.argsort(-self.evidence.max(axis=1))
        for evidence in self.evidence[clearest_first]:
            best = _peak_angle(evidence)
            runner_up = _peak_angle(evidence * (angle_between(_ANGLES, best) > 10))
            for angle in (best, runner_up):
                if not np.any(angle_between(np.array(angles), angle) < 0.3):
                    angles.append(angle)
        return angles

    def refined(self, ridge: Ridge) -> float:
        """Return a ridge's angle as the search finds it at the ridge's own length.

        An angle that cannot be told from an axis of the image becomes that axis.
        """
        nearest_length = np.abs(np.log(_SEARCHED_LENGTHS / ridge.length)).argmin()
        is_near = angle_between(_ANGLES, ridge.angle) < 0.2 + 60 / ridge.length
        angle = _peak_angle(self.evidence[nearest_length] * is_near)
        axis_angle = 90 * round(angle / 90)
        return axis_angle % 180 if abs(angle - axis_angle) < 0.1 + 6 / ridge.length else angle

    def ridge(self, angle: float, length: float | None = None) -> Ridge:
        """Fit the ridge at an angle. Unless given, its length is the likeliest, after Whittle."""
        offsets = angle_between(_ANGLES, angle)
        profile = self._profile(offsets)
        lengths = np.geomspace(14, 4 * self._side, 14) if length is None else np.array([length])
        # The window broadens a ridge, as if the stripes were shorter.
        apparent_lengths = (lengths**-2 + (2.0 * self._side) ** -2) ** -0.5
        shapes = Stripe(angle, apparent_lengths[:, None, None], 0).along(profile.along)
        mean_power = profile.power / np.maximum(profile.counts, 1) + _TINY
        heights, misfits = _fit_heights(shapes, mean_power, profile.counts)
        best = int(misfits.argmin())

        excess = float(heights[best] @ (profile.counts * shapes[best]).sum(axis=1))
        stripes_share = (excess + 1) / (excess + 1 + self._counts.sum())  # of all the power
        strength = self._unit / _SOFTENING * math.sqrt(stripes_share)
        features = [
            self._log_quantiles,
            np.log([lengths[best], self._side]),
            np.log1p(heights[best]),
            *self._contrast_features(profile, Stripe(angle, apparent_lengths[best], 0)),
            *self._evidence_features(offsets),
            [math.log(strength * self._sensitivity)],
        ]
        return Ridge(angle, float(lengths[best]), heights[best], strength, np.concatenate(features))

    def _profile(self, offsets: Array) -> _Profile:
        """Sum the spectra in bins of `offsets`, the degrees from a ridge to each of `_ANGLES`."""
        in_bin = np.eye(len(_OFFSETS) + 1)[np.searchsorted(_OFFSETS, offsets), :-1]  # (angle, bin)
        counts = self._counts @ in_bin
        mean_offsets = self._counts * offsets @ in_bin / np.maximum(counts, 1)
        return _Profile(
            counts=counts,
            power=self._power @ in_bin,
            gradient_power=self._gradient_power @ in_bin,
            along=_RADII * np.sin(np.radians(mean_offsets)),
        )

    def _contrast_features(self, profile: _Profile, stripe: Stripe) -> list[Array]:
        """Return logarithms of the power on a ridge over its ring's mean, and of those means.

        The power is taken at 1, 3 and 9 times the ridge's breadth; first that of the gradient's
        directions, and then that of the gradient itself.
        """
        windows = stripe.along(profile.along / np.reshape([1, 3, 9], (3, 1, 1)))
        window_counts = (profile.counts * windows).sum(axis=-1) + 1
        features = []
        for beside_ridge, everywhere in (
            (profile.power, self._power),
            (profile.gradient_power, self._gradient_power),
        ):
            ring_means = (everywhere.sum(axis=1) + _TINY) / (self._counts.sum(axis=1) + 1)
            on_ridge = ((beside_ridge * windows).sum(axis=-1) + ring_means) / window_counts
            features += [np.log(on_ridge / ring_means).ravel(), np.log(ring_means + 1e-6) / 2]
        return features

    def _evidence_features(self, offsets: Array) -> list[Array]:
        """Return the best evidence on a ridge, away from it, and at right angles to it.

        `offsets` are the degrees from the ridge to each of `_ANGLES`.
        """
        sectors = (offsets < 0.15, offsets > 10, offsets > 88)
        return [np.arcsinh(self.evidence[:, sector].max(axis=1) / 4) for sector in sectors]

    def usual_weight(self, ridge: Ridge, width: float) -> float:
        """Return a first guess of the weight that removes a ridge's stripes of some width.

        It is the geometric mean of two weights, which err in opposite ways on smooth scenes. At
        one, total variation takes about as much as Wiener's filter. The other is just enough to
        flatten stripes of their strength.
        """
        # Fit the ridge's heights by a gain times the spectrum of a stripe's gradient.
        radii = _RADII.ravel()
        spectrum = (2 * np.sin(radii / 2)) ** 2 * Stripe(0, 0, width).across(radii)
        gains = np.geomspace(0.01, 3000, 120)
        log_errors = np.log1p(gains[:, None] * spectrum) - np.log1p(ridge.heights)
        misfits = log_errors**2 @ np.sqrt(np.diff(_RINGS))
        wiener_weight = float(gains[misfits.argmin()]) / self._sensitivity
        return math.sqrt(wiener_weight * ridge.length * ridge.strength * (1 + width**2 / 4) / 16)


def _fit_heights(shapes: Array, power: Array, counts: Array) -> tuple[Array, Array]:
    """Fit ``power = floor · (1 + height · shape)`` in each ring, for each of several shapes.

    `shapes` is (shape, ring, bin). `power` is (ring, bin), each a mean over `counts` frequencies.
    Return the heights as (shape, ring), and each shape's negative log-likelihood after Whittle.
    """
    model = np.ones(shapes.shape)
    for _ in range(4):  # reweighted least squares, as a power's error is in proportion to it
        weights = (counts + _TINY) / model**2
        weights /= weights.sum(axis=-1, keepdims=True)
        mean_shape = np.sum(weights * shapes, axis=-1, keepdims=True)
        mean_power = np.sum(weights * power, axis=-1, keepdims=True)
        centred = shapes - mean_shape
        covariance = np.sum(weights * centred * power, axis=-1, keepdims=True)
        variance = np.sum(weights * centred**2, axis=-1, keepdims=True)
        steepest = 0.98 * mean_power / (mean_shape + _TINY)  # keeps the floor above 0
        slope = np.clip(covariance / (variance + _TINY), 0, steepest)
        model = mean_power + slope * centred
    floor = mean_power - slope * mean_shape
    misfits = np.sum(counts * (power / model + np.log(model)), axis=(1, 2))
    return (slope / floor)[..., 0], misfits
