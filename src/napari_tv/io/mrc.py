"""MRC2014, as electron microscopes write it."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np

from napari_tv.core.arrays.types import Array, Box, DType, Shape
from napari_tv.core.errors import InputError
from napari_tv.io import blocks
from napari_tv.io.formats import ending_of
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.safety import READ_AT_ONCE, cut_short, unsupported
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.units import converted

HOLDS = ("axes' names", "voxel size", "unit", "position")
_STACKS = (".mrcs", ".st", ".ali")
_IMOD = 1146047817  # its stamp; the lowest bit of the flags after it says that bytes are signed
# The fields of a source's header that a result gets back.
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
    """List the one image of an MRC file. A stack of images is no volume, and counts as time."""
    # Many programs leave the stamps out or fill them wrongly, of which mrcfile would only warn.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(path, header_only=True, permissive=True) as file,
    ):
        header = file.header.copy()
        voxel = file.voxel_size.item()
        extended = file.extended_header
    if extended is None or min(header.nx, header.ny, header.nz) < 1 or not 0 <= header.mode < 102:
        if header.map != mrcfile.constants.MAP_ID:  # other programs use these endings too
            raise unsupported("it is of some other format than MRC")
        raise cut_short("its header makes no sense")
    data = _pixels(path, header)
    # Tomograms often have the space group of a stack, but then a grid as deep as themselves.
    is_stack = header.ispg == 0 and (header.mz != header.nz or ending_of(path) in _STACKS)
    axes = "TYX" if data.ndim == 3 and is_stack else "TZYX"[-data.ndim :]
    cell_axes = _cell_axes(header)
    sizes = {
        name: float(f"{voxel[axis]:.7g}")
        for name, axis in cell_axes.items()
        if 0 < voxel[axis] < np.inf
    }
    origin = [header.origin.item()[cell_axes[name]] if name in cell_axes else 0.0 for name in axes]
    image = Image.of(data, axes, sizes, "Å" if sizes else "")
    image = replace(
        image, origin=tuple(origin), format_metadata={"mrc": header, "extended header": extended}
    )
    return {"0": lambda: replace(image, data=data.read_if_small(path, READ_AT_ONCE))}


def _pixels(path: Path, header: np.recarray) -> OnDisk:
    """Return a file's pixels, unread, if they are of a known type and all there."""
    if header.mode not in (0, 1, 2, 4, 6, 12):
        raise unsupported(f"its pixels are of mode {header.mode}")
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if _is_unsigned(header):
        dtype = np.dtype(np.uint8)
    shape = mrcfile.utils.data_shape_from_header(header)
    start = header.nbytes + int(header.nsymbt)
    claimed = dtype.itemsize * np.prod(shape, dtype=float)
    if claimed > path.stat().st_size - start:
        raise cut_short(f"its header claims {claimed:,.0f} bytes, more than it has")
    return OnDisk(shape, dtype.newbyteorder("="), partial(_read_box, path, dtype, start, shape))


def _is_unsigned(header: np.recarray) -> bool:
    """Whether a file's pixels are bytes from 0 to 255, as was usual before the standard of 2014."""
    if header.mode != 0:
        return False
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, count=2, offset=40)
    return not flags & 1 if stamp == _IMOD else bool(header.dmax > 127)


def _read_box(path: Path, dtype: DType, start: int, shape: Shape, box: Box) -> Array:
    """Copy a box out of the pixels that begin at the byte `start` of a file."""
    return np.array(np.memmap(path, dtype, "r", start, shape)[box])


def _cell_axes(header: np.recarray) -> dict[str, int]:
    """Return the axes of the cell that the columns (X), rows (Y) and sections (Z) run along."""
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    return dict(zip("XYZ", order if sorted(order) == [0, 1, 2] else [0, 1, 2], strict=True))


def write(path: Path, image: Image) -> list[str]:
    """Write an image, a volume, or a series of either. Return words for what was left out."""
    data = image.data if blocks.is_lazy(image.data) else np.asarray(image.data)
    axes = image.named_axes().replace("C", "T")
    if axes not in ("YX", "ZYX", "TYX", "TZYX"):
        raise InputError(f"MRC cannot hold the axes {image.axes}; save as .ome.tif instead.")
    stored = data
    if data.dtype.char not in "bBhHefF":  # integers of up to 16 bits, and up to single precision
        stored = data.astype(np.complex64 if data.dtype.kind == "c" else np.float32)
    if blocks.is_lazy(stored):
        _write_in_blocks(path, replace(image, data=stored), axes)
    else:
        with mrcfile.new(path, stored, overwrite=True) as file:
            _fill_header(file, image, axes)
    lost = {
        "double precision": data.dtype.itemsize > stored.dtype.itemsize,
        "channel axis": "C" in image.axes,
        "pixel size without a unit": image.is_sized and not image.unit,
    }
    return [words for words, is_lost in lost.items() if is_lost]


def _write_in_blocks(path: Path, image: Image, axes: str) -> None:
    """Write a lazy image. The header's minimum, maximum and mean are marked as unknown."""
    mode = mrcfile.utils.mode_from_dtype(image.data.dtype)
    extended = image.format_metadata.get("extended header")
    options = {"mrc_mode": mode, "extended_header": extended, "overwrite": True}
    with mrcfile.new_mmap(path, image.data.shape, **options) as file:
        _fill_header(file, image, axes)
        dtype, start = file.data.dtype, file.header.nbytes + int(file.header.nsymbt)
    blocks.fill(path, start, image.data.astype(dtype))


def _fill_header(file: mrcfile.mrcfile.MrcFile, image: Image, axes: str) -> None:
    """Give a new file what the image's MRC source said, if any, and its voxel size and origin."""
    if axes == "TYX":
        file.set_image_stack()
    voxel = [0.0] * 3
    origin = [0.0] * 3
    if (source := image.format_metadata.get("mrc")) is not None:
        for name in _KEPT:
            file.header[name] = source[name]
        if file.header.nsymbt == 0 and "extended header" in image.format_metadata:
            file.set_extended_header(image.format_metadata["extended header"])
        file.header.extra1 = source.extra1
        file.header.extra2 = source.extra2
        # These stay if the image has no axis Z.
        voxel[2] = source.cella.z / max(source.mz, 1)
        origin[2] = source.origin.z
    for name, cell_axis in _cell_axes(file.header).items():
        axis = axes.find(name)
        if axis >= 0 and image.units[axis]:
            voxel[cell_axis] = converted(image.spacing[axis], image.units[axis], "Å")
            origin[cell_axis] = converted(image.origin[axis], image.units[axis], "Å")
    file.voxel_size = tuple(voxel)
    file.header.origin = tuple(origin)
