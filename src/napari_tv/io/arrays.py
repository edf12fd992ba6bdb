"""Plain arrays: NumPy's .npy and MATLAB's .mat, old and 7.3. Complex ones count as k-space."""

import math
from pathlib import Path

import h5py
import numpy as np
from numpy.lib import format as npy
from scipy import io as scipy_io

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.types import Array
from napari_tv.pipeline.kspace_axes import by_lengths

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


def _variables(path: Path) -> dict[str, Array]:
    """Return a file's complex arrays by name."""
    if path.suffix.lower() == ".npy":
        found = {"": open_npy(path)}
    elif h5py.is_hdf5(path):
        with h5py.File(path) as file:
            found = {}
            for name, item in file.items():
                if isinstance(item, h5py.Dataset) and item.dtype.names == ("real", "imag"):
                    checks.memory("it", 3.0 * item.nbytes, "Save fewer slices.")
                    stored = item[()].T  # MATLAB's order is Fortran's
                    found[name] = stored["real"] + np.complex64(1j) * stored["imag"]
    else:
        found = scipy_io.loadmat(path)
    arrays = {name: x for name, x in found.items() if isinstance(x, np.ndarray)}
    return {name: x for name, x in arrays.items() if x.dtype.kind == "c" and np.squeeze(x).ndim > 1}


def is_kspace(path: Path) -> bool:
    """Whether it holds a complex array of two or more axes."""
    return bool(_variables(path))


def read(path: Path, variable: str | None = None) -> KSpace:
    """Read the complex array. The file does not name its axes."""
    found = _variables(path)
    if not found:
        raise InputError("it holds no complex array of two or more axes, so no k-space.")
    names = [name for name in found if name.lower() in _USUAL_NAMES] or list(found)
    if variable is None and len(names) > 1:
        raise InputError(
            f"it holds several complex arrays, {names}; save one alone, or name it as variable "
            "to tv.io.read_kspace."
        )
    stored = found[checks.choice("variable", variable or names[0], found)].squeeze()
    checks.memory("it", 1.5 * stored.nbytes, "Save fewer slices.")
    data = np.array(stored, stored.dtype.newbyteorder("="))
    return by_lengths(data)
