"""The part of a complex image that is out of phase with another, for partial Fourier scans."""

from collections.abc import Callable

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.coils import from_channels, to_channels
from napari_tv.core.operators.operator import Operator


class OutOfPhase(Operator):
    """``√weight · Im(u · conj(phase))``, with the phase of a `blurred` image's channels."""

    def __init__(self, blurred: Array, weight: float) -> None:
        phase = np.exp(1j * np.angle(from_channels(blurred)))
        self._weight = weight
        # As channels, the direction at right angles to the phase, onto which u is projected.
        self._across = (weight**0.5 * to_channels(1j * phase, real=False)).astype(blurred.dtype)

    def moved(self, move: Callable[[Array], Array]) -> "OutOfPhase":
        """Return the operator for an image whose channels some function has moved."""
        in_phase = to_channels(-1j * from_channels(self._across), real=False)
        return OutOfPhase(move(in_phase), self._weight)

    @property
    def bound(self) -> float:
        return self._weight

    def forward(self, image: Array) -> Array:
        from_real, from_imaginary = np.split(self._across * image, 2)
        return np.add(from_real, from_imaginary)

    def adjoint(self, dual: Array) -> Array:
        return self._across * np.concatenate([dual, dual])
