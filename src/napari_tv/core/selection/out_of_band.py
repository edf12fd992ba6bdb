"""Measuring a blurred image's noise in its finest detail, where the PSF passes little of the scene.

That tells a detector's gain better than blocks do, which find too little noise on small, bright
objects. A high difference along one axis removes the scene, and leaves the noise's correlation
along the other axes as it was. The limits here are set by hand.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.selection import patches
from napari_tv.core.selection.noise import ChannelNoise, Noise
from napari_tv.core.selection.risk import Estimate
from napari_tv.core.selection.variance import Variance

# Shares of a point's energy that leak into the finest detail.
_NO_LEAK = 3e-3  # smaller leaks all count as equal
_MOST_LEAK = 0.1  # with more, the detail does not tell the noise
_LEAST_SAMPLES = 1000
_OVERLAP = 5  # so many neighbouring details tell as much as one independent sample
_QUANTILES = np.array([0.15, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96])  # of the brightness, between bins
# Of the differences along two axes, the best first. The later ones fit between missing lines.
_ORDERS = ((3, 3), (2, 4), (4, 2), (0, 6), (6, 0))
_PLANE = (-2, -1)

_BLOCK = 12  # pixels along a side of the blocks in which correlation is measured
_LEAST_BLOCKS = 12
_CALM = 0.6  # of the blocks
_LAGS, _FAR = 3, 6  # pixels
_STRONG = 0.5  # no correlation that ends at the next distance can be stronger
_LEAST_CORRELATION = 0.03  # twice as much already halves the weight that predicts best


class Sharing(NamedTuple):
    """How neighbours in a plane share their noise.

    Attributes
    ----------
    along
        For each spatial axis, the correlation at distances of 1, 2 and so on, while it lasts.
    """

    along: tuple[tuple[float, ...], ...]

    @property
    def radii(self) -> Shape:
        """Along each axis, how many pixels on either side share the noise of the middle one.

        A strong correlation does not end at once, even if its tail is too faint to measure.
        """
        return tuple(
            len(correlations) + (min(correlations, default=0) > _STRONG)
            for correlations in self.along
        )

    @property
    def neighbours(self) -> float:
        """The greatest correlation between two neighbours."""
        return max((correlations[0] for correlations in self.along if correlations), default=0.0)

    @property
    def is_notable(self) -> bool:
        """Whether so much is shared that a pixel's variance no longer counts its photons."""
        return self.neighbours > 0.1

    @property
    def in_sums(self) -> float:
        """The variance of a sum over many pixels, over that under white noise."""
        return math.prod(1 + 2 * sum(correlations) for correlations in self.along)


def sharing_of(sample: Array) -> Sharing:
    """Return the correlation of the noise of (patch, channel, *space); NaN is left out.

    Planes are exposed one after the other, so they are taken to share none.
    """
    sample = sample.astype(np.float32)
    along: list[tuple[float, ...]] = [()] * (sample.ndim - 2)
    if len(along) > 1:
        along[-2:] = _along_rows(sample.swapaxes(*_PLANE)), _along_rows(sample)
    return Sharing(tuple(along))


def _along_rows(sample: Array) -> tuple[float, ...]:
    """Return the correlations along the last axis, up to the last distance that clearly has any."""
    for order in (6, 2, 0):  # the highest that fits between missing rows
        detail = _difference(sample, order, -2)
        if np.count_nonzero(np.isfinite(detail)) >= _LEAST_SAMPLES:
            break
    if not order or min(detail.shape[-2:]) < _BLOCK + _FAR:
        return ()
    # What lasts along a whole line, as a camera's banding does, cannot be told from the scene.
    lasting = max(_correlation(detail, _FAR).at_least(1), 0)
    correlations: list[float] = []
    for lag in range(1, _LAGS + 1):
        correlation = _correlation(detail, lag)
        if correlation.mean - lasting < max(_LEAST_CORRELATION, 2.5 * correlation.error):
            break
        correlations.append(correlation.mean)
    return tuple(correlations)


def _correlation(planes: Array, lag: int) -> Estimate:
    """Return the correlation of samples that are `lag` apart along the last axis.

    It is the median over the calmer blocks, since the scene may show through in the others.
    """
    left, right = planes[..., :-lag], planes[..., lag:]
    products = _block_sums(2 * left * right)
    energies = _block_sums(left**2 + right**2)
    if np.count_nonzero(energies) < _LEAST_BLOCKS:
        return Estimate(0.0, 0.0)
    is_calm = (energies > 0) & (energies <= np.quantile(energies[energies > 0], _CALM))
    in_blocks = products[is_calm] / energies[is_calm]
    lower, median, upper = np.quantile(in_blocks, (0.25, 0.5, 0.75)).tolist()
    return Estimate(median, (upper - lower) / math.sqrt(len(in_blocks)))


def _block_sums(planes: Array) -> Array:
    """Return a multiple of the sum of the known values in each block of some planes."""
    return patches.block_means(np.where(np.isfinite(planes), planes, 0), [_BLOCK, _BLOCK])


