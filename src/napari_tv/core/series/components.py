"""A series as the principal components of its frames, block by block.

Within a block, a few images with a time course each explain a still scene, slow motion, flashing
cells and the changing contrast of diffusion MRI alike. The other components are noise, and are told
by the Marchenko-Pastur law (after Veraart et al., "Denoising of diffusion MRI using random matrix
theory"). The time courses come from blurred frames, in which the signal stands out more.
"""

import itertools
import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.runtime import threads

# These sizes and the margin are set by hand.
RUN = 128  # the most frames that are taken together
_STRIDE = {1: 512, 2: 32, 3: 4}  # from block to block, by the number of spatial axes
_OVERLAP = {1: 128, 2: 8, 3: 2}
_AT_ONCE = 2**18  # samples whose blocks are analysed in one call
_SHORT = 8  # along an axis no longer than this, blurring would lose too much at the ends
_MARGIN = 1.25  # on the law's edge, for noise that is uneven or correlated

_BLUR = np.array([0.25, 0.5, 0.25])
# So many blurred pixels along an axis are worth one independent pixel. It is the sum of the squared
# correlations that the blur gives white noise: 1 + 2 · (2/3)² + 2 · (1/6)².
_PIXELS_PER_SAMPLE = 1.94


def grain(shape: Shape) -> Shape:
    """Return the strides of the blocks in (frame, *space). Runs of frames do not overlap."""
    frames, *space = shape
    run_count = math.ceil(frames / RUN)
    stride = _STRIDE[min(len(space), 3)]
    return (math.ceil(frames / run_count), *[stride] * len(space))


def block_sides(space: Shape) -> Shape:
    """Return the shape of a block, overlap included, in frames of some shape."""
    ndim = min(len(space), 3)
    return tuple(min(size, _STRIDE[ndim] + _OVERLAP[ndim]) for size in space)


class _Block(NamedTuple):
    """One block of a series, without its components' images.

    Attributes
    ----------
    box
        Its place in (channel, frame, *space).
    blend
        Its share in each of its pixels, where blocks overlap.
    means
        Its mean in each channel and frame.
    time_courses
        Those that are kept, as orthonormal columns of (frame, component).
    """

    box: Box
    blend: Array
    means: Array
    time_courses: Array


class Components:
    """The principal components of (channel, frame, *space) that are more than noise.

    Parameters
    ----------
    limit
        The most that the noise is taken to be, as the level of white noise that blurs alike.

    Attributes
    ----------
    images
        The components' images of all blocks, as (channel, component, *block).
    """

    def __init__(self, series: Array, limit: float, workers: int = 1) -> None:
        self._shape = series.shape
        channels, frames, *space = series.shape
        run_length, *strides = grain(series.shape[1:])
        boxes, blends = _overlapping_boxes(tuple(space), strides, series.dtype)
        batch_size = max(1, _AT_ONCE // (channels * run_length * blends[0].size))
        batches = [
            (slice(frame, frame + run_length), slice(box, box + batch_size))
            for frame in range(0, frames, run_length)
            for box in range(0, len(boxes), batch_size)
        ]

        def analyse(batch: tuple[slice, slice]) -> list[tuple[_Block, Array]]:
            threads.checkpoint()
            run, members = batch
            places = [(slice(None), run, *box) for box in boxes[members]]
            return _decompose(series, places, blends[members], limit)

        with threads.serial_blas():
            analysed = itertools.chain(*threads.spread(analyse, batches, workers))
        self._blocks, images = zip(*analysed, strict=True)
        self.images = np.concatenate(images, axis=1)

    @property
    def share(self) -> float:
        """The share of the components that are kept, on average over the blocks."""
        shapes = (block.time_courses.shape for block in self._blocks)
        return float(np.mean([kept / frames for frames, kept in shapes]))

    def series(self, images: Array) -> Array:
        """Rebuild the series from the kept time courses and new `images`, such as denoised ones."""
        out = np.zeros(self._shape, images.dtype)
        start = 0
        for block in self._blocks:
            stop = start + block.time_courses.shape[1]
            frames = _mix(block.time_courses, images[:, start:stop]) + block.means
            out[block.box] += block.blend * frames
            start = stop
        return out


def _overlapping_boxes(
    space: Shape, strides: list[int], dtype: DTypeLike
) -> tuple[list[Box], list[Array]]:
    """Return the boxes that cover a frame, and for each its share in its pixels."""
    windows_by_axis = map(_windows, space, strides, block_sides(space))
    boxes = []
    blends = []
    for windows in itertools.product(*windows_by_axis):
        boxes.append(tuple(side for side, _ in windows))
        blends.append(reduce(np.multiply.outer, [ramp.astype(dtype) for _, ramp in windows]))
    return boxes, blends


def _windows(size: int, stride: int, side: int) -> list[tuple[slice, Array]]:
    """Return the blocks along an axis, each with its share in its pixels. Shares add up to 1.

    They fade linearly where blocks overlap. The last block is moved back to end at the border.
    """
    if side == size:
        return [(slice(0, size), np.ones(size))]
    overlap = side - stride
    starts = range(0, max(size - overlap, 1), stride)
    windows = []
    for start in starts:
        first = min(start, size - side)
        pixels = np.arange(first, first + side)
        rising = (pixels - start + 0.5) / overlap if start else 1.0
        falling = (start + side - pixels - 0.5) / overlap if start != starts[-1] else 1.0
        windows.append((slice(first, first + side), np.minimum(rising, falling).clip(0, 1)))
    return windows


def _decompose(
    series: Array, boxes: list[Box], blends: list[Array], limit: float
) -> list[tuple[_Block, Array]]:
    """Return each of some equally large blocks of a series, and the images of its components."""
    values = np.stack([series[box] for box in boxes])  # (block, channel, frame, *space)
    means = values.mean(tuple(range(3, values.ndim)), keepdims=True)
    values -= means
    blocks = map(_Block, boxes, blends, means, _time_courses(values, limit))
    return [
        (block, _mix(block.time_courses.T, centred))
        for block, centred in zip(blocks, values, strict=True)
    ]


def _mix(matrix: Array, values: Array) -> Array:
    """Apply a matrix along the second axis of (channel, frame or component, *space)."""
    mixed = matrix @ values.reshape(*values.shape[:2], -1)
    return mixed.reshape(len(values), len(matrix), *values.shape[2:])


def _time_courses(values: Array, limit: float) -> list[Array]:
    """Return the time courses that are more than noise, for each of (block, channel, frame, …).

    Each is a matrix (frame, component) with orthonormal columns, the strongest first.
    """
    covariance, samples = _blurred_covariance(values)
    frame_noise = _relative_noise(covariance)[:, :, None]
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / (frame_noise * frame_noise.mT))
    ranks = _signal_ranks(eigenvalues, samples, limit)
    strongest = eigenvectors[:, :, ::-1][:, :, : ranks.max()]
    bases, _ = np.linalg.qr(strongest * frame_noise)
    return [basis[:, :rank].astype(values.dtype) for basis, rank in zip(bases, ranks, strict=True)]


