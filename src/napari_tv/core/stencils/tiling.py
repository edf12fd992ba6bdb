"""The order in which a sweep visits the samples.

A half-step at a sample needs only the previous half-step nearby. So several iterations can run
as a wavefront over a tile that stays in cache, and threads can work on bands of the image at
once: each band narrows by a row per half-step, and the wedges left between bands are filled in
afterwards. Every sample sees the same values as in a plain sweep, so the result does not depend
on the tiles or the bands.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import spans
from napari_tv.core.stencils.grid import LANES

# These were set by hand. They change only the speed.
_RUN = 2048  # the samples in a row, which streams best if it is long
_ROWS = 256  # but with fewer rows, too much is left for the wedges
_TILE = 8192  # the samples of a row that a wavefront takes at once


class Rows(NamedTuple):
    """A flat field cut into rows, such that a stencil reaches no farther than the next row.

    A row is a plane of a volume, within which the stencil reaches `skew` samples. Or it is a run
    of lines, which is not cut into tiles, and `skew` is −1. The field has `size` samples from
    `start` on, and a row has `length`.
    """

    start: int
    size: int
    length: int
    skew: int

    @classmethod
    def of(cls, start: int, size: int, slab: int, reach: int) -> "Rows":
        """Choose the rows for a grid whose slowest axis has stride `slab`."""
        if slab > 2 * _TILE and reach < 2 * slab:
            return cls(start, size, slab, reach - slab)
        length = max(reach, min(_RUN, size // _ROWS), _RUN // 8)
        return cls(start, size, math.ceil(length / LANES) * LANES, -1)

    @property
    def number(self) -> int:
        """How many rows there are."""
        return math.ceil(self.size / self.length)


@lru_cache(maxsize=32)
def plan(rows: Rows, iterations: int, bands: int) -> tuple[list[Array], list[Array]]:
    """Return the work of some iterations: a table of pieces for each band, and for each wedge.

    A piece is (half-step, start, stop). All bands can run at once, and after them all wedges.
    """
    halves = np.arange(2 * iterations)
    edges = spans(rows.number, min(bands, rows.number // len(halves) // 2))
    narrowing = [
        _wavefront(rows, low + halves * (low > 0), high - halves * (high < rows.number))
        for low, high in edges
    ]
    wedges = [_wavefront(rows, seam - halves, seam + halves) for seam, _ in edges[1:]]
    return narrowing, wedges


def _wavefront(rows: Rows, low: Array, high: Array) -> Array:
    """Return (half-step, start, stop) for the rows ``low[h]:high[h]`` of each half-step h."""
    halves = np.arange(len(low))
    skew = max(rows.skew, 0)
    width = rows.length if rows.skew < 0 else max(_TILE, 4 * skew)
    # The arrays are (tile, place of the front, half-step). Each half-step lags behind the one
    # before it by a row, and within the row by `skew` samples.
    tiles = np.arange(0, rows.length + halves[-1] * skew, width)[:, None, None]
    row = np.arange(low.min(), high.max() + len(halves))[:, None] - halves
    start = row * rows.length + np.clip(tiles - halves * skew, 0, rows.length)
    stop = row * rows.length + np.clip(tiles + width - halves * skew, 0, rows.length)
    stop = np.minimum(stop, rows.size)
    keep = (low <= row) & (row < high) & (start < stop)
    half = np.broadcast_to(halves, keep.shape)[keep]
    return np.stack([half, rows.start + start[keep], rows.start + stop[keep]], axis=1)
