"""What a regulariser declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass

from napari_tv.core.stencils.algebra import Stencil

Steps = tuple[float, ...]


@dataclass(frozen=True)
class Model:
    """A regulariser, for any dimension and spacing.

    Attributes
    ----------
    name, title
        The value of ``model=``, and the name that the widgets show.
    stencil
        Builds it from the pixel's side along each axis (the shortest is 1) and its options.
    weight_per_sigma
        The best weight on a typical photograph, over the noise level. Searches start there.
    solvers
        The denoising methods of its paper; ``"auto"`` is always there too.
    options
        The keywords of `denoise` that only this model takes.
    order
        1 if only constants cost nothing, 2 if tilted planes cost nothing either.
    planar
        It is defined on planes of square pixels; further spatial axes become batch axes.
    """

    name: str
    title: str
    stencil: Callable[..., Stencil]
    weight_per_sigma: float
    solvers: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    order: int = 1
    planar: bool = False
