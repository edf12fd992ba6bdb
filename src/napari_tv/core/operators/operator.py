"""The interface of an operator: the linear map from an image to its measurements."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse

from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array, Box


class Operator(ABC):
    """A linear map A of images, which have shape (channel, *space).

    A new one needs `forward`, `adjoint` and `bound`. The rest has defaults that suit any operator,
    and changes only how fast a solver converges.

    Attributes
    ----------
    step_share
        Its part of a primal-dual method's step condition, in proportion to those of other terms.
    is_well_scaled
        Whether its measurements weigh about alike, so that a solver need not rebalance its steps.
    least_weight
        What stands for the weight in the rule for the step, if nothing regularises.
    """

    step_share = 1.0
    is_well_scaled = False
    least_weight = 0.0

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
        """A factor on each measurement's dual step. It changes the way, and not the minimiser."""
        return 1.0

    @property
    def gradient_bound(self) -> Array | sparse.sparray | None:
        """A diagonal or a sparse matrix that bounds ``(∇A)ᵀ(∇A)``, if A makes images."""
        return None

    def primal_step(self, order: int) -> float:
        """Return the factor on the image's step in `Splitting`, under a model of some order."""
        return 1.0

    def back_projection(self, measurements: Array) -> Array:
        """Return a rough image for some measurements, from which a solver can start."""
        return self.adjoint(measurements) / self.bound

    def filled_in(self, measurements: Array, missing: Array) -> Array:
        """Return a copy of some measurements, with values that do no harm where `missing`."""
        return np.where(missing, 0, measurements)

    def normal_within(self, box: Box, local: Array, image: Array) -> Array:
        """Return AᵀA·image in a box, once `local` has replaced the image there."""
        changed = image.copy()
        changed[box] = local
        return self.adjoint(self.forward(changed))[box]


def top_eigenvalue(normal: Callable[[Array], Array], start: Array, steps: int = 12) -> float:
    """Estimate the largest eigenvalue of AᵀA by Lanczos iteration, given the map `normal`.

    Power iteration would stay up to a third short for long.
    """
    vector = start / np.linalg.norm(start)
    previous = np.zeros_like(start)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    while len(diagonal) < steps:
        mapped = normal(vector) - off_diagonal[-1] * previous
        diagonal.append(dot(mapped, vector))
        mapped -= diagonal[-1] * vector
        off_diagonal.append(float(np.linalg.norm(mapped)))
        if off_diagonal[-1] < 1e-3 * diagonal[0]:  # the Krylov space is exhausted
            break
        vector, previous = mapped / off_diagonal[-1], vector
    tridiagonal = np.diag(diagonal) + np.diag(off_diagonal[1:-1], -1)
    return float(np.linalg.eigvalsh(tridiagonal)[-1])
