"""The data term of Cartesian k-space, ``½‖M F S u − b‖²``.

A shift of the image only turns the phase of its k-space, so the term keeps the data in the FFT's
own order and never shifts while it iterates. Nor does it transform along a readout that is
measured whole: the data are transformed back along that once.
"""

from typing import Any

import numpy as np
from scipy import fft

from napari_tv.core.data_terms.encoding import Encoding, from_channels, to_channels
from napari_tv.core.mri import fourier
from napari_tv.core.terms import Proximal
from napari_tv.core.types import Array


class Cartesian(Encoding):
    """The term for k-space of shape (frame, coil, *space) and a mask of (frame, *space)."""

    def __init__(
        self, kspace: Array, mask: Array, maps: Array | None, *, real: bool, workers: int
    ) -> None:
        super().__init__(len(mask), mask.shape[1:], maps, real=real)
        self.axes = tuple(range(-len(self.space), 0))
        self.mask, self._shape = fft.ifftshift(mask, self.axes), kspace.shape
        self._whole = [a for a in self.axes if np.array_equal(mask.all(a), mask.any(a))]
        skipping = [axis for axis in self.axes if axis not in self._whole]
        self._how: dict[str, Any] = {"axes": skipping, "norm": "ortho", "overwrite_x": True}
        self._how["workers"] = workers if kspace.size > 2**17 else 1
        self.bound = self.strongest
        if self.frames > 1 and maps is not None:  # TV along time needs its part of the step
            self.share, self.reach = 0.2, 0.06
        self._where = np.flatnonzero(np.broadcast_to(self.mask[:, None], kspace.shape))
        self.data = self.sampled(fourier.to_image(kspace, self.axes))

    def sampled(self, coils: Array) -> Array:
        return fft.fftn(coils, **self._how).take(self._where)

    def _spread_out(self, samples: Array) -> Array:
        kspace = np.zeros(self._shape, samples.dtype)
        kspace.ravel()[self._where] = samples
        return kspace

    def gridded(self, samples: Array) -> Array:
        return fft.ifftn(self._spread_out(samples), **self._how)

    def proximal(self) -> Proximal | None:
        return _OneCoil(self) if self.maps is None else None

    def misfit(self, image: Array) -> Array:
        residual = self._spread_out(self.forward(image) - self.data)
        residual = fft.fftn(residual, axes=self._whole, norm="ortho", overwrite_x=True)
        return fft.fftshift(np.linalg.norm(residual, axis=1), self.axes)


class _OneCoil:
    """The term through its exact proximal map, which exists without sensitivities."""

    def __init__(self, measured: Cartesian) -> None:
        self._measured, self._real, self._axes = measured, measured.real, measured.axes
        pull = from_channels(measured.adjoint(measured.data))
        weights = measured.mask.astype(pull.real.dtype).reshape(measured.shape)
        if self._real:  # a sample then speaks for its mirror image too
            weights = (weights + np.roll(np.flip(weights, self._axes), 1, self._axes)) / 2
            weights = weights[..., : measured.shape[-1] // 2 + 1]
        self._transform = fft.rfftn if self._real else fft.fftn
        self._weights, self._pull = weights, self._transform(pull, axes=self._axes)
        self._tau, self._keep, self._add = 0.0, weights, self._pull

    def prox(self, image: Array, tau: float) -> Array:
        if tau != self._tau:
            self._tau, self._keep = tau, 1 / (1 + tau * self._weights)
            self._add = tau * self._keep * self._pull * (self._weights > 0)
        spectrum = self._transform(from_channels(image), axes=self._axes)
        spectrum *= self._keep
        spectrum += self._add
        if self._real:
            return fft.irfftn(spectrum, self._measured.space, self._axes)
        return to_channels(fft.ifftn(spectrum, axes=self._axes, overwrite_x=True), real=False)

    def value(self, image: Array) -> float:
        return self._measured.value(image)
