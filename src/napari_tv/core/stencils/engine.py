"""The state of the primal-dual method for one stencil, and the sweeps that advance it."""

from functools import partial

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import checkpoint, in_slabs, spans, spread
from napari_tv.core.stencils import kernels, tiling
from napari_tv.core.stencils.kernels import Sums
from napari_tv.core.stencils.operator import StencilOperator

_DEPTH = 8  # iterations per visit of a tile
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
        grid, dtype = operator.grid, operator.dtype

        def laid(images: Array | None, dtype: np.dtype[np.generic]) -> Array:
            flat = grid.zeros((0 if images is None else len(images),), dtype)
            if images is not None:
                in_slabs(
                    partial(np.copyto, casting="unsafe"),
                    grid.view(flat),
                    images,
                    workers=operator.workers,
                )
            return flat

        self.x, self.y = operator.primal(), operator.dual()
        present = (x is not None for x in (data, status, strengths))
        self._form = kernels.Form._make(
            (*operator.form[:3], *present, extrapolate, floor is not None)
        )
        self.leading = self.x
        if extrapolate:
            self.leading = operator.dual() if self._form.dual_leads else operator.primal()
        self.data = laid(data, dtype)
        self._weight = np.zeros(1 + operator.channels + len(operator.stencil.norms), dtype)
        self._weight[1 : 1 + operator.channels] = 0 if floor is None else np.ravel(floor)
        given = self.data, laid(status, np.dtype(np.uint8)), laid(strengths, dtype)
        self._arrays = self.x, self.leading, self.y, *given, operator.exists, self._weight
        if data is not None:
            in_slabs(np.copyto, self.x[0], self.data, workers=operator.workers)
        self.set_weight(weight)
        self._rows = tiling.Rows.of(grid.start, grid.size, grid.slab, grid.reach)
        edges = np.append(np.arange(0, grid.size, _BLOCK), grid.size) + grid.start
        self._blocks = np.stack([np.arange(len(edges) - 1), edges[:-1], edges[1:]], axis=1)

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
        depth = _DEPTH if bands == 1 else min(_DEPTH, max(1, self._rows.number // bands // 4))
        steps = steps.astype(self.operator.dtype)
        for first, last in spans(len(steps), -(-len(steps) // depth)):
            checkpoint()
            for pieces in tiling.plan(self._rows, last - first, bands):
                self._sweep(steps[first:last], pieces)

    def half_step(self, steps: Array, *, dual: bool) -> None:
        """Run the primal or the dual half of one iteration."""
        second = dual != self._form.dual_leads
        if self.operator.periodic:
            self.operator.grid.wrap(self.leading if second else self.x if dual else self.y)
        pieces = [np.array([(second, *span)], np.int64) for span in self.operator.spans()]
        self._sweep(steps.astype(self.operator.dtype)[None], pieces)

    def _sweep(self, steps: Array, pieces: list[Array]) -> None:
        sweep, grid = kernels.sweep(self._form), self.operator.grid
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
