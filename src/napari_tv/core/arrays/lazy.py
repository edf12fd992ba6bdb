"""Lazy arrays, such as zarr's: taking parts and passing them on without loading any pixels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Box, Sliceable


def is_in_memory(array: object) -> bool:
    """Whether an array's values are all at hand, and not in a file or yet to be computed."""
    return isinstance(array, np.ndarray) and not isinstance(array, np.memmap)


def window(array: Any, index: Sequence[slice | int]) -> Sliceable:
    """Return ``array[index]``, for whole numbers and slices without a step, as lazy as it is."""
    index = (*index, *[slice(None)] * (len(array.shape) - len(index)))
    takes_all = all(
        isinstance(part, slice) and len(range(length)[part]) == length
        for part, length in zip(index, array.shape, strict=True)
    )
    if takes_all:
        return array
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return array[index]
    return _Window(array, index)


class _Window:
    """A part of an array that would be read if it were sliced. Only slicing the part reads."""

    def __init__(self, array: Sliceable, index: Sequence[slice | int]) -> None:
        self._array = array
        # For each axis of the array: a range of positions, or one position if the axis is dropped.
        self._ranges = [range(n)[part] for part, n in zip(index, array.shape, strict=True)]
        self.shape = tuple(len(part) for part in self._ranges if isinstance(part, range))
        self.dtype = array.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, box: Any) -> Array:
        if not isinstance(box, tuple):
            box = () if box is ... else (box,)
        requested = iter(box)
        slices = []
        dropped = []
        for axis, part in enumerate(self._ranges):
            positions = part[next(requested, slice(None))] if isinstance(part, range) else part
            if isinstance(positions, range):
                slices.append(slice(positions.start, positions.stop))
            else:
                slices.append(slice(positions, positions + 1))
                dropped.append(axis)
        return np.asanyarray(self._array[tuple(slices)]).squeeze(tuple(dropped))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


class ByWindows:
    """A dask array of which each window is computed by itself, so that none is kept for the next.

    That suits one that is cheap to compute, such as a part of a file.
    """

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, box: Any) -> Array:
        return self._array[box].compute(scheduler="synchronous")


class _Mapped:
    """A memory-mapped file that travels to a worker by its name, and not as its content."""

    def __init__(self, array: np.memmap[Any, Any]) -> None:
        self.shape, self.dtype = array.shape, array.dtype
        self._memmap_arguments = (
            array.filename,
            array.dtype,
            "r",
            array.offset,
            array.shape,
            "CF"[np.isfortran(array)],
        )

    def __getitem__(self, box: Box) -> Array:
        return np.array(np.memmap(*self._memmap_arguments)[box])  # type: ignore[call-overload]


def portable(array: Any) -> Sliceable:
    """Return an array in the form in which it is cheapest to send to a worker.

    A memory map goes by its file's name, unless the file would not give the same array: for a view
    of a map, or a copy-on-write one (mode "c").
    """
    is_whole_file = isinstance(array, np.memmap) and not isinstance(array.base, np.ndarray)
    return _Mapped(array) if is_whole_file and array.filename and array.mode != "c" else array
