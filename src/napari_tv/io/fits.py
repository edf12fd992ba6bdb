"""Astronomy's FITS, through astropy. The rows stay in the file's order, as astropy gives them."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.errors import InputError
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.safety import READ_AT_ONCE, cut_short, unsupported
from napari_tv.pipeline.image import Image, Scenes, Titled

HOLDS = ()
# These cards describe the stored numbers, and are false of a result.
_OF_THE_PIXELS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


def read(path: Path) -> Scenes:
    """List each image of a FITS file, among its primary unit and its extensions."""
    with fits.open(path, memmap=False) as units:
        images = [
            Titled(unit.name, partial(_image, path, index))
            for index, unit in enumerate(units)
            if unit.is_image and len(unit.shape) > 0 and all(unit.shape)
        ]
    if not images:
        raise unsupported("it holds no image")
    return {str(number): image for number, image in enumerate(images)}


def _image(path: Path, index: int) -> Image:
    """Read the image in the file's unit number `index`. A large one stays on disk."""
    with fits.open(path, memmap=False) as units:
        unit = units[index]
        header = unit.header.copy()
        shape = unit.shape
        place = unit.fileinfo()
    if place["datLoc"] + place["datSpan"] - 2880 >= path.stat().st_size:  # blocks of 2880 bytes
        raise cut_short("its pixels end early")
    read_box = partial(_read_box, path, index)
    dtype = read_box((slice(0, 1),) * len(shape)).dtype.newbyteorder("=")
    pixels = OnDisk(shape, dtype, read_box).read_if_small(path, READ_AT_ONCE)
    return replace(Image.of(pixels), format_metadata={"fits": header})


def _read_box(path: Path, index: int, box: Box) -> Array:
    """Read a box of the unit number `index`, in the values that the header scales it to."""
    with fits.open(path, memmap=False) as units:
        return np.array(units[index].section[box])


def write(path: Path, image: Image) -> None:
    """Write an image as a primary unit, with the header of its source if that was FITS."""
    data = np.asarray(image.data)
    if data.dtype.kind not in "iuf":
        raise InputError(f"FITS cannot hold pixels of type {data.dtype}; save as .npy instead.")
    header = image.format_metadata.get("fits", fits.Header()).copy(strip=True)
    for key in _OF_THE_PIXELS:
        header.remove(key, ignore_missing=True)
    with path.open("wb") as file:
        fits.PrimaryHDU(data, header).writeto(file, output_verify="silentfix+ignore")
