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
    """Return it for a layer whose axes have some letters. Of shapes, the selected ones count."""
    given = {"scope": "slice", "axes": letters, "time_axis": time}
    part = Selection.of(viewer, layer, given, one_channel=True)
    if is_layer(where):
        mask = np.asarray(Drawn(where, part, where.selected_data)[...].any(axis=time))
    else:
        mask = np.zeros(np.delete(part.shape, time), bool)
        index = np.round(layer.world_to_data(where)) - [side.start for side in part.box]
        index = np.delete(np.where(np.equal(part.shape, 1), 0, index), time).astype(int)
        if np.all((index >= 0) & (index < mask.shape)):
            mask[tuple(index)] = True
    if not mask.any():
        raise InputError("Click on the image, or draw a shape on it in this slice.")
    box = [slice(int(x.min()), int(x.max()) + 1) for x in np.nonzero(mask)]
    inside = mask[tuple(box)]
    box.insert(time, slice(None))
    values = np.moveaxis(np.asarray(part.image.data[tuple(box)]), time, 0)[:, inside]
    return Trace(values.reshape(len(values), -1).mean(axis=1, dtype=float), int(inside.sum()))
