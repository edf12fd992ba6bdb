"""Measuring the noise, with its correlation, in a region that the user marks as featureless."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.selection.correlation import REACH, Correlation
from napari_tv.core.selection.noise import ChannelNoise, Noise

# These sizes are set by hand.
_LEAST_PIXELS = 32
_ENOUGH_PIXELS = 2**17
_SIDE = 32  # of the squares that each get their own brightness and slope


def marked(frames: Frames, given: object) -> Array | None:
    """Check the argument ``noise_region``, and return it in the input's shape."""
    return None if given is None else frames.alongside("noise_region", given)


def measure(frames: Frames, noise_mask: Array) -> Noise:
    """Return each channel's noise in the samples that a mask marks, after removing shading."""
    channels = []
    for channel in range(frames.channels):
        pieces = []
        count = 0
        for piece in _pieces(frames, noise_mask, channel):
            pieces.append(_without_shading(piece))
            count += np.isfinite(piece).sum()
            if count > _ENOUGH_PIXELS:
                break
        if count < _LEAST_PIXELS:
            raise InputError(
                Message(
                    "{@noise_region} marks {count} usable pixels of the slice or channel at hand. "
                    "Each that is processed by itself needs at least {least}, and better a "
                    "thousand.",
                    count=int(count),
                    least=_LEAST_PIXELS,
                )
            )
        channels.append(noise_of(pieces, count))
    return Noise(tuple(channels))


def _pieces(frames: Frames, noise_mask: Array, channel: int) -> Iterator[Array]:
    """Yield the marked samples of one channel, as small 2-D pieces with NaN outside the mask."""
    plane_shape = (1, *frames.shape)[-2:]
    for index in range(frames.count):
        marks = frames.part(noise_mask, index)
        marks = np.nan_to_num(marks[channel % len(marks)]) != 0
        if not marks.any():
            continue
        planes = frames.channels_of(index)[channel].reshape(-1, *plane_shape)
        for plane, inside in zip(planes, marks.reshape(-1, *plane_shape), strict=True):
            if inside.any():
                yield from _squares(plane, inside & is_known(plane))


def _squares(plane: Array, inside: Array) -> Iterator[Array]:
    """Yield each connected part of a plane's mask, cut into squares; NaN is outside the part."""
    labels, _ = ndimage.label(inside)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        part = np.where(labels[box] == label, plane[box].astype(float), np.nan)
        rows, columns = (max(round(size / _SIDE), 1) for size in part.shape)
        for strip in np.array_split(part, rows):
            for square in np.array_split(strip, columns, axis=1):
                if np.isfinite(square).sum() > 8:
                    yield square


def _without_shading(piece: Array) -> Array:
    """Subtract a piece's best-fitting plane, and make up for the three degrees of freedom lost."""
    known = np.isfinite(piece)
    design = np.c_[np.ones(known.sum()), np.argwhere(known)]
    values = piece[known] - piece[known][0]  # so that a constant piece leaves exactly 0
    residual = np.full(piece.shape, np.nan)
    residual[known] = values - design @ np.linalg.lstsq(design, values)[0]
    return residual * (len(values) / (len(values) - 3)) ** 0.5


def noise_of(pieces: list[Array], count: int) -> ChannelNoise:
    """Return the level and correlation of planes that hold `count` samples of noise, and NaN."""
    variance = _autocovariance(pieces, 0, count)
    if not variance:
        raise InputError(
            Message("{@noise_region} marks pixels that are all alike; mark some with noise.")
        )
    down = _significant_correlations(pieces, variance, count)
    across = _significant_correlations([piece.T for piece in pieces], variance, count)
    correlation = Correlation.separable(down, across)
    return ChannelNoise.white(variance**0.5)._replace(correlation=correlation)


def _autocovariance(pieces: list[Array], lag: int, count: int) -> float:
    """Return the mean product of samples `lag` rows apart.

    It is shrunk towards 0 if the pairs are fewer than half of the `count` of samples.
    """
    products = np.concatenate(
        [(piece[lag:] * piece[: max(len(piece) - lag, 0)]).ravel() for piece in pieces]
    )
    return float(np.nansum(products) / max(np.isfinite(products).sum(), count / 2))


def _significant_correlations(pieces: list[Array], variance: float, count: int) -> Array:
    """Return the correlations 1 to 7 rows apart, with 0 from the first that chance explains."""
    covariances = np.array([_autocovariance(pieces, lag, count) for lag in range(1, REACH)])
    correlations = covariances / variance
    # Two standard errors, by Bartlett's formula.
    chance = 2 * ((1 + 2 * correlations @ correlations) / count) ** 0.5
    return correlations * np.cumprod(np.abs(correlations) > chance)
