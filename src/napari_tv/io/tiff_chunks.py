"""Reading a part of a TIFF, by way of its strips or tiles as the chunks of a zarr array."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from zarr.storage import WrapperStore

from napari_tv.core.arrays.types import Array, Box


class _WholeChunks(WrapperStore[Any]):
    """Answers zarr's requests for a range of a chunk's bytes, which tifffile's store refuses."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await self._store.get(key, prototype)
        if chunk is None or byte_range is None:
            return chunk
        return chunk[byte_range.start : byte_range.end]


def read(path: Path, series: int, box: Box) -> Array:
    """Return a box of a file's series number `series`."""
    with tifffile.imread(path, series=series, level=0, aszarr=True) as store:
        return np.asarray(zarr.open_array(_WholeChunks(store), mode="r")[box])
