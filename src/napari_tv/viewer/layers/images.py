"""A layer as an `Image`, with all that is known of its axes and its voxel size."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from napari.layers import Layer

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Shape, Sliceable
from napari_tv.core.errors import InputError, collected
from napari_tv.core.message import Message
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Channel, Image
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of, levels_of, notes_of

_LETTERS = {
    **dict.fromkeys(("t", "time", "frame", "frames"), "T"),
    **dict.fromkeys(("c", "ch", "channel", "channels"), "C"),
    **dict.fromkeys(("z", "depth", "plane", "slice"), "Z"),
    **dict.fromkeys(("y", "row"), "Y"),
    **dict.fromkeys(("x", "col", "column"), "X"),
}
LAYER, FILE = "the layer", "the file"


class Known(NamedTuple):
    """A layer's image, and where its axes and its voxel size come from; "" for nowhere."""

    image: Image
    axes_from: str
    size_from: str


def known(layer: Layer, level: int = 0) -> Known:
    """Return one level of a layer as an `Image`, with the sources of its axes and voxel size.

    The layer's labels and scale count first. The header of its file fills in what they leave open.
    """
    levels = levels_of(layer)
    if checks.whole("level", level, 0) >= len(levels):
        raise InputError(
            Message(
                "{@level} is {level}, but the layer has levels 0 to {last}.",
                level=level,
                last=len(levels) - 1,
            )
        )
    shape = levels[0].shape[: layer.ndim]
    described = _described_by_layer(layer, levels[level])
    if (header := _header(layer, shape)) is not None:
        described = _completed_by_header(described, header, layer)
    image = described.image
    letters = image.axes
    if set(letters[-2:]) <= set("QYX"):  # unless they are named otherwise, the last are Y and X
        letters = letters[:-2] + "YX"[-len(letters) :]
    if getattr(layer, "rgb", False):
        letters += "S"
    if level:
        binning = np.divide(shape, levels[level].shape[: layer.ndim])
        spacing = tuple((binning * image.spacing).tolist())
        image = replace(image, spacing=spacing, binning=tuple(binning.tolist()))
    return described._replace(image=replace(image, axes=letters))


def _described_by_layer(layer: Layer, data: Sliceable) -> Known:
    """Return `data` with the axes, voxel size and origin of a layer. "Q" is an unnamed axis."""
    placement = Placement.of(layer)
    axis_units = placement.keywords["units"]
    letters = "".join(
        "T" if unit.is_compatible_with("s") else _LETTERS.get(label.lower(), "Q")
        for label, unit in zip(placement.keywords["axis_labels"], axis_units, strict=True)
    )
    length_unit = axis_units[-1]  # all lengths are converted to that of the last axis
    origin = placement.in_units([length_unit] * len(axis_units))[:-1, -1]
    symbols = [
        units.symbol(length_unit if unit.is_compatible_with(length_unit) else unit)
        for unit in axis_units
    ]
    image = Image(
        data,
        letters,
        tuple(placement.pixel_size),
        tuple(origin.tolist()),
        tuple(symbols),
        notes_of(layer).get("geometry"),
    )
    axes_from = "" if "Q" in letters[:-2] else LAYER
    size_from = LAYER if image.is_sized else ""
    return Known(image, axes_from, size_from)


def _completed_by_header(described: Known, header: Image, layer: Layer) -> Known:
    """Fill in from a file's header the axes, voxel size and frame interval that a layer lacks."""
    image, axes_from, size_from = described
    letters = image.axes
    if not axes_from and "Q" not in header.axes:
        letters = "".join(
            in_file if in_layer == "Q" else in_layer
            for in_layer, in_file in zip(letters, header.axes, strict=True)
        )
        axes_from = FILE
    if header.is_unsized_scan and set(image.spacing) == {1}:  # any units are only lent to it
        image, size_from = replace(image, units=header.units), ""
    if (not size_from and header.is_sized) or "typed size" in header.format_metadata:
        # A header that the layer carries already includes the layer's own shift.
        shift = 0 if "header" in notes_of(layer) else image.origin
        origin = tuple(np.add(header.origin, shift).tolist())
        image = replace(image, spacing=header.spacing, units=header.units, origin=origin)
        size_from = FILE
    image = replace(
        image, axes=letters, channels=header.channels, format_metadata=header.format_metadata
    )
    if header.seconds and not image.seconds:
        image = image.timed(header.seconds, "s")
    return Known(image, axes_from, size_from)


def _header(layer: Layer, shape: Shape) -> Image | None:
    """Return the header that a layer carries, or else its file's, if it fits the layer's shape."""
    if (inherited := notes_of(layer).get("header")) is not None:
        axes = inherited.axes.removesuffix("S")
        return replace(inherited, axes=axes) if len(axes) == len(shape) else None
    header = _header_of(layer)
    return None if header is None else _fitted_to_shape(header, shape)


