"""NIfTI, turned so that slices show as radiologists read them, and turned back when saved."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.io.safety import check_claim, cut_short
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.units import SECONDS, converted, symbol

# For slices across each RAS axis: the RAS axes of (Z, Y, X), and the direction in which each runs.
_VIEWS = {2: ((2, 1, 0), (1, -1, -1)), 1: ((1, 2, 0), (-1, -1, -1)), 0: ((0, 2, 1), (-1, -1, -1))}
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}
HOLDS = ("axes' names", "voxel size", "unit", "frame interval", "position", "orientation")


def placed(data: Array, to_ras: Array, order: list[int], flips: list[bool]) -> Image:
    """Return (..., Z, Y, X) as an image, given the matrix from its indices to RAS millimetres."""
    sides = np.linalg.norm(to_ras[:3, :3], axis=0)
    origin = np.linalg.solve(to_ras[:3, :3] / sides, to_ras[:3, 3])
    to_world = np.eye(4)
    to_world[:3, :3] = to_ras[:3, :3] / sides
    extra = data.ndim - 3
    return Image(
        data,
        ("Q" * extra + "CT")[2:] + "ZYX",
        (1.0,) * extra + tuple(sides.tolist()),
        (0.0,) * extra + tuple(origin.tolist()),
        ("",) * extra + ("mm",) * 3,
        {"to_world": to_world.tolist(), "order": order, "flips": flips},
    )


def _indices(order: list[int], flips: list[bool], shape: tuple[int, ...]) -> Array:
    """Return the matrix from (Z, Y, X) indices of this shape to the file's."""
    matrix = np.zeros((4, 4))
    matrix[3, 3] = 1
    for axis, (stored, flip) in enumerate(zip(order, flips, strict=True)):
        matrix[stored, [axis, 3]] = (-1, shape[axis] - 1) if flip else (1, 0)
    return matrix


def read(path: Path) -> Scenes:
    """Read it. Slices are axial, unless the voxels are clearly thicker along another axis."""
    return {"0": lambda: _image(path)}


def _image(path: Path) -> Image:
    file: Any = nibabel.load(path, mmap=False)
    claimed = file.get_data_dtype().itemsize * np.prod(file.shape, dtype=float)
    if path.suffix.lower() == ".nii" and claimed > path.stat().st_size - file.dataobj.offset:
        raise cut_short(f"its header claims {claimed:,.0f} bytes, more than it has")
    check_claim(path, claimed)
    data = np.asarray(file.dataobj)  # scaled by the header's slope and intercept
    if data.dtype.names:
        raise InputError("it holds colour voxels; only grey NIfTI images are supported.")
    data = data.reshape(data.shape + (1,) * (3 - data.ndim)).astype(
        data.dtype.newbyteorder("="), copy=False
    )
    affine = file.affine.copy()
    length, time = map(symbol, file.header.get_xyzt_units())
    affine[:3] *= converted(1.0, length, "mm")
    along, signs = nibabel.io_orientation(affine).astype(int).T.tolist()
    thickness = np.linalg.norm(affine[:3, :3], axis=0) * np.where(
        np.equal(data.shape[:3], 1), 1e6, 1
    )
    across = along[thickness.argmax()] if thickness.max() > 1.5 * np.median(thickness) else 2
    order = [along.index(axis) for axis in _VIEWS[across][0]]
    flips = [
        signs[stored] != wanted for stored, wanted in zip(order, _VIEWS[across][1], strict=True)
    ]
    data = data.transpose(*range(data.ndim - 1, 2, -1), *order)
    data = np.flip(data, tuple(axis - 3 for axis in range(3) if flips[axis]))
    image = placed(data, affine @ _indices(order, flips, data.shape[-3:]), order, flips)
    if time in SECONDS and (interval := float(f"{file.header['pixdim'][4]:.7g}")) > 0:
        image = image.timed(interval, time)
    return replace(image, own={"nifti": file.header})


def write(path: Path, image: Image) -> None:
    """Write it with its axes by name. One that came from a medical file gets its affine back."""
    if "S" in image.axes:
        raise InputError("NIfTI is for grey images; save a colour image as TIFF or PNG.")
    image = _as_volumes(image)
    geometry = image.geometry or Image.UNPLACED
    order, flips, data = geometry["order"], geometry["flips"], np.asarray(image.data)
    header = image.own.get("nifti")
    own = image.unit if header is None else symbol(header.get_xyzt_units()[0])
    unit = own if own in _UNITS or not image.unit or header is not None else "µm"
    position = np.diag([*image.sides[-3:], 1.0])
    position[:3, 3] = image.origin[-3:]
    affine = (
        geometry["to_world"] @ position @ np.linalg.inv(_indices(order, flips, data.shape[-3:]))
    )
    affine[:3] *= converted(1.0, image.unit, unit)
    data = np.flip(data, tuple(axis - 3 for axis in range(3) if flips[axis]))
    extra = data.ndim - 3
    data = data.transpose(*(extra + np.argsort(order)), *range(extra - 1, -1, -1))
    data = data.astype(
        {"?": np.uint8, "e": np.float32}.get(data.dtype.char, data.dtype), copy=False
    )
    if header is None:
        file = nibabel.Nifti1Image(data, affine, dtype=data.dtype)
        file.header.set_xyzt_units(_UNITS.get(unit, "unknown"), "sec" if image.seconds else None)
        file.header["pixdim"][4] = image.seconds or 1
        if not geometry.get("known", True):  # a code of 0 claims no orientation
            file = nibabel.Nifti1Image(data, None, file.header)
            file.header["sform_code"] = file.header["qform_code"] = 0
    else:
        file = _like(header, data, affine)
    nibabel.save(file, path)


def _as_volumes(image: Image) -> Image:
    """Return it as (..., C, T, Z, Y, X), since NIfTI's fourth axis is time whatever it holds."""
    image = replace(image, axes=image.named_axes(strict=False))
    needed = "XYZ" + "T" * ("C" in image.axes)
    for letter in (letter for letter in needed if letter not in image.axes):
        image = image.with_axis(0, letter, np.asarray(image.data)[None])
    return image.transposed(
        sorted(range(len(image.axes)), key=lambda a: "CTZYX".find(image.axes[a]))
    )


def _like(header: Any, data: Array, affine: Array) -> Any:
    """Return a file with its source's header. Both of its transforms move as the data have."""
    kind = nibabel.Nifti2Image if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Image
    if data.ndim > len(header.get_data_shape()) and data.shape[-1] == 1:
        data = data[..., 0]
    file = kind(data, None, header, dtype=data.dtype)
    moved = np.linalg.solve(header.get_best_affine(), affine)
    if not np.allclose(moved, np.eye(4), atol=1e-4):
        (qform, q_code), (sform, s_code) = header.get_qform(True), header.get_sform(True)
        if q_code:
            file.header.set_qform(qform @ moved, int(q_code))
        file.header.set_sform(sform @ moved if s_code else affine, int(s_code) or "aligned")
    return file
