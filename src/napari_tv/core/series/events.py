"""Brief events, found by what a first solve took away from them."""

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array

_SIDE = 5  # pixels over which the residual is averaged
_SURE = 6.0  # times that average's usual size, which is 0.8 of its standard deviation
_SOFT, _REACH = 2.0, 1.6  # the blur of its rim, and the factor that keeps its middle whole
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


def shares(events: Array) -> tuple[Array, Array]:
    """Return how much each sample is part of an event, and how much it or the next frame's is.

    Both fade out at an event's rim, which would otherwise show as an edge.
    """
    own, space = events.astype(np.float32), tuple(range(1, events.ndim))[-2:]
    frames = np.flatnonzero(events.reshape(len(events), -1).any(axis=1))
    own[frames] = (_REACH * ndimage.gaussian_filter(own[frames], _SOFT, axes=space)).clip(0, 1)
    either = own.copy()
    np.maximum(own[:-1], own[1:], out=either[:-1])
    return own, either
