"""The dask graph of a tiled task, and the solve of one tile."""

import uuid
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np

from napari_tv.core.arrays.frames import Axes, Frames, is_known
from napari_tv.core.arrays.types import Array, Box, Keywords, Shape, Sliceable
from napari_tv.core.errors import (
    ConvergenceWarning,
    NoDataError,
    collected,
)
from napari_tv.core.tasks.task import Task
from napari_tv.core.tasks.windows import Overlay, Window
from napari_tv.core.tiling import layout


@dataclass(frozen=True)
class Plan:
    """Everything that a tile needs to know.

    Attributes
    ----------
    parameters
        The task's keywords, with numbers for those that were automatic.
    preparation, top
        The keywords that prepare each tile's input, and the image's maximum.
    iterations
        For the solver whose steps do not depend on the data: the count that every tile runs.
        Neighbours then differ by the cut alone, and not by where each happened to stop.
    """

    task: Task
    source: Any = field(repr=False)
    axes: Axes
    parameters: Keywords
    overlays: dict[str, Overlay] = field(repr=False)
    preparation: Keywords
    top: float
    tile: Shape
    halo: Shape
    iterations: int | None

    def graph(self) -> da.Array:
        """Return the lazy result."""
        cores = list(map(layout.cores_along, self.axes.shape, self.tile))
        meta = np.empty((0,) * len(cores), Frames(self.source, self.axes).dtype)
        keywords = {
            "chunks": tuple(tuple(side.stop - side.start for side in along) for along in cores),
            "dtype": meta.dtype,
            "meta": meta,
            "name": f"tv-{self.task.name}-{uuid.uuid4().hex}",
        }
        if not isinstance(self.source, da.Array):  # each tile reads its own window
            return da.map_blocks(replace(self, source=portable(self.source))._tile, **keywords)
        windows = self.source
        for axis, along in enumerate(cores):
            sides = (layout.widened(core, self.halo[axis], self.axes.shape[axis]) for core in along)
            parts = [windows[(*[slice(None)] * axis, side)].rechunk({axis: -1}) for side in sides]
            windows = da.concatenate(parts, axis)
        return da.map_blocks(replace(self, source=None)._tile, windows, **keywords)

    def _tile(self, image: Array | None = None, block_info: Any = None) -> Array:
        core = [slice(*ends) for ends in block_info[None]["array-location"]]
        window: Box = tuple(map(layout.widened, core, self.halo, self.axes.shape))
        pairs = zip(core, window, strict=True)
        inside = tuple(slice(c.start - w.start, c.stop - w.start) for c, w in pairs)
        dtype = block_info[None]["dtype"]
        image = np.asanyarray(self.source[window] if image is None else image)
        image = np.ma.filled(image.astype(dtype), np.nan) if np.ma.is_masked(image) else image
        keywords = self.parameters | self.preparation
        keywords |= {name: overlay.within(window) for name, overlay in self.overlays.items()}
        if not keywords.get("workers") and self.tile != self.axes.shape:
            keywords["workers"] = 1
        space, corner = self.axes.space, tuple(side.start for side in core)
        cut = [self.halo[axis] for axis in space if image.shape[axis] < self.axes.shape[axis]]
        where = Window(space, corner, self.top, min(cut, default=None))
        try:
            keywords = self.task.prepared(image, keywords, where)
            return self._solve(image, keywords, complete=bool(is_known(image).all()))[inside].copy()
        except NoDataError:
            return np.full(image[inside].shape, np.nan, dtype)

    def _solve(self, image: Array, keywords: Keywords, *, complete: bool) -> Array:
        run = self.task.run
        if self.iterations and complete:
            with collected():
                result = run(image, **keywords | {"tol": 0, "max_iter": self.iterations})
            close = result.gap is not None and result.gap <= 10 * keywords["tol"]
            if close or self.iterations == keywords.get("max_iter"):
                return result.data
            del result  # a tile that is far harder than the sample goes on by itself
        with collected(but=ConvergenceWarning):  # what is wrong with the PSF has been said once
            return run(image, **keywords).data


class _Mapped:
    """A memory-mapped file that travels to a worker by its name, and not as its content."""

    def __init__(self, array: np.memmap[Any, Any]) -> None:
        self.shape, self.dtype = array.shape, array.dtype
        self._how = (
            array.filename,
            array.dtype,
            "r",
            array.offset,
            array.shape,
            "CF"[np.isfortran(array)],
        )

    def __getitem__(self, box: Box) -> Array:
        return np.array(np.memmap(*self._how)[box])  # type: ignore[call-overload]


def portable(array: Any) -> Sliceable:
    """Return an array in the form in which it is cheapest to send to a worker."""
    whole = isinstance(array, np.memmap) and not isinstance(array.base, np.ndarray)
    return _Mapped(array) if whole and array.filename and array.mode != "c" else array
