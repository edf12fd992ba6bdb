"""Parts of arrays that are read by slicing, such as zarr's, without reading them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Sliceable


def window(array: Any, index: Sequence[slice | int]) -> Sliceable:
    """Return ``array[index]``, for whole numbers and slices without a step, as lazy as it is."""
    index = (*index, *[slice(None)] * (len(array.shape) - len(index)))
    if all(
        isinstance(k, slice) and len(range(n)[k]) == n
        for k, n in zip(index, array.shape, strict=True)
    ):
        return array
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return array[index]
    return _Window(array, index)


class _Window:
    def __init__(self, array: Sliceable, index: Sequence[slice | int]) -> None:
        self._array = array
        self._ranges = [range(n)[k] for k, n in zip(index, array.shape, strict=True)]
        self.shape = tuple(len(k) for k in self._ranges if isinstance(k, range))
        self.dtype, self.ndim = array.dtype, len(self.shape)

    def __getitem__(self, box: Any) -> Array:
        sides = iter(() if box is ... else box if isinstance(box, tuple) else (box,))
        index = [k[next(sides, slice(None))] if isinstance(k, range) else k for k in self._ranges]
        whole = tuple(
            slice(k.start, k.stop) if isinstance(k, range) else slice(k, k + 1) for k in index
        )
        dropped = tuple(axis for axis, k in enumerate(index) if not isinstance(k, range))
        return np.asanyarray(self._array[whole]).squeeze(dropped)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)
