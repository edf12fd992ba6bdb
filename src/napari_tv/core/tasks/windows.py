"""What a task is told of an image that it solves window by window."""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.regularisers.prior import Prior

LEAST_HALO = 12
_SEAM = 0.5 / 255  # the aim for a seam between tiles, over the image's range


class Overlay(NamedTuple):
    """A mask, guide or regions, which may be lazy, and which of the image's axes it has."""

    array: Sliceable
    axes: tuple[int, ...]

    def within(self, window: Box) -> Array:
        """Return its part in a window of the image, in that window's shape."""
        part = self.array[tuple(window[axis] for axis in self.axes)]
        # On this thread, since the caller may itself be a task of dask's.
        part = part.compute(scheduler="synchronous") if hasattr(part, "dask") else part
        absent = [axis for axis in range(len(window)) if axis not in self.axes]
        shape = [side.stop - side.start for side in window]
        return np.broadcast_to(np.expand_dims(np.asarray(part), absent), shape)


class Survey(NamedTuple):
    """What is known of the image before its tiles are laid out.

    Attributes
    ----------
    contrast
        The range of its values, without outliers.
    """

    prior: Prior
    overlays: dict[str, Overlay]
    contrast: float

    def depth(self, weight: float) -> int:
        """Return a halo for a weight on first differences.

        A cut takes away a flux of at most `weight` a pixel. Spread over the depth of the halo, that
        moves a flat region by ``weight / halo``.
        """
        if not self.contrast:  # a constant image shows no seams
            return LEAST_HALO
        largest_seam = _SEAM * self.contrast
        return max(LEAST_HALO, math.ceil(weight / largest_seam))


class Window(NamedTuple):
    """The part of an image that is about to be solved: all of it, or a tile and its halo.

    Attributes
    ----------
    corner, top
        For a tile: where it begins, and the maximum of the whole image.
    halo
        For a tile: the least halo along the axes where it is cut from the image, if there are any.
    """

    corner: Shape | None = None
    top: float | None = None
    halo: int | None = None
