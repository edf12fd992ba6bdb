"""Saving layers with all that is known of them. Channel layers go into one file."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.io import formats
from napari_tv.io import images as files
from napari_tv.io.rounding import KeepType, as_stored
from napari_tv.pipeline.image import Channel, Image, Scenes
from napari_tv.pipeline.roles import Roles
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of, notes_of


def image_of(layers: list[Layer]) -> Image:
    """Return one layer, or several that are the channels of one image. It reads no pixels."""
    for layer in layers:
        if kind_of(layer) not in ("Image", "Labels"):
            raise InputError(
                f"{layer.name!r} is no image; save it with File > Save Selected Layers."
            )
    each = [_one(layer) for layer in layers]
    first = each[0]
    if len(each) == 1:
        return first
    if any(x.data.shape != first.data.shape or set(x.axes) & set("CS") for x in each):
        raise InputError("Only grey layers of one shape can be channels of one file; select fewer.")
    import dask.array as da

    axis = first.axes.index("Y")
    channels = [(x.channels or [Channel()])[0] for x in each]
    channels = [
        _look(layer, own)._replace(name=own.name or layer.name)
        for layer, own in zip(layers, channels, strict=True)
    ]
    data = da.stack([da.asarray(x.data, name=False) for x in each], axis)
    return replace(first.with_axis(axis, "C", data), channels=tuple(channels))


def _one(layer: Layer) -> Image:
    image, place = images.known(layer).image, Placement.of(layer)
    letters = Roles.of(image, {}).letters
    if "Q" in image.axes and len(set(letters)) == len(letters):
        image = replace(image, axes=letters)
    if kind_of(layer) == "Image" and not set(image.axes) & set("CS"):
        image = replace(image, channels=(_look(layer, (image.channels or [Channel()])[0]),))
    space = [axis for axis, letter in enumerate(image.axes) if letter in "ZYX"]
    linear = place.matrix[np.ix_(space, space)]
    if np.allclose(linear, np.diag(np.abs(np.diag(linear)))):
        return image
    # It is turned, sheared or mirrored: the part of its transform that spacing does not say.
    turn, shift = np.eye(4), np.zeros(3)
    turn[3 - len(space) : 3, 3 - len(space) : 3] = linear / np.linalg.norm(linear, axis=0)
    shift[3 - len(space) :] = np.take(image.origin, space)
    turn[:3, 3] = shift - turn[:3, :3] @ shift
    geometry = image.geometry or Image.UNPLACED
    return replace(image, geometry=geometry | {"to_world": (geometry["to_world"] @ turn).tolist()})


def _look(layer: Layer, own: Channel) -> Channel:
    """Return a channel in its layer's colours, or in its file's if the layer is plain grey."""
    table = np.round(255 * layer.colormap.map(np.linspace(0, 1, 256))[:, :3].T).astype(np.uint8)
    shown = own._replace(colours=table, limits=tuple(layer.contrast_limits))
    return own if layer.colormap.name == "gray" else shown


def save(path: Path, image: Image, layer: Layer, *, keep_type: KeepType = False) -> None:
    """Write the `image_of` some layers, of which `layer` is the first."""
    own = notes_of(layer).get("input_type", image.data.dtype)
    if formats.format_of(path) == "pictures" and np.dtype(own).kind == "f":  # as it is shown
        low, high = layer.contrast_limits
        own, image = np.uint8, replace(image, data=(image.data - low) * (255 / (high - low)))
        formats.leave_out(path, ["values themselves, only how they are shown"])
    if formats.ending_of(path) not in (".tif", ".tiff", ".zarr", ".ome.zarr"):  # no place for them
        image = replace(image, channels=tuple(x._replace(limits=None) for x in image.channels))
    if keep_type and hasattr(image.data, "dask") and isinstance(layer.data, np.ndarray):
        image = replace(image, data=np.asarray(image.data))  # channel layers, which are in memory
    files.write_scenes(path, _scenes(as_stored(image, path, own, keep_type=keep_type)))


def _scenes(image: Image) -> Scenes:
    """Return the image. No format has two axes of time, so the one without a unit makes several."""
    times = [axis for axis, letter in enumerate(image.axes) if letter == "T"]
    if len(times) < 2:
        return {"0": lambda: image}
    axis = min(times, key=lambda axis: bool(image.units[axis]))
    return {str(k): partial(image.take, axis, k) for k in range(image.data.shape[axis])}
