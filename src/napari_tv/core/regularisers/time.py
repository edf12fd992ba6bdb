"""Total variation along time: ``weight · Σ |u(t + 1) − u(t)|``, beside a model of space."""

import math
from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.operator import Operator
from napari_tv.core.stencils.algebra import Difference, Norm, Stencil


def with_time(space: Stencil, weight: float, time_weight: float) -> tuple[Stencil, float]:
    """Return a stencil and a weight for ``weight · R`` of each frame plus the term in time.

    The difference in time is scaled to the size of the others, so that one step suits all.
    """
    frames, size = space.in_each_frame(), math.sqrt(space.bound / 4)
    _, tap = next(frames.taps())
    change = Difference.of(0, len(tap.offset)).forward(0)
    if not weight:
        return Stencil((Norm((change,)),)), time_weight
    in_time = Norm((change * size,), time_weight / weight / size)
    return replace(frames, norms=(*frames.norms, in_time)), weight


class TimeDifference(Operator):
    """The differences for images of shape (channel, frame, *space). R is their `SumOfLengths`."""

    bound = 4.0

    def forward(self, image: Array) -> Array:
        return image[:, 1:] - image[:, :-1]

    def adjoint(self, dual: Array) -> Array:
        image = np.empty((len(dual), dual.shape[1] + 1, *dual.shape[2:]), dual.dtype)
        image[:, 0], image[:, 1:] = 0, dual
        image[:, :-1] -= dual
        return image
