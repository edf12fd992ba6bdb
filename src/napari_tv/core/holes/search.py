"""Finding the boxes that hold the holes, so that nothing else needs solving; and their depth."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.runtime.threads import checkpoint, spans, spread

# These sizes are set by hand.
BLOCK = 16  # holes in blocks that do not touch are at least this far apart
_THIN = 4  # pixels; depth is measured in blocks of this side
_OVERHEAD = 2**15  # setting up one more problem costs as much as solving this many more pixels


def copy_and_find(source: Array, mask: Array, out: Array, margin: int, workers: int) -> list[Box]:
    """Copy (channel, *space) to `out`, and return separate boxes around all missing samples.

    Both happen slab by slab, so that the image passes through the cache once. A sample is missing
    if `mask` marks it or it is not finite. The boxes include a `margin` of known pixels.
    """
    shape = source.shape[1:]
    damaged = np.zeros([math.ceil(size / BLOCK) for size in shape], bool)

    def copy_and_mark(span: tuple[int, int]) -> None:
        checkpoint()
        first, last = span
        slab = (slice(None), slice(first * BLOCK, last * BLOCK))
        out[slab] = source[slab]
        missing = mask[slab]
        if source.dtype.kind in "fc":
            known = is_known(out[slab])
            if not known.all():
                missing = ~known | (missing != 0)
        if missing.any():
            damaged[first:last] = _damaged_blocks(missing)

    spread(copy_and_mark, spans(len(damaged), source.size // 2**18), workers)
    boxes = [_in_pixels(blocks, margin, shape) for blocks in _separate_boxes(damaged)]
    return _joined_if_cheaper(boxes)


def _damaged_blocks(missing: Array) -> Array:
    """Return for each block of (channel, *space) whether any of its samples is missing."""
    damaged = np.logical_or.reduce(missing)
    for axis, size in enumerate(damaged.shape):
        damaged = np.logical_or.reduceat(damaged, np.arange(0, size, BLOCK), axis)
    return damaged


def _in_pixels(blocks: Box, margin: int, shape: Shape) -> Box:
    """Convert a box of blocks to one of pixels, with a margin as far as `shape` has room."""
    return tuple(
        slice(max(0, side.start * BLOCK - margin), min(size, side.stop * BLOCK + margin))
        for side, size in zip(blocks, shape, strict=True)
    )


def _joined_if_cheaper(boxes: list[Box]) -> list[Box]:
    """Return the one box around some boxes if it is quicker to solve, and else those boxes."""
    if len(boxes) < 2:
        return boxes
    hull = tuple(
        slice(min(side.start for side in sides), max(side.stop for side in sides))
        for sides in zip(*boxes, strict=True)
    )
    separate_cost = sum(_size_of(box) + _OVERHEAD for box in boxes)
    return [hull] if separate_cost > _size_of(hull) + _OVERHEAD else boxes


def _size_of(box: Box) -> int:
    """Return the number of pixels in a box."""
    return math.prod(side.stop - side.start for side in box)


def _separate_boxes(damaged: Array) -> list[Box]:
    """Return the bounding boxes of a mask's parts, merged until none touches another.

    The boxes are filled in, in the mask itself.
    """
    with_diagonals = np.ones((3,) * damaged.ndim)
    while True:
        labels, _ = ndimage.label(damaged, with_diagonals)
        boxes = ndimage.find_objects(labels)
        if all(damaged[box].all() for box in boxes):
            return boxes
        for box in boxes:
            damaged[box] = True


def deepest(missing: Array, space: Sequence[int]) -> int:
    """Return about how far a missing pixel is from a known one at most; thin holes count as 0.

    Distances are along the axes `space`.
    """
    if not missing.any():
        return 0
    blocks = missing  # those that are missing altogether
    for axis in space:
        blocks = np.logical_and.reduceat(blocks, np.arange(0, blocks.shape[axis], _THIN), axis)
    blocks = np.moveaxis(blocks, space, range(-len(space), 0))
    depths = [
        max(frame.shape) if frame.all() else ndimage.distance_transform_cdt(frame).max()
        for frame in blocks.reshape(-1, *blocks.shape[-len(space) :])
    ]
    return _THIN * int(max(depths))


def deepest_in_parts(mask: Sliceable, space: Sequence[int]) -> int:
    """Return about how deep the holes of a lazy mask are at most, reading it box by box."""
    spatial_side = round(2 ** (24 / len(space)))  # for 2²⁴ pixels a frame
    sides = [spatial_side if axis in space else 4 for axis in range(len(mask.shape))]
    starts = [range(0, size, side) for size, side in zip(mask.shape, sides, strict=True)]
    depth = 0
    for corner in itertools.product(*starts):
        checkpoint()
        box = tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))
        depth = max(depth, deepest(np.asarray(mask[box]) != 0, space))
    return depth
