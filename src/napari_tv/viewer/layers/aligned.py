"""Other layers, read on the pixels of a selection: masks, guides and regions."""

from types import EllipsisType
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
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
    counts pixel for pixel, as an array does, and so must have the image's shape, unless it
    `may_be_larger`, as the input of a slice's result is.
    """

    def __init__(
        self, name: str, source: Any, selection: Selection, *, may_be_larger: bool = False
    ) -> None:
        if is_layer(source) and kind_of(source) not in ("Image", "Labels"):
            raise InputError(
                Message(
                    "{name:keyword} is a {kind} layer; give an Image or Labels layer.",
                    name=name,
                    kind=kind_of(source),
                )
            )
        self.shape = selection.shape
        self._data = levels_of(source)[0] if is_layer(source) else np.asarray(source)
        self._is_mask = name == "mask"
        image_shape = selection.data.shape[: len(selection.box)]
        is_rgb = getattr(source, "rgb", False)
        # napari does not know grey with alpha, and opens it as a stack of two-pixel rows.
        is_grey_with_alpha = self._is_mask and tuple(self._data.shape) == (*image_shape[-2:], 2)
        self._has_colours = is_rgb or is_grey_with_alpha
        self.dtype = np.dtype(float if self._has_colours else self._data.dtype)
        self._shape = self._data.shape[:-1] if self._has_colours else self._data.shape
        # The transform of a layer that napari has misread is for other axes.
        has_transform = is_layer(source) and self._has_colours == is_rgb
        placement = Placement.of(source) if has_transform else None
        self._map = _pixel_map(name, self._shape, placement, selection, may_be_larger)

    def __getitem__(self, part: Box | EllipsisType) -> Array:
        """Return the source's values in a box of the selection, or with ``...`` in all of it.

        They are 0 outside the source, and grey if it has colours.
        """
        grid = np.ix_(*map(np.array, ranges(part, self.shape)))
        indices, inside = self._nearest_pixels(grid)
        box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
        values = self._grey(np.asarray(self._data[box]))
        is_only_shifted = np.allclose(self._map[:, :-1], np.eye(len(grid))[-len(box) :])
        if not is_only_shifted or not inside.all():
            in_box = tuple(index - side.start for index, side in zip(indices, box, strict=True))
            values = np.where(inside, values[in_box], values.dtype.type(0))
        return np.broadcast_to(values, [axis.size for axis in grid])

    def covers(self, part: Box) -> Array:
        """Return where in a box of the selection the source has pixels."""
        grid = np.ix_(*map(np.array, ranges(part, self.shape)))
        return np.broadcast_to(self._nearest_pixels(grid)[1], [axis.size for axis in grid])

    def _nearest_pixels(self, grid: tuple[Array, ...]) -> tuple[list[Array], Array]:
        """Return the source's indices for an open grid of the selection, and which lie inside it.

        Indices outside are clipped. Zero terms are left out, so that the arrays stay small.
        """
        indices = []
        inside = np.ones((1,) * len(grid), bool)
        for row, size in zip(self._map, self._shape, strict=True):
            terms = (
                factor * axis for factor, axis in zip(row, grid, strict=False) if abs(factor) > 1e-9
            )
            offset = np.full((1,) * len(grid), row[-1] + 0.5)  # with the half, floor rounds
            index = np.floor(sum(terms, offset)).astype(int)
            within = (index >= 0) & (index < size)
            if not within.all():
                inside = inside & within
            indices.append(index.clip(0, size - 1))
        return indices, inside

    def _grey(self, values: Array) -> Array:
        """Reduce colours to one value: for a mask whether it is drawn on, or else their mean."""
        if not self._has_colours:
            return values
        return drawn(values) if self._is_mask else values[..., :3].mean(axis=-1)


def _pixel_map(
    name: str, shape: Shape, placement: Placement | None, selection: Selection, may_be_larger: bool
) -> Array:
    """Return the affine matrix from a pixel of the selection to one of a source of some shape.

    Its last column is the shift. It raises if the source cannot be laid on the selection.
    """
    ndim = len(shape)
    image_shape = selection.data.shape[: len(selection.box)]
    units = selection.placement.keywords["units"]
    identity = np.eye(ndim + 1)
    source_to_world = identity if placement is None else placement.in_units(units)
    is_unplaced = np.array_equal(source_to_world, identity)
    has_same_shape = shape == image_shape[-ndim:]
    must_be_alike = is_unplaced and not (selection.level or may_be_larger)
    if ndim > len(image_shape) or (must_be_alike and not has_same_shape):
        raise InputError(
            Message(
                "The {name:keyword} has shape {shape}, but layer {layer!r} has {expected}; "
                "give one of the same shape, or set its scale and position.",
                name=name,
                shape=shape,
                layer=selection.name,
                expected=image_shape,
            )
        )
    if is_unplaced and has_same_shape:
        pixel_for_pixel = np.eye(len(image_shape), len(image_shape) + 1)[-ndim:]
        pixel_for_pixel[:, -1] = [side.start for side in selection.box[-ndim:]]
        return pixel_for_pixel
    selection_to_world = selection.placement.in_units(units)
    return np.linalg.solve(source_to_world, selection_to_world[-ndim - 1 :])[:-1]
