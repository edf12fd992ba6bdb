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

# These sizes, and the limits in the functions, are set by hand.
_FRAMES = 16  # that are compared
_PATCHES = 12
_PATCH_SIDE = 64
_BLOCK = 8  # the side of the blocks to which the variance is fitted
_PLATEAU = 2.5  # independent noise keeps the smallest quarter of the eigenvalues within this factor


class Repeats(NamedTuple):
    """The part of one frame that a linear fit by the other frames does not explain.

    Attributes
    ----------
    residual
        As (patch, channel, row, column); NaN where the frames are blank.
    signal
        The brightness to which each sample's noise belongs.
    explained
        The share of that frame's variance that the others explain.
    """

    residual: Array
    signal: Array
    explained: float

    @property
    def level(self) -> float:
        """The rms of the residual, which the noise cannot exceed."""
        return math.sqrt(np.nanmean(self.residual**2))

    def noise(self) -> Noise:
        """Return the noise of each channel, on the assumption that the residual is all noise."""
        channels = zip(self.residual.swapaxes(0, 1), self.signal.swapaxes(0, 1), strict=True)
        return Noise(tuple(_channel_noise(residual, signal) for residual, signal in channels))


def compare(series: Frames) -> Repeats | None:
    """Fit the frames of a series by each other; None if it is small, or they share their noise."""
    length, *space = series.shape
    if length < 2 or len(space) < 2 or min(space[-2:]) < _BLOCK:
        return None
    channels = []
    for channel in _sample(series).swapaxes(0, 1):
        repeats = _best_fitted_frame(channel)
        if repeats is None:
            return None
        channels.append(repeats)
    return Repeats(
        residual=np.stack([channel.residual for channel in channels], axis=1),
        signal=np.stack([channel.signal for channel in channels], axis=1),
        explained=min(channel.explained for channel in channels),
    )


def _sample(series: Frames) -> Array:
    """Return some patches of a series, as (patch, channel, frame, row, column)."""
    length, *space = series.shape
    frame_step = int(np.clip(length // _FRAMES, 1, 3))  # a detector may lag into the next frame
    plane_sides = [min(size // _BLOCK * _BLOCK, _PATCH_SIDE) for size in space[-2:]]
    sides = [min(length, _FRAMES * frame_step), *[1] * (len(space) - 2), *plane_sides]
    counts = [round(size / side) for size, side in zip(series.shape, sides, strict=True)]
    wanted = _PATCHES * _PATCH_SIDE**2 // math.prod(plane_sides)
    sample = patches.cut(series, patches.spread(series, sides, counts, wanted))[:, :, ::frame_step]
    return sample.reshape(*sample.shape[:3], *plane_sides)


def _best_fitted_frame(sample: Array) -> Repeats | None:
    """Return the residual of the frame that the others fit best, in (patch, frame, row, column).

    Return None if too few pixels vary, or if the frames' noise is not independent.
    """
    usable = np.isfinite(sample).all(axis=1) & (np.ptp(sample, axis=1) > 0)
    if usable.sum() < 16 * max(sample.shape[1], 16):
        return None
    values = sample.swapaxes(0, 1)[:, usable]  # (frame, pixel)
    covariance = np.cov(values)
    # Repeated, interpolated or averaged frames share their noise, so some mixtures have none.
    eigenvalues = np.linalg.eigvalsh(covariance)
    is_singular = eigenvalues[0] <= 1e-10 * eigenvalues[-1]
    if is_singular or eigenvalues[len(values) // 4] > _PLATEAU * eigenvalues[0]:
        return None
    # A row of the inverse covariance takes from one frame its regression on the others. At unit
    # length, that mixture of frames keeps the noise's variance.
    mixtures = np.linalg.inv(covariance)
    mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
    residual_variances = np.einsum("fi,ij,fj->f", mixtures, covariance, mixtures)
    best = residual_variances.argmin()
    residual = np.full(usable.shape, np.nan)
    residual[usable] = mixtures[best] @ (values - values.mean(axis=1, keepdims=True))
    signal = np.tensordot(mixtures[best] ** 2, sample, (0, 1))
    explained = float(1 - residual_variances[best] / covariance[best, best])
    return Repeats(residual, signal, explained)


def _channel_noise(residual: Array, signal: Array) -> ChannelNoise:
    """Return the variance at each signal, and the correlation, of noise as (patch, row, column)."""
    mean_variance = float(np.nanmean(residual**2))
    energy = _blocks(residual) ** 2
    is_full = np.isfinite(energy).sum(axis=1) > 0.75 * _BLOCK**2
    if is_full.sum() < 16:
        return ChannelNoise.white(math.sqrt(mean_variance))
    means = np.nanmean(_blocks(signal)[is_full], axis=1)
    # One half of a block says whether it holds noise alone, and the other half measures that.
    upper, lower = (
        np.nanmean(half, axis=1) / mean_variance + 1e-14
        for half in np.split(energy[is_full], 2, axis=1)
    )
    fit = variance.fit(means, upper, lower, freedom=_BLOCK**2 // 2)
    noise = ChannelNoise.of(fit, means, mean_variance)
    standardised = (residual / np.sqrt(noise.variance(np.nan_to_num(signal)))).clip(-4, 4)
    count = int(np.isfinite(standardised).sum())
    return noise._replace(correlation=region.noise_of(list(standardised), count).correlation)


def _blocks(planes: Array) -> Array:
    """Cut (plane, row, column) into square blocks, and return them as (block, pixel)."""
    count, height, width = planes.shape
    blocks = planes.reshape(count, height // _BLOCK, _BLOCK, width // _BLOCK, _BLOCK)
    return blocks.swapaxes(2, 3).reshape(-1, _BLOCK**2)
