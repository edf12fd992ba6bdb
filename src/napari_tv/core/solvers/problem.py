"""The denoising problem that every pointwise solver takes."""

from dataclasses import dataclass

from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.operator import Operator
from napari_tv.core.types import Array


@dataclass(frozen=True)
class Denoising:
    """Minimise ``½‖u − data‖² + weight · R(u)``; `Engine` explains the arrays."""

    stencil: Stencil
    data: Array
    weight: float
    status: Array | None = None
    strengths: Array | None = None
    workers: int = 1

    def operator(self) -> Operator:
        """Return K for the data's shape."""
        channels, *shape = self.data.shape
        return Operator(self.stencil, tuple(shape), channels, self.data.dtype, workers=self.workers)

    def engine(self, *, extrapolate: bool) -> Engine:
        """Return the primal-dual state, starting at the data."""
        return Engine(
            self.operator(),
            self.weight,
            self.data,
            status=self.status,
            strengths=self.strengths,
            extrapolate=extrapolate,
        )
