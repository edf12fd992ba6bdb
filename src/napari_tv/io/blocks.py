"""Computing a lazy image block by block, and storing each block before the next is made."""

import errno
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Array, Box, DType, Shape
from napari_tv.core.runtime import forecast, threads
from napari_tv.core.runtime.threads import checkpoint

_MAPPED_AT_ONCE = 2**25  # bytes of a file that a block's planes may span; set by hand


def is_lazy(data: Any) -> bool:
    """Whether pixels are a dask array of numbers, which is better written in blocks."""
    return hasattr(data, "dask") and data.dtype.kind != "b" and data.dtype.isnative


def for_tifffile(data: Any) -> dict[str, Any]:
    """Return tifffile's keywords for some pixels. For lazy ones it only makes room; see `fill`."""
    if is_lazy(data):
        return {"data": None, "shape": data.shape, "dtype": data.dtype, "returnoffset": True}
    return {"data": np.asarray(data)}


def fill(path: Path, offset: int, data: Any) -> None:
    """Compute a dask array into a file that has room for its pixels from the byte `offset` on."""
    from dask.array.core import slices_from_chunks
    from dask.delayed import delayed

    # The room is only reserved, and a mapped file that finds the disk full ends the process.
    if shutil.disk_usage(path.parent).free < data.nbytes:
        raise OSError(errno.ENOSPC, "No space left on the device")
    layout = (path, data.dtype, offset, data.shape)
    blocks = zip(data.to_delayed().ravel(), slices_from_chunks(data.chunks), strict=True)
    tasks = [delayed(_put)(block, box, *layout) for block, box in blocks]
    compute(tasks, lambda count: forecast.report(count / len(tasks)))


def _put(block: Array, box: Box, path: Path, dtype: DType, offset: int, shape: Shape) -> None:
    """Store a block in a file. A few planes are mapped at a time, as mapped pages take memory."""
    leading = max(len(shape) - 3, 0)
    bytes_spanned = dtype.itemsize * int(np.prod(shape[leading + 1 :]))
    step = max(_MAPPED_AT_ONCE // bytes_spanned, 1)
    for index in np.ndindex(block.shape[:leading]):
        place = tuple(side.start + one for side, one in zip(box, index, strict=False))
        for first in range(0, block.shape[leading], step):
            part = block[index][first : first + step]
            start = box[leading].start + first
            mapped = np.memmap(path, dtype, "r+", offset, shape)
            mapped[(*place, slice(start, start + len(part)), *box[leading + 1 :])] = part
            del mapped


def compute(tasks: list[Any], progress: Callable[[int], None], client: Any = None) -> None:
    """Run dask's delayed tasks on a cluster's `client` or on threads, and report their count."""
    import dask.base

    progress(0)
    if client is not None:
        from distributed import as_completed

        for count, future in enumerate(as_completed(client.compute(tasks), client.loop), 1):
            future.result()
            progress(count)
        return
    keys = {task.key for task in tasks}
    finished = []

    def after_task(key: object, *_: object) -> None:
        if key in keys:
            finished.append(key)
            progress(len(finished))
        checkpoint()

    with threads.pool() as pool:
        callbacks = [(None, None, None, after_task, None)]
        options = {"scheduler": "threads", "pool": pool, "callbacks": callbacks}
        dask.base.compute(*tasks, optimize_graph=False, **options)
