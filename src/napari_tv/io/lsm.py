"""Zeiss's older LSM, which is TIFF with a description of its own."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.io import tiff
from napari_tv.io.microscopes import Acquisition, scenes_of
from napari_tv.io.stated_optics import (
    StatedOptics,
    exciting_line,
    number,
    optics_of,
)
from napari_tv.pipeline.image import Channel, Scenes

_WORDS = {"P": "position", "M": "tile", "S": "C"}


def read(path: Path) -> Scenes:
    """List every position and tile of an LSM file."""
    with tiff.open_checked(path) as file:
        if not file.is_lsm:
            return tiff.read(path)
        metadata = file.lsm_metadata
        series = file.series[0]
        axes = [_WORDS.get(letter, letter) for letter in series.axes]
        sizes = dict(zip(axes, series.shape, strict=True))
    display = metadata.get("ChannelColors") or {}
    colours = zip(display.get("ColorNames", ()), display.get("Colors", ()), strict=False)
    places = metadata.get("TilePositions" if "tile" in sizes else "Positions")
    is_placed = places is not None and len({"tile", "position"} & sizes.keys()) == 1
    # The file's lengths are in metres.
    acquisition = Acquisition(
        name="",
        sizes=sizes,
        dtype=series.dtype,
        read=partial(tiff.read_box, path, 0),
        voxel={axis: 1e6 * number(metadata.get(f"VoxelSize{axis}")) for axis in "ZYX"},
        seconds=number(metadata.get("TimeIntervall")),
        channels=[
            Channel.coloured(name, int.from_bytes(bytes(rgba[:3]), "big")) for name, rgba in colours
        ],
        optics=_optics(
            metadata.get("ScanInformation") or {}, metadata.get("ChannelWavelength", ())
        ),
        origins=[{"Y": 1e6 * y, "X": 1e6 * x} for x, y, _ in places] if is_placed else [],
    )
    return scenes_of(path, [acquisition])


def _optics(scan: dict[str, Any], band_edges: ArrayLike) -> StatedOptics:
    """Return the optics, given the scan's settings and the edges of each emission band in metres.

    The pinhole is left out, since the magnification in front of it is not given.
    """
    emissions = (1e9 * np.reshape(band_edges, (-1, 2)).mean(axis=1)).tolist()
    lines = [
        number(laser.get("Wavelength"))
        for track in scan.get("Tracks", ())
        for laser in track.get("IlluminationChannels", ())
        if track.get("Acquire") and laser.get("Aquire")  # the format spells it so
    ]
    return optics_of(
        ["confocal"],
        objective=str(scan.get("Objective", "")),
        nanometres=emissions,
        excitations=[exciting_line(lines, emission) for emission in emissions or [0]],
    )
