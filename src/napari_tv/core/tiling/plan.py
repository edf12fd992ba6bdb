"""The dask graph of a tiled task, and the solve of one tile."""

import uuid
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np

from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.lazy import portable
from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import NoDataError, collected
from napari_tv.core.tasks import uncertainty
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.running import run_channel
from napari_tv.core.tasks.settings import ImageSettings
from napari_tv.core.tasks.task import AnyImageTask
from napari_tv.core.tasks.windows import Overlay, Window
from napari_tv.core.tiling import layout


@dataclass(frozen=True)
class Plan:
    """Everything that a tile needs to know.

    Attributes
    ----------
    settings
        With nothing left automatic. The arrays that lie on the image are in `overlays` instead.
    top
        The image's maximum.
    iterations
        For the solver whose steps do not depend on the data: the count that every tile runs.
        Neighbours then differ by the cut alone, and not by where each happened to stop.
    gives_uncertainty
        Whether the tiles hold the result's uncertainty, in the place of the result.
    """

    task: AnyImageTask
    source: Any = field(repr=False)
    axes: Axes
    settings: ImageSettings
    overlays: dict[str, Overlay] = field(repr=False)
    top: float
    tile: Shape
    halo: Shape
    iterations: int | None
    gives_uncertainty: bool = False

    def graph(self) -> da.Array:
        """Return the lazy result."""
        cores = list(map(layout.cores_along, self.axes.shape, self.tile))
        frames = Frames(self.source, self.axes)
        meta = np.empty(
            (0,) * len(cores), frames.precision if self.gives_uncertainty else frames.dtype
        )
        keywords = {
            "chunks": tuple(tuple(side.stop - side.start for side in along) for along in cores),
            "dtype": meta.dtype,
            "meta": meta,
            "name": f"tv-{self.task.name}-{uuid.uuid4().hex}",
        }
        if not isinstance(self.source, da.Array):  # each tile reads its own window
            return da.map_blocks(replace(self, source=portable(self.source))._tile, **keywords)
        # Rebuild a dask array so that each chunk is one tile with its halo. The tiles then get
        # their pixels from dask, and the plan travels without its source.
        windows = self.source
        for axis, along in enumerate(cores):
            sides = (layout.widened(core, self.halo[axis], self.axes.shape[axis]) for core in along)
            parts = [windows[(*[slice(None)] * axis, side)].rechunk({axis: -1}) for side in sides]
            windows = da.concatenate(parts, axis)
        return da.map_blocks(replace(self, source=None)._tile, windows, **keywords)

    def _tile(self, image: Array | None = None, block_info: Any = None) -> Array:
        """Solve the tile that dask's `block_info` names with its halo, and return it without.

        `image` is that window's pixels if dask hands them over; otherwise they are read from
        `source`. A window without a known sample gives NaN.
        """
        core = [slice(*ends) for ends in block_info[None]["array-location"]]
        window: Box = tuple(map(layout.widened, core, self.halo, self.axes.shape))
        pairs = zip(core, window, strict=True)
        inside = tuple(
            slice(kept.start - solved.start, kept.stop - solved.start) for kept, solved in pairs
        )
        dtype = block_info[None]["dtype"]
        image = np.asanyarray(self.source[window] if image is None else image)
        if np.ma.is_masked(image):
            image = np.ma.filled(image.astype(np.result_type(dtype, image)), np.nan)
        overlays: Any = {name: overlay.within(window) for name, overlay in self.overlays.items()}
        settings = replace(self.settings, window=window, **overlays)
        # Dask solves several tiles at once, so more threads in each would oversubscribe the cores.
        if not settings.workers and self.tile != self.axes.shape:
            settings = replace(settings, workers=1)
        cut_axes = [axis for axis in self.axes.space if image.shape[axis] < self.axes.shape[axis]]
        least_halo = min((self.halo[axis] for axis in cut_axes), default=None)
        place = Window(tuple(side.start for side in core), self.top, least_halo)
        try:
            (settings,) = self.task.prepared(image, ChannelSettings((settings,)), place).each
            if self.gives_uncertainty:
                loaded = self.task.load(image, settings)
                return uncertainty.estimate(self.task, loaded, settings).data[inside].astype(dtype)
            return self._solve(image, settings)[inside].copy()
        except NoDataError:
            return np.full(image[inside].shape, np.nan, dtype)

    def _solve(self, image: Array, settings: ImageSettings) -> Array:
        """Run the shared count of iterations if there is one, and else until convergence.

        A tile with missing samples never shares the count. One that the count leaves more than ten
        times `tol` from the minimum is solved again, unless the count is the user's own limit.
        """
        if self.iterations and is_known(image).all():
            with collected():  # without a tolerance, it cannot converge
                counted = replace(settings, tol=0, max_iter=self.iterations)
                result, _ = run_channel(self.task, image, counted, is_tile=True)
            is_close = result.gap is not None and result.gap <= 10 * settings.tol
            if is_close or self.iterations == settings.max_iter:
                return result.data
            del result  # a tile that is far harder than the sample goes on by itself
        return run_channel(self.task, image, settings, is_tile=True)[0].data
