"""Pixels that stay in their file until a part of them is asked for."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.io.safety import check_claim


class OnDisk:
    """An array that is read by slicing, through ``read(box)``.

    That opens the file for each call. So the array travels to a worker by its file's name, and
    never holds the file, which Windows could then not replace.
    """

    def __init__(self, shape: Shape, dtype: DTypeLike, read: Callable[[Box], Array]) -> None:
        self._read = read
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        self.ndim = len(shape)
        self.size = math.prod(shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        """Read the least box that holds the wanted pixels, and pick them out of that."""
        box = []
        within_box: list[slice | Array] = []
        for length, axis_key in zip(self.shape, _one_per_axis(key, self.ndim), strict=True):
            indices = np.arange(length)[axis_key]
            first, last = (int(indices.min()), int(indices.max())) if indices.size else (0, 0)
            box.append(slice(first, last + 1))
            if isinstance(axis_key, slice) and indices.size:
                within_box.append(slice(None, None, axis_key.step))
            else:
                within_box.append(indices - first)
        return np.asarray(self._read(tuple(box)), self.dtype)[tuple(within_box)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def read_if_small(self, path: Path, most: float) -> Any:
        """Return the pixels if they take no more than `most` bytes, or else this lazy array."""
        check_claim(path, self.nbytes, in_memory=self.nbytes <= most)
        return self[...] if self.nbytes <= most else self


def _one_per_axis(key: Any, ndim: int) -> list[Any]:
    """Return an array's index with full slices for its ellipsis, or for the axes that it omits."""
    keys = list(key) if isinstance(key, tuple) else [key]
    ellipsis = next((place for place, one in enumerate(keys) if one is ...), len(keys))
    given = sum(one is not ... for one in keys)
    keys[ellipsis : ellipsis + 1] = [slice(None)] * (ndim - given)
    return keys


def by_planes(box: Box, outer: int, plane: Callable[[Shape], Array]) -> Array:
    """Assemble a box from planes: ``plane(index)`` is its part at an index of the `outer` axes.

    Those are its first axes. Cancel is heeded between planes.
    """
    planes = []
    for index in itertools.product(*(range(side.start, side.stop) for side in box[:outer])):
        checkpoint()
        planes.append(plane(index))
    return np.reshape(planes, [side.stop - side.start for side in box])
