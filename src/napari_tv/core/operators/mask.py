"""The operator that keeps some of an image's samples, as the paper on inpainting writes it."""

import numpy as np

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.operators.operator import Operator


class Mask(Operator):
    """Keeps the `observed` samples, and makes the others 0."""

    def __init__(self, observed: Array | bool) -> None:
        self._observed = observed

    def forward(self, image: Array) -> Array:
        return image * self._observed

    def adjoint(self, dual: Array) -> Array:
        return dual * self._observed

    def normal_within(self, box: Box, local: Array, image: Array) -> Array:
        return local * np.broadcast_to(self._observed, image.shape)[box]
