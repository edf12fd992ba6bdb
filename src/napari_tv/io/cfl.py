"""BART's pair of files: a text header with the dimensions, and complex64 in Fortran order.

Dimensions 0 to 2 are space and 3 is coils. The rest are batch axes: 4 is sets of maps, 5 echoes,
10 time and 13 slices. Samples along a trajectory have 1 in dimension 0, and it has 3 there.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.mri.kspace import BART_COILS, BART_SLICES, BART_TIME, Header, KSpace
from napari_tv.io.safety import PathLike, replacing
from napari_tv.pipeline.image import Image

_SAMPLES_A_TRAJECTORY = re.compile(r"phantom\b.* -t|nufft\b(?!.* -[ia])")  # BART's commands


def _pair(path: Path) -> tuple[Path, Path]:
    """Return the .hdr and the .cfl file, given either of them or their common stem."""
    stem = path.stem if path.suffix.lower() in (".cfl", ".hdr") else path.name

    def with_ending(ending: str) -> Path:
        if path.suffix.lower() == ending:
            return path
        lower = path.with_name(stem + ending)
        upper = path.with_name(stem + ending.upper())
        same_case = upper if path.suffix.isupper() else lower
        return next((file for file in (lower, upper) if file.exists()), same_case)

    return with_ending(".hdr"), with_ending(".cfl")


def files_of(path: Path) -> list[Path]:
    """Return the files that a path stands for: both of a BART pair, or else the path alone."""
    return list(_pair(path))[::-1] if path.suffix.lower() in (".cfl", ".hdr") else [path]


def is_kspace(path: Path) -> bool:
    """Whether a file is BART's. A .hdr needs its .cfl, since Analyze and ENVI have one too."""
    return path.suffix.lower() == ".cfl" or _pair(path)[1].exists()


def read(path: Path) -> KSpace:
    """Read a BART pair as k-space, leaving out the dimensions of length 1."""
    data, command = read_array(path)
    kept = [axis for axis, length in enumerate(data.shape) if length > 1] or [0]
    batch = [axis for axis in kept if axis > BART_COILS]
    letters = "".join({BART_TIME: "T", BART_SLICES: "Z"}.get(axis, "Q") for axis in batch)
    space = [axis for axis in kept if axis < BART_COILS]
    lacks_trajectory = len(data) == 1 and bool(_SAMPLES_A_TRAJECTORY.match(command))
    header = Header((*batch, *space), lacks_trajectory=lacks_trajectory)
    return KSpace.where_nonzero(
        data.reshape([data.shape[axis] for axis in kept], order="F"),
        kept.index(BART_COILS) if BART_COILS in kept else None,
        batch_axes=tuple(map(kept.index, batch)),
        header=header,
        letters=letters.replace("Z", "Q") if len(space) > 2 else letters,
    )


def read_array(path: Path) -> tuple[Array, str]:
    """Return a pair's values with all their dimensions, and the command that made them or ""."""
    header, values = _pair(path)
    if not (header.exists() and values.exists()):
        raise InputError(f"BART data need both {header.name} and {values.name}.")
    lines = [line.strip() for line in header.read_text("utf-8-sig").splitlines() if line.strip()]
    words = _line_after("# Dimensions", lines).split()
    if not words or not all(word.isdecimal() and int(word) for word in words):
        raise InputError(f"{header.name} has no line of positive numbers after '# Dimensions'.")
    dims = [int(word) for word in words]
    if (size := values.stat().st_size) != 8 * math.prod(dims):
        raise InputError(
            f"{header.name} claims {8 * math.prod(dims):,} bytes, but {values.name} has {size:,}; "
            "one of them is damaged or cut short."
        )
    checks.memory("it", 1.5 * size, "Split it into slices with BART.")
    return np.fromfile(values, "<c8").reshape(dims, order="F"), _line_after("# Command", lines)


def _line_after(heading: str, lines: list[str]) -> str:
    """Return the line of a header that follows a heading, or ""."""
    return lines[lines.index(heading) + 1] if heading in lines[:-1] else ""


def in_dimensions(data: Array, dims: Sequence[int]) -> Array:
    """Return an array with each axis in one of BART's dimensions, if there is one for each."""
    if len(dims) != data.ndim:
        return data
    wide = np.expand_dims(data, tuple(range(data.ndim, max(dims) + 1)))
    return np.moveaxis(wide, range(data.ndim), dims)


def write_cfl(path: PathLike, array: ArrayLike) -> None:
    """Write an array as BART's .cfl and .hdr, with its axes as the dimensions 0, 1, 2 and so on.

    Existing files are replaced only when the new ones are whole.
    """
    data = np.asarray(checks.lazy_array("array", array), "<c8")
    header, values = _pair(Path(path))
    with replacing(header) as text, replacing(values) as binary:
        binary.write_bytes(data.tobytes(order="F"))
        text.write_text(f"# Dimensions\n{' '.join(map(str, data.shape))}\n", newline="\n")


def write_image(path: Path, image: Image) -> None:
    """Write an image for BART, in the dimensions of its scan if that came from BART."""
    write_cfl(path, in_dimensions(np.asarray(image.data), image.format_metadata.get("bart", ())))
