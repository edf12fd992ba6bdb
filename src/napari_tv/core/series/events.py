"""Brief events, found by what a first solve took away from them."""

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array

# These constants are set by hand.
_SIDE = 5  # pixels over which the residual is averaged
_THRESHOLD = 6.0  # times that average's usual size, which is 0.8 of its standard deviation
_NEIGHBOURHOOD = 15  # the side of the square in which the usual size is taken
_RIM_BLUR = 2.0  # pixels; the Gaussian that softens an event's rim
_MIDDLE_GAIN = 1.6  # keeps an event's middle whole under that blur


def find(residual: Array) -> Array | None:
    """Return a mask (frame, *space) of where a residual (channel, frame, *space) exceeds noise.

    Return None if it does so nowhere.
    """
    plane = tuple(range(1, residual.ndim - 1))[-2:]
    sizes = np.zeros(residual.shape[1:], residual.dtype)  # the largest among the channels
    for channel in residual:
        np.maximum(sizes, np.abs(ndimage.uniform_filter(channel, _SIDE, axes=plane)), out=sizes)
    usual = ndimage.uniform_filter(sizes.mean(axis=0, keepdims=True), _NEIGHBOURHOOD, axes=plane)
    events = sizes > _THRESHOLD * usual.clip(1e-30)
    frames = _frames_with(events)
    if not len(frames):
        return None
    events[frames] = ndimage.maximum_filter(events[frames], _SIDE, axes=plane)
    return events


def shares(events: Array) -> tuple[Array, Array]:
    """Return how much each sample is part of an event, and how much it or the next frame's is.

    Both fade out at the rim of the mask `events`, which would otherwise show as an edge.
    """
    plane = tuple(range(1, events.ndim))[-2:]
    frames = _frames_with(events)
    in_event = events.astype(np.float32)
    blurred = ndimage.gaussian_filter(in_event[frames], _RIM_BLUR, axes=plane)
    in_event[frames] = (_MIDDLE_GAIN * blurred).clip(0, 1)
    now_or_next = in_event.copy()
    np.maximum(in_event[:-1], in_event[1:], out=now_or_next[:-1])
    return in_event, now_or_next


def _frames_with(events: Array) -> Array:
    """Return the indices of the frames in which a mask (frame, *space) marks anything."""
    return np.flatnonzero(events.reshape(len(events), -1).any(axis=1))