def _fitted_to_shape(header: Image, shape: Shape) -> Image | None:
    """Return a file's header with one axis for each of a layer's, or None if they do not match.

    Readers differ: some give each channel a layer, and some add or drop axes of length 1. So only
    longer axes are compared, first without the file's colours and then without its channels too.
    """
    for left_out in ("S", "SC"):
        long_axes = [
            axis
            for axis, letter in enumerate(header.axes)
            if letter not in left_out and header.data.shape[axis] > 1
        ]
        if [header.data.shape[axis] for axis in long_axes] != [n for n in shape if n > 1]:
            continue
        file_axes = (
            (header.axes[axis], header.spacing[axis], header.origin[axis], header.units[axis])
            for axis in long_axes
        )
        single_frame = ("T", 1.0, 0.0, "")
        layer_axes = [next(file_axes) if size > 1 else single_frame for size in shape]
        letters, spacing, origin, symbols = zip(*layer_axes, strict=True)
        channels = header.channels if "C" in letters or len(header.channels) == 1 else ()
        return Image(
            None,
            "".join(letters),
            spacing,
            origin,
            symbols,
            channels=channels,
            format_metadata=header.format_metadata,
        )
    return None


def _header_of(layer: Layer) -> Image | None:
    """Return the header of the file that a layer was read from, or None without one."""
    try:
        path = Path(layer.source.path)
        return _read_header(path, path.stat().st_mtime_ns)
    except (TypeError, OSError):
        return None


@lru_cache(maxsize=32)
def _read_header(path: Path, _changed: int) -> Image | None:
    """Read a file's header without warnings, or return None if it cannot be read.

    `_changed` is the file's time of modification, which is there only as a key for the cache.
    """
    from napari_tv.io.images import read_header

    try:
        with collected():
            return read_header(path)
    except InputError:
        return None


def channel_layers(layers: Iterable[Layer], layer: Layer) -> list[Layer]:
    """Return the layers that are the channels of one image with `layer`, itself included.

    They lie on each other, and are either blended as a composite or read from a file of channels.
    """
    if not _is_grey_image(layer):
        return [layer]
    traits = _channel_traits(layer)
    alike = [
        other for other in layers if _is_grey_image(other) and _channel_traits(other) == traits
    ]
    for group in _groups_in_file(alike, layer) or _composites(alike):
        if any(member.unique_id == layer.unique_id for member in group):
            return group
    return [layer]


def _is_grey_image(layer: Layer) -> bool:
    return kind_of(layer) == "Image" and not layer.rgb


def _channel_traits(layer: Layer) -> tuple[object, ...]:
    """Return what the channels of one image have in common: shape, place, and how they arose."""
    notes = notes_of(layer)
    place = layer.scale.tolist(), layer.translate.tolist()
    return levels_of(layer)[0].shape, place, notes.get("role"), notes.get("tool"), "kspace" in notes


def _groups_in_file(layers: list[Layer], layer: Layer) -> list[list[Layer]]:
    """Group the layers from the file of `layer`, once for each time that it was opened.

    There are no groups unless the file was split into a layer for each channel.
    """
    if (split := split_axis(layer)) is None:
        return []
    _, count = split
    same_file = [other for other in layers if other.source.path == layer.source.path]
    return [same_file[start : start + count] for start in range(0, len(same_file), count)]


def _composites(layers: list[Layer]) -> list[list[Layer]]:
    """Group layers, from the bottom up, into runs that are added together in different colours."""
    groups: list[list[Layer]] = []
    for layer in layers:
        joins_last = (
            bool(groups)
            and layer.blending == "additive"
            and all(layer.colormap.name != other.colormap.name for other in groups[-1])
        )
        if joins_last:
            groups[-1].append(layer)
        else:
            groups.append([layer])
    return groups


def split_axis(layer: Layer) -> tuple[int, int] | None:
    """Return the axis of a layer's file that it is one channel of, and that axis's length."""
    header = _header_of(layer)
    if header is None or "C" not in header.axes:
        return None
    axis = header.axes.index("C")
    count = header.data.shape[axis]
    is_split = np.prod(header.data.shape) == count * np.prod(levels_of(layer)[0].shape)
    return (axis, count) if is_split and count > 1 else None


def channels_of(layer: Layer) -> tuple[Channel, ...]:
    """Return what a layer's file says of all its channels."""
    header = _header_of(layer)
    return () if header is None else header.channels


def place_among(layers: list[Layer], layer: Layer) -> tuple[int, int] | None:
    """Return a layer's index among channel layers and their count; None for one alone."""
    ids = [channel.unique_id for channel in layers]
    return (ids.index(layer.unique_id), len(ids)) if len(ids) > 1 else None
