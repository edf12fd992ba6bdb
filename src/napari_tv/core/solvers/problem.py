"""The problems that solvers take: an operator, a likelihood, a regulariser and its weight."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_tv.core.arrays.products import real_dot
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.likelihoods.likelihood import Likelihood
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.operators.convolution import Convolution
from napari_tv.core.regularisers.model import RootGradient, Steps
from napari_tv.core.runtime.threads import in_slabs
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.operator import StencilOperator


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
    """Minimise ``F(psf ∗ u) + ⟨tilt, u⟩ + weight · R(u)`` over u ≥ 0, for photons and a smooth R.

    Attributes
    ----------
    domain
        The scene's periodic shape. The counts see its corner.
    seams
        Where R is cut along each axis, if it is; see `good.roughness`.
    """

    psf: Array
    domain: Shape
    likelihood: Poisson
    regulariser: RootGradient
    weight: float
    steps: Steps
    workers: int = 1
    tilt: Array | None = None
    seams: Shape = ()

    @property
    def shape(self) -> Shape:
        """That of the counts, without their channels."""
        return self.likelihood.data.shape[1:]

    @cached_property
    def operator(self) -> Convolution:
        """The blur."""
        dtype = self.likelihood.data.dtype
        return Convolution(self.psf, self.domain, dtype, self.shape, self.workers)

    def fit(self, mapped: Array) -> tuple[float, Array]:
        """Return F at ``mapped = psf ∗ u``, and its gradient in u. It overwrites `mapped`."""
        value, gradient = self.likelihood.value_and_gradient(mapped, self.workers)
        return value, self.operator.adjoint(gradient)

    def evaluate(self, root: Array) -> tuple[float, Array]:
        """Return the objective at ``u = root²``, and its gradient in the root."""
        value, gradient = self.fit(self.operator.forward(np.square(root)))
        if self.tilt is not None:
            value += sum(in_slabs(_tilted, gradient, self.tilt, root, workers=self.workers))
        seams = self.seams or (-1,) * len(self.domain)
        value += self.regulariser(root, self.steps, self.weight, gradient, seams, self.workers)
        return value, gradient

    def coverage(self) -> Array:
        """Return the share of each sample's light that reaches a pixel which counts."""
        counts, observed = self.likelihood.data, self.likelihood.observed
        seen = np.ones_like(counts) if observed is None else observed.astype(counts.dtype)
        return self.operator.adjoint(seen).clip(0)

    @cached_property
    def light(self) -> float:
        """The level of a flat scene that explains the mean count, but never one near 0."""
        excess = self.likelihood.data - self.likelihood.background
        level = max(float(excess.mean()), float(np.maximum(excess, 0, out=excess).mean()) / 2)
        return max(level / float(self.psf.sum()), 1e-6)


def _tilted(gradient: Array, tilt: Array, root: Array) -> float:
    gradient += tilt
    return real_dot(tilt * root, root)
