"""The fully sampled centre of k-space, from which the coils' sensitivities are found."""

from dataclasses import replace
from functools import reduce

import numpy as np
import scipy

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import fourier, nlinv
from napari_tv.core.mri.nufft import Nufft, density_compensation
from napari_tv.core.mri.samples import Samples

# The constants in this file were set by hand. These are sides of the centre, in samples:
_LARGEST_SIDE = 24  # more is not used
GOOD_SIDE = 12  # less gives poor maps
_SMALLEST_SIDE = 5  # less is refused
_SMALLEST_GRIDDED_SIDE = 16  # a centre that is fitted to samples off the grid has at least this
# For samples off the grid, in cells:
_GAP = 0.8  # the farthest that a point of the centre may be from a sample
_NYQUIST_GAP = 0.6  # the farthest at which each coil can be fitted by itself
_MARGIN = 4  # fitted around the centre, and then dropped
_FIT_STEPS = 12  # of conjugate gradients, in that fit


def region(mask: Array, most: int = _LARGEST_SIDE) -> Box:
    """Return the fully sampled box around the centre of a mask, with sides of at most `most`.

    The box grows by one sample along each axis in turn, for as long as all in it is measured.
    """
    sides = [0] * mask.ndim
    for _ in range(most):
        for axis, size in enumerate(mask.shape):
            grown = [
                max(1, min(size, side + 1) if other == axis else side)
                for other, side in enumerate(sides)
            ]
            if max(grown) <= most and mask[fourier.middle(mask.shape, grown)].all():
                sides = grown
    return fourier.middle(mask.shape, sides)


def symmetric(samples: Samples) -> Samples:
    """Return only the largest fully sampled box around the centre, under a Hann window."""
    box = region(np.logical_and.reduce(samples.measured), max(samples.grid))
    fades = (np.hanning(side.stop - side.start + 2)[1:-1] for side in box)
    window = np.zeros(samples.grid, samples.values.real.dtype)
    window[box] = reduce(np.multiply.outer, fades)
    return replace(samples, values=samples.values * window)


def is_enough(block: Array, space: Shape, least: int = GOOD_SIDE) -> bool:
    """Whether a centre of (coil, *sides) has `least` samples, or the whole axis, each way."""
    return all(
        side >= min(length, least) for side, length in zip(block.shape[1:], space, strict=True)
    )


def require(block: Array, space: Shape) -> Array:
    """Return a centre of (coil, *sides), or raise if it is far too small to give coil maps."""
    if not is_enough(block, space, _SMALLEST_SIDE):
        template = (
            "The fully sampled centre of k-space is {sides}, too small to find the coils' "
            "sensitivities; measure at least {enough} samples each way, or give "
            "{@sensitivities} or a calibration scan."
        )
        raise InputError(Message(template, sides=block.shape[1:], enough=GOOD_SIDE))
    return block


def centre(samples: Samples) -> Array:
    """Return the centre, as (coil, *sides), of the mean of a slice's frames."""
    if samples.points is not None:
        return _gridded(samples.listed, samples.points[samples.measured], samples.grid)
    counts = samples.measured.sum(axis=0)
    box = region(counts > 0)
    block = samples.values[(..., *box)].sum(axis=0) / np.maximum(counts[box], 1)  # type: ignore[arg-type]
    return block.astype(samples.values.dtype)


def _gridded(values: Array, points: Array, space: Shape) -> Array:
    """Return the centre of k-space on the grid, as (coil, *sides), from samples off the grid.

    Small coil images are fitted to the samples near the centre. Where those leave wide gaps, the
    coils first fill them together, by nonlinear inversion.
    """
    largest = [min(_LARGEST_SIDE, n) for n in space]
    small = tuple(min(side + 2 * _MARGIN, n) for side, n in zip(largest, space, strict=True))
    near = (np.abs(points) <= np.divide(small, 2)).all(axis=1)
    if not near.any():
        return np.zeros((len(values), *[0] * len(space)), values.dtype)
    points = points[near]
    values = values[:, near]
    sides, is_dense = _coverage(points, small, largest)
    transform = Nufft(points, small, len(values), values.dtype)
    density = density_compensation(points, small).astype(values.real.dtype)

    def normal(images: Array) -> Array:
        return transform.adjoint(density * transform.forward(images))

    gridded = transform.adjoint(density * values)
    images = np.zeros_like(gridded) if is_dense else nlinv.coil_images(normal, gridded)
    images += nlinv.solved(normal, gridded - normal(images), _FIT_STEPS)
    kspace = fourier.to_kspace(images, range(1, images.ndim))
    return kspace[(slice(None), *fourier.middle(small, sides))]


def _coverage(points: Array, grid: Shape, largest: list[int]) -> tuple[list[int], bool]:
    """Return the sides of the centre that points cover, and whether each coil can fill it alone.

    `largest` has the greatest side that a centre can have along each axis of the `grid`.
    """
    cells = np.moveaxis(np.indices(grid), 0, -1) - np.array(grid) // 2
    gaps, _ = scipy.spatial.KDTree(points).query(cells)
    covered = [part.stop - part.start for part in region(gaps <= _GAP)]
    dense = [part.stop - part.start for part in region(gaps <= _NYQUIST_GAP)]
    sides = np.maximum(covered, np.minimum(largest, _SMALLEST_GRIDDED_SIDE))
    is_dense = np.all(dense >= np.minimum(largest, GOOD_SIDE))
    return sides.tolist(), bool(is_dense)
