"""A model with its options, laid on the frames of an input."""

import copy
import math

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers import graph, stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.stencils.algebra import Stencil

_SQUARE = 0.02  # sides that differ by less make no visible difference


class Prior:
    """The frames of an input as a model sees them, and the model's stencil for their spacing.

    Parameters
    ----------
    squeeze
        Leave spatial axes of length 1 out of the frames.
    guide, guide_scale, regions
        For graph TV, as in `denoise`. Without a `guide_scale`, the guide's typical step is taken.
    **options
        Those of the stencil. The ones that this model does not take are ignored.
    """

    def __init__(
        self,
        model: Model,
        image: Sliceable,
        axes: Axes,
        *,
        squeeze: bool = True,
        guide: object = None,
        guide_scale: float | None = None,
        regions: object = None,
        **options: object,
    ) -> None:
        self.model = model
        self._spacing = axes.spacing
        if model.planar:  # it takes a volume plane by plane, and needs both axes of each
            self.frames = Frames(image, axes.planes(model.name), squeeze=False)
        else:
            self.frames = Frames(image, axes, squeeze=squeeze)
        options = {name: value for name, value in options.items() if name in model.options}
        self._stencil = stencil_of(model, self.frames.steps, **options) if model.stencil else None
        self._guide = None if guide is None else self.frames.alongside("guide", guide)
        self._regions = None if regions is None else self.frames.alongside("regions", regions)
        self.guide_scale = None
        if self._guide is not None:
            self.guide_scale = guide_scale or graph.typical_step(self._guide, axes.space[-1])

    @property
    def stencil(self) -> Stencil:
        """The model's differences. Only a model that has a stencil may be asked."""
        assert self._stencil is not None
        return self._stencil

    @property
    def findings(self) -> list[Finding]:
        """The warning that a model of square pixels is given oblong ones, if it is."""
        if not self.model.planar or self._spacing is None:
            return []
        *_, height, width = self._spacing
        if math.isclose(height, width, rel_tol=_SQUARE):
            return []
        return [findings.OBLONG_PIXELS(height=height, width=width, model=self.model.name)]

    def with_frames(self, frames: Frames) -> "Prior":
        """Return this prior for its input cut into other frames, such as one series."""
        other = copy.copy(self)
        other.frames = frames
        return other

    @property
    def has_strengths(self) -> bool:
        """Whether a guide or regions weaken the model in places."""
        return self._guide is not None or self._regions is not None

    def strengths(self, index: int, box: Box = ()) -> Array | None:
        """Return the factors on each norm in a frame or a box of it, if there are any."""
        if not self.has_strengths:
            return None
        guide, regions = (
            None if array is None else self.frames.part(array, index)[(slice(None), *box)]
            for array in (self._guide, self._regions)
        )
        # A frame of a series has time as its first axis, along which the model does not smooth.
        stencil = self.stencil.in_each_frame() if self.frames.axes.time else self.stencil
        return graph.edge_strengths(stencil, guide, self.guide_scale or 1.0, regions)

    def penalty(self, index: int, weight: float) -> StencilPenalty:
        """Return the regulariser of one frame, at a weight in the solver's units."""
        return StencilPenalty(self.stencil, weight, self.strengths(index), order=self.model.order)

    @property
    def sides(self) -> Shape:
        """The lengths of the spatial axes, also those of length 1."""
        return tuple(self.frames.axes.shape[axis] for axis in self.frames.axes.space)

    def memory(self, copies: float, at_once: int = 1, domain: Shape | None = None) -> float:
        """Return the bytes for the result, and for solving some frames at once.

        A solver holds `copies` arrays of its `domain`, which is by default the frame with a rim.
        """
        frames = self.frames
        # The domain's samples, with one more at either end of each axis, over the frame's.
        padding = float(np.prod(np.add(domain or frames.shape, 2) / frames.shape))
        return frames.bytes_needed(copies * padding, at_once)
