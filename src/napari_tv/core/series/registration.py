"""How far the scene has shifted in each frame of a series.

Each frame is correlated with a running mean of the frames before it, which have been brought to one
place. The spectrum is weighted by its share of signal, so that a few photons a pixel are enough.
The frames are seen once, in turn, so that a movie need not fit in memory.

The constants here are set by hand. benchmarks/motion.py measures what they lead to.
"""

import itertools
import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.runtime.threads import checkpoint

_LEAST_SIDE = 8  # along a shorter axis no shift is looked for
_MEMORY = 12  # frames, over which the running mean forgets
_FINEST, _COARSEST = 1.0, 6.0  # pixels; the detail between Gaussians of these widths is compared
_TAPER = 0.25  # of a side, half at either end
# A peak must reach so many standard deviations of chance. A small frame has too little detail for
# the first, however clean it is; so the second is enough where the correlation is that strong.
_CLEAR, _CLEAR_IF_STRONG, _STRONG = 6.0, 3.0, 0.7
_UNLIKE = 0.6  # of the best frame's correlation
_MORE_ALIKE = 1.15  # following must bring the frames' differences down by this factor,
_JUMPED = 0.5  # or a frame that is left in place must keep less than this of its correlation


class Track(NamedTuple):
    """The motion of a series.

    Attributes
    ----------
    shifts
        As (frame, axis), in pixels: where the scene lies, against the first frame.
    helps
        Whether the frames are clearly more alike once that is undone.
    unsure
        How many frames are too unlike those before them for their shift to be trusted.
    """

    shifts: Array
    helps: bool
    unsure: int


def track(frames: Iterable[Array], shape: Shape) -> Track:
    """Return the motion of frames of (channel, *shape), with NaN where unknown.

    The channels share one shift. A frame that shows nothing stays where the one before it was.
    """
    correlator = _Correlator(shape)
    spectra = map(correlator.spectrum, frames)
    first = next(spectra)
    followed, in_place = first.copy(), first.copy()  # the running means
    power = np.abs(first) ** 2
    shifts, gains, likenesses, has_jumped = [np.zeros(len(shape))], [], [], False
    usual = shifts[0]  # the running mean of the shifts
    for count, spectrum in enumerate(spectra, 1):
        checkpoint()
        if count <= 4 or count % _MEMORY == 0:
            power += (np.abs(spectrum) ** 2 - power) / min(count + 1, 4)
            weights = correlator.weights(power)
        products = (spectrum * followed.conj() * weights).sum(axis=0)
        shift, height = correlator.peak(products, shifts[-1], usual)
        chance = math.sqrt(np.vdot(products, products).real / 2)
        most = math.sqrt(_energy(spectrum, weights) * _energy(followed, weights))
        if height <= chance * (_CLEAR_IF_STRONG if height > _STRONG * most else _CLEAR):
            shift, height = shifts[-1], 0.0
        likenesses.append(height / most if height else 0.0)
        moved = spectrum * correlator.phases(-shift)
        if height:
            unfollowed = np.vdot(in_place * weights, spectrum).real
            has_jumped |= unfollowed < _JUMPED * height and np.abs(shift - shifts[-1]).max() > 1
        unmoved, left = _energy(spectrum - in_place, weights), _energy(moved - followed, weights)
        gains.append(math.log(unmoved / left) if height and unmoved and left else 0.0)
        share = max(1 / (count + 1), 1 / _MEMORY)
        followed += share * (moved - followed)
        in_place += share * (spectrum - in_place)
        usual = usual + share * (shift - usual)
        shifts.append(shift)
    helps = has_jumped or sum(gains) > len(gains) * np.log(_MORE_ALIKE)
    unsure = np.less_equal(likenesses, _UNLIKE * max(likenesses, default=0))
    return Track(np.array(shifts), bool(helps), int(unsure.sum()))


def _energy(spectrum: Array, weights: Array) -> float:
    return float(np.vdot(spectrum * weights, spectrum).real)


