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
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read
        self.ndim, self.size = len(shape), math.prod(shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        keys = list(key) if isinstance(key, tuple) else [key]
        rest = next((k for k, x in enumerate(keys) if x is ...), len(keys))
        keys[rest : rest + 1] = [slice(None)] * (self.ndim - sum(x is not ... for x in keys))
        box, within = [], list[Any]()
        for size, one in zip(self.shape, keys, strict=True):
            taken = np.arange(size)[one]
            first, last = (int(taken.min()), int(taken.max())) if taken.size else (0, 0)
            box.append(slice(first, last + 1))
            is_plain = isinstance(one, slice) and taken.size
            within.append(slice(None, None, one.step) if is_plain else taken - first)
        return np.asarray(self._read(tuple(box)), self.dtype)[tuple(within)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def read_if_small(self, path: Path, most: float) -> Any:
        """Return its pixels if they take at most some bytes, or else itself."""
        check_claim(path, self.nbytes, in_memory=self.nbytes <= most)
        return self[...] if self.nbytes <= most else self


def by_planes(box: Box, outer: int, plane: Callable[[Shape], Array]) -> Array:
    """Return a box, given ``plane(index)``: its part at an index along the `outer` first axes."""
    planes = []
    for index in itertools.product(*(range(side.start, side.stop) for side in box[:outer])):
        checkpoint()
        planes.append(plane(index))
    return np.reshape(planes, [side.stop - side.start for side in box])
