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
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri.kspace import KSpace
from napari_tv.pipeline.kspace_axes import guessed

_USUAL_NAMES = ("kspace", "ksp", "kdata", "data", "raw", "k")


def open_npy(path: Path) -> Array:
    """Map a .npy file, read-only. Pickled objects are refused, and never unpickled."""
    with path.open("rb") as file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError("it holds pickled Python objects, which could run code; save numbers.")
        size = math.prod(shape) * dtype.itemsize
        if size > path.stat().st_size - file.tell():
            raise InputError(
                f"its header claims {size:,} bytes, more than it has; it is cut short."
            )
    return np.load(path, mmap_mode="r", allow_pickle=False)


def variables(path: Path) -> dict[str, Array]:
    """Return a file's arrays of numbers by name, without their axes of length 1.

    A field of a struct is ``struct.field``. Variables kx, ky and kz also come as one.
    """
    if path.suffix.lower() == ".npy":
        arrays = {"": open_npy(path)}
    elif h5py.is_hdf5(path):
        with h5py.File(path) as file:
            arrays = dict(_fields(file))
    else:
        arrays = dict(_fields(scipy_io.loadmat(path, simplify_cells=True)))
    arrays = {
        name: array.squeeze()
        for name, array in arrays.items()
        if array.dtype.kind in "fc" and array.size > 1
    }
    for stem in [name[:-1] for name in arrays if name.endswith("x")]:
        names = [stem + axis for axis in "xyz" if stem + axis in arrays]
        if len(names) > 1 and len({arrays[name].shape for name in names}) == 1:
            arrays["+".join(names)] = np.stack([arrays[name] for name in names], axis=-1)
    return arrays


def _fields(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Yield each array of a MATLAB file or struct with its dotted name, at any depth."""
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


def samples_among(arrays: Mapping[str, Array]) -> list[str]:
    """Return the names of the arrays that could be k-space: complex, with two or more axes."""
    return [name for name, array in arrays.items() if array.dtype.kind == "c" and array.ndim > 1]


def is_kspace(path: Path) -> bool:
    """Whether a .npy or .mat file holds a complex array of two or more axes."""
    return bool(samples_among(variables(path)))


def read(path: Path) -> KSpace:
    """Read the k-space in a .npy or .mat file, and guess its axes, which are not named."""
    return guessed(chosen(variables(path), None)[1])


def chosen(arrays: Mapping[str, Array], variable: str | None) -> tuple[str, Array]:
    """Return the name and a copy of the k-space among a file's arrays, by default the likeliest."""
    names = samples_among(arrays)
    if not names:
        raise InputError("it holds no complex array of two or more axes, so no k-space.")
    if variable is None or names == [""]:  # the one array of a .npy file has no name
        variable = _likeliest(arrays, names)
    stored = arrays[checks.choice("variable", variable, names)]
    checks.memory("it", 1.5 * stored.nbytes, "Save fewer slices.")
    return variable, np.array(stored, stored.dtype.newbyteorder("="))


def _likeliest(arrays: Mapping[str, Array], names: list[str]) -> str:
    """Return which of some complex arrays is k-space, by its peak and then by its name."""
    if len(names) > 1:
        names = [name for name in names if _has_a_peak(arrays[name])] or names
    names = [name for name in names if name.lower().rpartition(".")[2] in _USUAL_NAMES] or names
    if len(names) > 1:
        question = Message(
            "it holds several complex arrays, {names}; name the samples {where}.",
            names=names,
            where=Phrase.WHERE_TO_ANSWER,
            argument="variable",
        )
        raise AmbiguousError(question, {"variable": names[0]})
    return names[0]


def _has_a_peak(values: Array) -> bool:
    """Whether some values tower above the rest, as in k-space but not in a trajectory or maps."""
    magnitudes = np.abs(values[values != 0])
    return bool(magnitudes.size and magnitudes.max() > 15 * np.median(magnitudes))  # set by hand
