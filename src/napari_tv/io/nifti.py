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
_CLEARLY_THICKER = 1.5  # times the median side of the voxel; set by hand
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}
HOLDS = ("axes' names", "voxel size", "unit", "frame interval", "position", "orientation")


def placed(
    data: Array, to_ras: Array, order: list[int], flips: list[bool], *, known: bool
) -> Image:
    """Return (..., Z, Y, X) as an image, given the matrix from its indices to RAS millimetres.

    `order` and `flips` say how Z, Y and X lay in the file, as in `Geometry`. The matrix is `known`
    if the file states it, and is otherwise a stand-in.
    """
    sides = np.linalg.norm(to_ras[:3, :3], axis=0)
    origin = np.linalg.solve(to_ras[:3, :3] / sides, to_ras[:3, 3])
    to_world = np.eye(4)
    to_world[:3, :3] = to_ras[:3, :3] / sides
    extra = data.ndim - 3
    return Image(
        data=data,
        axes=("Q" * extra + "CT")[2:] + "ZYX",
        spacing=(1.0,) * extra + tuple(sides.tolist()),
        origin=(0.0,) * extra + tuple(origin.tolist()),
        units=("",) * extra + ("mm",) * 3,
        geometry={"to_world": to_world.tolist(), "order": order, "flips": flips, "known": known},
    )


def _to_stored_indices(order: list[int], flips: list[bool], shape: tuple[int, ...]) -> Array:
    """Return the matrix from (Z, Y, X) indices of this shape to the file's."""
    matrix = np.zeros((4, 4))
    matrix[3, 3] = 1
    for axis, (stored, flip) in enumerate(zip(order, flips, strict=True)):
        matrix[stored, [axis, 3]] = (-1, shape[axis] - 1) if flip else (1, 0)
    return matrix


def read(path: Path) -> Scenes:
    """List a NIfTI file's one image. Slices are axial, unless another axis is clearly thicker."""
    return {"0": lambda: _image(path)}


def _image(path: Path) -> Image:
    """Read a NIfTI file as (..., Z, Y, X), turned for viewing."""
    file: Any = nibabel.load(path, mmap=False)
    data = _voxels(path, file)
    length_unit, time_unit = map(symbol, file.header.get_xyzt_units())
    affine = file.affine.copy()
    affine[:3] *= converted(1.0, length_unit, "mm")
    order, flips = _view(affine, data.shape)
    data = data.transpose(*range(data.ndim - 1, 2, -1), *order)
    data = _flipped(data, flips)
    to_ras = affine @ _to_stored_indices(order, flips, data.shape[-3:])
    known = bool(file.header["sform_code"] or file.header["qform_code"])
    image = placed(data, to_ras, order, flips, known=known)
    if time_unit in SECONDS and (interval := float(f"{file.header['pixdim'][4]:.7g}")) > 0:
        image = image.timed(interval, time_unit)
    return replace(image, format_metadata={"nifti": file.header})


def _voxels(path: Path, file: Any) -> Array:
    """Read the values of nibabel's `file`, in the stored order and with at least three axes."""
    claimed = file.get_data_dtype().itemsize * np.prod(file.shape, dtype=float)
    if path.suffix.lower() == ".nii" and claimed > path.stat().st_size - file.dataobj.offset:
        raise cut_short(f"its header claims {claimed:,.0f} bytes, more than it has")
    check_claim(path, claimed)
    data = np.asarray(file.dataobj)  # scaled by the header's slope and intercept
    if data.dtype.names:
        raise InputError("it holds colour voxels; only grey NIfTI images are supported.")
    data = data.reshape(data.shape + (1,) * (3 - data.ndim))
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def _view(affine: Array, shape: tuple[int, ...]) -> tuple[list[int], list[bool]]:
    """Return which stored axes are to be shown as Z, Y and X, and whether each is to be flipped."""
    ras_axes, signs = nibabel.io_orientation(affine).astype(int).T.tolist()
    # A single slice counts as very thick, so that it is seen face on.
    thickness = np.linalg.norm(affine[:3, :3], axis=0) * np.where(np.equal(shape[:3], 1), 1e6, 1)
    has_thick_slices = thickness.max() > _CLEARLY_THICKER * np.median(thickness)
    wanted_axes, wanted_signs = _VIEWS[ras_axes[thickness.argmax()] if has_thick_slices else 2]
    order = [ras_axes.index(axis) for axis in wanted_axes]
    flips = [signs[stored] != wanted for stored, wanted in zip(order, wanted_signs, strict=True)]
    return order, flips


