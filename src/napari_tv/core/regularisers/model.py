"""What a regulariser declares about itself. Solvers and tasks ask this, and never its name."""

from collections.abc import Callable
from dataclasses import dataclass

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.stencils.algebra import Stencil

Steps = tuple[float, ...]
RootGradient = Callable[[Array, Steps, float, Array, Shape, int], float]


@dataclass(frozen=True, eq=False)
class Model:
    """A regulariser R, for any dimension and spacing. With no stencil and no gradient, R is 0.

    Attributes
    ----------
    name, title
        The value of ``model=``, and the name that the widgets show.
    stencil
        Builds R from the pixel's side along each axis (the shortest is 1) and its options.
    weight_per_sigma
        The best weight on a typical photograph, over the noise level. Searches start there.
    gradient
        For an R that is smooth in √u: its value and gradient, as `good.roughness` gives them.
    free_curl
        The stencil's norm is taken of any field with the same divergence, and the least counts.
    solvers
        The papers' methods that can take it.
    options
        The names of the settings that only this model takes.
    order
        1 if only constants cost nothing, 2 if tilted planes cost nothing either.
    planar
        It is defined on planes of square pixels; further spatial axes become batch axes.
    wants_wavelets
        In MRI, a wavelet penalty goes with it by default.
    description, source
        What a paper's methods call it, and what they cite.
    """

    name: str
    title: str
    stencil: Callable[..., Stencil] | None = None
    weight_per_sigma: float = 0.0
    gradient: RootGradient | None = None
    free_curl: bool = False
    solvers: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    order: int = 1
    planar: bool = False
    wants_wavelets: bool = True
    description: str = ""
    source: str = ""

    @property
    def regularises(self) -> bool:
        """Whether there is an R at all."""
        return bool(self.stencil or self.gradient)
