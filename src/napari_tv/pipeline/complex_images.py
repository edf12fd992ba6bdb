"""Telling a complex image from k-space, in a file that could hold either."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import BART_COILS, KSpace
from napari_tv.pipeline.image import Image

# These are set by hand.
_LEAST_SIDE = 12
_MORE_PEAKED = 10  # an image's transform is at least so many times as peaked as itself, or centred


def holds_an_image(data: Array) -> bool:
    """Whether an array has no centre as k-space has, whereas its Fourier transform has one."""
    longest = np.argsort(data.shape, kind="stable")[-2:].tolist()
    planes = np.moveaxis(data, longest, (-2, -1))
    strengths = np.einsum("...ij,...ij->...", planes.real, planes.real)
    plane = np.nan_to_num(planes[np.unravel_index(strengths.argmax(), strengths.shape)])
    if min(plane.shape) < _LEAST_SIDE or not plane.any():
        return False
    if not plane.imag.any() and plane.real.min() >= 0:  # a magnitude, or a map of some quantity
        return True
    own, transformed = map(_energy, (plane, fourier.to_kspace(plane, (0, 1))))
    # Spokes peak in the middle of one axis, and spirals and plain FFTs at its ends.
    profiles = [own.sum(axis=0), own.sum(axis=1)]
    if any(_in_the_middle(x, 8) > 0.5 for x in (*profiles, *map(np.fft.fftshift, profiles))):
        return False
    is_peaked = np.sum(transformed**2) > _MORE_PEAKED * np.sum(own**2)
    return bool(is_peaked or _in_the_middle(transformed, 4) > 0.5)


def _energy(values: Array) -> Array:
    """Return each sample's share of the energy."""
    energy = np.abs(values.astype(complex)) ** 2
    return energy / energy.sum()


def _in_the_middle(shares: Array, parts: int) -> float:
    """Return the sum over the middle one of so many `parts` along each axis."""
    return float(shares[fourier.middle(shares.shape, [n // parts for n in shares.shape])].sum())


def as_complex_image(read: KSpace) -> Image:
    """Return a file that was read as k-space, but holds an image. Its coils become channels."""
    read = read.ordered()
    letters = read.letters + "C" * (read.coil_axis is not None) + "ZYX"[-len(read.grid) :]
    dims, batch_ndim = read.header.dims, len(read.batch_axes)
    if dims and read.coil_axis is not None:
        dims = (*dims[:batch_ndim], BART_COILS, *dims[batch_ndim:])
    return replace(Image.of(read.data, letters), format_metadata={"bart": dims})
