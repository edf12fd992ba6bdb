"""Type names shared by the whole package."""

from typing import Any, Protocol, TypeAlias

import numpy as np

DType: TypeAlias = np.dtype[Any]
Array: TypeAlias = np.ndarray[Any, DType]
Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]


class Sliceable(Protocol):
    """An array that may be read only when it is sliced, such as dask's and zarr's."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> DType: ...

    def __getitem__(self, index: Any, /) -> Any: ...
