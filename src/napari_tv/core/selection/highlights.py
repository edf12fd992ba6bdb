"""The noise on small, bright objects, which the measurement in flat areas never sees.

A few spots on a dark field leave no flat area that is bright, so their photon noise is taken for
the background's. That costs the weight little, but an error bar on a spot would be far too short.
Optics pass none of the very finest detail, so there the noise shows even on a spot.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.noise import ChannelNoise
from napari_tv.core.selection.out_of_band import difference_taps
from napari_tv.core.selection.variance import Variance

# These are set by hand.
_SIDE = 7  # of the window around a pixel
_BRIGHT_SHARE = 0.1  # of all pixels
_FIRST_GROUP = 48  # of the brightest pixels; each dimmer group has twice as many
_MOST_WINDOWS = 1024  # that are measured in a group
_SURPLUS = 2.0  # a variance counts if it is so many times the expected one
_LEAST_FINE_NOISE = 0.5  # of the expected; with less, as in a JPEG, the finest detail tells nothing
_MEDIAN_OF_A_SQUARE = 0.455  # of a standard normal variable


def with_highlights(noise: ChannelNoise, image: Array) -> ChannelNoise:
    """Return a channel's noise, raised to what the brightest pixels of its image show."""
    if image.ndim < 2 or min(image.shape[-2:]) < 2 * _SIDE or not noise.typical:
        return noise
    windows = sliding_window_view(image, (_SIDE, _SIDE), axis=(-2, -1))
    anywhere = np.random.default_rng(0).integers(0, np.prod(windows.shape[:-2]), 8 * _MOST_WINDOWS)
    usual_signal, usual_variance = _measured(windows, anywhere)
    expected = float(noise.variance(np.array(usual_signal)))
    if not usual_variance >= _LEAST_FINE_NOISE * expected:
        return noise
    groups = [_measured(windows, group) for group in _brightest_groups(image)]
    signals, variances = np.reshape(groups, (-1, 2)).T
    variances *= expected / usual_variance
    is_noisier = (variances > _SURPLUS * noise.variance(signals)) & (signals > usual_signal)
    if not is_noisier.any():
        return noise

    # As with photons, the variance rises in a straight line from its usual value.
    signals, variances = signals[is_noisier], variances[is_noisier]
    slope = np.median((variances - expected) / (signals - usual_signal))
    top = max(noise.variance.knots[-1], signals.max())
    knots = np.unique(
        [*noise.variance.knots, usual_signal, signals.min(), top, 2 * top - usual_signal]
    )
    line = (expected + slope * (knots - usual_signal)) * (knots >= signals.min())
    return noise._replace(variance=Variance(knots, np.maximum(noise.variance(knots), line)))


def _brightest_groups(image: Array) -> list[Array]:
    """Return the flat indices of the brightest windows, in groups of falling brightness."""
    inside = slice(_SIDE // 2, -(_SIDE // 2))
    means = ndimage.uniform_filter(np.nan_to_num(image), 3, np.float32, axes=(-2, -1))
    means = means[..., inside, inside]
    stride = means.size // 50_000 | 1  # odd, so that it does not keep to a few columns
    bright = np.flatnonzero(means > np.quantile(means.flat[::stride], 1 - _BRIGHT_SHARE))
    bright = bright[np.argsort(-means.flat[bright])]
    groups, size = [], _FIRST_GROUP
    while len(bright) >= size:
        groups.append(bright[: size : 1 + size // _MOST_WINDOWS])
        bright, size = bright[size:], 2 * size
    return groups


def _measured(windows: Array, chosen: Array) -> tuple[float, float]:
    """Return the typical signal and noise variance in some of the windows; NaN if few are usable.

    Noise is as strong in the finest detail as in the next. As far as it is weaker, it is the scene.
    """
    values = windows[np.unravel_index(chosen, windows.shape[:-2])].astype(float)
    values = values[np.isfinite(values).all(axis=(1, 2))]
    ranked = np.sort(values.reshape(len(values), _SIDE**2))
    is_hot = ranked[:, -1] - ranked[:, -4] > 2 * (ranked[:, -4] - ranked[:, 0])  # and no spot
    values = values[~is_hot]
    if len(values) < _FIRST_GROUP / 2:
        return np.nan, np.nan
    finest, next_finest = _difference(_SIDE - 1), np.pad(_difference(_SIDE - 3), 1)
    fine, coarser = (
        np.median(np.tensordot(values, taps) ** 2) / _MEDIAN_OF_A_SQUARE
        for taps in (finest, next_finest)
    )
    signal = np.median(np.tensordot(values, finest**2))
    return float(signal), float(fine * min(fine / coarser, 1) if coarser else 0)


def _difference(order: int) -> Array:
    """Return the taps of a difference along both axes, which keeps white noise's variance."""
    taps = difference_taps(order)
    return np.outer(taps, taps)
