"""What ImageJ, and TIFF's own resolution tags, say of an image."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_tv.core.arrays.types import Sliceable
from napari_tv.io import blocks, fiji_info
from napari_tv.pipeline.image import Channel, Image
from napari_tv.pipeline.units import converted, symbol

_CARRIED = ("Info", "Labels", "Properties", "ROI", "Overlays", "mode", "loop", "fps")
_CALIBRATION = ("cf", "c0", "c1", "c2", "c3", "c4", "vunit")  # from stored integers to true values
_DOTS_PER_INCH = (72, 96, 150, 300, 600)  # the usual ones of screens and printers
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # by their codes in tifffile.RESUNIT
_SPELLED = {"µm": "um", "Å": "\\u00C5", "": "pixel"}


def described(
    data: Sliceable, axes: str, page: tifffile.TiffPage, metadata: dict[str, Any]
) -> Image:
    """Return pixels as an image with the voxel size, frame interval, position and channels.

    These come from the `page`'s resolution tags, and from ImageJ's `metadata`, which may be empty.
    """
    unit = symbol(metadata.get("unit", _RESOLUTION_UNITS.get(page.resolutionunit, "")))
    sizes = {}
    if _is_for_print(page, unit) and not metadata.get("spacing"):
        unit = ""
    elif unit or metadata:
        sizes = _pixel_size(page, unit)
    if metadata.get("spacing") or (metadata and unit):  # ImageJ leaves out a z step of 1
        sizes["Z"] = abs(metadata.get("spacing") or 1)
    for axis, size in sizes.items():
        axis_unit = symbol(metadata.get(f"{axis.lower()}unit", unit))
        sizes[axis] = converted(size, axis_unit, unit)
    image = Image.of(data, axes, sizes, unit)
    if metadata.get("finterval"):
        image = image.timed(metadata["finterval"], symbol(metadata.get("tunit", "s")))
    # ImageJ's origin is the pixel at which the position is 0.
    origin = [
        0.0 - metadata.get(f"{axis.lower()}origin", 0) * size
        for axis, size in zip(axes, image.spacing, strict=False)
    ]
    carried = {key: metadata[key] for key in (*_CARRIED, *_CALIBRATION) if key in metadata}
    format_metadata: dict[str, Any] = {"imagej": (data.shape, carried)} if metadata else {}
    info = str(metadata.get("Info", ""))
    if optics := fiji_info.optics_in(info, _labels(metadata), image.channel_count):
        format_metadata["optics"] = optics
    return replace(
        image,
        origin=tuple(origin),
        channels=_channels(image.channel_count, metadata),
        format_metadata=format_metadata,
    )


def _labels(metadata: Mapping[str, Any]) -> list[str]:
    """Return the label of each plane, or none. tifffile gives a lone one bare."""
    labels = metadata.get("Labels", [])
    return labels if isinstance(labels, list) else [labels]


def _pixel_size(page: tifffile.TiffPage, unit: str) -> dict[str, float]:
    """Return a pixel's sides along X and Y in `unit`, from a page's resolution tags."""
    # Micro-Manager counts dots a centimetre, and names µm all the same. ImageJ converts those.
    is_per_cm = unit == "µm" and page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    length = 1e4 if is_per_cm else 1
    return {axis: length / dots for axis, dots in zip("XY", page.resolution, strict=True) if dots}


def _is_for_print(page: tifffile.TiffPage, unit: str) -> bool:
    """Whether the resolution is a screen's or a printer's, which says nothing of the specimen."""
    if not unit and page.resolutionunit == tifffile.RESUNIT.INCH:
        unit = "inch"
    if unit not in ("inch", "cm"):
        return False
    dots_per_inch = [dots * converted(1, "inch", unit) for dots in page.resolution]
    return any(np.allclose(dots_per_inch, usual, rtol=2e-3) for usual in _DOTS_PER_INCH)


def _channels(count: int, metadata: dict[str, Any]) -> tuple[Channel, ...]:
    """Return the name, lookup table and display range of each channel, or none if none has any."""
    tables = np.reshape(metadata.get("LUTs", []), (-1, 3, 256)).astype(np.uint8)
    first_range = [metadata[end] for end in ("min", "max") if end in metadata]
    ranges = np.reshape(metadata.get("Ranges", first_range), -1)
    labels = _labels(metadata)
    channels = []
    for index in range(count):
        # Each plane has a label. One that all planes of a channel share is that channel's name.
        names = set(labels[index::count])
        name = names.pop() if len(names) == 1 else ""
        table = tables[index] if index < len(tables) else None
        limits = tuple(ranges[2 * index : 2 * index + 2].tolist())
        channels.append(Channel(name, table, limits if len(limits) == 2 else None))
    if any(channel.name or channel.colours is not None or channel.limits for channel in channels):
        return tuple(channels)
    return ()


def can_hold(image: Image) -> bool:
    """Whether ImageJ's format has the image's order of axes, and its type."""
    in_colour = "S" in image.axes
    if in_colour and (image.data.shape[-1] != 3 or "grey samples" in image.format_metadata):
        return False
    types = "B" if in_colour else "BHf"
    return bool(re.fullmatch("T?Z?C?YXS?", image.axes)) and image.data.dtype.char in types


def write(path: Path, image: Image, software: str) -> None:
    """Write an image as ImageJ's hyperstack. Its axes and type must pass `can_hold`."""
    metadata = dict(chain(_axis_entries(image), _channel_entries(image)))
    if info := fiji_info.text_of(image.format_metadata.get("optics", {})):
        metadata["Info"] = info  # unless the source has its own
    source_shape, carried = image.format_metadata.get("imagej", ((), {}))
    for key, value in carried.items():
        if source_shape == image.data.shape or key == "Info":
            metadata[key] = value
    photometric = "rgb" if "S" in image.axes else "minisblack"
    colormap = None
    if "LUTs" in metadata and len(image.channels) == 1 and image.data.dtype == np.uint8:
        photometric = "palette"
        colormap = image.channels[0].table.astype(np.uint16) * 257  # 255 becomes 65535
    sides = dict(zip(image.axes, image.sides, strict=True))
    room = tifffile.imwrite(
        path,
        **blocks.for_tifffile(image.data),
        imagej=True,
        software=software,
        photometric=photometric,
        colormap=colormap,
        metadata=metadata,
        resolution=(1 / sides["X"], 1 / sides["Y"]),
    )
    if room:
        blocks.fill(path, room[0], image.data)


