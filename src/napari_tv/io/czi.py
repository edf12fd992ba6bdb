"""Zeiss's CZI, through their own library, which puts the tiles of a mosaic together."""

import struct
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from napari_tv.core.arrays.types import Array, Box, DType, Shape
from napari_tv.io.microscopes import Acquisition, mean_step, scenes_of
from napari_tv.io.ondisk import by_planes
from napari_tv.io.safety import cut_short, unsupported
from napari_tv.io.stated_optics import (
    StatedOptics,
    exciting_line,
    kind_named,
    number,
    optics_of,
)
from napari_tv.pipeline.image import Channel, Scenes

_DIMENSIONS = ".//Information/Image/Dimensions"
_WORDS = {"R": "rotation", "I": "illumination", "H": "phase", "V": "view", "B": "block"}
_Z_DIRECTIONS = {"FromObjectiveToSpecimen": 1, "FromSpecimenToObjective": -1}
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2"}
_TYPES["Bgr96Float"] = "f4"


def read(path: Path) -> Scenes:
    """List every scene of a CZI file."""
    with open_czi(str(path)) as file:
        bounds = file.total_bounding_box
        outer_sizes = {axis: ends[1] for axis, ends in bounds.items() if axis not in "YX"}
        rectangles = file.scenes_bounding_rectangle_no_pyramid
        rectangles = rectangles or {None: file.total_bounding_rectangle_no_pyramid}
        pixel_types = set(file.pixel_types.values()) - {"Invalid"}
        xml = file.raw_metadata or "<none/>"
        root = ElementTree.fromstring(xml)
    dtype, samples = _pixel_format(pixel_types)
    words = _WORDS | ({"C": "channel"} if samples > 1 else {})  # each is a colour picture then
    sizes = {words.get(axis, axis): length for axis, length in outer_sizes.items()}
    voxel = {
        str(distance.get("Id")): 1e6 * number(distance.findtext("Value"))
        for distance in root.iterfind(".//Scaling/Items/Distance")
        if distance.get("Id") in ("Z", "Y", "X")
    }
    names = {
        scene.get("Index"): scene.get("Name")
        for scene in root.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene")
    }
    channels = root.findall(f"{_DIMENSIONS}/Channels/Channel")
    displayed = _displayed_channels(root, channels, dtype) if samples == 1 else []
    seconds = _frame_interval(path, root, outer_sizes["T"])
    has_several = len(rectangles) > 1
    acquisitions = []
    for scene, area in sorted(rectangles.items()):
        corner = {"Y": area.y * voxel.get("Y", 0), "X": area.x * voxel.get("X", 0)}
        acquisition = Acquisition(
            name=(names.get(str(scene)) or f"Scene {scene + 1}") if has_several else "",
            sizes=sizes | {"Y": area.h, "X": area.w, "S": samples},
            dtype=dtype,
            read=partial(_read_box, path, tuple(outer_sizes), scene, (area.x, area.y)),
            voxel=voxel,
            seconds=seconds,
            channels=displayed,
            optics=_optics(root, channels),
            origins=[corner] if has_several else [],
            is_deconvolved=_is_deconvolved(root, xml),
        )
        acquisitions.append(acquisition)
    return scenes_of(path, acquisitions)


def _pixel_format(pixel_types: set[str]) -> tuple[DType, int]:
    """Return the type that holds the pixels of all channels, and a pixel's number of samples."""
    if not pixel_types:
        raise cut_short("it has no image")
    mixes_grey_and_colour = len({name.startswith("Bgr") for name in pixel_types}) > 1
    if not pixel_types <= _TYPES.keys() or mixes_grey_and_colour:
        raise unsupported(f"its pixels are {' and '.join(sorted(pixel_types))}")
    dtype = np.result_type(*(_TYPES[name] for name in pixel_types))
    return dtype, 3 if "Bgr" in min(pixel_types) else 1


