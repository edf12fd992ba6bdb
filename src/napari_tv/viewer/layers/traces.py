"""A layer's brightness over time, at a point or in shapes, in the slice on screen."""

from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.viewer.layers.queries import is_layer
from napari_tv.viewer.layers.selection import Selection
from napari_tv.viewer.layers.shapes import Drawn

Where = Any  # a Shapes layer, or a position in the world


class Trace(NamedTuple):
    """The mean of some pixels in each frame."""

    values: Array
    pixels: int


def trace(viewer: ViewerModel, layer: Layer, letters: str, time: int, where: Where) -> Trace:
    """Return a layer's mean brightness in each frame, at a point or inside shapes.

    `letters` names the layer's axes, and `time` is the index of its time axis. Of a Shapes layer,
    the selected shapes count, or all if none is selected.
    """
    given = {"scope": "slice", "axes": letters, "time_axis": time}
    selection = Selection.of(viewer, layer, given, one_channel=True)
    if is_layer(where):
        mask = np.asarray(Drawn(where, selection, where.selected_data)[...].any(axis=time))
    else:
        mask = _pixel_mask(layer.world_to_data(where), selection, time)
    if not mask.any():
        raise InputError("Click on the image, or draw a shape on it in this slice.")
    # Only the mask's bounding box is read, as the layer may be lazy.
    box = [slice(int(indices.min()), int(indices.max()) + 1) for indices in np.nonzero(mask)]
    inside = mask[tuple(box)]
    box.insert(time, slice(None))
    frames = np.moveaxis(np.asarray(selection.image.data[tuple(box)]), time, 0)
    values = frames[:, inside]
    return Trace(values.reshape(len(values), -1).mean(axis=1, dtype=float), int(inside.sum()))


def _pixel_mask(position: Array, selection: Selection, time: int) -> Array:
    """Return a mask of one frame that marks the pixel at a position in the data, if it is there."""
    mask = np.zeros(np.delete(selection.shape, time), bool)
    index = np.round(position) - [side.start for side in selection.box]
    index = np.where(np.equal(selection.shape, 1), 0, index)
    index = np.delete(index, time).astype(int)
    if np.all((index >= 0) & (index < mask.shape)):
        mask[tuple(index)] = True
    return mask