def _axis_entries(image: Image) -> Iterator[tuple[str, object]]:
    """Yield ImageJ's keys and values for the axes, unit, z step, frame interval and origin."""
    unit = image.unit or image.units[-1]
    yield "axes", image.axes
    yield "unit", _SPELLED.get(unit, unit)
    if "Z" in image.axes:
        yield "spacing", image.sides[image.axes.index("Z")]
    if image.seconds:
        yield "finterval", image.seconds
    for axis, start, size in zip(image.axes, image.origin, image.spacing, strict=False):
        if start and axis in "ZYX":
            yield f"{axis.lower()}origin", -start / size


def _channel_entries(image: Image) -> Iterator[tuple[str, object]]:
    """Yield ImageJ's keys and values for the channels' names, lookup tables and display ranges."""
    channels = image.channels
    if "C" in image.axes:
        yield "mode", "composite"
    if any(channel.name for channel in channels):
        planes = math.prod(image.data.shape[: image.axes.index("Y")])
        yield "Labels", [channel.name for channel in channels] * (planes // len(channels))
    if any(channel.colours is not None for channel in channels):
        yield "LUTs", [channel.table for channel in channels]
    if channels and channels[0].limits:
        low, high = channels[0].limits
        yield "min", low
        yield "max", high
    if len(channels) > 1 and all(channel.limits for channel in channels):
        yield "Ranges", tuple(end for channel in channels for end in channel.limits or ())
