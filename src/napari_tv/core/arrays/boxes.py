"""Boxes in an array."""

from napari_tv.core.arrays.types import Box, Shape


def middle(shape: Shape, side: int) -> Box:
    """Return the box in the middle of a shape that is at most some side long along each axis."""
    return tuple(slice(max(size - side, 0) // 2, min((size + side) // 2, size)) for size in shape)
