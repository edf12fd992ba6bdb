"""Noise whose level varies smoothly from place to place, as it does after parallel imaging.

The level is read from the finer half of the DCT of blocks of 8×8 pixels. Texture raises that too,
but the coarser half more. So a smooth surface is fitted through the blocks' logarithms, in which
those with much coarse detail count less. The noise is taken to vary only if that surface leaves no
more scatter than chance does, and far less than a function of the brightness would, as under photon
noise. Grass and fur pass all that, so the noise must also be strongest inside, as a scanner's is.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array

# These are set by hand; benchmarks/scanner.py measures what they lead to.
_SIDE = 8  # of a block
_ORDERS = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))  # of its coefficients
_BANDS = _ORDERS >= 7, (_ORDERS >= 2) & (_ORDERS < 7)  # fine and coarse
_CHANCE = 0.25  # the deviation of a block's logarithm under white noise
_FEWEST_BLOCKS, _MOST_BLOCKS = 10, 48  # along a side, for a judgement
_REACH = 1 / 12  # of a side: the width of the Gaussian under which the surface is fitted
_REWEIGHTINGS = 4
_LEAST_RATIO = 1.8  # of the noise where it is strong over that where it is weak
_MOST_SCATTER = 1.25  # times chance
_LEAST_FLAT = 0.4  # on average, where the noise is strong
_BRIGHTNESS_LEAVES = 1.4  # at least, of the surface's scatter
_MOST_OF_BORDER = 0.05  # of the outermost blocks may have strong noise
_FRAMES = 3  # that are judged
_SCENE_WIDTH = 6  # pixels; evening out leaves what is broader than this as it is


class _BlockEnergies(NamedTuple):
    """The blocks of a frame, as (…, row, column).

    Attributes
    ----------
    logs, coarse_logs
        Those of the fine and the coarse energy; NaN where a block is blank or missing.
    """

    logs: Array
    coarse_logs: Array
    means: Array

    @classmethod
    def of(cls, channels: Array, every: int = 1) -> "_BlockEnergies":
        """Measure the blocks of (channel, …, y, x); only one in `every` along each side."""
        rows, columns = (side // _SIDE for side in channels.shape[-2:])
        whole = channels[..., : rows * _SIDE, : columns * _SIDE]
        split = whole.reshape(*whole.shape[:-2], rows, _SIDE, columns, _SIDE).swapaxes(-2, -3)
        pixels = split[..., ::every, ::every, :, :].astype(float)
        is_usable = is_known(pixels).all(axis=(0, -2, -1))
        pixels[:, ~is_usable] = 0
        is_usable &= np.mean(pixels[..., 1:] == pixels[..., :-1], axis=(0, -2, -1)) < 0.5
        logs = np.full((len(_BANDS), *is_usable.shape), np.nan)
        coefficients = fft.dctn(pixels[:, is_usable], axes=(-2, -1), norm="ortho")
        for out, band in zip(logs, _BANDS if is_usable.any() else (), strict=False):
            energy = np.mean(coefficients[..., band] ** 2, axis=0) + 1e-300
            # Each coefficient counts alike, also if neighbours share their noise.
            usual = np.mean(energy / energy.mean(axis=1, keepdims=True), axis=0)
            out[is_usable] = np.log(np.mean(energy / usual, axis=1))
        return cls(logs[0], logs[1], pixels.mean(axis=(0, -2, -1)))

    def fit(self) -> tuple[Array, Array]:
        """Return a smooth surface through the `logs`, and how flat each block is, from 0 to 1."""
        is_known_block = np.isfinite(self.logs)
        logs, coarse = np.nan_to_num(self.logs), np.nan_to_num(self.coarse_logs)
        flat_tilt = np.quantile((coarse - logs)[is_known_block], 0.3)
        widths = np.maximum(_REACH * np.array(logs.shape), 1)
        surface = np.full(logs.shape, np.median(logs[is_known_block]))
        weights = is_known_block.astype(float)
        for _ in range(_REWEIGHTINGS + 1):
            total, count = (
                ndimage.gaussian_filter(x, widths, mode="reflect")
                for x in (weights * (logs - surface), weights)
            )
            surface += total / (count + 1e-6)
            texture = np.maximum(coarse - flat_tilt - surface, 0)
            weights = is_known_block / (1 + (texture / (2 * _CHANCE)) ** 2) ** 2
        return surface, weights

    def vary_with_place(self) -> bool:
        """Whether the noise of a plane's blocks varies, and with their place."""
        known = np.isfinite(self.logs)
        if known.sum() < _FEWEST_BLOCKS**2:
            return False
        logs = self.logs[known]
        surface, flatness = (values[known] for values in self.fit())
        weak, strong = np.quantile(surface, (0.05, 0.98))
        if (strong - weak) / 2 < np.log(_LEAST_RATIO):
            return False
        by_brightness = np.empty_like(logs)
        for alike in np.array_split(np.argsort(self.means[known]), 12):
            by_brightness[alike] = np.average(logs[alike], weights=flatness[alike])

        def scatter(fitted: Array, weights: Array) -> float:
            return float(np.sqrt(np.average((logs - fitted) ** 2, weights=weights)))

        is_strong = surface > (weak + strong) / 2
        is_noise = scatter(surface, flatness * is_strong) < _MOST_SCATTER * _CHANCE
        is_flat = flatness[is_strong].mean() > _LEAST_FLAT
        gain = scatter(by_brightness, flatness) / scatter(surface, flatness)
        is_border = np.pad(
            np.zeros(np.subtract(known.shape[-2:], 2), bool), 1, constant_values=True
        )
        strong_border = np.count_nonzero(is_strong & np.broadcast_to(is_border, known.shape)[known])
        is_central = strong_border <= _MOST_OF_BORDER * is_border.sum()
        return bool(is_central and is_noise and is_flat and gain > _BRIGHTNESS_LEAVES)


