"""How images lie in memory while they are solved."""

import math

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.stencils.algebra import Difference

LANES = 64  # rows start at a multiple of this many samples, so that vector loads are aligned


class Grid:
    """An image of any dimension, flattened with a rim of ghost samples around it.

    In that form a shift is a constant offset and a border needs no special case, so one set of
    1-D loops serves every stencil in every dimension.

    Attributes
    ----------
    strides, slab
        The flat offset of one pixel along each axis, and along the slowest.
    reach
        The largest flat offset that a stencil within the rim can have.
    start, size
        Where the image with its rim lies in a flat field. The margins keep every read inside.
    length
        That of a whole flat field.
    """

    def __init__(self, shape: Shape, rim: int) -> None:
        self.shape = shape
        self.rim = rim
        # Threads share out the slowest axis, so make that a long one. The last stays last: it
        # is contiguous in the caller's array.
        self._order = [*sorted(range(len(shape) - 1), key=lambda a: -shape[a]), len(shape) - 1]
        self._padded = [shape[axis] + 2 * rim for axis in self._order]
        self._stored = [*self._padded[:-1], _whole_vectors(self._padded[-1])]
        strides = [math.prod(self._stored[k + 1 :]) for k in range(len(shape))]
        self._places = [self._order.index(axis) for axis in range(len(shape))]
        self.strides = [strides[place] for place in self._places]
        self.slab = strides[0]
        self.reach = rim * sum(strides)
        self.start = _round_up(self.reach)
        self.size = _round_up(self.slab * self._stored[0])
        # An odd number of steps, lest all fields compete for the same few lines of the cache.
        self.length = (self.size + 2 * self.start) | LANES

    def zeros(self, leading: Shape, dtype: DTypeLike) -> Array:
        """Return flat fields of zeros, with shape ``(*leading, length)``."""
        return aligned((*leading, self.length), dtype)

    def view(self, flat: Array) -> Array:
        """Return the images inside flat fields, with shape ``(*leading, *shape)``."""
        inside = (slice(self.rim, -self.rim),) * len(self.shape)
        return self._with_rim(flat)[(slice(None),) * (flat.ndim - 1) + inside]

    def _with_rim(self, flat: Array) -> Array:
        """Return a view of flat fields as images with their rims, in the caller's order of axes."""
        leading = flat.ndim - 1
        body = flat[..., self.start : self.start + math.prod(self._stored)]
        axes = [*range(leading), *(leading + place for place in self._places)]
        body = body.reshape(*flat.shape[:-1], *self._stored)
        return body[..., : self._padded[-1]].transpose(axes)

    def wrap(self, flat: Array) -> None:
        """Fill the rim from the opposite side, which makes every stencil periodic."""
        images = self._with_rim(flat)
        rim = self.rim
        for axis in range(-len(self.shape), 0):
            along = images.swapaxes(axis, 0)
            along[:rim] = along[-2 * rim : -rim]
            along[-rim:] = along[rim : 2 * rim]

    def where(self, difference: Difference) -> tuple[slice, ...]:
        """Return the box of pixels at which a difference exists."""
        offsets_by_axis = zip(*difference.needs, strict=True)
        return tuple(
            slice(max(0, -min(offsets)), max(0, size - max(0, *offsets)))
            for size, offsets in zip(self.shape, offsets_by_axis, strict=True)
        )


def _round_up(count: int, step: int = LANES) -> int:
    """Return the least multiple of `step` that is at least `count`."""
    return -(-count // step) * step


def _whole_vectors(line: int) -> int:
    """Return the stored length of a line: a multiple of 16, if that adds under 7%.

    Then the lines above and below are aligned for vector loads. The 7% were set by hand.
    """
    longer = _round_up(line, 16)
    return longer if longer < 1.07 * line else line


def aligned(shape: Shape, dtype: DTypeLike) -> Array:
    """Return zeros that start on a cache line."""
    count = math.prod(shape)
    memory = np.zeros(count + LANES, dtype)
    skip = -memory.__array_interface__["data"][0] % 64 // memory.itemsize
    return memory[skip : skip + count].reshape(shape)
