"""Reading and writing images in any of their formats, which go by the file's ending.

A format is a module with ``read(path)``, which returns a `Scenes`. One that can be written also
has ``write(path, image)`` and ``HOLDS``: those of `facts` that it keeps.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.io.safety import reading, replacing
from napari_tv.pipeline.image import Image, Scenes

# Longer endings come before those that they end in.
FORMATS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "pictures"),
    **dict.fromkeys((".nii.gz", ".nii"), "nifti"),
    **dict.fromkeys((".mrc", ".mrcs", ".rec"), "mrc"),
    ".npy": "npy",
    **dict.fromkeys((".ome.zarr", ".zarr"), "omezarr"),
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
    **dict.fromkeys((".czi", ".nd2", ".lif"), "vendors"),
}
# The ending of a result, where it is not that of its input.
RESULT_ENDINGS = {"dicom": ".nii.gz", "vendors": ".ome.tif", ".jpg": ".png", ".jpeg": ".png"}
WRITABLE = tuple(ending for ending, kind in FORMATS.items() if kind not in RESULT_ENDINGS)


def ending_of(path: Path) -> str:
    """Return a path's ending in lower case: one of `FORMATS`, or else its last suffix."""
    name = path.name.lower()
    return next((ending for ending in FORMATS if name.endswith(ending)), path.suffix.lower())


def is_zarr(path: Path) -> bool:
    """Whether a folder is a zarr array or group."""
    return any((path / name).exists() for name in (".zarray", ".zgroup", "zarr.json"))


def is_dicom(path: Path) -> bool:
    """Whether a file is DICOM, whose names often have no ending."""
    if not path.is_file() or path.name[0] == ".":
        return False
    if (ending := ending_of(path)) in FORMATS:
        return FORMATS[ending] == "dicom"
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def dicom_files(path: Path) -> list[Path]:
    """Return the DICOM files of a folder, or the file itself."""
    return list(filter(is_dicom, sorted(path.iterdir()) if path.is_dir() else [path]))


def format_of(path: Path) -> str | None:
    """Return the format of a file or folder, if it is one of ours."""
    if (ending := ending_of(path)) in FORMATS:
        return FORMATS[ending]
    if path.is_dir():
        return (
            "omezarr" if is_zarr(path) else "dicom" if any(map(is_dicom, path.iterdir())) else None
        )
    return "dicom" if is_dicom(path) else None


def _module(path: Path) -> ModuleType:
    if (kind := format_of(path)) is None:
        raise InputError(f"its ending is {ending_of(path)!r}; images may be {', '.join(FORMATS)}.")
    return import_module(f"napari_tv.io.{kind}")


def read_scenes(path: Path) -> Scenes:
    """List every image of a file. Each is read when it is called; a large one lazily."""

    def load(scene: Callable[[], Image]) -> Image:
        with reading(path):
            return scene()

    with reading(path):
        return {name: partial(load, scene) for name, scene in _module(path).read(path).items()}


def read_image(path: Path) -> Image:
    """Read a file that holds one image."""
    if len(scenes := read_scenes(path)) > 1:
        raise InputError(f"{path} holds {len(scenes)} images; give a file with one.")
    return next(iter(scenes.values()))()


def read_header(path: Path) -> Image | None:
    """Return a file's first image without reading its pixels, where the format allows that."""
    with reading(path):
        if (kind := format_of(path)) == "tiff":
            return _module(path).header(path)
        lazy = kind in ("omezarr", "mrc")
        return next(iter(_module(path).read(path).values()))() if lazy else None


def facts(image: Image) -> list[str]:
    """Return what an image says of itself, besides its pixels."""
    timed = [unit for x, unit in zip(image.axes, image.units, strict=False) if x == "T" and unit]
    said = {
        "axes' names": bool(set(image.axes) & set("TC")),
        "voxel size": any(
            size != 1 for x, size in zip(image.axes, image.spacing, strict=False) if x != "T"
        ),
        "unit": image.unit,
        "frame interval": timed,
        "position": any(image.origin),
        "orientation": image.geometry,
        "intensity calibration": "cf" in image.own.get("imagej", ((), {}))[1],
        "channel names": any(channel.name for channel in image.channels),
        "colour tables": any(channel.colours is not None for channel in image.channels),
        "display ranges": any(channel.limits for channel in image.channels),
    }
    return [fact for fact, value in said.items() if value]


def leave_out(path: Path, left: Sequence[str]) -> None:
    """Warn of what a file cannot hold."""
    if left:
        warn(InputWarning(f"A {ending_of(path)} file cannot hold the {', '.join(left)}; left out."))


def paths_for(path: Path, count: int) -> list[Path]:
    """Return the files for some images: TIFF and zarr hold them all, and the rest are numbered."""
    ending = ending_of(path)
    if count == 1 or FORMATS.get(ending) in ("tiff", "omezarr"):
        return [path]
    stem = path.name[: -len(ending)]
    return [path.with_name(f"{stem}-{k + 1}{path.name[len(stem) :]}") for k in range(count)]


def write_scenes(path: Path, scenes: Scenes) -> None:
    """Write images to `paths_for` them. Nothing is replaced before all the new files are whole."""
    if ending_of(path) not in WRITABLE:
        raise InputError(f"{path.name} cannot be written; choose one of {', '.join(WRITABLE)}.")
    module, paths = _module(path), paths_for(path, len(scenes))
    if FORMATS[ending_of(path)] == "omezarr":
        import_module("napari_tv.io.zarr_writer").write_scenes(path, scenes)
        return
    with ExitStack() as stack:
        drafts = [stack.enter_context(replacing(one)) for one in paths]
        if hasattr(module, "write_scenes"):
            leave_out(path, module.write_scenes(drafts[0], scenes))
            return
        for draft, load in zip(drafts, scenes.values(), strict=True):
            image = load()
            left = module.write(draft, image) or []
            leave_out(path, [fact for fact in facts(image) if fact not in module.HOLDS] + left)


def write_image(path: Path, image: Image) -> None:
    """Write one image."""
    write_scenes(path, {"0": lambda: image})


def as_stored(image: Image, path: Path, own: Any, *, keep_type: bool) -> Image:
    """Return a result in its input's `own` type if that is asked for, or if the format needs it."""
    own = np.dtype(own)
    if unread := image.own.get("unread"):
        warn(InputWarning(f"The result does not keep the input's {', '.join(unread)}."))
    if FORMATS.get(ending_of(path)) == "pictures" and own.kind not in "bu":
        raise InputError(
            f"{ending_of(path)} holds only whole numbers from 0; save as .tif instead."
        )
    needed = keep_type or FORMATS.get(ending_of(path)) == "pictures"
    return as_type(image, own) if needed else image


def as_type(image: Image, dtype: Any) -> Image:
    """Return an image in another type. To integers it is rounded and clipped, and NaN is 0."""
    data, dtype = image.data, np.dtype(dtype).newbyteorder("=")
    if dtype.kind == "b":
        data = data >= 0.5
    elif dtype.kind in "iu":
        limits = np.iinfo(dtype)
        data = data.astype(float) if dtype.itemsize > 2 else data
        top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        data = np.nan_to_num(data).round().clip(limits.min, top)
    return replace(image, data=data.astype(dtype))
