"""Another layer as an image to compare with: a scan counts as its image, and not as its picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Shape, Sliceable
from napari_tv.core.errors import InputError, collected
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import BART_SETS, KSpace
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.pipeline.scan_step import ScanStep
from napari_tv.pipeline.scoring import is_fully_sampled
from napari_tv.viewer.layers.queries import is_layer, levels_of, notes_of
from napari_tv.viewer.layers.selection import Selection


@dataclass(frozen=True)
class _ImageOfScan:
    """The magnitude of an `ordered` scan, which is reconstructed if it is not fully sampled.

    It is made when it is read.
    """

    scan: KSpace
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> Shape:
        crop = self.scan.header.crop
        return self.scan.image_shape[: len(self.scan.image_shape) - len(crop)] + crop

    def __getitem__(self, box: Any) -> Array:
        box = () if box is ... else box
        batch_ndim = len(self.scan.batch_axes)
        step = ScanStep(self.scan.within(box[:batch_ndim]), RECONSTRUCT, {})
        with collected():
            image = step.zero_filled() if is_fully_sampled(self.scan) else step.run().result.data
        return np.abs(image[(..., *box[batch_ndim:])])


def images_of(source: Layer) -> list[Any]:
    """Return the image that a layer or an array stands for, unread, at each of its levels."""
    if not is_layer(source):
        return [np.asarray(source)]
    dims = (
        notes_of(source)["header"].format_metadata["bart"] if "as_maps" in notes_of(source) else ()
    )
    if BART_SETS in dims:  # BART gives an image for each set of maps
        return [np.linalg.norm(source.data, axis=dims.index(BART_SETS))]
    if (scan := notes_of(source).get("kspace")) is None:
        return levels_of(source)
    return [_ImageOfScan(scan)]


def matching(name: str, source: Layer, selection: Selection, crop: Shape = ()) -> Sliceable:
    """Return the part of a layer or an array that goes with a selection, unread and without alpha.

    It has the shape of the whole input, or of the selection alone; of a scan, perhaps with the
    `crop` that its header asks for. `name` is the argument that it was given as.
    """
    arrays, box, rgb = images_of(source), selection.box, selection.rgb
    whole = tuple(selection.data.shape[: len(box)])
    for array in arrays:
        if tuple(array.shape[: len(array.shape) - rgb]) == whole:
            return window(array, (*box, slice(3)) if rgb else box)
    array, uncropped = arrays[0], len(box) - len(crop)
    if crop and tuple(array.shape) == whole[:uncropped] + crop:
        return window(array, box[:uncropped] + (slice(None),) * len(crop))
    for shape in () if rgb else (selection.shape, selection.shape[:uncropped] + crop):
        if [n for n in array.shape if n > 1] == [n for n in shape if n > 1]:
            return np.asarray(array[...]).reshape(shape)
    template = (
        "The {name:keyword} has shape {shape}, but layer {layer!r} has {expected}; "
        "choose one of the same shape, or none."
    )
    facts = {"shape": array.shape, "layer": selection.name, "expected": selection.data.shape}
    raise InputError(Message(template, name=name, **facts))
