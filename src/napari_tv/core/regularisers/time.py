"""Total variation along time: ``weight · Σ |u(t + 1) − u(t)|``, beside a model of space."""

import numpy as np

from napari_tv.core.operators.operator import Operator
from napari_tv.core.types import Array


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
