"""Zeiss's CZI: its scenes, their mosaics, and what its XML says. `zisraw` reads the container."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from napari_tv.core.arrays.types import Array, Box, DType, Shape
from napari_tv.core.findings import MOSAIC_GAPS
from napari_tv.io import zisraw
from napari_tv.io.microscopes import Acquisition, mean_step, scenes_of
from napari_tv.io.ondisk import by_planes
from napari_tv.io.safety import check_claim, cut_short, unsupported
from napari_tv.io.stated_optics import (
    StatedOptics,
    exciting_line,
    kind_named,
    number,
    optics_of,
)
from napari_tv.io.zisraw import Tile
from napari_tv.pipeline.image import Channel, Scenes

_DIMENSIONS = ".//Information/Image/Dimensions"
_PLANE_AXES = "TZCRIHVB"  # their order is that of the scenes' numbers
_WORDS = {"R": "rotation", "I": "illumination", "H": "phase", "V": "view", "B": "block"}
_Z_DIRECTIONS = {"FromObjectiveToSpecimen": 1, "FromSpecimenToObjective": -1}
_NOTABLE_GAP = 0.01  # of a plane; less is only the ragged edge of a mosaic. Set by hand.
_GAP_PROBES = 512  # points along each side, at which the gaps are measured

_TilesByPlane = Mapping[Shape, Sequence[Tile]]


def read(path: Path) -> Scenes:
    """List every scene of a CZI file, each with the planes that it has."""
    contents = zisraw.contents(path)
    root = ElementTree.fromstring(contents.xml or "<none/>")
    scenes = _tiles_by_scene(contents.tiles)
    tiles = [tile for of_scene in scenes.values() for tile in of_scene]
    dtype, samples = _pixel_format(tiles)
    channels = root.findall(f"{_DIMENSIONS}/Channels/Channel")
    ranges = _index_ranges(tiles, len(channels))
    check_claim(path, math.prod(map(len, ranges.values())), in_memory=False)
    words = _WORDS | ({"C": "channel"} if samples > 1 else {})  # each is a colour picture then
    sizes = {words.get(axis, axis): len(indices) for axis, indices in ranges.items()}
    voxel = {
        str(distance.get("Id")): 1e6 * number(distance.findtext("Value"))
        for distance in root.iterfind(".//Scaling/Items/Distance")
        if distance.get("Id") in ("Z", "Y", "X")
    }
    names = {
        scene.get("Index"): scene.get("Name")
        for scene in root.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene")
    }
    described = partial(
        Acquisition,
        dtype=dtype,
        voxel=voxel,
        seconds=_frame_interval(root, contents.time_stamps, ranges["T"]),
        channels=_displayed_channels(root, channels, dtype) if samples == 1 else [],
        optics=_optics(root, channels),
        is_deconvolved=_is_deconvolved(root, contents.xml),
    )
    acquisitions = []
    for scene, of_scene in sorted(scenes.items()):
        rows, columns = _bounds(of_scene)
        planes = _tiles_by_plane(of_scene, ranges)
        present = np.zeros(tuple(sizes.values()), bool)
        present[tuple(np.transpose(list(planes)))] = True
        gap = _largest_gap(planes, rows, columns)
        acquisition = described(
            name="",
            sizes=sizes | {"Y": len(rows), "X": len(columns), "S": samples},
            read=partial(_read_box, path, planes, rows, columns, dtype),
            present=present,
            findings=[MOSAIC_GAPS(share=gap)] if gap > _NOTABLE_GAP else [],
        )
        if len(scenes) > 1:
            corner = {"Y": rows[0] * voxel.get("Y", 0), "X": columns[0] * voxel.get("X", 0)}
            name = names.get(str(scene)) or f"Scene {scene + 1}"
            acquisition = replace(acquisition, name=name, origins=[corner])
        acquisitions.append(acquisition)
    return scenes_of(path, acquisitions)


def _tiles_by_scene(tiles: Sequence[Tile]) -> dict[int, list[Tile]]:
    """Return the tiles of each scene, without the coarser levels of its pyramid.

    Each channel keeps its finest tiles, since some detectors store fewer pixels than they cover.
    """
    if not tiles:
        raise cut_short("it has no image")
    by_channel = defaultdict(list)
    for tile in tiles:
        by_channel[tile.indices.get("S", 0), tile.indices.get("C", 0)].append(tile)
    scenes = defaultdict[int, list[Tile]](list)
    for (scene, _), of_channel in by_channel.items():
        finest = min(tile.coarseness for tile in of_channel)
        scenes[scene] += [tile for tile in of_channel if tile.coarseness == finest]
    return dict(scenes)


def _pixel_format(tiles: Sequence[Tile]) -> tuple[DType, int]:
    """Return the type that holds the pixels of all tiles, and a pixel's number of samples."""
    samples, *others = {tile.samples for tile in tiles}
    if others:
        raise unsupported("some of its channels are grey and some in colour")
    return np.result_type(*{tile.dtype for tile in tiles}), samples


