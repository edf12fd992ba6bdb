"""DeltaVision's files, which are a dialect of MRC."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mrc import DVFile

from napari_tv.core.arrays.types import Array, Box
from napari_tv.io.microscopes import Acquisition, mean_step, scenes_of
from napari_tv.io.stated_optics import (
    kind_named,
    optics_of,
)
from napari_tv.pipeline.image import Channel, Scenes


def read(path: Path) -> Scenes:
    """List the one image of a DeltaVision file."""
    titles = _titles(path)
    with DVFile(path) as file:
        header = file.hdr
        emissions = [getattr(header, f"wave{index + 1}", 0) for index in range(file.sizes["C"])]
        acquisition = Acquisition(
            name="",
            sizes=file.sizes,
            dtype=file.dtype,
            read=partial(_read_box, path),
            voxel={"Z": header.dz, "Y": header.dy, "X": header.dx},
            seconds=_frame_interval(file),
            channels=[Channel(f"{emission} nm" if emission else "") for emission in emissions],
            optics=optics_of(
                [_kind(titles)],
                objective=file.lens or "",
                nanometres=emissions,
                excitations=[frame.exWavelen for frame in _first_of_each(file, "C", floats=11)],
            ),
            is_deconvolved="DECON" in titles.upper(),
        )
    return scenes_of(path, [acquisition])


def _frame_interval(file: DVFile) -> float:
    """Return the mean seconds between time points, from the extended header; 0 if it has none."""
    return mean_step([frame.timeStampSeconds for frame in _first_of_each(file, "T", floats=2)])


def _first_of_each(file: DVFile, axis: str, floats: int) -> list[Any]:
    """Return the extended header of the first section at each index along an axis.

    There are none unless it has at least so many `floats`.
    """
    if not (file.ext_hdr and file.hdr.n_floats >= floats):
        return []
    sections = np.arange(np.prod(file.shape[:3])).reshape(file.shape[:3])
    firsts = np.moveaxis(sections, file.axes.index(axis), 0)[:, 0, 0]
    return [file.ext_hdr.frame(int(section)) for section in firsts]


def _kind(titles: str) -> str:
    """Return the kind of microscope: widefield, unless the titles name another of the maker's."""
    named = kind_named(titles.replace("_", " "))
    return named if named in ("sim", "tirf", "localisation") else "widefield"


def _titles(path: Path) -> str:
    """Return the header's lines on what has been done to the image."""
    with path.open("rb") as file:
        return file.read(1024)[224:].decode("latin-1")


def _read_box(path: Path, box: Box) -> Array:
    """Copy a box of pixels out of the file, which is closed again."""
    with DVFile(path) as file:
        return np.array(file.data[box])
