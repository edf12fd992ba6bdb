"""DeltaVision's files, which are a dialect of MRC."""

from functools import partial
from pathlib import Path

import numpy as np
from mrc import DVFile

from napari_tv.core.arrays.types import Array, Box
from napari_tv.io.microscopes import Acquisition, mean_step, optics_of, scenes_of
from napari_tv.pipeline.image import Channel, Scenes


def read(path: Path) -> Scenes:
    """List the one image of a DeltaVision file. These microscopes are widefield."""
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
            optics=optics_of("widefield", objective=file.lens or "", nanometres=emissions),
            is_deconvolved=b"DECON" in _titles(path).upper(),
        )
    return scenes_of(path, [acquisition])


def _frame_interval(file: DVFile) -> float:
    """Return the mean seconds between time points, from the extended header; 0 if it has none."""
    if not (file.ext_hdr and file.hdr.n_floats > 1):
        return 0.0
    sections = np.arange(np.prod(file.shape[:3])).reshape(file.shape[:3])
    first_of_each_time = np.moveaxis(sections, file.axes.index("T"), 0)[:, 0, 0]
    stamps = [file.ext_hdr.frame(int(section)).timeStampSeconds for section in first_of_each_time]
    return mean_step(stamps)


def _titles(path: Path) -> bytes:
    """Return the header's lines on what has been done to the image."""
    with path.open("rb") as file:
        return file.read(1024)[224:]


def _read_box(path: Path, box: Box) -> Array:
    """Copy a box of pixels out of the file, which is closed again."""
    with DVFile(path) as file:
        return np.array(file.data[box])
