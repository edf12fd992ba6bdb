"""What every data term is."""

from functools import cached_property

import numpy as np

from napari_tv.core.terms import Term, dot
from napari_tv.core.types import Array, Box


class DataTerm(Term):
    """``½‖A·u − data‖²``. A kind of measurement gives `forward`, `adjoint` and `bound` for A."""

    def __init__(self, data: Array) -> None:
        self.data = data

    @cached_property
    def dual(self) -> Array:  # type: ignore[override]
        """The dual variable, which only some solvers need."""
        return np.zeros_like(self.data)

    def residual(self, mapped: Array) -> Array:
        """Return the part of ``mapped − data`` that counts."""
        return mapped - self.data

    def value(self, image: Array) -> float:
        """Return the term at an image."""
        residual = self.residual(self.forward(image))
        return dot(residual, residual) / 2

    def slope(self, image: Array, box: Box, local: Array) -> Array:
        """Return the gradient over `bound` in a box, once `local` has replaced the image there."""
        changed = image.copy()
        changed[box] = local
        return self.adjoint(self.residual(self.forward(changed)))[box] / self.bound

    def ascend(self, mapped: Array, sigma: float) -> Array:
        mapped -= self.data
        mapped *= sigma / (1 + sigma)
        mapped += self.dual * (1 / (1 + sigma))
        return mapped

    def fenchel_gap(self, mapped: Array) -> tuple[float, float]:
        residual = self.residual(mapped)
        off = residual - self.dual
        return dot(residual, residual) / 2, dot(off, off) / 2
