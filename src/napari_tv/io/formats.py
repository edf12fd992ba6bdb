"""Which format a file or folder has, and what a format cannot hold."""

from collections.abc import Sequence
from pathlib import Path

from napari_tv.core.errors import InputWarning, warn
from napari_tv.pipeline.image import Image

# Longer endings come before those that they end in.
FORMATS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "pictures"),
    **dict.fromkeys((".nii.gz", ".nii"), "nifti"),
    **dict.fromkeys((".mrc", ".mrcs", ".rec", ".map", ".st", ".ali"), "mrc"),
    ".npy": "npy",
    **dict.fromkeys((".ome.zarr", ".zarr"), "omezarr"),
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
    ".czi": "czi",
    ".nd2": "nikon",
    ".lif": "leica",
    ".lsm": "lsm",
    **dict.fromkeys((".dv", ".r3d"), "deltavision"),
}
MICROSCOPES = ("czi", "nikon", "leica", "lsm", "deltavision")
# The ending of a result, where it is not that of its input.
RESULT_ENDINGS = {"dicom": ".nii.gz", ".jpg": ".png", ".jpeg": ".png"}
RESULT_ENDINGS |= dict.fromkeys(MICROSCOPES, ".ome.tif")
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
