"""Convolution with a PSF on a periodic domain, which padding makes larger than the image."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.operators.operator import Operator
from napari_tv.core.runtime.threads import in_slabs

_GAP = 8  # samples whose light reaches no pixel; the regulariser is cut in the middle of them


def padded_shape(shape: Shape, psf_shape: Shape) -> Shape:
    """Return a fast size that holds every sample whose light reaches the image, and a gap."""
    sizes = zip(shape, psf_shape, strict=True)
    return tuple(
        fft.next_fast_len(side + psf_side - 1 + _GAP, real=True) for side, psf_side in sizes
    )


def lean_shape(shape: Shape, psf_shape: Shape) -> Shape:
    """Return a fast size for unknown borders. Opposite ones share what lies far beyond them.

    The padding is the PSF's radius and 14 more samples, but at most its width and one more.
    """
    sizes = zip(shape, psf_shape, strict=True)
    return tuple(
        fft.next_fast_len(side + min(psf_side + 1, psf_side // 2 + 14), real=True)
        for side, psf_side in sizes
    )


def transfer(psf: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Return the real FFT of a PSF whose sample ``n // 2`` is at the domain's origin."""
    wrapped = np.zeros(shape, dtype)
    places = [
        (np.arange(psf_side) - psf_side // 2) % side
        for psf_side, side in zip(psf.shape, shape, strict=True)
    ]
    # Added, since a PSF that is larger than the domain wraps onto itself.
    np.add.at(wrapped, np.ix_(*places), psf.astype(dtype))
    return fft.rfftn(wrapped)


class Convolution(Operator):
    """Blurs scenes of (channel, *domain), and keeps the corner of some `shape`, by default all.

    Attributes
    ----------
    window
        That corner's box.
    """

    is_well_scaled = True

    def __init__(
        self,
        psf: Array,
        domain: Shape,
        dtype: DTypeLike,
        shape: Shape | None = None,
        workers: int = 1,
    ) -> None:
        self.psf = psf
        self.domain = domain
        self.shape = shape or domain
        self.window: Box = (slice(None), *map(slice, self.shape))
        self._dtype = dtype
        self._workers = workers

    def with_psf(self, psf: Array) -> "Convolution":
        """Return the blur by another PSF, on the same domain."""
        return Convolution(psf, self.domain, self._dtype, self.shape, self._workers)

    @cached_property
    def transfer(self) -> Array:
        """The PSF's real FFT on the domain."""
        return transfer(self.psf, self.domain, self._dtype)

    def primal_step(self, order: int) -> float:
        return 0.4 * order  # set by hand; it affects only the speed

    def back_projection(self, measurements: Array) -> Array:
        """Return the blurred image itself, padded to the domain without a jump."""
        return guesses.extended(measurements, self.domain)

    def filled_in(self, measurements: Array, missing: Array) -> Array:
        """Return a copy with each missing pixel taken from the nearest one that is not."""
        return guesses.filled(measurements, missing)

    @cached_property
    def bound(self) -> float:
        return float(np.abs(self.transfer).max()) ** 2

    def spectrum(self, images: Array) -> Array:
        """Return the real FFT on the domain. An axis is padded only when its turn comes."""
        if images.shape[1:] == self.domain:
            return fft.rfftn(images, axes=range(1, images.ndim), workers=self._workers)
        spectrum = fft.rfft(images, self.domain[-1], workers=self._workers)
        for axis in range(spectrum.ndim - 2, 0, -1):
            side = self.domain[axis - 1]
            spectrum = fft.fft(spectrum, side, axis, overwrite_x=True, workers=self._workers)
        return spectrum

    def images(self, spectrum: Array, window: Box = ()) -> Array:
        """Return the images of a spectrum, which is overwritten; only a `window`, if given."""
        for axis in range(1, spectrum.ndim - 1):
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=self._workers)
            spectrum = spectrum[window[: axis + 1]]
        return fft.irfft(spectrum, self.domain[-1], workers=self._workers)[window]

    def _filtered(self, spectrum: Array, *, conjugate: bool) -> Array:
        """Multiply a spectrum by the transfer, in place."""

        def multiply(slab: Array, gains: Array) -> None:
            slab *= gains.conj() if conjugate else gains

        in_slabs(multiply, spectrum, self.transfer[None], workers=self._workers)
        return spectrum

    def forward(self, image: Array) -> Array:
        spectrum = self.spectrum(image)
        del image  # frees a caller's temporary before the inverse transform
        return self.images(self._filtered(spectrum, conjugate=False), self.window)

    def adjoint(self, dual: Array) -> Array:
        return self.images(self._filtered(self.spectrum(dual), conjugate=True))


def reblurred(sharp: Array, psf: Array, space: tuple[int, ...], *, periodic: bool) -> Array:
    """Blur a result again, along the last of its `space` axes. NaN stays NaN.

    Its borders wrap around if it is `periodic`, and else go on as they are.
    """
    if np.iscomplexobj(sharp):
        real = reblurred(sharp.real, psf, space, periodic=periodic)
        return real + 1j * reblurred(sharp.imag, psf, space, periodic=periodic)
    known = np.isfinite(sharp)
    # The mean stands in for NaN, which the FFT would spread over the whole image.
    sharp = np.where(known, sharp, np.mean(sharp, where=known) if known.any() else 0)
    psf_axes, last_axes = space[-psf.ndim :], range(-psf.ndim, 0)
    moved = np.moveaxis(sharp, psf_axes, last_axes)
    shape = moved.shape[-psf.ndim :]
    rims = [0 if periodic else side // 2 for side in psf.shape]
    wide = np.pad(moved.reshape(-1, *shape), [(0, 0), *((rim, rim) for rim in rims)], "edge")
    domain = shape if periodic else tuple(fft.next_fast_len(n, real=True) for n in wide.shape[1:])
    blurred = Convolution(psf / psf.sum(), domain, sharp.dtype).forward(wide)
    inside = [slice(rim, rim + side) for rim, side in zip(rims, shape, strict=True)]
    blurred = blurred[(slice(None), *inside)].reshape(moved.shape)
    return np.where(known, np.moveaxis(blurred, last_axes, psf_axes), np.nan)
