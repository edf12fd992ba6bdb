"""A detector's gain and offset, from how its noise grows with the signal, and the background.

The limits here are set by hand; benchmarks/deconvolution.py measures what they lead to.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.guesses import filled
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators import binning
from napari_tv.core.operators.convolution import reblurred
from napari_tv.core.selection import estimation, out_of_band
from napari_tv.core.selection.correlation import REACH, WHITE, Correlation
from napari_tv.core.selection.noise import ChannelNoise, Noise
from napari_tv.core.selection.out_of_band import Sharing
from napari_tv.core.selection.variance import Variance

_SIDE = 7  # of the local means that levels are read from
_DARK_SHARE = 0.05  # of the image, in which the haze is measured
_HAZE_FACTOR = 2.5  # the haze in the dark, over what one more blur would add to it
_DEPTH_OF_GAPS = 1.5  # over the spread of the darkest local means
_ROUNDING = 1e-6  # of a photon
_LEAST_COUNT = 1e-4  # photons; the noise is never taken to be quite 0
_LEAST_LEVELS = 6  # of brightness, that the line of the noise is fitted to
_SURE = 3  # standard errors by which the noise must rise with the signal, for a measured gain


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


class Calibration(NamedTuple):
    """A detector as it was found in an image.

    Attributes
    ----------
    noise
        The noise, if it had to be measured to find the detector.
    counts_photons
        Whether the image shows the value of one photon. It does not where the brightness
        hardly varies, where the PSF passes the finest detail, or where neighbours share noise.
    share_below_background
        The share of the image that lies clearly below a background that the user gave.
    """

    detector: Detector
    sharing: Sharing
    noise: Noise | None = None
    counts_photons: bool = False
    share_below_background: float = 0.0

    def photon_noise(self) -> Noise:
        """Return the noise that the detector's line and the neighbours' sharing stand for."""
        gain, offset, background = self.detector
        signals = offset + gain * np.array([_LEAST_COUNT, 1.0])
        along = [np.pad(lags, (0, REACH - 1 - len(lags))) for lags in self.sharing.along[-2:]]
        correlation = Correlation.separable(*along) if len(along) == 2 else WHITE
        variance = Variance(signals, gain * (signals - offset))
        in_the_dark = float(variance(np.array(background)))
        return Noise((ChannelNoise(in_the_dark, variance, correlation),))

    def variance_in_sums(self, signal: Any) -> Any:
        """Return what a pixel adds to the noise's variance of a sum, at one signal or several."""
        gain, offset, _ = self.detector
        return self.sharing.in_sums * gain * np.maximum(signal - offset, gain)


def calibrate(sample: Array, psf: Array, given: GivenDetector, *, nonnegative: bool) -> Calibration:
    """Complete a detector from (patch, channel, *space), which has NaN where it is missing.

    If the result is to be `nonnegative`, the background is held at 0 or above.
    """
    sharing = out_of_band.sharing_of(sample)
    gain, offset, noise, counts_photons = given.gain, given.offset, None, False
    if gain is None or offset is None:
        noise = out_of_band.measure(sample, psf, sharing) or estimation.estimate(sample)
        span = float(np.nanmax(sample) - np.nanmin(sample)) or 1.0
        line = _photon_transfer_line(noise.strongest, span)
        is_pure = out_of_band.is_finely_sampled(sample, psf) and not sharing.is_notable
        counts_photons = line.is_sure and is_pure
        gain = line.gain if gain is None else gain
        offset = line.offset if offset is None else offset

    levels = _local_means(sample)
    background = given.background
    if background is None:
        darkest, hidden_depth = _darkest(levels, gain, offset)
        # It is put below the pixel value 0 only if the darkest area clearly is.
        is_negative = darkest < -0.3 * math.sqrt(gain * abs(offset))
        least = min(offset, darkest) if is_negative else max(min(offset, darkest), 0.0)
        background = max(darkest - max(_haze(sample, psf), hidden_depth), least)
        if abs(background) < _ROUNDING * gain:
            background = 0.0
    if nonnegative:
        background = max(background, 0.0)
    # The background includes the offset, so an offset above it would mean negative light.
    detector = Detector(gain, min(offset, background), background)
    below = 0.0 if given.background is None else _share_below_background(levels, detector)
    return Calibration(detector, sharing, noise, counts_photons, below)


def seems_to_count_photons(sample: Array, psf: Array) -> bool:
    """Whether the noise of (patch, channel, *space) clearly grows with the signal."""
    if not out_of_band.is_finely_sampled(sample, psf):
        return False
    noise = out_of_band.measure(sample, psf, out_of_band.sharing_of(sample))
    if noise is None:
        return False
    line = _photon_transfer_line(noise.strongest, float(np.nanmax(sample) - np.nanmin(sample)))
    # Detail that leaks into the bright parts gives a shallow line, whose offset is far below 0.
    return line.is_sure and line.offset > -float(np.nanmean(sample))


class _Line(NamedTuple):
    """The line of a detector's noise, and whether that clearly rises with the signal."""

    gain: float
    offset: float
    is_sure: bool


