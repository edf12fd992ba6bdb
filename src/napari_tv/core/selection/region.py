"""Measuring the noise, with its correlation, where the user says that the scene is even."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.selection.correlation import REACH, Correlation
from napari_tv.core.selection.noise import ChannelNoise, Noise

_LEAST = 32  # pixels
_ENOUGH = 2**17
_SIDE = 32  # of the squares that each get their own brightness and slope


def marked(frames: Frames, given: object) -> Array | None:
    """Check the argument ``noise_region``, and return it in the input's shape."""
    return None if given is None else frames.alongside("noise_region", given)


def measure(frames: Frames, even: Array) -> Noise:
    """Return the noise of the samples that `even` marks."""
    channels = []
    for channel in range(frames.channels):
        pieces, count = [], 0
        for piece in _pieces(frames, even, channel):
            pieces.append(_without_shading(piece))
            if (count := count + np.isfinite(piece).sum()) > _ENOUGH:
                break
        if count < _LEAST:
            raise InputError(
                f"noise_region marks {count} usable pixels of the slice or channel at hand. "
                f"Each that is processed by itself needs at least {_LEAST}, and better a thousand."
            )
        channels.append(noise_of(pieces, count))
    return Noise(tuple(channels))


def _pieces(frames: Frames, even: Array, channel: int) -> Iterator[Array]:
    """Yield the connected parts of the region in each plane, cut into squares; NaN is outside."""
    for index in range(frames.count):
        marks = frames.part(even, index)
        marks = np.nan_to_num(marks[channel % len(marks)]) != 0
        if not marks.any():
            continue
        values = frames.channels_of(index)[channel]
        sides = (1, *frames.shape)[-2:]
        for plane, inside in zip(
            values.reshape(-1, *sides), marks.reshape(-1, *sides), strict=True
        ):
            if not inside.any():
                continue
            labels, _ = ndimage.label(inside & is_known(plane))
            for label, box in enumerate(ndimage.find_objects(labels), 1):
                part = np.where(labels[box] == label, plane[box].astype(float), np.nan)
                rows, columns = (max(round(n / _SIDE), 1) for n in part.shape)
                strips = (np.array_split(x, columns, 1) for x in np.array_split(part, rows))
                yield from (x for x in itertools.chain(*strips) if np.isfinite(x).sum() > 8)


def _without_shading(piece: Array) -> Array:
    known = np.isfinite(piece)
    design = np.c_[np.ones(known.sum()), np.argwhere(known)]
    values = piece[known] - piece[known][0]
    rest = np.full(piece.shape, np.nan)
    rest[known] = values - design @ np.linalg.lstsq(design, values)[0]
    return rest * (len(values) / (len(values) - 3)) ** 0.5


def noise_of(pieces: list[Array], count: int) -> ChannelNoise:
    """Return the level and correlation of planes that hold `count` samples of noise, and NaN."""

    def covariance(lag: int, lines: list[Array]) -> float:
        products = np.concatenate([(x[lag:] * x[: max(len(x) - lag, 0)]).ravel() for x in lines])
        return float(np.nansum(products) / max(np.isfinite(products).sum(), count / 2))

    if not (variance := covariance(0, pieces)):
        raise InputError("noise_region marks pixels that are all alike; mark some with noise.")
    lags = []
    for lines in (pieces, [piece.T for piece in pieces]):
        found = np.array([covariance(lag, lines) for lag in range(1, REACH)]) / variance
        chance = 2 * ((1 + 2 * found @ found) / count) ** 0.5  # Bartlett's formula
        lags.append(found * np.cumprod(np.abs(found) > chance))
    return ChannelNoise.white(variance**0.5)._replace(correlation=Correlation.separable(*lags))
