"""Recognising the air in a magnitude image, whose values follow Rayleigh's distribution.

In a root sum of squares of several coils they follow a chi distribution, which is narrower the more
coils there are. Coils that share their noise count as fewer, and so not as a whole number.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.likelihoods import rician
from napari_tv.core.message import Message
from napari_tv.core.selection import estimation

_SIDE = 8  # of a block, in pixels

# Rayleigh's distribution: its mean over the noise of the real part, and its standard deviation
# over its mean.
_RAYLEIGH_MEAN = math.sqrt(math.pi / 2)
_RAYLEIGH_VARIATION = math.sqrt(4 / math.pi - 1)

# These limits, and those in the functions, are set by hand.
_LEAST_SHARE = 0.03  # of the blocks must be air, and as many tissue
_PEAK_WIDTH = 0.15  # the relative distance within which a block's mean belongs to the air's peak
_SHARP_PEAK = 4  # times as many blocks are in the air's peak as just above it
_MOST_ZEROS = 0.2  # of a block's pixels; with more, the block counts as masked


class Air(NamedTuple):
    """What the air says: the noise of one coil's real part, and the number of coils."""

    level: float
    coils: float


def air_of(frames: Frames, coils: float | None, *, checks_sign: bool) -> Air | None:
    """Return the air's noise, for a number of coils that may be unknown; None if there is no air.

    Even, dark tissue looks just like the air of many coils. So that must also fill the corners.
    """
    _, sample = estimation.sampled(frames)
    if checks_sign and (negative := np.mean(sample < 0)) > 0.05:
        template = (
            "{@noise_model} is 'rician', which is for magnitudes, but {negative:.0%} of the "
            "image is below 0; choose the other one."
        )
        raise InputError(Message(template, negative=negative))
    blocks = _usable_blocks(sample)
    if coils in (None, 1) and (level := _noise_in_air(blocks)):
        return Air(level, 1)
    darkest = _darkest(blocks)
    if coils == 1 or darkest is None or not _fills_the_corners(frames, darkest.mean):
        return None
    if coils is None:
        counts = np.geomspace(rician.MOST_COILS, 1, 200)
        variations = np.sqrt(2 * counts / rician.floor(counts) ** 2 - 1)
        coils = float(f"{np.interp(darkest.variation, variations, counts):.3g}")
        if not 1 < coils < rician.MOST_COILS:
            return None
    return Air(darkest.mean / float(rician.floor(coils)), coils)


def _fills_the_corners(frames: Frames, mean: float) -> bool:
    """Whether at least two corners of the middle frame's planes have a block of about some mean."""
    frame = frames.channels_of(frames.count // 2)
    blocks = slice(_SIDE), slice(_SIDE, 2 * _SIDE)

    def has_air(corner: Array) -> bool:
        medians = [np.median(corner[..., y, x]) for y, x in itertools.product(blocks, blocks)]
        return bool(np.any(np.abs(np.divide(medians, mean) - 1) < _PEAK_WIDTH))

    ways = itertools.product((1, -1), repeat=2)
    return (
        min(frame.shape[-2:]) >= 2 * _SIDE
        and sum(has_air(frame[..., ::y, ::x]) for y, x in ways) >= 2
    )


def looks_rician(sample: Array) -> bool:
    """Whether a sample has air, and tissue whose noise fits the air's, as in magnitude MRI.

    Rician noise is about 1.5 times as strong in tissue as in air. Photon noise and speckle grow
    far more with the signal.
    """
    blocks = _usable_blocks(sample)
    level = _noise_in_air(blocks)
    if not level:
        return False
    means = blocks.mean(axis=1)
    tissue = blocks[means > 3 * level]
    if len(tissue) < max(8, _LEAST_SHARE * len(blocks)):
        return False
    # Air is equally dark everywhere, while a microscope's background shades into its specimen.
    distances = (means / (_RAYLEIGH_MEAN * level) - 1) / _PEAK_WIDTH
    in_peak = np.count_nonzero(np.abs(distances) <= 1)
    if in_peak < _SHARP_PEAK * np.count_nonzero(np.abs(distances - 2) < 1):
        return False
    air = blocks[means < 1.5 * level]
    tissue_noise = np.quantile(_finest_detail(tissue), 0.25)  # where texture adds the least
    air_noise = np.median(_finest_detail(air))
    return bool(1 < tissue_noise / air_noise < 2.4)


class _Peak(NamedTuple):
    """Blocks of about one brightness: their mean, and their standard deviation over that."""

    mean: float
    variation: float


def _darkest(blocks: Array) -> _Peak | None:
    """Return the darkest peak in the histogram of the blocks' means, if it has enough of them."""
    if len(blocks) < 16 or blocks.min() < 0:
        return None
    means = blocks.mean(axis=1)
    air_mean = np.quantile(means, _LEAST_SHARE, method="lower")
    for _ in range(8):  # mean shift, to the nearest peak of the histogram
        is_air = np.abs(means - air_mean) <= _PEAK_WIDTH * air_mean
        air_mean = means[is_air].mean()
    if is_air.sum() < max(8, _LEAST_SHARE * len(blocks)):
        return None
    return _Peak(float(air_mean), float(np.median(blocks[is_air].std(axis=1, ddof=1)) / air_mean))


def _noise_in_air(blocks: Array) -> float | None:
    """Return the noise of the real part, or None if the darkest blocks are not Rayleigh's."""
    darkest = _darkest(blocks)
    if darkest is None or not -0.12 < darkest.variation / _RAYLEIGH_VARIATION - 1 < 0.06:
        return None
    return darkest.mean / _RAYLEIGH_MEAN


def _finest_detail(blocks: Array) -> Array:
    """Return the standard deviation of the mixed difference in each of (block, pixel)."""
    squares = blocks.reshape(-1, _SIDE, _SIDE)
    return np.diff(np.diff(squares, axis=1), axis=2).std(axis=(1, 2))


def _usable_blocks(sample: Array) -> Array:
    """Return the blocks of (…, y, x) that are complete and not masked, as (block, pixel)."""
    rows, columns = (size // _SIDE for size in sample.shape[-2:])
    if not rows * columns:
        return np.zeros((0, _SIDE**2))
    strips = sample[..., : rows * _SIDE, : columns * _SIDE].reshape(-1, _SIDE, columns, _SIDE)
    blocks = strips.swapaxes(1, 2).reshape(-1, _SIDE**2)
    is_complete = np.isfinite(blocks).all(axis=1)
    is_unmasked = (blocks == 0).mean(axis=1) < _MOST_ZEROS
    return blocks[is_complete & is_unmasked]
