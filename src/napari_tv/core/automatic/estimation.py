"""Estimating the noise of an image from its blocks.

Blocks of 8×8 pixels go through a DCT. The noise's coefficients are nearly independent of each
other, while texture raises all of a block's together. So some coefficients can say how flat a
block is, and the others measure the noise there without bias (after Ponomarenko et al.).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.automatic import correlation, variance
from napari_tv.core.automatic.correlation import SIDE, WHITE, Correlation
from napari_tv.core.automatic.noise import SILENT, ChannelNoise, Noise
from napari_tv.core.types import Array

_ENOUGH_BLOCKS = 2048  # a small image has its blocks laid several times, shifted by part of a side
_SHIFTS = ((0, 0), (0.5, 0.5), (0, 0.5), (0.5, 0))
_AROUND = np.pad([[[[0.0]]]], [(0, 0), (0, 0), (2, 2), (2, 2)], constant_values=1)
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


def estimate(patches: Array) -> Noise:
    """Return the noise of (patch, channel, *space), which has NaN where samples are missing."""
    shape = (1, *patches.shape[2:])
    wide = min(shape[-2:]) >= 4
    plane = [-2, -1] if wide else sorted(np.argsort(shape, kind="stable")[-2:] - len(shape))
    planes = np.moveaxis(np.expand_dims(patches, 2), plane, (-2, -1))
    side = SIDE if min(planes.shape[-2:]) >= 4 else 2 * SIDE
    height, width = (min(side, n) for n in planes.shape[-2:])
    order, channels = _basis(height, width).order, []
    for values in planes.swapaxes(0, 1):
        layings = int(np.clip(_ENOUGH_BLOCKS * height * width // values.size, 1, len(_SHIFTS)))
        starts = [(int(down * height), int(across * width)) for down, across in _SHIFTS[:layings]]
        laid = [_blocks(values[..., top:, left:], height, width) for top, left in starts]
        blocks = _Blocks(*map(np.concatenate, zip(*laid, strict=True)))
        channels.append(_channel(blocks, order, layings, in_plane=wide and height == width == SIDE))
    return Noise(tuple(channels))


class _Blocks(NamedTuple):
    """Blocks of one channel.

    Attributes
    ----------
    energy
        The squared coefficients of each.
    repeats
        The share of its pixels that equal the one before.
    around
        The energy of the lowest frequencies in the blocks around it.
    """

    means: Array
    energy: Array
    repeats: Array
    around: Array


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
    low = np.zeros((2, *means.shape))
    low[0, usable], low[1, usable] = energy @ (basis.order <= 3), 1
    sums = ndimage.convolve(low, _AROUND, mode="constant")[:, usable]
    around = (sums[0] + 0.1 * low[0, usable]) / (sums[1] + 0.1)
    return _Blocks(means[usable], energy, repeats[usable], around)


def _channel(blocks: _Blocks, order: Array, layings: int, *, in_plane: bool) -> ChannelNoise:
    if len(order) < 3 or not len(blocks.means) or _is_drawing(blocks, order):
        return SILENT
    if not (unit := float(np.median(blocks.energy.mean(axis=1)))):
        return SILENT
    means, energy = blocks.means, (blocks.energy / unit).clip(1e-14, 1e24)
    found, spectrum, textured = WHITE, np.ones(len(order)), 1 / order
    if in_plane and len(means) >= 32:
        expected = _variance(means, energy, order, spectrum, textured).variance(means)
        around = blocks.around / unit / expected
        found, textured = _correlation(energy / expected[:, None], around, order, layings)
        spectrum = found.block_spectrum()
    fit = _variance(means, energy, order, spectrum, textured)
    if in_plane and len(means) >= 32 and found.neighbours < 0.1:
        middle, fine = (
            energy @ (band / band.sum() / spectrum)
            for band in ((order == 7) | (order == 8), order > 8)
        )
        fit = variance.under_smooth_texture(fit, means, middle, fine, freedom=32)
    return ChannelNoise.of(fit, means, unit, found)


def _is_drawing(blocks: _Blocks, order: Array) -> bool:
    """Whether the lively blocks are the edges of flat shapes. Sparse photons have no such runs."""
    if blocks.repeats.mean() < 0.7:
        return False
    low = order <= np.quantile(order, 0.2)
    return bool(blocks.energy[:, low].mean() > 4 * blocks.energy[:, ~low].mean())


def _variance(
    means: Array, energy: Array, order: Array, spectrum: Array, textured: Array
) -> variance.Fit:
    """Fit the variance of noise with a known `spectrum`, where `textured` blocks add the least."""
    strong = np.minimum(spectrum, 1)  # what is faint matters little, and is known less well
    own = textured / spectrum
    # With few blocks each order is pooled, or coefficients that are low by chance would be picked.
    pooled = np.bincount(order, own)[order] / np.bincount(order)[order]
    share_of_texture = (
        own * (pooled / own) ** (1 / (1 + len(means) / 200)) / strong**0.4 / order**0.02
    )
    count = max(1, round(_FINE_SHARE * len(order)))
    is_fine = np.isin(np.arange(len(order)), np.argsort(share_of_texture, kind="stable")[:count])
    fine = is_fine * strong**0.8 * (share_of_texture.min() / share_of_texture) ** 2
    coarse = ~is_fine * strong * np.where(order > 1, 1, 0.25)  # a slope is hardly texture
    coarse, fine = (energy @ (band / band.sum() / spectrum) for band in (coarse, fine))
    return variance.fit(means, coarse, fine, freedom=round(1.5 * count))


def _correlation(
    energy: Array, around: Array, order: Array, layings: int
) -> tuple[Correlation, Array]:
    """Return the correlation of noise of variance 1, and the spectrum of ordinary blocks."""
    places = np.linspace(0, 1, len(energy), endpoint=False)
    widths = np.maximum([0.12, 0.2, 0.15], 8 * layings / len(energy))
    groups = np.exp(-(((places - np.c_[[0, 0.4, 0.7]]) / widths[:, None]) ** 2))
    counts, powers = groups.sum(axis=1, keepdims=True), np.zeros((3, len(order)))
    for half in (order % 2 == 0, order % 2 == 1):  # like the two colours of a chessboard
        flattest_first = np.argsort(energy @ (half & (order > 1)) * around)
        powers[:, ~half] = (groups / counts @ energy[flattest_first])[:, ~half]
    flattest, flatter, ordinary = powers + 1e-6 * powers.mean()
    unevenness = max(float(np.log(flatter / flattest)[(order >= 3) & (order < SIDE)].mean()), 0)
    return correlation.fit(flattest, 1.4 * counts[0, 0] / layings, unevenness), flatter + ordinary
