"""The fully sampled centre of k-space, from which the coils' sensitivities are found."""

from dataclasses import replace
from functools import reduce

import numpy as np
import scipy

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier, nlinv
from napari_tv.core.mri.nufft import Nufft, density_compensation
from napari_tv.core.mri.samples import Samples

_MOST, _LEAST, _ENOUGH = 24, 5, 12  # the sides of the centre
_GAP = 0.8  # the farthest that a point of the centre may be from a sample off the grid
_NYQUIST_GAP = 0.6  # and the farthest at which each coil can be fitted by itself
_MARGIN, _STEPS = 4, 12


def region(mask: Array, most: int = _MOST) -> Box:
    """Return a fully sampled box around the centre, grown as far as it goes."""
    sides = [0] * mask.ndim
    for _ in range(most):
        for axis, size in enumerate(mask.shape):
            grown = [
                max(1, min(size, side + 1) if a == axis else side) for a, side in enumerate(sides)
            ]
            if max(grown) <= most and mask[fourier.middle(mask.shape, grown)].all():
                sides = grown
    return fourier.middle(mask.shape, sides)


def symmetric(samples: Samples) -> Samples:
    """Return the largest fully sampled box around the centre, faded to its rim, and zeros."""
    box = region(np.logical_and.reduce(samples.measured), max(samples.grid))
    fades = (np.hanning(side.stop - side.start + 2)[1:-1] for side in box)
    window = np.zeros(samples.grid, samples.values.real.dtype)
    window[box] = reduce(np.multiply.outer, fades)
    return replace(samples, values=samples.values * window)


def is_enough(block: Array, space: Shape, least: int = _ENOUGH) -> bool:
    """Whether a centre of (coil, *sides) has some side along every axis."""
    return all(k >= min(n, least) for k, n in zip(block.shape[1:], space, strict=True))


def require(block: Array, space: Shape) -> Array:
    """Return a centre, unless it is far too small."""
    if not is_enough(block, space, _LEAST):
        raise InputError(
            f"The fully sampled centre of k-space is {block.shape[1:]}, too small to find the "
            f"coils' sensitivities; measure at least {_ENOUGH} samples each way, or give "
            "sensitivities or a calibration scan."
        )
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
    """Fit small coil images to the samples near the centre. The coils fill wide gaps together."""
    most = [min(_MOST, n) for n in space]
    small = tuple(min(k + 2 * _MARGIN, n) for k, n in zip(most, space, strict=True))
    near = (np.abs(points) <= np.divide(small, 2)).all(axis=1)
    if not near.any():
        return np.zeros((len(values), *[0] * len(space)), values.dtype)
    points, values = points[near], values[:, near]
    transform = Nufft(points, small, len(values), values.dtype)
    density = density_compensation(points, small).astype(values.real.dtype)
    cells = np.moveaxis(np.indices(small), 0, -1) - np.array(small) // 2
    gaps = scipy.spatial.KDTree(points).query(cells)[0]
    covered, dense = region(gaps <= _GAP), region(gaps <= _NYQUIST_GAP)
    is_dense = all(s.stop - s.start >= min(k, _ENOUGH) for s, k in zip(dense, most, strict=True))
    sides = [max(s.stop - s.start, min(k, 16)) for s, k in zip(covered, most, strict=True)]

    def normal(images: Array) -> Array:
        return transform.adjoint(density * transform.forward(images))

    right = transform.adjoint(density * values)
    images = np.zeros_like(right) if is_dense else nlinv.coil_images(normal, right)
    images += nlinv.solved(normal, right - normal(images), _STEPS)
    kspace = fourier.to_kspace(images, range(1, images.ndim))
    return kspace[(slice(None), *fourier.middle(small, sides))]