def _photon_transfer_line(channel: ChannelNoise, span: float) -> _Line:
    """Fit ``variance = gain · (signal − offset)``.

    Where the data cannot say, the offset is 0. `span` is the range of the image's values.
    """
    if not channel.typical:  # then so many photons that their noise hardly counts
        return _Line(1e-6 * span, 0.0, is_sure=False)
    signals, variances = channel.variance
    # Each variance is known to a tenth at best, and less well from few samples.
    errors = variances * math.hypot(0.1, math.sqrt(4 * len(signals) / channel.measured))
    fit = _Fit.of(signals, variances, errors)
    # Where the specimen is brightest, its detail can pass for noise and bend the line upwards.
    count = len(signals)
    while count > _LEAST_LEVELS and fit.excess_of_brightest > _SURE:
        count -= 1
        fit = _Fit.of(signals[:count], variances[:count], errors[:count])

    slope, standard_error = fit.slope, fit.standard_error
    through_origin = fit.mean_variance / fit.mean_signal if fit.mean_signal > 0 else 0.0
    is_sure = slope > _SURE * standard_error
    if is_sure:  # a camera's offset is seldom negative
        gain = max(slope, min(through_origin, slope + standard_error))
    else:
        gain = np.clip(through_origin, slope - 2 * standard_error, slope + 2 * standard_error)
    gain = float(max(gain, variances.min() / (10 * span)))
    return _Line(gain, fit.mean_signal - fit.mean_variance / gain, is_sure)


class _Fit(NamedTuple):
    """A straight line through variances against signals, by weighted least squares.

    Attributes
    ----------
    excess_of_brightest
        By how many of its own errors the last variance lies above the line.
    """

    mean_signal: float
    mean_variance: float
    slope: float
    standard_error: float
    excess_of_brightest: float

    @classmethod
    def of(cls, signals: Array, variances: Array, errors: Array) -> "_Fit":
        """Fit the line to variances that are known within some `errors`."""
        precisions = errors**-2
        mean_signal = np.average(signals, weights=precisions)
        mean_variance = np.average(variances, weights=precisions)
        leverage = precisions @ (signals - mean_signal) ** 2
        slope = precisions @ ((signals - mean_signal) * variances) / leverage
        excess = (variances[-1] - mean_variance - slope * (signals[-1] - mean_signal)) / errors[-1]
        return cls(*map(float, (mean_signal, mean_variance, slope, leverage**-0.5, excess)))


def _local_means(sample: Array) -> Array:
    """Return the means of small squares in a sample's planes, where most of a square is known."""
    plane = tuple(range(2, sample.ndim))[-2:]
    known = np.isfinite(sample)
    means = ndimage.uniform_filter(np.where(known, sample, 0), _SIDE, axes=plane)
    if known.all():
        return means.ravel()[::3]
    shares = ndimage.uniform_filter(known * 1.0, _SIDE, axes=plane)
    is_covered = shares >= 0.6 * shares.max()
    return means[is_covered] / shares[is_covered]


def _standard_error(level: float, gain: float, offset: float) -> float:
    """Return the photon noise of one of the `_local_means` at some level; never quite 0."""
    return math.sqrt(gain * max(level - offset, 0.1 * gain)) / _SIDE


def _darkest(levels: Array, gain: float, offset: float) -> tuple[float, float]:
    """Return the level of the darkest area among some local means, without their noise.

    Also return how far the specimen may dip below that level, in gaps too small for such a mean.
    """
    least, low, median = np.quantile(levels, (0.002, 0.05, 0.5)).tolist()
    # In a flat area, the first two lie 2.9 and 1.6 standard deviations below the level. Where they
    # are farther apart than the noise explains, the darkest values are the specimen's own.
    spread = (low - least) / 1.25
    noise = _standard_error(least, gain, offset)
    deviation = spread if spread <= noise else noise * (noise / spread) ** 2
    hidden_depth = _DEPTH_OF_GAPS * max(spread - 2 * noise, 0.0)
    return min(least + 2.9 * deviation, median), hidden_depth


def _haze(sample: Array, psf: Array) -> float:
    """Return the light that the specimen throws into the darkest part of a sample.

    It follows from how much one more blur would add there, which is nothing on a bare background.
    Half of the pixels find that part and the others measure it, so that noise is no haze.
    """
    planes = sample.reshape(-1, *sample.shape[2:])
    is_even = np.indices(planes.shape[-2:][: planes.ndim - 1]).sum(axis=0) % 2 == 0
    finding, measuring = (_binned(planes, half) for half in (is_even, ~is_even))
    if finding is None or measuring is None:
        return 0.0
    space = tuple(range(1, planes.ndim))
    levels = ndimage.uniform_filter(finding, 3, axes=space[-2:])
    is_dark = levels <= np.quantile(levels, _DARK_SHARE)
    added = reblurred(measuring, binning.binned_psf(psf), space, periodic=False) - measuring
    standard_error = added[is_dark].std() / math.sqrt(np.count_nonzero(is_dark))
    return _HAZE_FACTOR * max(float(added[is_dark].mean() - standard_error), 0.0)


def _binned(planes: Array, chosen: Array) -> Array | None:
    """Return the mean of some `chosen` pixels in each bin; None if none of them is known."""
    counts = np.isfinite(planes) & chosen
    pixels = binning.summed(counts)
    if not pixels.any():
        return None
    means = binning.summed(np.where(counts, planes, 0)) / np.maximum(pixels, 1)
    return means if pixels.all() else filled(means, pixels == 0)


def _share_below_background(levels: Array, detector: Detector) -> float:
    """Return the share of some local means that lie below the background beyond their noise."""
    gain, offset, background = detector
    error = _standard_error(max(background, offset + gain), gain, offset)  # of a photon at least
    return float(np.mean(levels < background - 4 * error))
