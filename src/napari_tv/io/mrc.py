"""MRC2014, as electron microscopes write it."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np

from napari_tv.core.arrays.types import Array, Box, DType, Shape
from napari_tv.core.errors import InputError
from napari_tv.io.formats import ending_of
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.safety import READ_AT_ONCE, cut_short, unsupported
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.units import converted

HOLDS = ("axes' names", "voxel size", "unit", "position")
_STACKS = (".mrcs", ".st", ".ali")
_IMOD = 1146047817  # its stamp; the lowest bit of the flags after it says that bytes are signed
_KEPT = (
    "nxstart",
    "nystart",
    "nzstart",
    "mapc",
    "mapr",
    "maps",
    "cellb",
    "nlabl",
    "label",
    "exttyp",
)


def read(path: Path) -> Scenes:
    """Read it. A stack of images is not a volume, and is kept apart like time."""
    # Many programs leave the stamps out or fill them wrongly, of which mrcfile would only warn.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(path, header_only=True, permissive=True) as file,
    ):
        header, cell = file.header.copy(), file.voxel_size.item()
        extended = file.extended_header
    if extended is None or min(header.nx, header.ny, header.nz) < 1 or not 0 <= header.mode < 102:
        if header.map != mrcfile.constants.MAP_ID:  # other programs use these endings too
            raise unsupported("it is of some other format than MRC")
        raise cut_short("its header makes no sense")
    if header.mode not in (0, 1, 2, 4, 6, 12):
        raise unsupported(f"its pixels are of mode {header.mode}")
    dtype = (
        np.dtype(np.uint8) if _is_unsigned(header) else mrcfile.utils.data_dtype_from_header(header)
    )
    shape = mrcfile.utils.data_shape_from_header(header)
    start = header.nbytes + int(header.nsymbt)
    if (claimed := dtype.itemsize * np.prod(shape, dtype=float)) > path.stat().st_size - start:
        raise cut_short(f"its header claims {claimed:,.0f} bytes, more than it has")
    data = OnDisk(shape, dtype.newbyteorder("="), partial(_box, path, dtype, start, shape))
    # Tomograms often have the space group of a stack, but then a grid as deep as themselves.
    is_stack = header.ispg == 0 and (header.mz != header.nz or ending_of(path) in _STACKS)
    axes = "TYX" if data.ndim == 3 and is_stack else "TZYX"[-data.ndim :]
    along = dict(zip("XYZ", _order(header), strict=True))
    sizes = {name: float(f"{cell[k]:.7g}") for name, k in along.items() if 0 < cell[k] < np.inf}
    image = Image.of(data, axes, sizes, "Å" if sizes else "")
    origin = [header.origin.item()[along[name]] if name in along else 0.0 for name in axes]
    own = {"mrc": header, "extended header": extended}
    image = replace(image, origin=tuple(origin), own=own)
    return {"0": lambda: replace(image, data=data.read_if_small(path, READ_AT_ONCE))}


def _is_unsigned(header: np.recarray) -> bool:
    """Whether it holds bytes from 0 to 255, as was usual before the standard of 2014."""
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, 2, 40)
    return bool(header.mode == 0 and (not flags & 1 if stamp == _IMOD else header.dmax > 127))


def _box(path: Path, dtype: DType, start: int, shape: Shape, box: Box) -> Array:
    return np.array(np.memmap(path, dtype, "r", start, shape)[box])


def _order(header: np.recarray) -> list[int]:
    """Return which axes of the cell the columns, the rows and the sections run along."""
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    return order if sorted(order) == [0, 1, 2] else [0, 1, 2]


def write(path: Path, image: Image) -> list[str]:
    """Write an image, a volume, or a series of either."""
    data, axes = np.asarray(image.data), image.named_axes().replace("C", "T")
    if axes not in ("YX", "ZYX", "TYX", "TZYX"):
        raise InputError(f"MRC cannot hold the axes {image.axes}; save as .ome.tif instead.")
    fits = data.dtype.char in "bBhHefF"
    stored = data if fits else data.astype(np.complex64 if data.dtype.kind == "c" else np.float32)
    with mrcfile.new(path, stored, overwrite=True) as file:
        if axes == "TYX":
            file.set_image_stack()
        for name in _KEPT if "mrc" in image.own else ():
            file.header[name] = image.own["mrc"][name]
        cell, origin = [0.0] * 3, [0.0] * 3
        if (header := image.own.get("mrc")) is not None:
            file.set_extended_header(image.own["extended header"])
            file.header.extra1, file.header.extra2 = header.extra1, header.extra2
            cell[2], origin[2] = header.cella.z / max(header.mz, 1), header.origin.z
        for name, k in zip("XYZ", _order(file.header), strict=True):
            if (axis := axes.find(name)) >= 0 and image.units[axis]:
                cell[k], origin[k] = (
                    converted(x[axis], image.units[axis], "Å")
                    for x in (image.spacing, image.origin)
                )
        file.voxel_size, file.header.origin = tuple(cell), tuple(origin)
    left = {
        "double precision": data.dtype.itemsize > stored.dtype.itemsize,
        "channel axis": "C" in image.axes,
        "pixel size without a unit": image.is_sized and not image.unit,
    }
    return [words for words, lost in left.items() if lost]
