"""Plain arrays: NumPy's .npy and MATLAB's .mat, old and 7.3. Complex ones count as k-space."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy
from scipy import io as scipy_io

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import AmbiguousError, InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.pipeline.kspace_axes import guessed

_USUAL_NAMES = ("kspace", "ksp", "kdata", "data", "raw", "k")


def open_npy(path: Path) -> Array:
    """Map a .npy file, read-only. Pickled objects are refused, and never unpickled."""
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError("it holds pickled Python objects, which could run code; save numbers.")
        if (size := math.prod(shape) * dtype.itemsize) > path.stat().st_size - file.tell():
            raise InputError(
                f"its header claims {size:,} bytes, more than it has; it is cut short."
            )
    return np.load(path, mmap_mode="r", allow_pickle=False)


def variables(path: Path) -> dict[str, Array]:
    """Return a file's arrays of numbers by name, without their axes of length 1.

    A field of a struct is ``struct.field``. Variables kx, ky and kz also come as one.
    """
    if path.suffix.lower() == ".npy":
        found = {"": open_npy(path)}
    elif h5py.is_hdf5(path):
        with h5py.File(path) as file:
            found = dict(_fields(file))
    else:
        found = dict(_fields(scipy_io.loadmat(path, simplify_cells=True)))
    found = {name: x.squeeze() for name, x in found.items() if x.dtype.kind in "fc" and x.size > 1}
    for stem in [name[:-1] for name in found if name.endswith("x")]:
        names = [stem + axis for axis in "xyz" if stem + axis in found]
        if len(names) > 1 and len({found[name].shape for name in names}) == 1:
            found["+".join(names)] = np.stack([found[name] for name in names], axis=-1)
    return found


def _fields(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, item in struct.items():
        if isinstance(item, Mapping) and not name.startswith("#"):
            yield from _fields(item, f"{prefix}{name}.")
        elif isinstance(item, np.ndarray):
            yield prefix + name, item
        elif isinstance(item, h5py.Dataset) and item.shape:
            checks.memory("it", 3.0 * item.nbytes, "Save fewer slices.")
            stored = item[()].T  # MATLAB's order is Fortran's
            if stored.dtype.names == ("real", "imag"):
                stored = stored["real"] + np.complex64(1j) * stored["imag"]
            yield prefix + name, stored


def samples_among(found: Mapping[str, Array]) -> list[str]:
    """Return the names of the arrays that could be samples."""
    return [name for name, x in found.items() if x.dtype.kind == "c" and x.ndim > 1]


def is_kspace(path: Path) -> bool:
    """Whether it holds a complex array of two or more axes."""
    return bool(samples_among(variables(path)))


def read(path: Path) -> KSpace:
    """Read the complex array. The file does not name its axes."""
    return guessed(chosen(variables(path), None)[1])


def chosen(found: Mapping[str, Array], variable: str | None) -> tuple[str, Array]:
    """Return the name and a copy of the samples: those that are named, or the only likely ones."""
    if not (names := samples_among(found)):
        raise InputError("it holds no complex array of two or more axes, so no k-space.")
    if variable is None or names == [""]:
        likely = [name for name in names if names[1:] and _has_a_peak(found[name])] or names
        likely = [x for x in likely if x.lower().rpartition(".")[2] in _USUAL_NAMES] or likely
        if len(likely) > 1:
            raise AmbiguousError(
                f"it holds several complex arrays, {likely}; name the samples as variable.",
                {"variable": likely[0]},
            )
        variable = likely[0]
    stored = found[checks.choice("variable", variable, names)]
    checks.memory("it", 1.5 * stored.nbytes, "Save fewer slices.")
    return variable, np.array(stored, stored.dtype.newbyteorder("="))


def _has_a_peak(values: Array) -> bool:
    """Whether some values tower above the rest, as in k-space but not in a trajectory or maps."""
    sizes = np.abs(values[values != 0])
    return bool(sizes.size and sizes.max() > 15 * np.median(sizes))