def _has_planes(frames: Frames) -> bool:
    return len(frames.shape) > 1 and min(frames.shape[-2:]) >= _SIDE


def varies(frames: Frames) -> bool:
    """Whether the noise varies with the place, in the middle plane of most of a few frames."""
    if not _has_planes(frames):
        return False
    middle = tuple(slice(side // 2, side // 2 + 1) for side in frames.shape[:-2])
    every = -(-max(frames.shape[-2:]) // (_SIDE * _MOST_BLOCKS))
    indices = np.unique(((np.arange(_FRAMES) + 0.5) * frames.count / _FRAMES).astype(int))
    planes = (frames.channels_of(index, middle) for index in indices)
    return bool(
        np.mean([_BlockEnergies.of(plane, every).vary_with_place() for plane in planes]) > 0.5
    )


def of_frame(frames: Frames, index: int) -> Array:
    """Return the noise at each pixel of a frame, over its geometric mean. It is 1 if unknown."""
    blocks = _BlockEnergies.of(frames.channels_of(index)) if _has_planes(frames) else None
    if blocks is None or not np.isfinite(blocks.logs).any():
        return np.ones(frames.shape, np.float32)
    surface, _ = blocks.fit()
    levels = np.exp((surface - surface[np.isfinite(blocks.logs)].mean()) / 2).astype(np.float32)
    sides = [1] * (levels.ndim - 2) + [_SIDE, _SIDE]
    levels = ndimage.zoom(levels, sides, order=1, mode="nearest", grid_mode=True)
    return np.pad(levels, [(0, n) for n in np.subtract(frames.shape, levels.shape)], "edge")


def of_image(frames: Frames) -> Array:
    """Return `of_frame` for all frames, in the shape of the image."""
    levels = np.empty(frames.axes.shape, np.float32)
    for index in range(frames.count):
        frames.part(levels, index)[...] = of_frame(frames, index)
    return levels


def evened(frames: Frames) -> Frames:
    """Return the frames with their detail scaled so that the noise is the same everywhere.

    A weight that suits these suits the frames themselves, once it follows `of_frame`.
    """
    image = frames.source.astype(frames.dtype)
    for index in range(frames.count):
        values = frames.part(image, index)
        known = is_known(values)
        total, count = (
            ndimage.gaussian_filter(x, _SCENE_WIDTH, axes=(-2, -1))
            for x in (np.where(known, values, 0), known.astype(np.float32))
        )
        scene = total / np.maximum(count, 1e-6)
        values[known] = (scene + (values - scene) / of_frame(frames, index))[known]
    return frames.with_image(image)
