"""Plausible values where an image has none, for transforms that need them everywhere."""

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Shape


def filled(values: Array, missing: Array) -> Array:
    """Return (channel, *space) with each missing sample copied from the nearest of its channel."""
    # Channels are set farther apart than any two pixels, so that none borrows from another.
    steps = (sum(values.shape), *[1] * (values.ndim - 1))
    nearest = ndimage.distance_transform_edt(
        missing, steps, return_distances=False, return_indices=True
    )
    return values[tuple(nearest)]


def extended(values: Array, shape: Shape) -> Array:
    """Return (channel, *space) padded to `shape`, fading from each far border to the near one.

    So the padded images have no jump where a Fourier transform wraps them around.
    """
    if values.shape[1:] == shape:
        return values
    for axis, size in enumerate(shape, 1):
        extra = size - values.shape[axis]
        blend = np.linspace(-0.5, 1.5, extra, dtype=values.dtype).clip(0, 1)
        blend = blend.reshape(-1, *[1] * (len(shape) - axis))
        bridge = values.take([-1], axis) * (1 - blend) + values.take([0], axis) * blend
        values = np.concatenate([values, bridge], axis)
    return values
