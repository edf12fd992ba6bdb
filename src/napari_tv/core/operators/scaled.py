"""A multiple of the image itself, whose square is Tikhonov's regulariser."""

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.operator import Operator


class Scaled(Operator):
    """``√weight · u``."""

    def __init__(self, weight: float) -> None:
        self._weight = float(weight)

    @property
    def bound(self) -> float:
        return self._weight

    def forward(self, image: Array) -> Array:
        return image * self._weight**0.5

    def adjoint(self, dual: Array) -> Array:
        return self.forward(dual)
