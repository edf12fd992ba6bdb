"""The data term of Cartesian k-space, ``½‖M F S u − b‖²``.

A shift of the image only turns the phase of its k-space, so the term keeps the data in the FFT's
own order and never shifts while it iterates. Nor does it transform along a readout that is
measured whole: the data are transformed back along that once.
"""

from typing import Any

import numpy as np
from scipy import fft

from napari_tv.core.data_terms.encoding import Encoding
from napari_tv.core.mri import fourier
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
        if self.frames > 1:  # TV along time needs its part of the step
            self.share, self.reach = 0.4, 0.3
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

    def misfit(self, image: Array) -> Array:
        residual = self._spread_out(self.forward(image) - self.data)
        residual = fft.fftn(residual, axes=self._whole, norm="ortho", overwrite_x=True)
        return fft.fftshift(np.linalg.norm(residual, axis=1), self.axes)
