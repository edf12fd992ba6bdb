"""A model with its options, laid on an input."""

import copy
import math

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers import MODELS, graph, stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.stencils.algebra import Stencil

_SQUARE = 0.02  # sides that differ by less make no visible difference


class Prior:
    """The frames of an input, and the regulariser for them.

    Attributes
    ----------
    parameters
        The model, its options and the axes, ready for JSON.
    """

    def __init__(
        self, model: Model, image: Sliceable, axes: Axes, *, squeeze: bool = True, **options: object
    ) -> None:
        for name in options.keys() - model.options:
            owner = next(other for other in MODELS.values() if name in other.options)
            value, default = options[name], owner.options[name]
            if type(value) is not type(default) or value != default:
                raise InputError(
                    f"{name} is for model {owner.name!r}, but model is {model.name!r}."
                )
        own = {name: options[name] for name in model.options if name in options}
        self.model, self.findings = model, list[findings.Finding]()
        seen = axes.planes(model.name) if model.planar else axes
        self.frames = frames = Frames(image, seen, squeeze=squeeze and not model.planar)
        if model.planar and axes.spacing and not math.isclose(*axes.spacing[-2:], rel_tol=_SQUARE):
            *_, height, width = axes.spacing
            self.findings = [findings.OBLONG_PIXELS(height=height, width=width, model=model.name)]
        guide, regions, scale = (own.pop(x, None) for x in ("guide", "regions", "guide_scale"))
        self._stencil = stencil_of(model, frames.steps, **own) if model.stencil else None
        self._guide = None if guide is None else frames.alongside("guide", guide)
        self._regions = None if regions is None else frames.alongside("regions", regions)
        self._scale = 1.0
        if self._guide is not None:
            given = checks.number_or_auto("guide_scale", scale)
            self._scale = own["guide_scale"] = given or graph.typical_step(
                self._guide, axes.space[-1]
            )
        self.parameters = {"model": model.name, **own, **axes.parameters}

    @property
    def stencil(self) -> Stencil:
        """The model's, if it has one."""
        assert self._stencil is not None
        return self._stencil

    def on(self, frames: Frames) -> "Prior":
        """Return it for the same input with its frames as a series."""
        other = copy.copy(self)
        other.frames = frames
        return other

    @property
    def has_strengths(self) -> bool:
        """Whether a guide or regions weaken it in places."""
        return self._guide is not None or self._regions is not None

    def strengths(self, index: int, box: Box = ()) -> Array | None:
        """Return the factors on each norm in a frame or a box of it, if there are any."""
        if not self.has_strengths:
            return None
        guide, regions = (
            None if array is None else self.frames.part(array, index)[(slice(None), *box)]
            for array in (self._guide, self._regions)
        )
        stencil = self.stencil.in_each_frame() if self.frames.axes.time else self.stencil
        return graph.edge_strengths(stencil, guide, self._scale, regions)

    @property
    def sides(self) -> Shape:
        """The lengths of the spatial axes, also those of length 1."""
        return tuple(self.frames.axes.shape[axis] for axis in self.frames.axes.space)
