"""What photon deblurring finds by itself: the detector, the weight, and whether the PSF fits.

The gain is measured. The rest comes from three small networks on the features of `specimen`, whose
numbers `python -m fitting.photons` makes.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.guesses import filled
from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers.model import Steps
from napari_tv.core.selection import estimation, learned, patches, specimen
from napari_tv.core.selection.noise import ChannelNoise, Noise
from napari_tv.core.selection.variance import Variance

FILE = "photons.npz"
_SAMPLE, _SEARCHED = 2**20, 2**26
_AVERAGED = 5  # pixels a side
# Shares of a point's energy in the finest detail. Up to the second, that detail tells the gain
# better than blocks do, which find too little noise on small, bright objects.
_NO_LEAK, _MOST_LEAK = 3e-3, 0.1
_QUANTILES = np.array([0.15, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96])


class Detector(NamedTuple):
    """The noise's variance is ``gain · (signal − offset)``; `background` is the signal in the dark.

    Read noise puts `offset` below the camera's own, as if it came from a few more photons.
    """

    gain: float
    offset: float
    background: float


class GivenDetector(NamedTuple):
    """What the user says of a `Detector`; None for what is to be found."""

    gain: float | None = None
    offset: float | None = None
    background: float | None = None


class Settings(NamedTuple):
    """What was found. `weight` is for Good's roughness; the PSF may seem too wide or too narrow.

    `cut_off` is the share of the image that lies clearly below the background.
    """

    detector: Detector
    noise: Noise | None
    weight: float
    cut_off: float = 0.0
    too_wide: bool = False
    too_narrow: bool = False


def choose(frames: Frames, psf: Array, given: GivenDetector, *, nonnegative: bool) -> Settings:
    """Find what is not given."""
    sample = sample_of(frames)
    if not len(sample):
        return Settings(Detector(1.0, 0.0, 0.0), None, 0.0)
    layers = learned.numbers(FILE)
    gain, offset, noise = calibrate(sample, psf, given)
    seen, background = looked_at(sample, psf, frames.steps, gain, offset), given.background
    if background is None:
        zero = -offset / gain
        background = gain * (background_of(seen, layers, zero) - zero)
    background = max(background, 0.0) if nonnegative else background
    unit = seen.unit_weight((background - offset) / gain)
    weight = unit * math.exp(network(layers, "weight", seen.features).item())
    too_wide, too_narrow = (network(layers, "psf", seen.features) > 0).tolist()
    is_judged = noise is None or bool(noise.level)
    verdicts = (too_wide, too_narrow and not too_wide) if is_judged else ()
    detector = Detector(gain, min(offset, background), background)
    cut_off = 0.0 if given.background is None else _share_below(sample, detector)
    return Settings(detector, noise, weight, cut_off, *verdicts)


def _share_below(sample: Array, detector: Detector) -> float:
    """Return how much of a sample is darker than the background by more than its noise explains."""
    gain, offset, background = detector
    plane = tuple(range(2, sample.ndim))[-2:]
    means = ndimage.uniform_filter(np.nan_to_num(sample - background), _AVERAGED, axes=plane)
    deviation = math.sqrt(gain * max(background - offset, gain) / _AVERAGED ** len(plane))
    return float(np.mean(means < -3 * deviation))


def network(layers: Mapping[str, Array], name: str, features: Array) -> Array:
    """Return a rule's outputs. Features are held to the range that it knows. Tensors work too."""
    low, high = layers["range"]
    scaled = ((2 * features - low - high) / (high - low)).clip(-1, 1)
    first, last = layers[f"{name}_first"], layers[f"{name}_last"]
    return (scaled @ first[1:] + first[0]).clip(0) @ last[1:] + last[0]


def background_of(seen: specimen.Specimen, layers: Mapping[str, Array], zero: float) -> float:
    """Return it in photons. It is below the pixel value `zero` only if the image clearly is."""
    level = max(seen.background(network(layers, "haze", seen.features).item()), 0.0)
    return level if seen.darkest < zero - 0.3 * math.sqrt(abs(zero)) else max(level, zero)


