"""The centred, orthonormal Fourier transform: the centre of k-space is index ``n // 2``."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Box, Shape


def to_kspace(image: Array, axes: Sequence[int]) -> Array:
    """Return the k-space of an image."""
    return fft.fftshift(fft.fftn(fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def to_image(kspace: Array, axes: Sequence[int]) -> Array:
    """Return the image of a k-space."""
    return fft.fftshift(fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def middle(shape: Shape, sides: Sequence[int]) -> Box:
    """Return the box of some `sides` around the centre of an array of `shape`."""
    return tuple(
        slice(n // 2 - k // 2, n // 2 - k // 2 + k) for n, k in zip(shape, sides, strict=True)
    )


def radius(shape: Shape) -> Array:
    """Return each sample's distance from the centre, which is 1 at the middle of an edge."""
    axes = np.ix_(*((np.arange(n) - n // 2) / (n / 2) for n in shape))
    return np.sqrt(sum(axis**2 for axis in axes))
