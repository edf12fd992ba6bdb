"""Brief events, found by what a first solve took away from them."""

import numpy as np
from scipy import ndimage

from napari_tv.core.types import Array

_SIDE = 5  # pixels over which the residual is averaged
_SURE = 6.0  # times that average's usual size, which is 0.8 of its standard deviation
_AROUND = 15  # the side of the neighbourhood in which the usual size is taken


def find(residual: Array) -> Array | None:
    """Return where a residual of (channel, frame, *space) is no noise, as (frame, *space)."""
    space = tuple(range(1, residual.ndim - 1))[-2:]
    sizes = np.zeros(residual.shape[1:], residual.dtype)
    for channel in residual:
        np.maximum(sizes, np.abs(ndimage.uniform_filter(channel, _SIDE, axes=space)), out=sizes)
    usual = ndimage.uniform_filter(sizes.mean(axis=0, keepdims=True), _AROUND, axes=space)
    found = sizes > _SURE * usual.clip(1e-30)
    frames = np.flatnonzero(found.reshape(len(found), -1).any(axis=1))
    found[frames] = ndimage.maximum_filter(found[frames], _SIDE, axes=space)
    return found if len(frames) else None


def ties(events: Array) -> Array:
    """Return where a frame may be tied to the next one: where neither holds an event."""
    free = events.copy()
    free[:-1] |= events[1:]
    return ~free
