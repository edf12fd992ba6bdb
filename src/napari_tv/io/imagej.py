"""What ImageJ, and TIFF's own resolution tags, say of an image."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from napari_tv.core.arrays.types import Keywords, Sliceable
from napari_tv.pipeline.image import Channel, Image
from napari_tv.pipeline.units import converted, symbol

_CARRIED = ("Info", "Labels", "Properties", "ROI", "Overlays", "mode", "loop", "fps")
_CALIBRATION = ("cf", "c0", "c1", "c2", "c3", "c4", "vunit")  # from stored integers to true values
_DOTS_PER_INCH = (72, 96, 150, 300, 600)
_SPELLED = {"µm": "um", "Å": "\\u00C5", "": "pixel"}


def described(data: Sliceable, axes: str, page: tifffile.TiffPage, notes: dict[str, Any]) -> Image:
    """Return the image with its voxel size, frame interval, position and channels."""
    unit = symbol(notes.get("unit", {3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit, "")))
    is_for_print = _is_for_print(page, unit) and not notes.get("spacing")
    unit = "" if is_for_print else unit
    is_stated = (unit or notes) and not is_for_print
    per_unit = zip("XY", page.resolution, strict=True) if is_stated else ()
    # Micro-Manager counts dots a centimetre, and names µm all the same. ImageJ converts those.
    is_per_cm = unit == "µm" and page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    sizes = {axis: (1e4 if is_per_cm else 1) / dots for axis, dots in per_unit if dots}
    if notes.get("spacing") or (notes and unit):  # ImageJ leaves out a z step of 1
        sizes["Z"] = abs(notes.get("spacing") or 1)
    for axis, size in sizes.items():
        sizes[axis] = converted(size, symbol(notes.get(f"{axis.lower()}unit", unit)), unit)
    image = Image.of(data, axes, sizes, unit)
    if notes.get("finterval"):
        image = image.timed(notes["finterval"], symbol(notes.get("tunit", "s")))
    # Its origin is the pixel at which the position is 0.
    origin = [
        0.0 - notes.get(f"{axis.lower()}origin", 0) * size
        for axis, size in zip(axes, image.spacing, strict=False)
    ]
    carried = {k: notes[k] for k in (*_CARRIED, *_CALIBRATION) if k in notes}
    own = {"imagej": (data.shape, carried)} if notes else {}
    return replace(image, origin=tuple(origin), channels=_channels(image, notes), own=own)


def _is_for_print(page: tifffile.TiffPage, unit: str) -> bool:
    """Whether the resolution is a screen's or a printer's, which says nothing of the specimen."""
    unit = unit or "inch" * (page.resolutionunit == tifffile.RESUNIT.INCH)
    if unit not in ("inch", "cm"):
        return False
    dots = [x * converted(1, "inch", unit) for x in page.resolution]
    return any(np.allclose(dots, usual, rtol=2e-3) for usual in _DOTS_PER_INCH)


def _channels(image: Image, notes: dict[str, Any]) -> tuple[Channel, ...]:
    count = image.data.shape[image.axes.index("C")] if "C" in image.axes else 1
    tables = np.reshape(notes.get("LUTs", []), (-1, 3, 256)).astype(np.uint8)
    limits = np.reshape(notes.get("Ranges", [notes[k] for k in ("min", "max") if k in notes]), -1)
    labels = notes.get("Labels", [])
    found = []
    for k in range(count):
        names = set(labels[k::count] if isinstance(labels, list) else [labels])
        own = tuple(limits[2 * k : 2 * k + 2].tolist())
        name = names.pop() if len(names) == 1 else ""
        found.append(
            Channel(name, tables[k] if k < len(tables) else None, own * (len(own) > 1) or None)
        )
    return tuple(found) if any(x.name or x.colours is not None or x.limits for x in found) else ()


def can_hold(image: Image) -> bool:
    """Whether ImageJ's format has the image's order of axes, and its type."""
    in_colour = "S" in image.axes
    if in_colour and (image.data.shape[-1] != 3 or "grey samples" in image.own):
        return False
    types = "B" if in_colour else "BHf"
    return bool(re.fullmatch("T?Z?C?YXS?", image.axes)) and image.data.dtype.char in types


def keywords(image: Image) -> Keywords:
    """Return the keywords of tifffile's writer."""
    sides, channels = dict(zip(image.axes, image.sides, strict=True)), image.channels
    unit = image.unit or image.units[-1]
    notes: dict[str, Any] = {"axes": image.axes, "unit": _SPELLED.get(unit, unit)}
    notes |= {"spacing": sides["Z"]} if "Z" in sides else {}
    notes |= {"finterval": image.seconds} if image.seconds else {}
    for axis, start, size in zip(image.axes, image.origin, image.spacing, strict=False):
        notes |= {f"{axis.lower()}origin": -start / size} if start and axis in "ZYX" else {}
    if "C" in image.axes:
        notes["mode"] = "composite"
    if any(channel.name for channel in channels):
        planes = math.prod(image.data.shape[: image.axes.index("Y")])
        notes["Labels"] = [channel.name for channel in channels] * (planes // len(channels))
    if any(channel.colours is not None for channel in channels):
        notes["LUTs"] = [channel.table for channel in channels]
    if channels and channels[0].limits:
        notes["min"], notes["max"] = channels[0].limits
    if len(channels) > 1 and all(channel.limits for channel in channels):
        notes["Ranges"] = tuple(end for channel in channels for end in channel.limits or ())
    shape, carried = image.own.get("imagej", ((), {}))
    notes |= {k: v for k, v in carried.items() if shape == image.data.shape or k == "Info"}
    found: Keywords = {
        "photometric": "rgb" if "S" in image.axes else "minisblack",
        "metadata": notes,
    }
    if "LUTs" in notes and len(channels) == 1 and image.data.dtype == np.uint8:
        found |= {"colormap": channels[0].table.astype(np.uint16) * 257, "photometric": "palette"}
    return found | {"resolution": (1 / sides["X"], 1 / sides["Y"])}
