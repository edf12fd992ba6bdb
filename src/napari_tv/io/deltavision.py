"""DeltaVision's files, which are a dialect of MRC."""

from functools import partial
from pathlib import Path

import numpy as np
from mrc import DVFile

from napari_tv.core.arrays.types import Array, Box
from napari_tv.io.microscopes import Acquisition, mean_step, optics_of, scenes_of
from napari_tv.pipeline.image import Channel, Scenes


def read(path: Path) -> Scenes:
    """List its one image. These microscopes are widefield."""
    with DVFile(path) as file:
        header, sizes, seconds = file.hdr, file.sizes, 0.0
        colours = [getattr(header, f"wave{k + 1}", 0) for k in range(sizes["C"])]
        if file.ext_hdr and header.n_floats > 1:
            sections = np.arange(np.prod(file.shape[:3])).reshape(file.shape[:3])
            firsts = np.moveaxis(sections, file.axes.index("T"), 0)[:, 0, 0]
            seconds = mean_step([file.ext_hdr.frame(int(k)).timeStampSeconds for k in firsts])
        whole = Acquisition(
            "",
            sizes,
            file.dtype,
            partial(_box, path),
            {"Z": header.dz, "Y": header.dy, "X": header.dx},
            seconds,
            [Channel(f"{colour} nm" if colour else "") for colour in colours],
            optics_of("widefield", objective=file.lens or "", nanometres=colours),
            is_deconvolved=b"DECON" in _titles(path).upper(),
        )
    return scenes_of(path, [whole])


def _titles(path: Path) -> bytes:
    """Return the header's lines on what has been done to the image."""
    with path.open("rb") as file:
        return file.read(1024)[224:]


def _box(path: Path, box: Box) -> Array:
    with DVFile(path) as file:
        return np.array(file.data[box])
