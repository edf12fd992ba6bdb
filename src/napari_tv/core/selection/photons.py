"""What photon deblurring finds by itself: the detector, the weight, and whether the PSF fits.

The gain is measured. The rest comes from three small networks on the features of `specimen`, whose
numbers `python -m fitting.photons` makes.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.guesses import filled
from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers.model import Steps
from napari_tv.core.selection import estimation, learned, out_of_band, patches, specimen
from napari_tv.core.selection.noise import ChannelNoise, Noise

FILE = "photons.npz"

# These sizes, and the limits in the functions, are set by hand.
_SAMPLE_PIXELS = 2**20  # that are analysed
_SEARCHED_PIXELS = 2**26  # among which those are chosen
_AVERAGED_SIDE = 5  # of the mean that is compared with the background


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


class PhotonEstimate(NamedTuple):
    """The automatic settings of photon deblurring, and the doubts about its inputs.

    Attributes
    ----------
    noise
        The noise, if it had to be measured to find the detector.
    weight
        The weight for Good's roughness.
    share_below_background
        The share of the image that lies clearly below a background that the user gave.
    too_wide, too_narrow
        Whether the PSF seems so, against the image's detail.
    """

    detector: Detector
    noise: Noise | None
    weight: float
    share_below_background: float = 0.0
    too_wide: bool = False
    too_narrow: bool = False


def choose(
    frames: Frames, psf: Array, given: GivenDetector, *, nonnegative: bool
) -> PhotonEstimate:
    """Complete the detector from the data, choose the weight, and judge the PSF's width.

    If the result is to be `nonnegative`, the background is held at 0 or above.
    """
    sample = sample_of(frames)
    if not len(sample):
        return PhotonEstimate(
            Detector(gain=1.0, offset=0.0, background=0.0), noise=None, weight=0.0
        )
    networks = learned.load_layers(FILE)
    gain, offset, noise = calibrate(sample, psf, given)
    described = specimen_of(sample, psf, frames.steps, gain, offset)

    background = given.background
    if background is None:
        photons_at_zero = -offset / gain
        background = gain * (background_of(described, networks, photons_at_zero) - photons_at_zero)
    if nonnegative:
        background = max(background, 0.0)
    # The background includes the offset, so an offset above it would mean negative light.
    detector = Detector(gain, min(offset, background), background)

    weight = _weight(described, networks, background=(background - offset) / gain)
    share_below_background = (
        0.0 if given.background is None else _share_below_background(sample, detector)
    )
    if noise is not None and not noise.level:  # the PSF is judged against the noise
        return PhotonEstimate(detector, noise, weight, share_below_background)
    too_wide, too_narrow = _judge_psf(described, networks)
    return PhotonEstimate(detector, noise, weight, share_below_background, too_wide, too_narrow)


def _weight(
    described: specimen.Specimen, networks: Mapping[str, Array], background: float
) -> float:
    """Predict the best weight for Good's roughness, given the background in photons."""
    log_factor = network(networks, "weight", described.features).item()
    return described.unit_weight(background) * math.exp(log_factor)


def _judge_psf(described: specimen.Specimen, networks: Mapping[str, Array]) -> tuple[bool, bool]:
    """Predict whether the PSF is too wide for the image, and else whether it is too narrow."""
    too_wide, too_narrow = (network(networks, "psf", described.features) > 0).tolist()
    return too_wide, too_narrow and not too_wide


def _share_below_background(sample: Array, detector: Detector) -> float:
    """Return how much of a sample is darker than the background by more than its noise explains."""
    gain, offset, background = detector
    plane = tuple(range(2, sample.ndim))[-2:]
    means = ndimage.uniform_filter(np.nan_to_num(sample - background), _AVERAGED_SIDE, axes=plane)
    pixel_variance = gain * max(background - offset, gain)  # that of one photon at least
    deviation = math.sqrt(pixel_variance / _AVERAGED_SIDE ** len(plane))
    return float(np.mean(means < -3 * deviation))


def network(networks: Mapping[str, Array], name: str, features: Array) -> Array:
    """Run the network "haze", "weight" or "psf", of one hidden layer, on a specimen's features.

    Features are held to the range that was seen in training. A layer's first row is its bias.
    Training runs this on torch's tensors, so ``clip(0)`` stands for the ReLU.
    """
    low, high = networks["range"]
    scaled = ((2 * features - low - high) / (high - low)).clip(-1, 1)
    first = networks[f"{name}_first"]
    last = networks[f"{name}_last"]
    hidden = (scaled @ first[1:] + first[0]).clip(0)
    return hidden @ last[1:] + last[0]