def sample_of(frames: Frames) -> Array:
    """Return (patch, channel, *space), NaN where missing: from dark to bright, and the top peak."""
    each = 2**16 if len(frames.shape) < 3 else 2**18
    whole = math.prod(frames.shape) <= _SAMPLE
    places, ranked = patches.places(frames, _SEARCHED, _SAMPLE if whole else each), []
    for place in places:
        values = frames.channels_of(*place)
        if len(known := values[is_known(values)]):
            ranked.append((float(known.mean(dtype=float)), float(known.max()), place))
    ranked.sort(key=lambda one: one[0])
    count = max(2, _SAMPLE // (math.prod(frames.shape) if whole else each))
    if len(ranked) > count:
        highest = max(ranked, key=lambda one: one[1] - one[0])
        ranked.remove(highest)
        ranked = [ranked[k] for k in np.linspace(0, len(ranked) - 1, count - 1, dtype=int)]
        ranked.append(highest)
    return patches.cut(frames, [one[2] for one in ranked])


def looked_at(
    sample: Array, psf: Array, steps: Steps, gain: float, offset: float
) -> specimen.Specimen:
    """Describe a sample in photons."""
    whole = [filled(x, np.isnan(x)) if np.isnan(x).any() else x for x in sample]
    return specimen.describe(np.nan_to_num((np.array(whole) - offset) / gain).clip(0), psf, steps)


def calibrate(sample: Array, psf: Array, given: GivenDetector) -> tuple[float, float, Noise | None]:
    """Return the gain and the offset, and the noise if they had to be measured."""
    gain, offset, _ = given
    if gain is not None and offset is not None:
        return gain, offset, None
    noise = _beyond_the_band(sample, psf) or estimation.estimate(sample)
    slope, zero = _line(noise.strongest, float(np.nanmax(sample) - np.nanmin(sample)) or 1.0)
    return slope if gain is None else gain, zero if offset is None else offset, noise


def _finest(values: Array, axes: tuple[int, int] = (-2, -1)) -> Array:
    """Return the finest detail along two axes. White noise keeps its variance."""
    return np.diff(np.diff(values, 3, axes[0]), 3, axes[1]) / 20


def _best_sampled(sample: Array, psf: Array) -> tuple[int, int] | None:
    """Return the two axes along which the PSF passes the least fine detail; the last if they do."""
    long = [axis for axis in range(-1, -psf.ndim - 1, -1) if sample.shape[axis] >= 16]
    leaks = {
        (a, b): max(np.sum(_finest(np.pad(psf, 3), (a, b)) ** 2) / np.sum(psf**2), _NO_LEAK)
        for b, a in itertools.combinations(long, 2)
    }
    return min((x for x in leaks if leaks[x] <= _MOST_LEAK), key=leaks.__getitem__, default=None)


def _beyond_the_band(sample: Array, psf: Array) -> Noise | None:
    """Measure the noise in the finest detail, if the PSF lets little of the scene's through."""
    if (axes := _best_sampled(sample, psf)) is None:
        return None
    sample = np.moveaxis(sample, axes, planes := (-2, -1))
    energy = _finest(sample) ** 2
    means = np.where(np.isfinite(sample), sample, 0)
    around = ndimage.uniform_filter(means, 6, axes=planes)[..., 2:-1, 2:-1]
    ends = (f(means, 6, axes=planes) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    is_blank = np.equal(*ends)[..., 2:-1, 2:-1]
    for axis in planes:  # the filter's squares say whose noise it holds
        means = ndimage.correlate1d(means, np.array([1, 9, 9, 1]) / 20, axis)
    means = means[..., 2:-1, 2:-1]
    usable = ~is_blank & np.isfinite(
        ndimage.maximum_filter(np.where(np.isfinite(energy), 0, np.inf), 3, axes=planes)
    )
    order = np.argsort(around[usable])
    if len(order) < 1000:
        return None
    cuts = (len(order) * _QUANTILES).astype(int)
    knots, energies = (np.split(x[usable][order], cuts) for x in (means, energy))
    values = np.array([np.minimum(x, 100 * x.mean()).mean() for x in energies])
    levels = np.array([x.mean() for x in knots])
    rises = np.diff(np.maximum.accumulate(levels), prepend=-np.inf) > 0  # in the dark, by chance
    if values.min() <= 0 or rises.sum() < 2:
        return None
    variance = Variance(levels[rises], values[rises])
    return Noise((ChannelNoise(float(energy[usable].mean()), variance),))


def _line(channel: ChannelNoise, span: float) -> tuple[float, float]:
    """Return the variance's slope and its root. Where the data cannot say, the root is 0."""
    knots, values = channel.variance
    if not channel.typical:  # then so many photons that their noise hardly counts
        return 1e-6 * span, 0.0
    trust = (10 / values) ** 2
    signal, variance = (np.average(x, weights=trust) for x in (knots, values))
    leverage = trust @ (knots - signal) ** 2
    slope = trust @ ((knots - signal) * values) / leverage
    through_zero = variance / signal if signal > 0 else 0.0
    slope = max(slope, min(through_zero, slope + leverage**-0.5), values.min() / (10 * span))
    return float(slope), float(signal - variance / slope)
