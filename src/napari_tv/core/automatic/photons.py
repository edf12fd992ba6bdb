"""What photon deblurring finds by itself: the detector's gain, the background and the weight."""

from typing import NamedTuple

import numpy as np
import scipy  # its optimisers load on first use, so that a widget opens without them
from scipy import ndimage

from napari_tv.core.automatic import estimation, patches
from napari_tv.core.automatic.noise import ChannelNoise, Noise
from napari_tv.core.automatic.variance import Variance
from napari_tv.core.frames import Frames
from napari_tv.core.guesses import filled
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.model import Steps
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.stencils.operator import normal_symbol
from napari_tv.core.types import Array

_WEIGHTS = np.geomspace(1e-6, 30, 150)
_BINS = 40
_LEAK = 3e-3  # of a point's energy
_QUANTILES = np.array([0.15, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96])
# The weight's factor and floor were fitted on cells in 2-D and filaments in 3-D, at peaks of 30 to
# 2,000 photons. Below the floor, spots break up along the axis that a widefield PSF does not pass.
_FACTOR, _FLOOR = 0.9, 7e-4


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


def sample_of(frames: Frames) -> Array:
    """Return patches as (patch, channel, *space), with NaN where samples are missing."""
    each = 2**16 if len(frames.shape) < 3 else 2**19
    return patches.cut(frames, patches.places(frames, 2**19, each))


def calibrate(sample: Array, psf: Array, given: GivenDetector) -> tuple[Detector, Noise | None]:
    """Find what is not given."""
    gain, offset, background = given
    noise, known = None, sample[np.isfinite(sample)]
    if not len(known):
        return Detector(1.0, 0.0, 0.0), None
    span = float(np.ptp(known)) or 1.0
    if gain is None or offset is None:
        noise = _beyond_the_band(sample, psf) or estimation.estimate(sample)
        slope, zero = _line(noise.strongest, span)
        gain, offset = slope if gain is None else gain, zero if offset is None else offset
    if background is None:
        whole = np.where(np.isfinite(sample), sample, known.mean())
        smooth = ndimage.uniform_filter(whole, 7, axes=range(2, whole.ndim)[-2:])
        darkest, usual = np.quantile(smooth, (0.002, 0.5)).tolist()
        scatter = 2 / 7 * (gain * max(darkest - offset, 0)) ** 0.5  # what the filter leaves
        darkest = min(darkest + scatter, usual)
        # Some of the darkest level is haze, which must stay in the fit.
        haze = min((darkest - offset) / 2, (usual - darkest) / 2)
        background = max(darkest - max(haze, 0), 0.0)
    return Detector(gain, min(offset, background), background), noise


def _beyond_the_band(sample: Array, psf: Array) -> Noise | None:
    """Measure the noise in the finest detail, if the PSF lets none of the scene's through."""

    def finest(values: Array) -> Array:
        return np.diff(np.diff(values, 3, -1), 3, -2) / 20  # it keeps white noise's variance

    if psf.ndim < 2 or min(sample.shape[-2:]) < 16:
        return None
    if np.sum(finest(np.pad(psf, 3)) ** 2) > _LEAK * np.sum(psf**2):
        return None
    energy, planes = finest(sample) ** 2, (-2, -1)
    means = np.where(np.isfinite(sample), sample, 0)
    around = ndimage.uniform_filter(means, 6, axes=planes)[..., 2:-1, 2:-1]
    for axis in planes:  # the filter's squares say whose noise it holds
        means = ndimage.correlate1d(means, np.array([1, 9, 9, 1]) / 20, axis)
    means = means[..., 2:-1, 2:-1]
    usable = np.isfinite(
        ndimage.maximum_filter(np.where(np.isfinite(energy), 0, np.inf), 3, axes=planes)
    )
    order = np.argsort(around[usable])
    if len(order) < 1000:
        return None
    cuts = (len(order) * _QUANTILES).astype(int)
    knots, energies = (np.split(x[usable][order], cuts) for x in (means, energy))
    values = np.array([np.minimum(x, 100 * x.mean()).mean() for x in energies])
    levels = np.array([x.mean() for x in knots])
    if values.min() <= 0 or np.diff(levels).min() <= 0:
        return None
    return Noise((ChannelNoise(float(energy[usable].mean()), Variance(levels, values)),))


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


def weight(sample: Array, psf: Array, steps: Steps, detector: Detector) -> float:
    """Return the weight of Good's roughness.

    The root of the counts has white noise, and on it the model is nearly Tikhonov's filter. The
    scene's spectrum is fitted as a power law, and the filter with the least expected error wins.
    """
    known, space, shape = np.isfinite(sample), tuple(range(2, sample.ndim)), sample.shape[2:]
    usable = [
        filled(x, ~seen) if not seen.all() else x
        for x, seen in zip(sample, known, strict=True)
        if seen.any()
    ]
    if not usable or np.prod(shape) < 4:
        return _FLOOR
    counts = (np.array(usable) - detector.offset).clip(0) / detector.gain
    energy = patches.periodogram(2 * np.sqrt(counts + 3 / 8), 0.5)
    laplacian = normal_symbol(stencil_of(ROF1, steps), shape, float)
    best = _least_risk(*_binned(np.abs(transfer(psf, shape, float)) ** 2, laplacian, energy))
    # R acts on the light above the background, and the noise is that of all the counts.
    smooth = ndimage.uniform_filter(counts, 3, axes=space[-2:])
    light = (smooth - (detector.background - detector.offset) / detector.gain).clip(1e-9)
    return float((2 * _FACTOR * best + _FLOOR) * np.sum(light**2) / np.sum(light * (smooth + 1e-9)))


def _binned(passed: Array, laplacian: Array, energy: Array) -> list[Array]:
    """Return the means of the three over like frequencies, and how many each stands for."""
    flat = [x.ravel()[1:] for x in (passed, laplacian, energy)]
    logs = np.log(flat[0] + 1e-12), np.log(flat[1])
    first, second = (np.digitize(x, np.linspace(x.min(), x.max(), _BINS)) for x in logs)
    counts = np.bincount(bins := first * (_BINS + 1) + second)
    return [
        *(np.bincount(bins, x)[counts > 0] / counts[counts > 0] for x in flat),
        counts[counts > 0],
    ]


def _least_risk(passed: Array, laplacian: Array, energy: Array, counts: Array) -> float:
    # The coarsest frequencies say nothing of those at which the noise takes over.
    say = counts * (laplacian**2 / (laplacian**2 + 0.02**2)) ** 2

    def scene(law: Array) -> Array:
        return np.exp(law[0]) * laplacian ** -law[1]

    def negative_log_likelihood(law: Array) -> float:
        expected = 1 + passed * scene(law)
        return float(say @ (energy / expected + np.log(expected)) / say.sum())

    starts = [np.array([height, 1.5]) for height in range(-6, 24, 2)]
    start = min(starts, key=negative_log_likelihood)
    bounds = [(-10, 25), (0.6, 2.5)]
    law = scipy.optimize.minimize(negative_log_likelihood, start, bounds=bounds, tol=1e-9).x
    damping = _WEIGHTS[:, None] * laplacian
    risks = (passed + damping**2 * scene(law)) / (passed + damping) ** 2 @ counts
    return float(_WEIGHTS[risks.argmin()])