class _Correlator:
    """The frequencies of frames of some shape, and the work that is done on them."""

    def __init__(self, shape: Shape) -> None:
        self._can_shift = np.array(shape) >= _LEAST_SIDE
        self._padded = np.array([fft.next_fast_len(side, real=True) for side in shape])
        tapers = list(map(_taper, shape))
        self._taper = reduce(np.multiply.outer, tapers)
        # How much of two tapers overlaps at each shift, from the most negative one.
        self._overlaps = [np.correlate(x, x, "full") / (x @ x) for x in tapers]
        cycles = [*map(fft.fftfreq, self._padded[:-1]), fft.rfftfreq(self._padded[-1])]
        self._frequencies = np.ix_(*(2 * np.pi * x for x in cycles))
        squares = sum(x**2 for x in self._frequencies[-2:])  # in the plane
        self._band = np.exp(-squares * _FINEST**2 / 2) - np.exp(-squares * _COARSEST**2 / 2)
        self._rings = np.rint(6 * np.sqrt(sum(x**2 for x in self._frequencies))).astype(int)

    def spectrum(self, frame: Array) -> Array:
        """Return the real FFT of (channel, *shape), without its mean and its hot pixels."""
        space = tuple(range(1, frame.ndim))
        is_known = np.isfinite(frame)
        values = np.where(is_known, frame, 0)
        counts = is_known.sum(space, keepdims=True).clip(1)
        values = values - values.sum(space, keepdims=True) / counts
        values = _without_spikes((values * is_known).astype(np.float32))
        values -= values.mean(space, keepdims=True)
        values *= self._taper / (values.std(space, keepdims=True) + np.float32(1e-30))
        return fft.rfftn(values, self._padded, space)

    def weights(self, power: Array) -> Array:
        """Return the weight of each channel's frequencies, given the power that the frames have."""
        counts = np.bincount(self._rings.ravel()).clip(1)
        weights = np.empty(power.shape, np.float32)
        for channel, own in enumerate(power):
            in_rings = np.bincount(self._rings.ravel(), own.ravel()) / counts + 1e-30
            noise = np.median(in_rings[self._rings])
            signal_share = (1 - noise / in_rings).clip(0.02)
            weights[channel] = signal_share[self._rings] * self._band / noise
        return weights

    def phases(self, shift: Array) -> Array:
        """Return the factor that moves a spectrum's image by a shift."""
        pairs = zip(self._frequencies, shift, strict=True)
        return reduce(np.multiply, [np.exp(-1j * x * by).astype(np.complex64) for x, by in pairs])

    def peak(self, products: Array, before: Array, usual: Array) -> tuple[Array, float]:
        """Return the shift at which a correlation peaks, and its height, from its spectrum.

        Of shifts a whole frame apart, that nearest to the one `before` is meant. `usual` is the
        mean shift of the frames before.
        """
        correlation = fft.irfftn(products, self._padded) * (self._padded.prod() / 2)
        correlation = correlation[tuple(slice(None if x else 1) for x in self._can_shift)]
        for axis, side in enumerate(correlation.shape[:-2]):  # a few planes mislead from afar
            apart = (np.arange(side) - before[axis] + side / 2) % side - side / 2
            np.moveaxis(correlation, axis, 0)[np.abs(apart) > side / 3] = 0
        whole = np.array(np.unravel_index(correlation.argmax(), correlation.shape))
        height = float(correlation.max())
        if not height > 0:
            return before, 0.0
        whole = whole - self._padded * np.rint((whole - before) / self._padded).astype(int)
        around = correlation
        for axis, (place, overlaps) in enumerate(zip(whole, self._overlaps, strict=True)):
            places = place + np.arange(-1, 2)
            # The tapers stay in place, and would pull the peak towards the frames before.
            lags = np.arange(len(overlaps)) - len(overlaps) // 2
            pull = np.interp(places - usual[axis], lags, overlaps).clip(0.2)
            later_axes = tuple(range(1, len(whole) - axis))
            around = around.take(places, axis, mode="wrap") / np.expand_dims(pull, later_axes)
        return (whole + _summit(around)) * self._can_shift, height


def _taper(side: int) -> Array:
    """Return Tukey's window; or ones, for an axis along which no shift is looked for."""
    if side < _LEAST_SIDE:
        return np.ones(side, np.float32)
    from_border = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) / (side + 1)
    return np.sin(np.pi * np.minimum(from_border / _TAPER, 0.5)).astype(np.float32) ** 2


def _summit(around: Array) -> Array:
    """Return a peak's place from the middle of 3×3×… values, by a quadric of their logarithm."""
    logs = np.log(np.maximum(around, 0.05 * around.max()))
    units = np.eye(around.ndim, dtype=int)

    def at(offset: Array) -> float:
        return float(logs[tuple(offset + 1)])

    slope = np.array([at(unit) - at(-unit) for unit in units]) / 2
    curvature = np.diag([2 * at(0 * unit) - at(unit) - at(-unit) for unit in units])
    for first, second in itertools.permutations(range(around.ndim), 2):
        along, across = units[first] + units[second], units[first] - units[second]
        curvature[first, second] = (at(across) + at(-across) - at(along) - at(-along)) / 4
    return np.linalg.lstsq(curvature, slope, rcond=1e-2)[0].clip(-1, 1)


def _without_spikes(values: Array) -> Array:
    """Return (channel, *space) with no pixel above all its neighbours along a row, or a column.

    Hot pixels do not move with the scene.
    """
    for axis in range(1, values.ndim)[-2:]:
        rows = np.moveaxis(values, axis, 0)
        np.minimum(rows[1:-1], np.maximum(rows[2:], rows[:-2]), out=rows[1:-1])
    return values
