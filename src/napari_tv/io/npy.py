"""NumPy's .npy as an image. It holds nothing but the pixels."""

from pathlib import Path

import numpy as np

from napari_tv.io import blocks
from napari_tv.io.arrays import open_npy
from napari_tv.pipeline.image import Image, Scenes

HOLDS = ()


def read(path: Path) -> Scenes:
    """List the one image of a .npy file, which is mapped read-only."""
    return {"0": lambda: Image.of(open_npy(path))}


def write(path: Path, image: Image) -> None:
    """Write an image's pixels as a .npy file."""
    data = image.data
    if blocks.is_lazy(data):
        offset = np.lib.format.open_memmap(path, "w+", data.dtype, data.shape).offset
        blocks.fill(path, offset, data)
        return
    with path.open("wb") as file:
        np.save(file, data)
