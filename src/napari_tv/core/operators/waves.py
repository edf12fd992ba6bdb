"""A plane wave and its harmonics, each under an envelope that changes slowly over the image."""

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.operator import Operator


class Waves(Operator):
    """The map from complex λ, as (channel, harmonic, cosine down, cosine across), to images.

    Parameters
    ----------
    frequency
        The first harmonic's, down and across, in radians a pixel.
    sizes
        A factor on each entry of one channel's λ, in the precision to compute in.
    strengths
        The weight of each pixel's differences, for `gradient_bound`.
    """

    def __init__(
        self, frequency: Array, sizes: Array, shape: Shape, strengths: Array | None = None
    ) -> None:
        self._sizes = sizes
        self._strengths = np.ones(shape, sizes.dtype) if strengths is None else strengths
        harmonics = np.arange(1, len(sizes) + 1)[:, None, None]
        # For each axis: orthonormal columns of (harmonic, pixel, cosine).
        self._down, self._across = (
            np.ascontiguousarray(
                np.exp(1j * harmonics * step * np.arange(side)[:, None])
                * fft.idct(np.eye(side, cosines), axis=0, norm="ortho"),
                np.result_type(sizes, np.complex64),
            )
            for step, side, cosines in zip(frequency, shape, sizes.shape[1:], strict=True)
        )
        # The waves across as real columns, since an image meets only those: (pixel, all the rest).
        self._real_across = np.concatenate(list(self._across), axis=1).view(sizes.dtype)

    def forward(self, image: Array) -> Array:
        """Return the ripple that some coefficients stand for."""
        rows = (self._down @ (image * self._sizes)).conj().astype(self._down.dtype)
        side_by_side = np.concatenate(list(rows.swapaxes(0, 1)), axis=-1)
        return side_by_side.view(self._sizes.dtype) @ self._real_across.T

    def adjoint(self, dual: Array) -> Array:
        side_by_side = (dual.astype(self._sizes.dtype, copy=False) @ self._real_across).view(
            self._down.dtype
        )
        rows = np.stack(np.split(side_by_side, len(self._sizes), axis=-1), axis=1)
        return self._sizes * (self._down.mT @ rows).conj()

    def back_projection(self, measurements: Array) -> Array:
        """Return the coefficients of no ripple at all, since an image is mostly its scene."""
        return np.zeros((len(measurements), *self._sizes.shape), self._down.dtype)

    @property
    def gradient_bound(self) -> Array:
        """Each entry's own weighted gradient, times the number of entries that are in use."""
        squares = self._strengths**2
        down, across = np.abs(self._down) ** 2, np.abs(self._across) ** 2
        slopes_down, slopes_across = (
            np.abs(np.diff(waves, axis=1)) ** 2 for waves in (self._down, self._across)
        )
        energies = (
            slopes_down.mT @ squares[:-1] @ across + down.mT @ squares[:, :-1] @ slopes_across
        )
        return np.count_nonzero(self._sizes) * self._sizes**2 * energies