def _frame_interval(path: Path, root: ElementTree.Element, frames: int) -> float:
    """Return the seconds between frames: as stated, or else from their time stamps, or else 0."""
    seconds = number(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"))
    if seconds or frames <= 1:
        return seconds
    stamps = _time_stamps(path)
    return mean_step(stamps) if len(stamps) == frames else 0.0


def _read_box(
    path: Path, outer_axes: tuple[str, ...], scene: int | None, corner: Shape, box: Box
) -> Array:
    """Read a box of (*outer_axes, Y, X, S) from a scene that begins at the (x, y) `corner`."""
    rows, columns, samples = box[-3:]
    width, height = columns.stop - columns.start, rows.stop - rows.start
    area = corner[0] + columns.start, corner[1] + rows.start, width, height
    with open_czi(str(path)) as file:

        def plane(index: Shape) -> Array:
            pixels = file.read(area, dict(zip(outer_axes, index, strict=True)), scene)
            return np.array(pixels[..., ::-1][..., samples])  # it stores blue first

        return by_planes(box, len(outer_axes), plane)


def _time_stamps(path: Path) -> Array:
    """Return the seconds in the attachment "TimeStamps", which the library does not offer.

    The file's header points to a directory of attachments, which has 128 bytes for each.
    """
    with path.open("rb") as file:

        def unpack_at(position: int, layout: str) -> tuple[Any, ...]:
            file.seek(position)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        # Each segment has a header of 32 bytes. Those of attachments have 256 more.
        (directory,) = unpack_at(104, "<q")
        for entry in range(unpack_at(directory + 32, "<i")[0] if directory else 0):
            position, name = unpack_at(directory + 288 + 128 * entry, "<12xq28x80s")
            if name.startswith(b"TimeStamps\0"):
                (count,) = unpack_at(position + 292, "<i")
                return np.fromfile(file, "<f8", int(np.clip(count, 0, 2**24)))
    return np.zeros(0)


def _displayed_channels(
    root: ElementTree.Element, channels: list[ElementTree.Element], dtype: DType
) -> list[Channel]:
    """Return each channel's name, colour and display range."""
    settings = root.findall(".//DisplaySetting/Channels/Channel")
    if len(settings) != len(channels):
        settings = channels
    full_scale = np.iinfo(dtype).max if dtype.kind == "u" else 1  # ranges are shares of this
    displayed = []
    for element, setting in zip(channels, settings, strict=True):
        colour = (setting.findtext("Color") or "").strip()
        rgb = int(colour[-6:], 16) if colour.startswith("#") else None
        channel = Channel.coloured(element.get("Name", ""), rgb)
        low, high = (full_scale * number(setting.findtext(end)) for end in ("Low", "High"))
        displayed.append(channel._replace(limits=(low, high)) if high > low else channel)
    return displayed


def _optics(root: ElementTree.Element, channels: list[ElementTree.Element]) -> StatedOptics:
    """Return what the XML says of the objective that was used, and of each channel's light."""
    used = root.find(".//Information/Image/ObjectiveSettings/ObjectiveRef")
    lenses = root.findall(".//Information/Instrument/Objectives/Objective")
    chosen = lenses
    if used is not None and len(lenses) > 1:
        chosen = [lens for lens in lenses if lens.get("Id") == used.get("Id")]
    lens = chosen[0] if len(chosen) == 1 else ElementTree.Element("none")
    return optics_of(
        [
            kind_named(one.findtext("AcquisitionMode"), one.findtext("IlluminationType"))
            for one in channels
        ],
        na=lens.findtext("LensNA"),
        index=root.findtext(".//Information/Image/ObjectiveSettings/RefractiveIndex"),
        objective=f"{lens.findtext('Immersion', '')} {lens.get('Name', '')}",
        nanometres=[channel.findtext("EmissionWavelength") for channel in channels],
        excitations=list(map(_excitation, channels)),
        pinholes=[channel.findtext("PinholeSizeAiry") for channel in channels],
        first_plane=_first_plane(root),
    )


def _excitation(channel: ElementTree.Element) -> float:
    """Return a channel's excitation in nm, or 0. Its lasers count before its dye's own peak."""
    sources = channel.iterfind("LightSourcesSettings/LightSourceSettings/Wavelength")
    lines = [line for source in sources if (line := number(source.text))]
    laser = exciting_line(lines, number(channel.findtext("EmissionWavelength")))
    return laser or number(channel.findtext("ExcitationWavelength"))


def _first_plane(root: ElementTree.Element) -> str:
    """Return where a stack begins, from the direction of z and its signed step; "" without them."""
    z = f"{_DIMENSIONS}/Z"
    offsets = root.findtext(f"{z}/Positions/List/Offsets", "").split()
    step = number(root.findtext(f"{z}/Positions/Interval/Increment"))
    step = step or mean_step(list(map(number, offsets)))
    inwards = step * _Z_DIRECTIONS.get(root.findtext(f"{z}/ZAxisDirection", "").strip(), 0)
    return "coverslip" if inwards > 0 else "deepest" if inwards < 0 else ""


def _is_deconvolved(root: ElementTree.Element, xml: str) -> bool:
    """Whether a file records a deconvolution. The processing of Airyscan is one."""
    is_in_history = "DeconvolutionApplication" in xml  # which is escaped text
    return is_in_history or root.find(".//Information/Processing/Airyscan") is not None
