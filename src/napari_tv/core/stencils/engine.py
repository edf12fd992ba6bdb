"""The state of the primal-dual method for one stencil, and the sweeps that advance it."""

import math
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import checkpoint, in_slabs, spans, spread
from napari_tv.core.stencils import kernels, tiling
from napari_tv.core.stencils.kernels import Sums
from napari_tv.core.stencils.operator import StencilOperator

_DEPTH = 8  # iterations per visit of a tile; set by hand
_BLOCK = 2**15  # sums are taken block by block, so that workers do not change them


class Engine:
    """Primal fields `x` and dual fields `y` for ``½‖u − data‖² + weight · R(u)``.

    Parameters
    ----------
    data
        Shape (channel, *image). Without it, the caller moves the image between half-steps.
    status
        What the data say of each sample (`kernels.MISSING` and so on); all observed if None.
    strengths
        Shape (norm, *image): a factor on each norm at each pixel.
    floor
        The least value of u in each channel.
    extrapolate
        Keep the extrapolated fields that a nonzero theta needs.
    """

    def __init__(
        self,
        operator: StencilOperator,
        weight: float,
        data: Array | None = None,
        *,
        status: Array | None = None,
        strengths: Array | None = None,
        floor: Array | None = None,
        extrapolate: bool = True,
    ) -> None:
        self.operator = operator
        self._form = operator.form._replace(
            data=data is not None,
            status=status is not None,
            strengths=strengths is not None,
            extrapolated=extrapolate,
            floor=floor is not None,
        )
        self.x = operator.primal()
        self.y = operator.dual()
        self.leading = self.x  # the extrapolated copy of the fields that move first
        if extrapolate:
            self.leading = operator.dual() if self._form.dual_leads else operator.primal()
        self.data = self._on_grid(data, operator.dtype)
        if data is not None:
            in_slabs(np.copyto, self.x[0], self.data, workers=operator.workers)

        # The weight, then each channel's floor, then each norm's radius.
        self._weight = np.zeros(1 + operator.channels + len(operator.stencil.norms), operator.dtype)
        self._weight[1 : 1 + operator.channels] = 0 if floor is None else np.ravel(floor)
        self.set_weight(weight)
        self._arrays = (  # in the order in which the kernels take them
            self.x,
            self.leading,
            self.y,
            self.data,
            self._on_grid(status, np.uint8),
            self._on_grid(strengths, operator.dtype),
            operator.exists,
            self._weight,
        )

        grid = operator.grid
        self._rows = tiling.Rows.of(grid.start, grid.size, grid.slab, grid.reach)
        edges = np.append(np.arange(0, grid.size, _BLOCK), grid.size) + grid.start
        # (number, start, stop) for each block of the sums
        self._blocks = np.stack([np.arange(len(edges) - 1), edges[:-1], edges[1:]], axis=1)

    def _on_grid(self, images: Array | None, dtype: DTypeLike) -> Array:
        """Return a copy of images as flat fields on the grid. None gives no fields."""
        grid = self.operator.grid
        if images is None:
            return grid.zeros((0,), dtype)
        flat = grid.zeros((len(images),), dtype)
        copy = partial(np.copyto, casting="unsafe")
        in_slabs(copy, grid.view(flat), images, workers=self.operator.workers)
        return flat

    @property
    def image(self) -> Array:
        """A writable view of u, with shape (channel, *image)."""
        return self.operator.grid.view(self.x[0])

    def set_weight(self, weight: float) -> None:
        """Change the weight; the fields stay, as a start."""
        self.weight = self._weight[0] = weight
        factors = [norm.factor for norm in self.operator.stencil.norms]
        self._weight[-len(factors) :] = np.multiply(weight, factors)

    def iterate(self, steps: Array, bands: int | None = None) -> None:
        """Run one iteration for each row of step sizes, on `bands` subdomains."""
        if self.operator.periodic:
            for row in steps:
                self.half_step(row, dual=self._form.dual_leads)
                self.half_step(row, dual=not self._form.dual_leads)
            return
        bands = bands or self.operator.workers
        # Each iteration narrows a band by two rows at either side, so thin bands take fewer.
        depth = _DEPTH if bands == 1 else min(_DEPTH, max(1, self._rows.number // bands // 4))
        steps = steps.astype(self.operator.dtype)
        for first, last in spans(len(steps), math.ceil(len(steps) / depth)):
            checkpoint()
            for pieces in tiling.plan(self._rows, last - first, bands):
                self._sweep(steps[first:last], pieces)

    def half_step(self, steps: Array, *, dual: bool) -> None:
        """Run the primal or the dual half of one iteration."""
        is_second = dual != self._form.dual_leads
        if self.operator.periodic:
            source = self.x if dual else self.y
            self.operator.grid.wrap(self.leading if is_second else source)
        pieces = [np.array([(is_second, *span)], np.int64) for span in self.operator.spans()]
        self._sweep(steps.astype(self.operator.dtype)[None], pieces)

    def _sweep(self, steps: Array, pieces: list[Array]) -> None:
        """Run half-steps in parallel. Each of `pieces` is a table of (half-step, start, stop)."""
        sweep = kernels.sweep(self._form)
        grid = self.operator.grid
        spread(
            lambda share: sweep(grid, share, *self._arrays, steps), pieces, self.operator.workers
        )

    def sums(self) -> Sums:
        """Return the terms of the duality gap at the present fields."""
        if self.operator.periodic:
            self.operator.grid.wrap(self.x)
            self.operator.grid.wrap(self.y)
        sums = np.zeros((len(self._blocks), len(Sums._fields)))
        measure = kernels.measure(self._form)

        def add(span: tuple[int, int]) -> None:
            measure(self.operator.grid, self._blocks[slice(*span)], *self._arrays, sums)

        spread(add, spans(len(sums), self.operator.workers), self.operator.workers)
        return Sums(*sums.sum(axis=0).tolist())
