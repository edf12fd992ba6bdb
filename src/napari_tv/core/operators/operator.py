"""What every operator is."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array, Box


class Operator(ABC):
    """A linear map A of real images, which have shape (channel, *space)."""

    @abstractmethod
    def forward(self, image: Array) -> Array:
        """Return A·image as a new array."""

    @abstractmethod
    def adjoint(self, dual: Array) -> Array:
        """Return Aᵀ·dual."""

    @property
    def bound(self) -> float:
        """At least ‖D^½ A‖², where D is the `preconditioner`."""
        return 1.0

    @property
    def preconditioner(self) -> Array | float:
        """A factor on each sample's dual step. It changes the way, and not the minimiser."""
        return 1.0

    def normal_within(self, box: Box, local: Array, image: Array) -> Array:
        """Return AᵀA·image in a box, once `local` has replaced the image there."""
        changed = image.copy()
        changed[box] = local
        return self.adjoint(self.forward(changed))[box]


def top_eigenvalue(normal: Callable[[Array], Array], start: Array, steps: int = 12) -> float:
    """Return it by Lanczos's method. Power iteration stays up to a third short for long."""
    vector, before = start / np.linalg.norm(start), np.zeros_like(start)
    diagonal, beside = list[float](), [0.0]
    while len(diagonal) < steps:
        mapped = normal(vector) - beside[-1] * before
        diagonal.append(dot(mapped, vector))
        mapped -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(mapped)))
        if beside[-1] < 1e-3 * diagonal[0]:
            break
        vector, before = mapped / beside[-1], vector
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])