def measure(sample: Array, psf: Array, sharing: Sharing) -> Noise | None:
    """Return the noise of (patch, channel, *space); None if the data are too few.

    Unless the image `is_finely_sampled`, the scene's sharpest details are counted as noise.
    """
    leaks = _leaks(sample, psf)
    if not leaks:
        return None
    axes = min(leaks, key=lambda axes: leaks[axes])
    sample = np.moveaxis(sample, axes, _PLANE)
    for orders in _ORDERS:
        energy = _finest_detail(sample, orders) ** 2
        usable = _usable(sample, energy, orders)
        if np.count_nonzero(usable) >= max(_LEAST_SAMPLES, 0.02 * energy.size):
            break
    else:
        return None
    passed = 1.0
    for axis, other_axis, order in zip(axes, _PLANE[::-1], orders[::-1], strict=True):
        if sharing.along[axis]:
            passed *= _share_passed(_difference(sample, order, other_axis) ** 2, energy, usable)
    energy /= passed

    # The signal under each detail weighs its pixels as the detail weighs their variances.
    signal = sample
    for axis, order in zip(_PLANE, orders, strict=True):
        signal = _filtered(signal, difference_taps(order) ** 2, axis)
    brightness = _surroundings(np.where(np.isfinite(sample), sample, 0), orders)
    brightness /= np.maximum(_surroundings(np.isfinite(sample) * 1.0, orders), 1e-9)
    variance = _binned_variance(brightness[usable], signal[usable], energy[usable])
    if variance is None:
        return None
    independent = np.count_nonzero(usable) / _OVERLAP
    return Noise((ChannelNoise(float(energy[usable].mean()), variance, measured=independent),))


def difference_taps(order: int) -> Array:
    """Return the filter taps of a finite difference, scaled to keep white noise's variance."""
    taps = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)])
    return taps / np.linalg.norm(taps)


def _filtered(values: Array, taps: Array, axis: int) -> Array:
    """Return the sum of values times `taps`, at each place along an axis where all those fit."""
    lines = np.moveaxis(values, axis, 0)
    count = max(len(lines) - len(taps) + 1, 0)
    total = np.zeros_like(lines[:count])
    for first, tap in enumerate(taps.tolist()):
        total += tap * lines[first : first + count]
    return np.moveaxis(total, 0, axis)


def _difference(values: Array, order: int, axis: int) -> Array:
    return _filtered(values, difference_taps(order), axis)


def _finest_detail(values: Array, orders: Shape, axes: Shape = _PLANE) -> Array:
    """Return the differences of two `orders` along two axes, one after the other."""
    return _difference(_difference(values, orders[0], axes[0]), orders[1], axes[1])


def _share_passed(before: Array, after: Array, usable: Array) -> float:
    """Return the share of the noise's energy that is left by a difference along a shared axis.

    It is the median over blocks of the energy `after` that difference, over the energy `before`.
    """
    before = before[tuple(map(slice, after.shape))]
    entering, passed = (_block_sums(np.where(usable, energy, 0)) for energy in (before, after))
    shares = passed[entering > 0] / entering[entering > 0]
    return float(np.clip(np.median(shares), 1e-4, 1)) if len(shares) else 1.0


def is_finely_sampled(sample: Array, psf: Array) -> bool:
    """Whether the PSF passes so little of the finest detail that this is all noise."""
    return min(_leaks(sample, psf).values(), default=1.0) <= _MOST_LEAK


def _leaks(sample: Array, psf: Array) -> dict[tuple[int, int], float]:
    """Return the share of a point's energy in the finest detail along each pair of long axes.

    The last axes come first, so that they win among equally good pairs.
    """
    long_axes = [axis for axis in range(-1, -psf.ndim - 1, -1) if sample.shape[axis] >= 16]
    leaks: dict[tuple[int, int], float] = {}
    for later, earlier in itertools.combinations(long_axes, 2):
        detail = _finest_detail(np.pad(psf, 3), _ORDERS[0], (earlier, later))
        leak = np.sum(detail**2) / np.sum(psf**2)
        leaks[earlier, later] = max(leak, _NO_LEAK)
    return leaks


def _under_detail(planes: Array, orders: Shape) -> Array:
    """Return the part of some filtered planes that lies under their differences of some orders."""
    rows, columns = (
        slice((order + 1) // 2, size - order // 2)
        for order, size in zip(orders, planes.shape[-2:], strict=True)
    )
    return planes[..., rows, columns]


def _surroundings(planes: Array, orders: Shape) -> Array:
    """Return the mean of the 6×6 pixels around each of the differences of some orders."""
    return _under_detail(ndimage.uniform_filter(planes, 6, axes=_PLANE), orders)


def _usable(sample: Array, energy: Array, orders: Shape) -> Array:
    """Return a mask of the detail's `energy` that is known, and not in a constant area."""
    varies = np.diff(sample, axis=-1, append=sample[..., -1:]) != 0
    return (_surroundings(varies.astype(np.float32), orders) > 1e-3) & np.isfinite(energy)


def _binned_variance(brightness: Array, signal: Array, energy: Array) -> Variance | None:
    """Return the mean `energy` against the mean `signal`, in bins of the local `brightness`.

    Return None if a bin has no noise, or if the signal hardly varies.
    """
    cuts = (len(brightness) * _QUANTILES).astype(int)
    bins = np.split(np.argpartition(brightness, cuts), cuts)
    levels = np.array([signal[members].mean() for members in bins])
    variances = np.array([_mean_without_outliers(energy[members]) for members in bins])
    # In the dark, a bin's level may lie below the one before by chance.
    rises = np.diff(np.maximum.accumulate(levels), prepend=-np.inf) > 0
    if variances.min() <= 0 or rises.sum() < 2:
        return None
    return Variance(levels[rises], variances[rises])


def _mean_without_outliers(energy: Array) -> float:
    """Return the mean of some energies, each held to 100 times their plain mean."""
    return np.minimum(energy, 100 * energy.mean()).mean()
