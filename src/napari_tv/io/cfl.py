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

_ALONG = re.compile(r"phantom\b.* -t|nufft\b(?!.* -[ia])")  # commands that sample a trajectory


def _pair(path: Path) -> tuple[Path, Path]:
    stem = path.stem if path.suffix.lower() in (".cfl", ".hdr") else path.name

    def file(ending: str) -> Path:
        if path.suffix.lower() == ending:
            return path
        spellings = [path.with_name(stem + x) for x in (ending, ending.upper())]
        return next((x for x in spellings if x.exists()), spellings[path.suffix.isupper()])

    return file(".hdr"), file(".cfl")


def files_of(path: Path) -> list[Path]:
    """Return the files that a path stands for: both of a BART pair, or else the path alone."""
    return list(_pair(path))[::-1] if path.suffix.lower() in (".cfl", ".hdr") else [path]


def is_kspace(path: Path) -> bool:
    """Whether both files are there; Analyze and ENVI images have a .hdr too."""
    return path.suffix.lower() == ".cfl" or _pair(path)[1].exists()


def read(path: Path) -> KSpace:
    """Read them, leaving out the dimensions of length 1."""
    data, said = read_array(path)
    kept = [axis for axis, n in enumerate(data.shape) if n > 1] or [0]
    batch = [axis for axis in kept if axis > BART_COILS]
    letters = "".join({BART_TIME: "T", BART_SLICES: "Z"}.get(axis, "Q") for axis in batch)
    space = [axis for axis in kept if axis < BART_COILS]
    header = Header((*batch, *space), lacks_trajectory=len(data) == 1 and bool(_ALONG.match(said)))
    return KSpace.where_nonzero(
        data.reshape([data.shape[axis] for axis in kept], order="F"),
        kept.index(BART_COILS) if BART_COILS in kept else None,
        batch_axes=tuple(map(kept.index, batch)),
        header=header,
        letters=letters.replace("Z", "Q") if len(space) > 2 else letters,
    )


def read_array(path: Path) -> tuple[Array, str]:
    """Return the values with all their dimensions, and the command that made them if it is said."""
    header, values = _pair(path)
    if not (header.exists() and values.exists()):
        raise InputError(f"BART data need both {header.name} and {values.name}.")
    lines = [line.strip() for line in header.read_text("utf-8-sig").splitlines() if line.strip()]
    after = lines.index("# Dimensions") + 1 if "# Dimensions" in lines[:-1] else None
    words = [] if after is None else lines[after].split()
    if not words or not all(word.isdecimal() and int(word) for word in words):
        raise InputError(f"{header.name} has no line of positive numbers after '# Dimensions'.")
    dims = [int(word) for word in words]
    if (size := values.stat().st_size) != 8 * math.prod(dims):
        raise InputError(
            f"{header.name} claims {8 * math.prod(dims):,} bytes, but {values.name} has {size:,}; "
            "one of them is damaged or cut short."
        )
    checks.memory("it", 1.5 * size, "Split it into slices with BART.")
    command = lines[lines.index("# Command") + 1] if "# Command" in lines[:-1] else ""
    return np.fromfile(values, "<c8").reshape(dims, order="F"), command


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
