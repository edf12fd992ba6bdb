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


def filled_in_each_frame(series: Array, missing: Array) -> Array:
    """Return (channel, frame, *space) with each missing sample as the nearest of its own frame."""
    frames = (-1, *series.shape[2:])
    return filled(series.reshape(frames), missing.reshape(frames)).reshape(series.shape)


def interpolated(values: Array, missing: Array) -> Array:
    """Return a copy with the missing samples on straight lines between the known ones in each row.

    At a row's ends they repeat the nearest one, and a row without any is 0. For scattered gaps this
    is closer than `filled`, and far quicker.
    """
    length = values.shape[-1]
    rows, gaps = np.where(missing, 0, values).reshape(-1, length), missing.reshape(-1, length)
    positions = np.arange(length)
    last_known = np.maximum.accumulate(np.where(gaps, -1, positions), axis=1)
    next_known = np.minimum.accumulate(np.where(gaps, length, positions)[:, ::-1], axis=1)[:, ::-1]

    row, column = np.nonzero(gaps & ~gaps.all(axis=1, keepdims=True))
    before, after = last_known[row, column], next_known[row, column]
    before, after = np.where(before < 0, after, before), np.where(after == length, before, after)
    way = (column - before) / np.maximum(after - before, 1)
    rows[row, column] = rows[row, before] + way * (rows[row, after] - rows[row, before])
    return rows.reshape(values.shape)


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
