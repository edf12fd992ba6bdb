"""Measuring the noise from the differences between frames, in which the anatomy cancels.

Each frame is fitted by the others, which allows for bleaching and for changing contrast. What is
left of the frame that is fitted best is noise, unless the scene moves.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection import patches, region, variance
from napari_tv.core.selection.noise import ChannelNoise, Noise

_FRAMES, _SIDE, _PATCHES, _BLOCK = 16, 64, 12, 8
_PLATEAU = 2.5  # the quarter of the variances that are least lie within this factor


class Repeats(NamedTuple):
    """What the other frames leave of one, as (patch, channel, row, column); NaN where blank.

    Attributes
    ----------
    signal
        The brightness to which each sample's noise belongs.
    explained
        The share of that frame's variance that the others explain.
    """

    rest: Array
    signal: Array
    explained: float

    @property
    def level(self) -> float:
        """The rms of the rest, which the noise cannot exceed."""
        return math.sqrt(np.nanmean(self.rest**2))

    def noise(self) -> Noise:
        """Return the noise, if that is all that the rest holds."""
        return Noise(tuple(map(_noise_of, self.rest.swapaxes(0, 1), self.signal.swapaxes(0, 1))))


def compare(series: Frames) -> Repeats | None:
    """Return the repeats in a series; None if it is small, or its frames share their noise."""
    length, *space = series.shape
    if length < 2 or len(space) < 2 or min(space[-2:]) < _BLOCK:
        return None
    step = int(np.clip(length // _FRAMES, 1, 3))  # a detector may lag into the next frame
    sides = [min(length, _FRAMES * step), *[1] * (len(space) - 2)]
    sides += [min(n // _BLOCK * _BLOCK, _SIDE) for n in space[-2:]]
    counts = [round(size / side) for size, side in zip(series.shape, sides, strict=True)]
    wanted = _PATCHES * _SIDE**2 // math.prod(sides[1:])
    sample = patches.cut(series, patches.spread(series, sides, counts, wanted))[:, :, ::step]
    sample = sample.reshape(*sample.shape[:3], *sides[-2:])
    found = [_fitted(channel) for channel in sample.swapaxes(0, 1)]
    if not (each := [x for x in found if x is not None]) or len(each) < len(found):
        return None
    rests, signals, shares = zip(*each, strict=True)
    return Repeats(np.stack(rests, axis=1), np.stack(signals, axis=1), min(shares))


def _fitted(sample: Array) -> Repeats | None:
    """Return the repeats in one channel's (patch, frame, row, column)."""
    usable = np.isfinite(sample).all(axis=1) & (np.ptp(sample, axis=1) > 0)
    if usable.sum() < 16 * max(sample.shape[1], 16):
        return None
    values = sample.swapaxes(0, 1)[:, usable]
    covariance = np.cov(values)
    variances = np.linalg.eigvalsh(covariance)
    # Repeated, interpolated or averaged frames share their noise, so some mixtures have none.
    if (
        variances[0] < 1e-10 * variances[-1]
        or variances[len(values) // 4] > _PLATEAU * variances[0]
    ):
        return None
    mixtures = np.linalg.inv(covariance)
    mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
    left = np.einsum("fi,ij,fj->f", mixtures, covariance, mixtures)
    frame = left.argmin()
    rest = np.full(usable.shape, np.nan)
    rest[usable] = mixtures[frame] @ (values - values.mean(axis=1, keepdims=True))
    signal = np.tensordot(mixtures[frame] ** 2, sample, (0, 1))
    return Repeats(rest, signal, float(1 - left[frame] / covariance[frame, frame]))


def _noise_of(rest: Array, signal: Array) -> ChannelNoise:
    def blocks(planes: Array) -> Array:
        count, height, width = planes.shape
        cut = planes.reshape(count, height // _BLOCK, _BLOCK, width // _BLOCK, _BLOCK)
        return cut.swapaxes(2, 3).reshape(-1, _BLOCK**2)

    energy, unit = blocks(rest) ** 2, float(np.nanmean(rest**2))
    full = np.isfinite(energy).sum(axis=1) > 0.75 * _BLOCK**2
    if full.sum() < 16:
        return ChannelNoise.white(math.sqrt(unit))
    means = np.nanmean(blocks(signal)[full], axis=1)
    first, second = (
        np.nanmean(x, axis=1) / unit + 1e-14 for x in np.split(energy[full], 2, axis=1)
    )
    noise = ChannelNoise.of(variance.fit(means, first, second, freedom=_BLOCK**2 // 2), means, unit)
    even = (rest / np.sqrt(noise.variance(np.nan_to_num(signal)))).clip(-4, 4)
    count = int(np.isfinite(even).sum())
    return noise._replace(correlation=region.noise_of(list(even), count).correlation)
