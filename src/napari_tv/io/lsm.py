"""Zeiss's older LSM, which is TIFF with a description of its own."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Keywords
from napari_tv.io import tiff
from napari_tv.io.microscopes import Acquisition, number, optics_of, scenes_of
from napari_tv.pipeline.image import Channel, Scenes

_WORDS = {"P": "position", "M": "tile", "S": "C"}


def read(path: Path) -> Scenes:
    """List every position and tile."""
    with tiff.whole(path) as file:
        if not file.is_lsm:
            return tiff.read(path)
        notes, series = file.lsm_metadata, file.series[0]
        sizes = {_WORDS.get(x, x): n for x, n in zip(series.axes, series.shape, strict=True)}
    looks = notes.get("ChannelColors") or {}
    places = notes.get("TilePositions" if "tile" in sizes else "Positions")
    is_placed = places is not None and len({"tile", "position"} & sizes.keys()) == 1
    whole = Acquisition(
        "",
        sizes,
        series.dtype,
        partial(tiff.read_box, path, 0),
        {axis: 1e6 * number(notes.get(f"VoxelSize{axis}")) for axis in "ZYX"},
        number(notes.get("TimeIntervall")),
        [
            Channel.coloured(name, int.from_bytes(bytes(colour[:3]), "big"))
            for name, colour in zip(
                looks.get("ColorNames", ()), looks.get("Colors", ()), strict=False
            )
        ],
        _optics(notes),
        [{"Y": 1e6 * y, "X": 1e6 * x} for x, y, _ in places] if is_placed else [],
    )
    return scenes_of(path, [whole])


def _optics(notes: dict[str, Any]) -> Keywords:
    """The pinhole is left out, since the magnification in front of it is not given."""
    bands = np.reshape(notes.get("ChannelWavelength", ()), (-1, 2))
    objective = str((notes.get("ScanInformation") or {}).get("Objective", ""))
    return optics_of(
        "confocal", objective=objective, nanometres=(1e9 * bands.mean(axis=1)).tolist()
    )
