"""Moving, enlarging, measuring and comparing square kernels with an odd side and a sum of 1."""

import math

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.convolution import transfer
from napari_tv.core.selection.blind.trial import laplacian

# These are set by hand.
_NEARLY_ALL, _SPECK = 0.99, 0.01  # of a kernel's light
_VISIBLE, _HAZE = 0.1, 0.01  # of its peak


def point(side: int = 1) -> Array:
    """Return the kernel of no blur."""
    return np.pad(np.ones((1, 1), np.float32), side // 2)


def centroid(kernel: Array) -> Array:
    """Return the offset of a kernel's centre of mass from its middle pixel, as (y, x)."""
    return np.array(ndimage.center_of_mass(kernel)) - np.array(kernel.shape) // 2


def enlarged(kernel: Array, zoom: float, side: int) -> Array:
    """Return a kernel magnified about its centre of mass, which becomes the middle of `side`²."""
    first_pixel = centroid(kernel) + len(kernel) // 2 - side // 2 / zoom
    values = ndimage.affine_transform(
        kernel, [1 / zoom] * 2, first_pixel, (side, side), order=1, mode="grid-constant"
    )
    return values / values.sum()


def centred(kernel: Array, side: int) -> Array:
    """Return a kernel on `side`², moved by whole pixels so that its centre of mass is central."""
    middle = np.round(centroid(kernel)).astype(int) + len(kernel) // 2
    padded = np.pad(kernel, side // 2)
    values = padded[middle[0] : middle[0] + side, middle[1] : middle[1] + side]
    return values / values.sum()


def span(kernel: Array) -> int:
    """Return the side of the smallest central square that holds nearly all of a kernel's light."""
    offsets = np.abs(np.arange(len(kernel)) - len(kernel) // 2)
    rings = np.maximum.outer(offsets, offsets)
    light_within = np.bincount(rings.ravel(), kernel.ravel()).cumsum()
    return 2 * int(np.argmax(light_within >= _NEARLY_ALL * light_within[-1])) + 1


def extent(kernel: Array) -> tuple[int, int]:
    """Return the height and the width of the box around a kernel's visible light."""
    rows, columns = np.nonzero(kernel > _VISIBLE * kernel.max())
    return int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1


def tidied(kernel: Array) -> Array:
    """Return a kernel without faint haze and stray specks, on an array that just holds it."""
    islands, _ = ndimage.label(kernel > _HAZE * kernel.max(), np.ones((3, 3)))
    is_kept = np.bincount(islands.ravel(), kernel.ravel()) > _SPECK
    is_kept[0] = False
    is_kept[islands.flat[kernel.argmax()]] = True
    light = centred(np.where(is_kept[islands], kernel, 0).astype(float), 2 * len(kernel) + 1)
    reach = np.abs(np.argwhere(light) - len(kernel)).max()
    return centred(light, 2 * reach + 1)


def distance(kernel: Array, other: Array) -> float:
    """Return how unlike two kernels are, from 0 to about 1, wherever each has its centre.

    It compares the magnitudes of their transforms, with more weight where scenes have more power.
    """
    domain = (fft.next_fast_len(2 * max(*kernel.shape, *other.shape, 16), real=True),) * 2
    first, second = (np.abs(transfer(psf, domain, np.float32)) for psf in (kernel, other))
    weights = 1 / (laplacian(domain) + 0.1)
    return math.sqrt(
        np.sum(weights * (first - second) ** 2) / np.sum(weights * (first**2 + second**2))
    )


def cropped(psf: Array, largest: int) -> Array:
    """Return the middle of a PSF, with odd sides of at most `largest`."""
    rims = [max(side - largest + 1, 0) // 2 for side in psf.shape]
    middle = psf[tuple(slice(rim, side - rim) for rim, side in zip(rims, psf.shape, strict=True))]
    return middle / middle.sum() if middle.any() else np.ones((1, 1))
