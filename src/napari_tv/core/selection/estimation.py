"""Measuring white noise in the blocks of an image.

Blocks of 8×8 pixels go through a DCT. The noise's coefficients are nearly independent of each
other, while texture raises all of a block's together. So some coefficients can say how flat a
block is, and the others measure the noise there without bias (after Ponomarenko et al.).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection import patches, variance
from napari_tv.core.selection.noise import SILENT, ChannelNoise, Noise

_ENOUGH_BLOCKS = 2048  # a small image has its blocks laid several times, shifted by part of a side
_SHIFTS = ((0, 0), (0.5, 0.5), (0, 0.5), (0.5, 0))
PIXELS = 2**18
_SIDE = 8
_FINE_SHARE = 1 / 3  # of the coefficients


class _Basis(NamedTuple):
    """The DCT of a block, without its constant. A coefficient's order is its row plus column."""

    matrix: Array
    order: Array


@lru_cache(maxsize=8)
def _basis(height: int, width: int) -> _Basis:
    lines = [fft.dct(np.eye(n), axis=0, norm="ortho") for n in (height, width)]
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()[1:]
    return _Basis(np.kron(*lines)[1:], order)


def sampled(frames: Frames) -> tuple[list[patches.Place], Array]:
    """Return the places at which an input's noise is measured, and the patches there."""
    places = patches.places(frames, PIXELS, 2**10 if len(frames.shape) < 3 else 2**12)
    return places, patches.cut(frames, places)


def estimate(sample: Array) -> Noise:
    """Return the noise of (patch, channel, *space), which has NaN where samples are missing."""
    shape = (1, *sample.shape[2:])
    wide = min(shape[-2:]) >= 4
    plane = [-2, -1] if wide else sorted(np.argsort(shape, kind="stable")[-2:] - len(shape))
    planes = np.moveaxis(np.expand_dims(sample, 2), plane, (-2, -1))
    side = _SIDE if min(planes.shape[-2:]) >= 4 else 2 * _SIDE
    height, width = (min(side, n) for n in planes.shape[-2:])
    order, channels = _basis(height, width).order, []
    for values in planes.swapaxes(0, 1):
        layings = int(np.clip(_ENOUGH_BLOCKS * height * width // values.size, 1, len(_SHIFTS)))
        starts = [(int(down * height), int(across * width)) for down, across in _SHIFTS[:layings]]
        laid = [_blocks(values[..., top:, left:], height, width) for top, left in starts]
        blocks = _Blocks(*map(np.concatenate, zip(*laid, strict=True)))
        channels.append(_channel(blocks, order, in_plane=wide and height == width == _SIDE))
    return Noise(tuple(channels))


class _Blocks(NamedTuple):
    """Blocks of one channel.

    Attributes
    ----------
    energy
        The squared coefficients of each.
    repeats
        The share of its pixels that equal the one before.
    """

    means: Array
    energy: Array
    repeats: Array


def _blocks(planes: Array, height: int, width: int) -> _Blocks:
    """Return the blocks that are complete, and not blank as padding and saturation are."""
    basis, count = _basis(height, width), math.prod(planes.shape[:-2])
    rows, columns = planes.shape[-2] // height, planes.shape[-1] // width
    pixels = planes[..., : rows * height, : columns * width]
    pixels = pixels.reshape(count, rows, height, columns, width).swapaxes(2, 3)
    pixels = pixels.reshape(count, rows, columns, height * width)
    same = np.count_nonzero(pixels[..., 1:] == pixels[..., :-1], axis=-1)
    repeats = same / max(len(basis.order), 1)
    means = pixels.mean(axis=-1)
    usable = np.isfinite(means) & (repeats < 1)
    energy = np.square((pixels[usable] - means[usable][:, None]) @ basis.matrix.T)
    return _Blocks(means[usable], energy, repeats[usable])


def _channel(blocks: _Blocks, order: Array, *, in_plane: bool) -> ChannelNoise:
    if len(order) < 3 or not len(blocks.means) or _is_drawing(blocks, order):
        return SILENT
    if not (unit := float(np.median(blocks.energy.mean(axis=1)))):
        return SILENT
    means, energy = blocks.means, (blocks.energy / unit).clip(1e-14, 1e24)
    fit = _variance(means, energy, order)
    if in_plane and len(means) >= 32:
        bands = (order == 7) | (order == 8), order > 8
        middle, fine = (energy @ (band / band.sum()) for band in bands)
        fit = variance.under_smooth_texture(fit, means, middle, fine, freedom=32)
    return ChannelNoise.of(fit, means, unit)


def _is_drawing(blocks: _Blocks, order: Array) -> bool:
    """Whether the lively blocks are the edges of flat shapes. Sparse photons have no such runs."""
    if blocks.repeats.mean() < 0.7:
        return False
    low = order <= np.quantile(order, 0.2)
    return bool(blocks.energy[:, low].mean() > 4 * blocks.energy[:, ~low].mean())


def _variance(means: Array, energy: Array, order: Array) -> variance.Fit:
    """Fit the variance to the finest coefficients, to which texture adds the least."""
    count = max(1, round(_FINE_SHARE * len(order)))
    is_fine = np.isin(np.arange(len(order)), np.argsort(-order, kind="stable")[:count])
    fine = is_fine * order**2
    coarse = ~is_fine * np.where(order > 1, 1, 0.25)  # a slope is hardly texture
    coarse, fine = (energy @ (band / band.sum()) for band in (coarse, fine))
    return variance.fit(means, coarse, fine, freedom=round(1.5 * count))
