"""Zeiss's CZI, through their own library, which puts the tiles of a mosaic together."""

import struct
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from napari_tv.core.arrays.types import Array, Box, DType, Keywords, Shape
from napari_tv.io.microscopes import (
    Acquisition,
    kind_named,
    mean_step,
    number,
    optics_of,
    scenes_of,
)
from napari_tv.io.ondisk import by_planes
from napari_tv.io.safety import cut_short, unsupported
from napari_tv.pipeline.image import Channel, Scenes

_WORDS = {"R": "rotation", "I": "illumination", "H": "phase", "V": "view", "B": "block"}
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2"}
_TYPES["Bgr96Float"] = "f4"


def read(path: Path) -> Scenes:
    """List every scene."""
    with open_czi(str(path)) as file:
        outer = {x: ends[1] for x, ends in file.total_bounding_box.items() if x not in "YX"}
        places = file.scenes_bounding_rectangle_no_pyramid
        places = places or {None: file.total_bounding_rectangle_no_pyramid}
        kinds = set(file.pixel_types.values()) - {"Invalid"}
        root = ElementTree.fromstring(xml := file.raw_metadata or "<none/>")
    if not kinds:
        raise cut_short("it has no image")
    if not kinds <= _TYPES.keys() or len({kind[0] for kind in kinds}) > 1:
        raise unsupported(f"its pixels are {' and '.join(sorted(kinds))}")
    dtype, samples = np.result_type(*(_TYPES[x] for x in kinds)), 3 if "Bgr" in min(kinds) else 1
    words = _WORDS | ({"C": "channel"} if samples > 1 else {})  # each is a colour picture then
    voxel = {
        str(x.get("Id")): 1e6 * number(x.findtext("Value"))
        for x in root.iterfind(".//Scaling/Items/Distance")
        if x.get("Id") in ("Z", "Y", "X")
    }
    image = ".//Information/Image/Dimensions"
    names = {x.get("Index"): x.get("Name") for x in root.iterfind(f"{image}/S/Scenes/Scene")}
    channels = root.findall(f"{image}/Channels/Channel")
    looks = _looks(root, channels, dtype) if samples == 1 else []
    seconds = number(root.findtext(f"{image}/T/Positions/Interval/Increment"))
    if not seconds and outer["T"] > 1 and len(stamps := _time_stamps(path)) == outer["T"]:
        seconds = mean_step(stamps)
    found = []
    for scene, place in sorted(places.items()):
        corner = {"Y": place.y * voxel.get("Y", 0), "X": place.x * voxel.get("X", 0)}
        several = len(places) > 1
        found.append(
            Acquisition(
                (names.get(str(scene)) or f"Scene {scene + 1}") if several else "",
                {words.get(x, x): n for x, n in outer.items()}
                | {"Y": place.h, "X": place.w, "S": samples},
                dtype,
                partial(_box, path, tuple(outer), scene, (place.x, place.y)),
                voxel,
                seconds,
                looks,
                _optics(root, channels),
                [corner] if several else [],
                "DeconvolutionApplication" in xml,  # a step in its history, which is escaped text
            )
        )
    return scenes_of(path, found)


def _box(path: Path, outer: tuple[str, ...], scene: int | None, corner: Shape, box: Box) -> Array:
    rows, columns, samples = box[-3:]
    width, height = columns.stop - columns.start, rows.stop - rows.start
    area = corner[0] + columns.start, corner[1] + rows.start, width, height
    with open_czi(str(path)) as file:

        def plane(index: Shape) -> Array:
            pixels = file.read(area, dict(zip(outer, index, strict=True)), scene)
            return np.array(pixels[..., ::-1][..., samples])  # it stores blue first

        return by_planes(box, len(outer), plane)


def _time_stamps(path: Path) -> Array:
    """Return the seconds in the attachment "TimeStamps", which the library does not offer."""
    with path.open("rb") as file:

        def at(position: int, layout: str) -> tuple[Any, ...]:
            file.seek(position)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        # Each segment has a header of 32 bytes. Those of attachments have 256 more.
        (directory,) = at(104, "<q")
        for entry in range(at(directory + 32, "<i")[0] if directory else 0):
            position, name = at(directory + 288 + 128 * entry, "<12xq28x80s")
            if name.startswith(b"TimeStamps\0"):
                (count,) = at(position + 292, "<i")
                return np.fromfile(file, "<f8", int(np.clip(count, 0, 2**24)))
    return np.zeros(0)


def _looks(root: ElementTree.Element, channels: list[Any], dtype: DType) -> list[Channel]:
    """Return each channel's name, its colour, and its range, which is given in shares."""
    shown = root.findall(".//DisplaySetting/Channels/Channel")
    top, found = np.iinfo(dtype).max if dtype.kind == "u" else 1, []
    for channel, setting in zip(
        channels, shown if len(shown) == len(channels) else channels, strict=True
    ):
        colour = (setting.findtext("Color") or "").strip()
        look = Channel.coloured(
            channel.get("Name", ""), int(colour[-6:], 16) if colour[:1] == "#" else None
        )
        low, high = (top * number(setting.findtext(end)) for end in ("Low", "High"))
        found.append(look._replace(limits=(low, high)) if high > low else look)
    return found


def _optics(root: ElementTree.Element, channels: list[Any]) -> Keywords:
    used = root.find(".//Information/Image/ObjectiveSettings/ObjectiveRef")
    lenses = root.findall(".//Information/Instrument/Objectives/Objective")
    chosen = [
        x for x in lenses if used is None or len(lenses) == 1 or x.get("Id") == used.get("Id")
    ]
    lens = chosen[0] if len(chosen) == 1 else ElementTree.Element("none")
    return optics_of(
        kind_named(" ".join(x.findtext("AcquisitionMode", "") for x in channels)),
        na=lens.findtext("LensNA"),
        index=root.findtext(".//Information/Image/ObjectiveSettings/RefractiveIndex"),
        objective=f"{lens.findtext('Immersion', '')} {lens.get('Name', '')}",
        nanometres=[x.findtext("EmissionWavelength") for x in channels],
        pinholes=[x.findtext("PinholeSizeAiry") for x in channels],
    )
