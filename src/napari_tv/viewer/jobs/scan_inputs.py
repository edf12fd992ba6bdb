"""What a reconstruction takes of the viewer: which images of its layer, a mask, and maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.pipeline import inspection, kspace_axes
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import displayed
from napari_tv.viewer.layers.queries import levels_of, notes_of
from napari_tv.viewer.layers.selection import Selection


def time_axes(layer: Layer) -> list[int]:
    """Return the axis of a layer that "auto" takes for time, as a list of one or none."""
    scan = notes_of(layer).get("kspace")
    letters = scan.letters if scan else images.known(layer).image.axes[: layer.ndim - 2]
    return kspace_axes.time_among(letters)


def extent_of(
    scan: KSpace | None, viewer: ViewerModel, layer: Layer, given: dict[str, Any]
) -> dict[str, Any]:
    """Return the keywords that select whole images: a scan's own, or the planes on screen."""
    extent = given | {"time_axis": None}
    if scan:  # a slice of a 3-D scan cannot be reconstructed alone
        scope = given.get("scope", "all").replace("slice", "volume")
        extent |= {"batch_axes": scan.batch_axes, "scope": scope, "spacing": None}
    elif given.get("batch_axes") is None:
        plane = displayed(viewer.dims, layer.ndim)[-2:]
        extent["batch_axes"] = [axis for axis in range(layer.ndim) if axis not in plane]
    return extent


def axes_to_take_whole(
    scan: KSpace | None, layer: Layer, mask: object, time_axis: object
) -> Sequence[int]:
    """Return the axis of time if one frame cannot be selected without the others.

    That is so if they are smoothed together, if the mask varies from frame to frame, or if one
    frame has too little of the centre to give the coils' maps.
    """
    if time_axis == "auto":
        return time_axes(layer)
    if named := checks.axes("time_axis", time_axis, layer.ndim):
        return named
    mask_varies = isinstance(mask, dict) and mask.get("vary")
    lacks_centre = scan and inspection.lacks_centre(scan)
    return time_axes(layer) if mask_varies or lacks_centre else ()


def mask_of(layer: Layer, selection: Selection) -> Any:
    """Return a layer's mask for the selection, or the trajectory that the layer shows."""
    if (described := notes_of(layer).get("trajectory")) is not None:
        return described
    mask = np.array(levels_of(layer)[0])
    input_shape = selection.data.shape
    if mask.ndim != len(input_shape):
        return mask
    # Cut it only along axes where it is as long as the input; along others it may broadcast.
    axes = zip(selection.box, mask.shape, input_shape, strict=True)
    box = (cut if mask_side == side else slice(None) for cut, mask_side, side in axes)
    return mask[tuple(box)]


def maps_of(layer: Layer, scan: KSpace | None, selection: Selection) -> KSpace:
    """Return the coils' maps in a layer, for the selected slices if each has its own."""
    notes = notes_of(layer)
    maps: KSpace | None = notes.get("as_maps") or notes.get("kspace")
    if maps is None:
        raise InputError(f"Layer {layer.name!r} holds no maps; open a complex file of them.")
    batch = scan.sides(scan.batch_axes) if scan else ()
    has_slices = batch and maps.sides(maps.batch_axes)[-len(batch) :] == batch
    sets = (slice(None),) * (len(maps.batch_axes) - len(batch))
    return maps.within(sets + selection.box[: len(batch)]) if has_slices else maps