def _blurred_covariance(values: Array) -> tuple[Array, float]:
    """Return the covariance between the blurred frames of each of (block, channel, frame, *space).

    It is scaled so that white noise keeps its variance. The number of independent samples that it
    rests on is returned too.
    """
    blurred = values
    noise_gain = 1.0
    samples = float(values[0, :, 0].size)
    for axis in range(3, values.ndim):
        if values.shape[axis] > _SHORT:
            blurred = _blurred(blurred, axis)
            noise_gain *= float(_BLUR @ _BLUR)
            samples /= _PIXELS_PER_SAMPLE
    blocks, _, frames = values.shape[:3]
    rows = blurred.swapaxes(1, 2).reshape(blocks, frames, -1)
    return (rows @ rows.mT).astype(float) / (rows.shape[2] * noise_gain), samples


def _signal_ranks(eigenvalues: Array, samples: float, limit: float) -> Array:
    """Return how many of each block's ascending eigenvalues are more than noise; at least one.

    The smallest k are noise if they are below the Marchenko-Pastur edge ``σ² (1 + √(k/samples))²``,
    where σ² is about their mean, and σ is `limit` at most. The largest such k counts.
    """
    frames = eigenvalues.shape[1]
    counts = np.arange(1, frames + 1)
    variances = np.minimum(_MARGIN * np.cumsum(eigenvalues, axis=1) / counts, limit**2)
    edges = variances * (1 + np.sqrt(counts / samples)) ** 2
    is_noise = (eigenvalues <= edges) & (counts < frames)
    return frames - (is_noise * counts).max(axis=1)


def _relative_noise(covariance: Array) -> Array:
    """Return each frame's noise over the usual one, from what the others cannot predict of it.

    The covariance is (block, frame, frame). Frames that bleach lose noise too. A running median
    passes over events.
    """
    traces = covariance.trace(axis1=1, axis2=2)[:, None, None]
    ridge = np.eye(covariance.shape[1]) * (1e-7 * traces + 1e-30)
    precisions = np.abs(np.linalg.inv(covariance + ridge).diagonal(axis1=1, axis2=2))
    noise = ndimage.median_filter(precisions**-0.5, (1, 15))
    return (noise / np.median(noise, axis=1, keepdims=True)).clip(0.25, 4)


def _blurred(values: Array, axis: int) -> Array:
    """Convolve with (¼, ½, ¼) along an axis, which loses a pixel at either end."""
    rows = np.moveaxis(values, axis, 0)
    return np.moveaxis((rows[:-2] + rows[2:] + 2 * rows[1:-1]) * 0.25, 0, axis)
