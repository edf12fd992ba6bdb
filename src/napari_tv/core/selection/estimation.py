"""Measuring white noise in the blocks of an image.

Blocks of 8×8 pixels go through a DCT. The noise's coefficients are nearly independent of each
other, while texture raises all of a block's together. So some coefficients can say how flat a
block is, and the others measure the noise there without bias (after Ponomarenko et al.).

The sizes and limits here are set by hand. The network of `learned` was trained on the results, so
a change needs a new fit.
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
PIXELS = 2**18  # the most that are sampled from an input
_SIDE = 8  # of a block
_FINE_SHARE = 1 / 3  # of the coefficients


class _Basis(NamedTuple):
    """The DCT of a block, without its constant. A coefficient's order is its row plus column."""

    matrix: Array
    order: Array


@lru_cache(maxsize=8)
def _basis(height: int, width: int) -> _Basis:
    """Return the orthonormal DCT of a block, as a matrix for its flattened pixels."""
    down = fft.dct(np.eye(height), axis=0, norm="ortho")
    across = fft.dct(np.eye(width), axis=0, norm="ortho")
    order = np.add.outer(np.arange(height), np.arange(width)).ravel()[1:]
    return _Basis(np.kron(down, across)[1:], order)


def sampled(frames: Frames) -> tuple[list[patches.Place], Array]:
    """Return the places at which an input's noise is measured, and the patches there."""
    patch_pixels = 2**10 if len(frames.shape) < 3 else 2**12
    places = patches.places(frames, PIXELS, patch_pixels)
    return places, patches.cut(frames, places)


def estimate(sample: Array) -> Noise:
    """Return the noise of (patch, channel, *space), which has NaN where samples are missing."""
    # Blocks lie in the last two axes or, if those are too narrow, in the two longest.
    shape = (1, *sample.shape[2:])
    is_wide = min(shape[-2:]) >= 4
    longest_axes = sorted(np.argsort(shape, kind="stable")[-2:] - len(shape))
    block_axes = [-2, -1] if is_wide else longest_axes
    planes = np.moveaxis(np.expand_dims(sample, 2), block_axes, (-2, -1))
    side = _SIDE if min(planes.shape[-2:]) >= 4 else 2 * _SIDE
    height, width = (min(side, size) for size in planes.shape[-2:])

    order = _basis(height, width).order
    full_blocks = is_wide and height == width == _SIDE
    channels = []
    for channel in planes.swapaxes(0, 1):
        blocks = _shifted_blocks(channel, height, width)
        channels.append(_channel_noise(blocks, order, full_blocks=full_blocks))
    return Noise(tuple(channels))


class _Blocks(NamedTuple):
    """Blocks of one channel.

    Attributes
    ----------
    means
        The brightness of each.
    energy
        The squared DCT coefficients, as (block, coefficient).
    repeats
        The share of each block's pixels that equal the one before.
    """

    means: Array
    energy: Array
    repeats: Array


def _shifted_blocks(planes: Array, height: int, width: int) -> _Blocks:
    """Return the blocks of (…, y, x), from several shifted grids if one gives too few."""
    grid_count = int(np.clip(_ENOUGH_BLOCKS * height * width // planes.size, 1, len(_SHIFTS)))
    grids = []
    for down, across in _SHIFTS[:grid_count]:
        shifted = planes[..., int(down * height) :, int(across * width) :]
        grids.append(_blocks(shifted, height, width))
    return _Blocks(
        means=np.concatenate([grid.means for grid in grids]),
        energy=np.concatenate([grid.energy for grid in grids]),
        repeats=np.concatenate([grid.repeats for grid in grids]),
    )


def _blocks(planes: Array, height: int, width: int) -> _Blocks:
    """Return the blocks of (…, y, x) that are complete, and not constant as padding is."""
    basis = _basis(height, width)
    count = math.prod(planes.shape[:-2])
    rows = planes.shape[-2] // height
    columns = planes.shape[-1] // width
    pixels = planes[..., : rows * height, : columns * width]
    pixels = pixels.reshape(count, rows, height, columns, width).swapaxes(2, 3)
    pixels = pixels.reshape(count, rows, columns, height * width)
    equal_pairs = np.count_nonzero(pixels[..., 1:] == pixels[..., :-1], axis=-1)
    repeats = equal_pairs / max(len(basis.order), 1)
    means = pixels.mean(axis=-1)
    usable = np.isfinite(means) & (repeats < 1)
    energy = np.square((pixels[usable] - means[usable][:, None]) @ basis.matrix.T)
    return _Blocks(means[usable], energy, repeats[usable])


def _channel_noise(blocks: _Blocks, order: Array, *, full_blocks: bool) -> ChannelNoise:
    """Return the noise in one channel's blocks; `SILENT` if they are too few, or a drawing.

    `order` is that of `_Basis`. Only `full_blocks`, of 8×8 pixels in the image's plane, have the
    middle frequencies that show the noise under smooth texture.
    """
    if len(order) < 3 or not len(blocks.means) or _is_drawing(blocks, order):
        return SILENT
    unit = float(np.median(blocks.energy.mean(axis=1)))
    if not unit:
        return SILENT
    energy = (blocks.energy / unit).clip(1e-14, 1e24)
    fit = _fit_variance(blocks.means, energy, order)
    if full_blocks and len(blocks.means) >= 32:
        middle = _band_mean(energy, (order == 7) | (order == 8))
        fine = _band_mean(energy, order > 8)
        fit = variance.under_smooth_texture(fit, blocks.means, middle, fine, freedom=32)
    return ChannelNoise.of(fit, blocks.means, unit)


def _is_drawing(blocks: _Blocks, order: Array) -> bool:
    """Whether the blocks hold only the edges of flat shapes, and so no noise.

    Most pixels then repeat, and the energy is at low frequencies. Sparse photons repeat their
    zeros too, but have a flat spectrum.
    """
    if blocks.repeats.mean() < 0.7:
        return False
    is_low = order <= np.quantile(order, 0.2)
    return bool(blocks.energy[:, is_low].mean() > 4 * blocks.energy[:, ~is_low].mean())


def _fit_variance(means: Array, energy: Array, order: Array) -> variance.Fit:
    """Fit the variance to the finest coefficients, to which texture adds the least."""
    fine_count = max(1, round(_FINE_SHARE * len(order)))
    finest = np.argsort(-order, kind="stable")[:fine_count]
    is_fine = np.isin(np.arange(len(order)), finest)
    fine_weights = is_fine * order**2
    coarse_weights = ~is_fine * np.where(order > 1, 1, 0.25)  # a slope is hardly texture
    coarse = _band_mean(energy, coarse_weights)
    fine = _band_mean(energy, fine_weights)
    return variance.fit(means, coarse, fine, freedom=round(1.5 * fine_count))


def _band_mean(energy: Array, weights: Array) -> Array:
    """Return the weighted mean of (block, coefficient) over the coefficients."""
    return energy @ (weights / weights.sum())