def background_of(
    described: specimen.Specimen, networks: Mapping[str, Array], zero: float
) -> float:
    """Predict a specimen's background, in photons.

    `zero` is the count of photons at the pixel value 0. The background is put below that only if
    the image's darkest area clearly is.
    """
    haze = network(networks, "haze", described.features).item()
    background = max(described.background(haze), 0.0)
    reaches_below_zero = described.darkest < zero - 0.3 * math.sqrt(abs(zero))
    return background if reaches_below_zero else max(background, zero)


class _Patch(NamedTuple):
    """A patch's place, and the mean and the maximum of its known samples."""

    place: patches.Place
    mean: float
    peak: float


def sample_of(frames: Frames) -> Array:
    """Return patches from dark to bright, and the one with the most prominent peak.

    They are (patch, channel, *space), with NaN where missing. Small frames are taken whole.
    """
    frame_pixels = math.prod(frames.shape)
    if frame_pixels <= _SAMPLE_PIXELS:
        places = patches.places(frames, _SEARCHED_PIXELS, _SAMPLE_PIXELS)
        count = max(2, _SAMPLE_PIXELS // frame_pixels)
    else:
        patch_pixels = 2**16 if len(frames.shape) < 3 else 2**18
        places = patches.places(frames, _SEARCHED_PIXELS, patch_pixels)
        count = _SAMPLE_PIXELS // patch_pixels
    chosen = _by_brightness(frames, places)
    if len(chosen) > count:
        most_prominent = max(chosen, key=lambda patch: patch.peak - patch.mean)
        chosen.remove(most_prominent)
        ranks = np.linspace(0, len(chosen) - 1, count - 1, dtype=int)
        chosen = [*(chosen[rank] for rank in ranks), most_prominent]
    return patches.cut(frames, [patch.place for patch in chosen])


def _by_brightness(frames: Frames, places: list[patches.Place]) -> list[_Patch]:
    """Return the patches at some places from dark to bright, without those that are all missing."""
    measured = []
    for place in places:
        values = frames.channels_of(*place)
        known = values[is_known(values)]
        if len(known):
            measured.append(_Patch(place, float(known.mean(dtype=float)), float(known.max())))
    return sorted(measured, key=lambda patch: patch.mean)


def specimen_of(
    sample: Array, psf: Array, steps: Steps, gain: float, offset: float
) -> specimen.Specimen:
    """Fill a sample's gaps, convert it to photon counts, and return the networks' features."""
    complete = [
        filled(patch, np.isnan(patch)) if np.isnan(patch).any() else patch for patch in sample
    ]
    counts = np.nan_to_num((np.array(complete) - offset) / gain).clip(0)
    return specimen.describe(counts, psf, steps)


def calibrate(sample: Array, psf: Array, given: GivenDetector) -> tuple[float, float, Noise | None]:
    """Return the detector's gain and offset, and the noise if either had to be measured."""
    if given.gain is not None and given.offset is not None:
        return given.gain, given.offset, None
    noise = out_of_band.measure(sample, psf) or estimation.estimate(sample)
    span = float(np.nanmax(sample) - np.nanmin(sample)) or 1.0
    gain, offset = _photon_transfer_line(noise.strongest, span)
    return (
        gain if given.gain is None else given.gain,
        offset if given.offset is None else given.offset,
        noise,
    )


def _photon_transfer_line(channel: ChannelNoise, span: float) -> tuple[float, float]:
    """Fit ``variance = gain · (signal − offset)``, and return the gain and the offset.

    Where the data cannot say, the offset is 0. `span` is the range of the image's values.
    """
    if not channel.typical:  # then so many photons that their noise hardly counts
        return 1e-6 * span, 0.0
    signals, variances = channel.variance
    precisions = (10 / variances) ** 2  # each variance is taken to be known to a tenth
    mean_signal = np.average(signals, weights=precisions)
    mean_variance = np.average(variances, weights=precisions)
    leverage = precisions @ (signals - mean_signal) ** 2
    slope = precisions @ ((signals - mean_signal) * variances) / leverage

    # Raise the slope towards that of a line through the origin, by one standard error at most.
    slope_through_origin = mean_variance / mean_signal if mean_signal > 0 else 0.0
    raised_slope = min(slope_through_origin, slope + leverage**-0.5)
    least_slope = variances.min() / (10 * span)
    gain = max(slope, raised_slope, least_slope)
    return float(gain), float(mean_signal - mean_variance / gain)
