"""Saving layers with all that is known of them. Channel layers go into one file."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from napari.layers import Layer

from napari_tv.core.arrays.types import Shape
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
    """Return one layer, or several that are channels, as an image to save. It reads no pixels."""
    for layer in layers:
        if kind_of(layer) not in ("Image", "Labels"):
            raise InputError(
                f"{layer.name!r} is no image; save it with File > Save Selected Layers."
            )
    parts = [_image_of_layer(layer) for layer in layers]
    first = parts[0]
    if len(parts) == 1:
        return first
    if any(part.data.shape != first.data.shape or set(part.axes) & set("CS") for part in parts):
        raise InputError("Only grey layers of one shape can be channels of one file; select fewer.")
    import dask.array as da

    channels = []
    for layer, part in zip(layers, parts, strict=True):
        channel = _channel_as_shown(layer, part)
        channels.append(channel._replace(name=channel.name or layer.name))
    axis = first.axes.index("Y")
    data = da.stack([da.asarray(part.data, name=False) for part in parts], axis)
    return replace(first.with_axis(axis, "C", data), channels=tuple(channels))


def _image_of_layer(layer: Layer) -> Image:
    """Return a layer as an image, with named axes, its colours and its orientation."""
    image = images.known(layer).image
    letters = Roles.of(image, {}).letters
    if "Q" in image.axes and len(set(letters)) == len(letters):
        image = replace(image, axes=letters)
    if kind_of(layer) == "Image" and not set(image.axes) & set("CS"):
        image = replace(image, channels=(_channel_as_shown(layer, image),))
    return _with_orientation(image, Placement.of(layer))


def _with_orientation(image: Image, placement: Placement) -> Image:
    """Put a layer's rotation, shear or mirroring, which spacing cannot say, into the geometry."""
    space = [axis for axis, letter in enumerate(image.axes) if letter in "ZYX"]
    linear = placement.matrix[np.ix_(space, space)]
    if np.allclose(linear, np.diag(np.abs(np.diag(linear)))):
        return image
    present = slice(3 - len(space), 3)  # the image's axes among Z, Y and X
    origin = np.zeros(3)
    origin[present] = np.take(image.origin, space)
    turn = np.eye(4)  # homogeneous, and about the origin
    turn[present, present] = linear / np.linalg.norm(linear, axis=0)
    turn[:3, 3] = origin - turn[:3, :3] @ origin
    geometry = image.geometry or Image.UNPLACED
    return replace(image, geometry=geometry | {"to_world": (geometry["to_world"] @ turn).tolist()})


def _channel_as_shown(layer: Layer, image: Image) -> Channel:
    """Return an image's one channel in its layer's colours, or in its file's if those are grey."""
    channel = image.channels[0] if image.channels else Channel()
    if layer.colormap.name == "gray":
        return channel
    table = np.round(255 * layer.colormap.map(np.linspace(0, 1, 256))[:, :3].T).astype(np.uint8)
    return channel._replace(colours=table, limits=tuple(layer.contrast_limits))


def save(path: Path, image: Image, layer: Layer, *, keep_type: KeepType = False) -> None:
    """Write an image that `image_of` made of some layers, of which `layer` is the first."""
    input_type = notes_of(layer).get("input_type", image.data.dtype)
    if formats.format_of(path) == "pictures" and np.dtype(input_type).kind == "f":  # as it is shown
        low, high = layer.contrast_limits
        input_type = np.uint8
        image = replace(image, data=(image.data - low) * (255 / (high - low)))
        formats.leave_out(path, ["values themselves, only how they are shown"])
    image = formats.without_trifles(image, path)
    if keep_type and hasattr(image.data, "dask") and isinstance(layer.data, np.ndarray):
        image = replace(image, data=np.asarray(image.data))  # channel layers, which are in memory
    image = as_stored(image, path, input_type, keep_type=keep_type)
    if formats.format_of(path) == "npy" and image.axes.count("T") < 2:  # it takes any axes
        files.write_image(path, image)
    else:
        files.write_scenes(path, _scenes(image))


def _scenes(image: Image) -> Scenes:
    """Return an image as the scenes of a file: one, unless it has more axes than formats name.

    Those are a second axis of time, which is the one without a unit, and any beyond five. Each
    index along them becomes a scene.
    """
    letters = image.named_axes(strict=False)
    times = [axis for axis, letter in enumerate(letters) if letter == "T"]
    times.sort(key=lambda axis: bool(image.units[axis]))
    unnamed = [axis for axis, letter in enumerate(letters) if letter == "Q"]
    surplus = sorted(times[:-1] + unnamed, reverse=True)

    def scene(indices: Shape) -> Image:
        part = image
        for axis, index in zip(surplus, reversed(indices), strict=True):
            part = part.take(axis, index)
        return part

    places = np.ndindex(*(image.data.shape[axis] for axis in reversed(surplus)))
    return {str(number): partial(scene, indices) for number, indices in enumerate(places)}
