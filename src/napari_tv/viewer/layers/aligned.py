"""Other layers, read on the pixels of a selection: masks, guides and regions."""

from types import EllipsisType
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.pipeline.image import drawn
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import is_layer, kind_of, levels_of
from napari_tv.viewer.layers.selection import Selection


def ranges(part: Box | EllipsisType, shape: Shape) -> list[range]:
    """Return the indices along each axis that a tuple of slices, or ``...``, stands for."""
    sides = [slice(None)] * len(shape) if part is ... else part
    return [range(size)[side] for size, side in zip(shape, sides, strict=True)]


class Aligned:
    """A snapshot of an Image or Labels layer, or an array, that goes with a selection.

    A layer counts where it lies in the world, by its nearest pixel. One that was never placed
    counts pixel for pixel, as an array does, and so must have the image's shape.
    """

    def __init__(self, name: str, source: Any, selection: Selection) -> None:
        self.shape = selection.shape
        self._rgb = getattr(source, "rgb", False)
        placed = is_layer(source)
        if placed and kind_of(source) not in ("Image", "Labels"):
            raise InputError(f"{name} is a {kind_of(source)} layer; give an Image or Labels layer.")
        self._data = levels_of(source)[0] if placed else np.asarray(source)
        self._is_mask = name == "mask"
        # napari does not know grey with alpha, and opens it as a stack of two-pixel rows.
        self._rgb |= self._is_mask and tuple(self._data.shape) == (
            *selection.data.shape[: len(selection.box)][-2:],
            2,
        )
        placed &= self._rgb == getattr(source, "rgb", False)
        self.dtype = np.dtype(float if self._rgb else self._data.dtype)
        self._shape = self._data.shape[: len(self._data.shape) - self._rgb]
        ndim, full = len(self._shape), selection.data.shape[: len(selection.box)]
        world = selection.placement.in_units(selection.placement.keywords["units"])
        own = np.eye(ndim + 1)
        if placed:
            own = Placement.of(source).in_units(selection.placement.keywords["units"])
        unplaced = np.array_equal(own, np.eye(ndim + 1))
        if ndim > len(full) or (unplaced and not selection.level and self._shape != full[-ndim:]):
            raise InputError(
                f"The {name} has shape {self._shape}, but layer {selection.name!r} has {full}; "
                "give one of the same shape, or set its scale and position."
            )
        # From a pixel of the selection to one of the source.
        self._map = np.linalg.solve(own, world[-ndim - 1 :])[:-1]
        if unplaced and self._shape == full[-ndim:]:
            self._map = np.eye(len(full), len(full) + 1)[-ndim:]
            self._map[:, -1] = [side.start for side in selection.box[-ndim:]]

    def __getitem__(self, part: Box | EllipsisType) -> Array:
        """Return a box of the selection, or all: 0 outside the layer, grey for colour."""
        grid = np.ix_(*map(np.array, ranges(part, self.shape)))
        indices, inside = [], np.ones((1,) * len(grid), bool)
        for row, size in zip(self._map, self._shape, strict=True):
            terms = (k * axis for k, axis in zip(row, grid, strict=False) if abs(k) > 1e-9)
            index = np.floor(sum(terms, np.full(inside.ndim * (1,), row[-1] + 0.5))).astype(int)
            if not (within := (index >= 0) & (index < size)).all():
                inside = inside & within
            indices.append(index.clip(0, size - 1))
        box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
        values = np.asarray(self._data[box])
        values = (
            drawn(values)
            if self._rgb and self._is_mask
            else values[..., :3].mean(axis=-1)
            if self._rgb
            else values
        )
        if not np.allclose(self._map[:, :-1], np.eye(len(grid))[-len(box) :]) or not inside.all():
            values = values[tuple(i - side.start for i, side in zip(indices, box, strict=True))]
            values = np.where(inside, values, values.dtype.type(0))
        return np.broadcast_to(values, [axis.size for axis in grid])
