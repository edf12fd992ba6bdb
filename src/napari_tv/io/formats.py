"""Which format a file or folder has, and what a format cannot hold."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from napari_tv.core import findings
from napari_tv.pipeline.image import Image

# Longer endings come before those that they end in.
FORMATS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "pictures"),
    **dict.fromkeys((".nii.gz", ".nii"), "nifti"),
    **dict.fromkeys((".mrc", ".mrcs", ".rec", ".map", ".st", ".ali"), "mrc"),
    ".npy": "npy",
    **dict.fromkeys((".fits", ".fit", ".fts"), "fits"),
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


def without_ending(name: str) -> str:
    """Return a file's name without its ending, such as .ome.tif; folders before it are kept."""
    return name[: len(name) - len(ending_of(Path(name)))]


def uncertainty_beside(result: Path) -> Path:
    """Return the path for a result's uncertainty; a TIFF's if the format holds no fractions."""
    ending = ending_of(result)
    stem = without_ending(result.name)
    return result.with_name(
        f"{stem}.uncertainty{'.tif' if FORMATS.get(ending) == 'pictures' else ending}"
    )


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
        if is_zarr(path):
            return "omezarr"
        return "dicom" if any(map(is_dicom, path.iterdir())) else None
    return "dicom" if is_dicom(path) else None


def why_unavailable(path: Path) -> str:
    """Return what has to be installed before a file's format can be used, or ""."""
    if FORMATS.get(ending_of(path)) == "fits" and not find_spec("astropy"):
        return "FITS needs the package astropy; install it with 'pip install astropy'."
    return ""


def keeps_phase(path: Path) -> bool:
    """Whether a reconstruction goes into a file as complex values, and not as their magnitude."""
    return ending_of(path) in (".cfl", ".npy")


def without_trifles(image: Image, path: Path) -> Image:
    """Return an image less what a person who saves it need not be told is lost.

    That is its display ranges, if the format has no place for them, and what was never read.
    """
    metadata = {key: value for key, value in image.format_metadata.items() if key != "unread"}
    channels = image.channels
    if ending_of(path) not in (".tif", ".tiff", ".zarr", ".ome.zarr"):
        channels = tuple(channel._replace(limits=None) for channel in channels)
    return replace(image, channels=channels, format_metadata=metadata)


def facts(image: Image) -> list[str]:
    """Return words for each kind of metadata that an image has, such as "voxel size"."""
    sizes = zip(image.axes, image.spacing, strict=False)
    units = zip(image.axes, image.units, strict=False)
    _, imagej_metadata = image.format_metadata.get("imagej", ((), {}))
    has = {
        "axes' names": bool(set(image.axes) & set("TC")),
        "voxel size": any(size != 1 for axis, size in sizes if axis != "T"),
        "unit": bool(image.unit),
        "frame interval": any(unit for axis, unit in units if axis == "T"),
        "position": any(image.origin),
        "orientation": bool(image.geometry),
        "intensity calibration": "cf" in imagej_metadata,
        "channel names": any(channel.name for channel in image.channels),
        "colour tables": any(channel.colours is not None for channel in image.channels),
        "display ranges": any(channel.limits for channel in image.channels),
    }
    return [words for words, is_there in has.items() if is_there]


def leave_out(path: Path, lost: Sequence[str]) -> None:
    """Warn that the format of `path` cannot store what `lost` names, such as pixel sizes."""
    if lost:
        findings.issue([findings.NOT_IN_THE_FORMAT(ending=ending_of(path), things=", ".join(lost))])