def _flipped(data: Array, flips: list[bool]) -> Array:
    """Reverse those of the last three axes for which `flips` is true."""
    return np.flip(data, tuple(axis - 3 for axis in range(3) if flips[axis]))


def write(path: Path, image: Image) -> None:
    """Write an image as NIfTI. One that came from a medical file gets its affine back."""
    if "S" in image.axes:
        raise InputError("NIfTI is for grey images; save a colour image as TIFF or PNG.")
    image = _as_volumes(image)
    geometry = image.geometry or Image.UNPLACED
    order = geometry["order"]
    flips = geometry["flips"]
    source_header = image.format_metadata.get("nifti")
    if source_header is not None:
        unit = symbol(source_header.get_xyzt_units()[0])
    else:
        unit = image.unit if image.unit in _UNITS or not image.unit else "µm"

    data = np.asarray(image.data)
    to_position = np.diag([*image.sides[-3:], 1.0])
    to_position[:3, 3] = image.origin[-3:]
    from_stored = np.linalg.inv(_to_stored_indices(order, flips, data.shape[-3:]))
    affine = geometry["to_world"] @ to_position @ from_stored
    affine[:3] *= converted(1.0, image.unit, unit)
    data = _as_stored(data, order, flips)

    if source_header is None:
        file = nibabel.Nifti1Image(data, affine, dtype=data.dtype)
        file.header.set_xyzt_units(_UNITS.get(unit, "unknown"), "sec" if image.seconds else None)
        file.header["pixdim"][4] = image.seconds or 1
        if not geometry.get("known", True):  # a code of 0 claims no orientation
            file = nibabel.Nifti1Image(data, None, file.header)
            file.header["sform_code"] = file.header["qform_code"] = 0
    else:
        file = _with_source_header(source_header, data, affine)
    nibabel.save(file, path)


def _as_stored(data: Array, order: list[int], flips: list[bool]) -> Array:
    """Return (..., Z, Y, X) with its axes as they lay in the file, and in a type that NIfTI has."""
    extra = data.ndim - 3
    data = _flipped(data, flips).transpose(*(extra + np.argsort(order)), *range(extra - 1, -1, -1))
    substitutes = {"?": np.uint8, "e": np.float32}  # for booleans and half precision
    return data.astype(substitutes.get(data.dtype.char, data.dtype), copy=False)


def _as_volumes(image: Image) -> Image:
    """Return an image as (..., C, T, Z, Y, X), since NIfTI's fourth axis is always time."""
    image = replace(image, axes=image.named_axes(strict=False))
    needed = "XYZ" + "T" * ("C" in image.axes)
    for letter in (letter for letter in needed if letter not in image.axes):
        image = image.with_axis(0, letter, np.asarray(image.data)[None])
    return image.transposed(
        sorted(range(len(image.axes)), key=lambda axis: "CTZYX".find(image.axes[axis]))
    )


def _with_source_header(header: Any, data: Array, affine: Array) -> Any:
    """Return nibabel's image with a source's header, whose transforms move as the data have."""
    image_class = (
        nibabel.Nifti2Image if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Image
    )
    if data.ndim > len(header.get_data_shape()) and data.shape[-1] == 1:
        data = data[..., 0]
    file = image_class(data, None, header, dtype=data.dtype)
    moved = np.linalg.solve(header.get_best_affine(), affine)
    if not np.allclose(moved, np.eye(4), atol=1e-4):
        qform, q_code = header.get_qform(coded=True)
        sform, s_code = header.get_sform(coded=True)
        if q_code:
            file.header.set_qform(qform @ moved, int(q_code))
        file.header.set_sform(sform @ moved if s_code else affine, int(s_code) or "aligned")
    return file
