"""A stencil laid on a grid: the matrix K, its adjoint and its Fourier symbol."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from napari_tv.core.arrays.types import Array, DType, Shape
from napari_tv.core.runtime.threads import spans, spread, workers_for
from napari_tv.core.stencils import kernels
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.grid import LANES, Grid
from napari_tv.core.stencils.simd import Kernel


class StencilOperator:
    """K and Kᵀ, acting on flat fields of shape (field, channel, sample).

    Parameters
    ----------
    periodic
        Differences wrap around, instead of vanishing where they would leave the image.
    """

    def __init__(
        self,
        stencil: Stencil,
        shape: Shape,
        channels: int,
        dtype: DTypeLike,
        *,
        periodic: bool = False,
        workers: int = 1,
    ) -> None:
        self.stencil = stencil
        self.channels = channels
        self.dtype: DType = np.dtype(dtype)
        self.periodic = periodic
        self.grid = grid = Grid(shape, stencil.reach)
        self.workers = workers_for(grid.size * channels, workers)
        self.form = kernels.Form(stencil.without_factors, channels, self.dtype.name)
        # A row for each difference is 1 where that exists, and a last row inside the image.
        self.exists = grid.zeros((len(stencil.differences) + 1,), np.uint8)
        images = grid.view(self.exists)
        images[-1] = 1
        for row, difference in enumerate(stencil.differences):
            images[row][... if periodic else grid.where(difference)] = 1

    def primal(self, fields: int | None = None) -> Array:
        """Return zeros for the image and the auxiliary fields, or for the first `fields`."""
        return self.grid.zeros((fields or self.stencil.fields, self.channels), self.dtype)

    def dual(self) -> Array:
        """Return zeros for the differences."""
        return self.grid.zeros((len(self.stencil.differences), self.channels), self.dtype)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        """Return K·x."""
        out = self.dual() if out is None else out
        self._apply(kernels.forward(self.form), x, x, out, self.exists)
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        """Return Kᵀ·y, for as many fields as `out` has. Its rim holds no meaning."""
        out = self.primal() if out is None else out
        self._apply(kernels.adjoint(self.form, len(out)), y, out, y)
        return out

    def _apply(self, kernel: Kernel, source: Array, *arrays: Array) -> None:
        """Run a kernel over all samples of `arrays`; if periodic, first wrap its `source`."""
        assert all(array.dtype == self.dtype for array in arrays[:2])
        if self.periodic:
            self.grid.wrap(source)
        pieces = [np.array([0, *span]) for span in self.spans()]
        spread(lambda piece: kernel(self.grid, piece, *arrays), pieces, self.workers)

    def spans(self) -> list[tuple[int, int]]:
        """Return each worker's share of the flat samples, in whole vectors."""
        start = self.grid.start
        shares = spans(self.grid.size // LANES, self.workers)
        return [(start + first * LANES, start + last * LANES) for first, last in shares]


def lengths(fields: Array) -> Array:
    """Return the length over rows and channels at each sample of flat fields."""
    return np.sqrt(np.einsum("rcs,rcs->s", fields, fields))


def symbol(stencil: Stencil, frequencies: list[Array]) -> Array:
    """Return the periodic K in Fourier space, with shape ``(*frequencies, row, field)``."""
    shape = np.broadcast_shapes(*(axis.shape for axis in frequencies))
    matrix = np.zeros((*shape, len(stencil.differences), stencil.fields), complex)
    for row, tap in stencil.taps():
        phase = sum(step * axis for step, axis in zip(tap.offset, frequencies, strict=True))
        matrix[..., row, tap.field] += tap.factor * np.exp(1j * phase)
    return matrix


def normal_symbol(stencil: Stencil, shape: Shape, dtype: DTypeLike) -> Array:
    """Return the symbol of KᵀK on the frequencies of a real FFT: −Δ's for the gradient."""
    axes = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    total = np.zeros(np.broadcast_shapes(*(axis.shape for axis in axes)), dtype)
    for difference in stencil.differences:
        row = sum(
            tap.factor
            * np.exp(
                2j
                * np.pi
                * sum(
                    step * frequency
                    for step, frequency in zip(tap.offset, axes, strict=True)
                    if step
                )
            )
            for tap in difference.taps
        )
        total += np.abs(row) ** 2
    return total
