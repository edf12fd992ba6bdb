"""Measuring a blurred image's noise in its finest detail, where the PSF passes little of the scene.

That tells a detector's gain better than blocks do, which find too little noise on small, bright
objects. The limits here are set by hand.
"""

import itertools

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.noise import ChannelNoise, Noise
from napari_tv.core.selection.variance import Variance

# Shares of a point's energy that leak into the finest detail.
_NO_LEAK = 3e-3  # smaller leaks all count as equal
_MOST_LEAK = 0.1  # with more, the detail does not tell the noise
_LEAST_SAMPLES = 1000
_QUANTILES = np.array([0.15, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96])  # of the brightness, between bins

# The third difference is (1, -3, 3, -1). Its squares say whose noise it holds, and sum to 20.
_SQUARED_TAPS = np.array([1, 9, 9, 1]) / 20
_UNDER_DETAIL = np.s_[..., 2:-1, 2:-1]  # the part of a filtered plane that matches its detail


def measure(sample: Array, psf: Array) -> Noise | None:
    """Return the noise of (patch, channel, *space); None if the PSF is sharp or the data few."""
    axes = _best_sampled_axes(sample, psf)
    if axes is None:
        return None
    plane = (-2, -1)
    sample = np.moveaxis(sample, axes, plane)
    energy = _finest_detail(sample) ** 2
    values = np.where(np.isfinite(sample), sample, 0)
    usable = _usable(values, energy)
    if np.count_nonzero(usable) < _LEAST_SAMPLES:
        return None

    brightness = ndimage.uniform_filter(values, 6, axes=plane)[_UNDER_DETAIL]
    signal = values
    for axis in plane:
        signal = ndimage.correlate1d(signal, _SQUARED_TAPS, axis)
    variance = _binned_variance(brightness[usable], signal[_UNDER_DETAIL][usable], energy[usable])
    if variance is None:
        return None
    return Noise((ChannelNoise(float(energy[usable].mean()), variance),))


def _finest_detail(values: Array, axes: tuple[int, int] = (-2, -1)) -> Array:
    """Return the third difference along two axes, scaled so that white noise keeps its variance."""
    return np.diff(np.diff(values, 3, axes[0]), 3, axes[1]) / 20


def _best_sampled_axes(sample: Array, psf: Array) -> tuple[int, int] | None:
    """Return the two axes along which the PSF passes the least fine detail; None if too much.

    Among equally good pairs, the last axes win.
    """
    long_axes = [axis for axis in range(-1, -psf.ndim - 1, -1) if sample.shape[axis] >= 16]
    leaks = {}
    for later, earlier in itertools.combinations(long_axes, 2):
        detail = _finest_detail(np.pad(psf, 3), (earlier, later))
        leak = np.sum(detail**2) / np.sum(psf**2)
        if leak <= _MOST_LEAK:
            leaks[earlier, later] = max(leak, _NO_LEAK)
    return min(leaks, key=lambda axes: leaks[axes], default=None)


def _usable(values: Array, energy: Array) -> Array:
    """Return a mask of the detail's `energy` that is neither in a constant area nor by a gap."""
    plane = (-2, -1)
    lowest = ndimage.minimum_filter(values, 6, axes=plane)
    highest = ndimage.maximum_filter(values, 6, axes=plane)
    is_blank = (lowest == highest)[_UNDER_DETAIL]
    is_near_gap = ndimage.maximum_filter(~np.isfinite(energy), 3, axes=plane)
    return ~is_blank & ~is_near_gap


def _binned_variance(brightness: Array, signal: Array, energy: Array) -> Variance | None:
    """Return the mean `energy` against the mean `signal`, in bins of the local `brightness`.

    Return None if a bin has no noise, or if the signal hardly varies.
    """
    order = np.argsort(brightness)
    cuts = (len(order) * _QUANTILES).astype(int)
    bins = np.split(order, cuts)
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
