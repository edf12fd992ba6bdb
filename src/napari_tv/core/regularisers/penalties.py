"""A regulariser with its weight, in each of the forms that solvers can work with."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.regularisers.model import RootGradient, Steps
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.operator import StencilOperator


@dataclass(frozen=True, eq=False)
class StencilPenalty:
    """``weight · Σ strengths · |K·u| + ½ · damping · ‖K·u‖²``, for the differences K of a stencil.

    Attributes
    ----------
    strengths
        Shape (norm, *space): a factor on each of the stencil's norms at each pixel, if any.
    free_curl, order
        As in `Model`.
    seams
        None if differences end at the image's borders. If they wrap around, as a convolution does:
        along each axis the place where they are cut, or −1. A cut lies beyond the measured image,
        and keeps its opposite borders from pulling together.
    """

    stencil: Stencil
    weight: float
    strengths: Array | None = None
    damping: float = 0.0
    free_curl: bool = False
    order: int = 1
    seams: Shape | None = None

    def times(self, factor: float) -> Self:
        """Return a multiple of this penalty."""
        return replace(self, weight=factor * self.weight, damping=factor * self.damping)

    def differences(self, like: Array, workers: int = 1) -> StencilOperator:
        """Return K for images that have the shape and the type of another."""
        channels, shape = len(like), like.shape[1:]
        periodic = self.seams is not None
        return StencilOperator(
            self.stencil, shape, channels, like.dtype, periodic=periodic, workers=workers
        )

    def counted(self, differences: StencilOperator) -> Array:
        """Return 1 for each pixel but those next to a seam, flat like the fields of K."""
        counted = differences.exists[-1].copy()
        for axis, seam in enumerate(self.seams or ()):
            if seam >= 0:
                differences.grid.view(counted).swapaxes(0, axis)[seam - 1 : seam + 1] = 0
        return counted


@dataclass(frozen=True, eq=False)
class RootPenalty:
    """``weight · R(u)`` for u ≥ 0 and an R that is smooth in √u, such as Good's roughness.

    Attributes
    ----------
    gradient
        Gives its value and its gradient in √u, as `good.roughness` does.
    steps
        The pixel's side along each axis.
    seams
        Along each axis of the periodic domain, the place where R is cut, or −1. Empty for no cuts.
    """

    gradient: RootGradient
    weight: float
    steps: Steps
    seams: Shape = ()

    def times(self, factor: float) -> Self:
        """Return a multiple of this penalty."""
        return replace(self, weight=factor * self.weight)


@dataclass(frozen=True, eq=False)
class GraphPenalty:
    """``weight · Σ edge weight · |u_j − u_i|`` over the edges of a graph."""

    graph: Graph
    weight: float


@dataclass(frozen=True)
class RidgePenalty:
    """``½‖u‖²``, which says that the entries of u are white Gaussian noise."""


Penalty: TypeAlias = StencilPenalty | RootPenalty | GraphPenalty | RidgePenalty
