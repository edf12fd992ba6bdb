"""The data term of deblurring: convolution with a PSF, on a padded periodic domain."""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.data_terms.data_term import DataTerm
from napari_tv.core.stencils.operator import SAMPLES_PER_WORKER
from napari_tv.core.terms import dot
from napari_tv.core.types import Array, Box, Shape

_GAP = 8  # samples whose light reaches no pixel; the regulariser is cut in the middle of them


def padded_shape(shape: Shape, psf_shape: Shape) -> Shape:
    """Return a fast size that holds every sample whose light reaches the image, and a gap."""
    sizes = zip(shape, psf_shape, strict=True)
    return tuple(fft.next_fast_len(n + k - 1 + _GAP, real=True) for n, k in sizes)


def transfer(psf: Array, shape: Shape, dtype: Any) -> Array:
    """Return the real FFT of a PSF whose sample ``n // 2`` is at the domain's origin."""
    wrapped = np.zeros(shape, dtype)
    places = [(np.arange(k) - k // 2) % n for k, n in zip(psf.shape, shape, strict=True)]
    np.add.at(wrapped, np.ix_(*places), psf.astype(dtype))
    return fft.rfftn(wrapped)


class Blur(DataTerm):
    """``½‖psf ∗ u − data‖²`` on a periodic domain that is at least as large as the image.

    Parameters
    ----------
    values
        The image, with shape (channel, *space).
    missing, unreliable
        Samples that are left out. The unreliable ones hold a good guess already.
    clipped
        Samples that are saturated. Only a blurred image below them is a misfit.

    Attributes
    ----------
    data
        The image, carried on smoothly over the domain, with a guess wherever it is not `observed`.
    observed
        Where the misfit counts; None for everywhere.
    window
        The image's box in the domain.
    """

    def __init__(
        self,
        values: Array,
        psf: Array,
        domain: Shape,
        missing: Array | None = None,
        unreliable: Array | None = None,
        clipped: Array | None = None,
        workers: int = 1,
    ) -> None:
        self.window: Box = (slice(None), *map(slice, values.shape[1:]))
        self.observed = self.clipped = None
        gaps = [gap for gap in (missing, unreliable) if gap is not None]
        beyond = [(0, 0), *((0, extra) for extra in np.subtract(domain, values.shape[1:]))]
        if gaps or clipped is not None or values.shape[1:] != domain:
            self.observed = np.pad(np.ones(values.shape, bool), beyond)
            for gap in gaps:
                self.observed[self.window] &= ~gap
        if clipped is not None:
            self.clipped = np.pad(clipped, beyond)
        if missing is not None and missing.any():
            values = filled(values, missing)
        super().__init__(values if values.shape[1:] == domain else _extended(values, domain))
        self.transfer = transfer(psf, domain, values.dtype)
        self.bound = float(np.abs(self.transfer).max()) ** 2
        self._workers = max(1, min(workers, self.data.size // SAMPLES_PER_WORKER))

    def spectrum(self, images: Array) -> Array:
        """Return the real FFT of (channel, *domain)."""
        return fft.rfftn(images, axes=range(1, images.ndim), workers=self._workers)

    def images(self, spectrum: Array) -> Array:
        """Return the inverse of `spectrum`, whose argument it may overwrite."""
        # In two steps, because `irfftn` would first copy the spectrum.
        if spectrum.ndim > 2:
            axes = range(1, spectrum.ndim - 1)
            spectrum = fft.ifftn(spectrum, axes=axes, overwrite_x=True, workers=self._workers)
        return fft.irfft(spectrum, self.data.shape[-1], workers=self._workers)

    def forward(self, image: Array) -> Array:
        return self.images(self.spectrum(image) * self.transfer)

    def adjoint(self, dual: Array) -> Array:
        return self.images(self.spectrum(dual) * self.transfer.conj())

    def residual(self, mapped: Array) -> Array:
        return self._counted(mapped - self.data)

    def ascend(self, mapped: Array, sigma: float) -> Array:
        return self._counted(super().ascend(mapped, sigma))

    def fenchel_gap(self, mapped: Array) -> tuple[float, float]:
        value, gap = super().fenchel_gap(mapped)
        if self.clipped is not None:
            gap -= dot(self.dual, np.maximum(mapped - self.data, 0) * self.clipped)
        return value, gap

    def _counted(self, residual: Array) -> Array:
        """Zero what does not count, in place."""
        if self.observed is not None:
            residual *= self.observed
        if self.clipped is not None:
            np.minimum(residual, 0, out=residual, where=self.clipped)
        return residual


def filled(values: Array, missing: Array) -> Array:
    """Return (channel, *space) with each missing sample copied from the nearest of its channel."""
    steps = (sum(values.shape), *[1] * (values.ndim - 1))
    return values[tuple(ndimage.distance_transform_edt(missing, steps, False, True))]


def _extended(values: Array, shape: Shape) -> Array:
    """Return images with a smooth bridge from each far border round to the near one."""
    for axis, size in enumerate(shape, 1):
        extra = size - values.shape[axis]
        blend = np.linspace(-0.5, 1.5, extra, dtype=values.dtype).clip(0, 1)
        blend = blend.reshape(-1, *[1] * (len(shape) - axis))
        bridge = values.take([-1], axis) * (1 - blend) + values.take([0], axis) * blend
        values = np.concatenate([values, bridge], axis)
    return values
