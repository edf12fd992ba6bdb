"""The problems that solvers take: an operator, a likelihood, a regulariser and its weight."""

from dataclasses import dataclass, field

import numpy as np

from napari_tv.core.likelihoods.likelihood import Likelihood
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.operators.convolution import Convolution
from napari_tv.core.operators.operator import Operator
from napari_tv.core.regularisers.model import RootGradient, Steps
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.operator import StencilOperator
from napari_tv.core.types import Array, Shape


@dataclass(frozen=True)
class Denoising:
    """Minimise ``½‖u − data‖² + weight · R(u)``; `Engine` explains the arrays."""

    stencil: Stencil
    data: Array
    weight: float
    status: Array | None = None
    strengths: Array | None = None
    workers: int = 1

    def operator(self) -> StencilOperator:
        """Return K for the data's shape."""
        channels, *shape = self.data.shape
        return StencilOperator(
            self.stencil, tuple(shape), channels, self.data.dtype, workers=self.workers
        )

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


@dataclass
class Deblurring:
    """Minimise ``F(blur·u) + weight · R(u) + ½ · damping · ‖p‖²`` on the blur's periodic domain.

    Attributes
    ----------
    start, shape
        The image, carried on over the whole domain, and the corner that it takes of that.
    free_curl
        See `Model`: p is any field with the divergence of K·u, not K·u itself.
    floor
        The least value of u in each channel, if there is one.
    counted
        Where R counts, flat like the operator's fields. It leaves out a band beyond the image,
        halfway to where the domain wraps around, so that opposite borders do not pull together.
    """

    blur: Convolution
    likelihood: Likelihood
    stencil: Stencil
    start: Array
    shape: Shape
    weight: float
    damping: float = 0.0
    free_curl: bool = False
    floor: Array | None = None
    workers: int = 1
    operator: StencilOperator = field(init=False)
    counted: Array = field(init=False)

    def __post_init__(self) -> None:
        data = self.start
        self.operator = StencilOperator(
            self.stencil, data.shape[1:], len(data), data.dtype, periodic=True, workers=self.workers
        )
        self.counted = self.operator.exists[-1].copy()
        for axis, (side, size) in enumerate(zip(self.shape, data.shape[1:], strict=True)):
            middle = (side + size) // 2
            if side < size:
                self.operator.grid.view(self.counted).swapaxes(0, axis)[middle - 1 : middle + 1] = 0


@dataclass(frozen=True)
class Emission:
    """Minimise ``F(A·u) + weight · R(u)`` over u ≥ 0, for photon counts and a smooth R."""

    operator: Operator
    likelihood: Poisson
    regulariser: RootGradient
    weight: float
    steps: Steps

    def fit(self, mapped: Array) -> tuple[float, Array]:
        """Return F at ``mapped = A·u``, and its gradient in u. It overwrites `mapped`."""
        value, gradient = self.likelihood.value_and_gradient(np.maximum(mapped, 0, out=mapped))
        return value, self.operator.adjoint(gradient)

    def coverage(self) -> Array:
        """Return the share of each sample's light that reaches a pixel which counts."""
        counts, observed = self.likelihood.data, self.likelihood.observed
        seen = np.ones_like(counts) if observed is None else observed.astype(counts.dtype)
        return self.operator.adjoint(seen).clip(0)

    def light(self) -> float:
        """Return the level of a flat scene that explains the mean count."""
        level = float(self.likelihood.data.mean())
        return max(level - float(self.likelihood.background), 1e-3 * level, 1e-6)