def _index_ranges(tiles: Sequence[Tile], described_channels: int) -> dict[str, range]:
    """Return the indices along each of `_PLANE_AXES`. They need not start at 0.

    The channels are all that the XML describes, if those include the ones that have tiles.
    """
    ranges = {}
    for axis in _PLANE_AXES:
        indices = {tile.indices.get(axis, 0) for tile in tiles}
        ranges[axis] = range(min(indices), max(indices) + 1)
    if ranges["C"].start >= 0 and ranges["C"].stop <= described_channels:
        ranges["C"] = range(described_channels)
    return ranges


def _bounds(tiles: Sequence[Tile]) -> tuple[range, range]:
    """Return the rows and the columns of the least rectangle that holds some tiles."""

    def spanning(sides: list[range]) -> range:
        return range(min(side.start for side in sides), max(side.stop for side in sides))

    return spanning([tile.rows for tile in tiles]), spanning([tile.columns for tile in tiles])


def _tiles_by_plane(tiles: Sequence[Tile], ranges: Mapping[str, range]) -> _TilesByPlane:
    """Return each plane's tiles, by its place in the `ranges`. A higher index M lies on top."""
    planes = defaultdict(list)
    for tile in sorted(tiles, key=lambda tile: tile.indices.get("M", 0)):
        place = tuple(tile.indices.get(axis, 0) - indices.start for axis, indices in ranges.items())
        planes[place].append(tile)
    return dict(planes)


def _largest_gap(planes: _TilesByPlane, rows: range, columns: range) -> float:
    """Return the largest share of any plane of a scene that no tile covers."""
    layouts = {frozenset((tile.rows, tile.columns) for tile in tiles) for tiles in planes.values()}
    ys, xs = (np.linspace(side[0], side[-1], _GAP_PROBES).round() for side in (rows, columns))
    largest = 0.0
    for layout in layouts:
        is_gap = np.ones((_GAP_PROBES, _GAP_PROBES), bool)
        for tile_rows, tile_columns in layout:
            top, bottom = np.searchsorted(ys, (tile_rows.start, tile_rows.stop))
            left, right = np.searchsorted(xs, (tile_columns.start, tile_columns.stop))
            is_gap[top:bottom, left:right] = False
        largest = max(largest, float(is_gap.mean()))
    return largest


def _frame_interval(root: ElementTree.Element, time_stamps: Array, frames: range) -> float:
    """Return the seconds between frames: as stated, or else from their time stamps, or else 0."""
    seconds = number(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"))
    if seconds or len(time_stamps) not in (len(frames), frames.stop):
        return seconds
    return mean_step(time_stamps[-len(frames) :])


def _read_box(
    path: Path, planes: _TilesByPlane, rows: range, columns: range, dtype: DType, box: Box
) -> Array:
    """Read a box of (*`_PLANE_AXES`, Y, X, S) from a scene of some `rows` and `columns`."""
    rows, columns, samples = rows[box[-3]], columns[box[-2]], box[-1]
    with path.open("rb") as file:

        def plane(index: Shape) -> Array:
            mosaic = np.zeros((len(rows), len(columns), samples.stop - samples.start), dtype)
            for tile in planes.get(index, ()):
                rows_here, rows_there = _overlap(rows, tile.rows)
                columns_here, columns_there = _overlap(columns, tile.columns)
                if mosaic[rows_here, columns_here].size:
                    pixels = zisraw.read_tile(file, tile, rows_there)
                    mosaic[rows_here, columns_here] = pixels[:, columns_there, samples]
            return mosaic

        return by_planes(box, len(_PLANE_AXES), plane)


def _overlap(first: range, second: range) -> tuple[slice, slice]:
    """Return what two ranges share, as a slice of each."""
    start = max(first.start, second.start)
    stop = max(min(first.stop, second.stop), start)
    return (
        slice(start - first.start, stop - first.start),
        slice(start - second.start, stop - second.start),
    )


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
