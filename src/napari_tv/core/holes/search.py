"""Finding the boxes that hold the holes, so that nothing else needs solving; and their depth."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array, Box, Sliceable
from napari_tv.core.runtime.threads import checkpoint, spans, spread

BLOCK = 16  # holes in blocks that do not touch are at least this far apart
_THIN = 4
_OVERHEAD = 2**15  # setting up one more problem costs as much as solving this many more pixels


def copy_and_find(source: Array, mask: Array, out: Array, margin: int, workers: int) -> list[Box]:
    """Copy (channel, *space) to `out`, and return separate boxes around all missing samples.

    Both happen slab by slab, so that the image passes through the cache once.
    """
    shape = source.shape[1:]
    damaged = np.zeros([-(-n // BLOCK) for n in shape], bool)

    def look(span: tuple[int, int]) -> None:
        checkpoint()
        slab = (slice(None), slice(span[0] * BLOCK, span[1] * BLOCK))
        out[slab] = source[slab]
        missing = mask[slab]
        if source.dtype.kind in "fc" and not (finite := is_known(out[slab])).all():
            missing = ~finite | (missing != 0)
        if missing.any():
            missing = np.logical_or.reduce(missing)
            for axis, size in enumerate(missing.shape):
                missing = np.logical_or.reduceat(missing, np.arange(0, size, BLOCK), axis)
            damaged[slice(*span)] = missing

    spread(look, spans(len(damaged), source.size // 2**18), workers)
    boxes = [
        tuple(
            slice(max(0, side.start * BLOCK - margin), min(n, side.stop * BLOCK + margin))
            for side, n in zip(box, shape, strict=True)
        )
        for box in _separate(damaged)
    ]
    if len(boxes) > 1:
        hull = tuple(
            slice(min(side.start for side in sides), max(side.stop for side in sides))
            for sides in zip(*boxes, strict=True)
        )
        if sum(_size_of(box) + _OVERHEAD for box in boxes) > _size_of(hull) + _OVERHEAD:
            return [hull]
    return boxes


def _size_of(box: Box) -> int:
    """Return the number of pixels in a box."""
    return math.prod(side.stop - side.start for side in box)


def _separate(damaged: Array) -> list[Box]:
    """Return bounding boxes, merged until none touches another."""
    while True:
        boxes = ndimage.find_objects(ndimage.label(damaged, np.ones((3,) * damaged.ndim))[0])
        if all(damaged[box].all() for box in boxes):
            return boxes
        for box in boxes:
            damaged[box] = True


def deepest(missing: Array, space: Sequence[int]) -> int:
    """Return about how far a missing pixel is from a known one at most; thin holes count as 0."""
    if not missing.any():
        return 0
    for axis in space:
        missing = np.logical_and.reduceat(missing, np.arange(0, missing.shape[axis], _THIN), axis)
    planes = np.moveaxis(missing, space, range(-len(space), 0))
    depths = [
        max(plane.shape) if plane.all() else ndimage.distance_transform_cdt(plane).max()
        for plane in planes.reshape(-1, *planes.shape[-len(space) :])
    ]
    return _THIN * int(max(depths))


def deepest_in_parts(mask: Sliceable, space: Sequence[int]) -> int:
    """Return `deepest` for a mask that may be lazy, reading one large box at a time."""
    sides = [round(2 ** (24 / len(space))) if a in space else 4 for a in range(len(mask.shape))]
    found = 0
    for corner in itertools.product(
        *(range(0, n, k) for n, k in zip(mask.shape, sides, strict=True))
    ):
        checkpoint()
        box = tuple(slice(start, start + k) for start, k in zip(corner, sides, strict=True))
        found = max(found, deepest(np.asarray(mask[box]) != 0, space))
    return found
