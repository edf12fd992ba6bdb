"""What the operators of MRI share: ``F·S``, for sensitivities S and a Fourier transform F.

The solvers' images have a real and an imaginary channel for each set of sensitivity maps, or one
real channel. Coil images have shape (frame, coil, *space), and maps (set, coil, *space).
"""

from abc import abstractmethod

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.operator import Operator
from napari_tv.core.runtime.jit import kernel


@kernel
def _expand(maps: Array, images: Array, out: Array) -> None:
    """Write S·images into `out`: each coil's view of each frame, summed over the sets."""
    for frame in range(len(out)):
        for coil in range(out.shape[1]):
            row, weights, values = out[frame, coil], maps[0, coil], images[0, frame]
            for i in range(len(row)):
                row[i] = weights[i] * values[i]
            for k in range(1, len(maps)):
                weights, values = maps[k, coil], images[k, frame]
                for i in range(len(row)):
                    row[i] += weights[i] * values[i]


@kernel
def _combine(maps: Array, coils: Array, out: Array) -> None:
    """Add Sᴴ·coils to `out`: the coil images combined into one image for each set."""
    for frame in range(len(coils)):
        for k in range(len(maps)):
            for coil in range(coils.shape[1]):
                row, weights, values = out[k, frame], maps[k, coil], coils[frame, coil]
                for i in range(len(row)):
                    row[i] += weights[i].conjugate() * values[i]


def to_channels(images: Array, *, real: bool) -> Array:
    """Return complex images, one for each set, as channels."""
    return np.array(images.real) if real else np.concatenate([images.real, images.imag])


def from_channels(channels: Array) -> Array:
    """Return the real or complex images of channels, one for each set.

    A single channel is a real image. Otherwise the real parts come first, then the imaginary.
    """
    if len(channels) == 1:
        return channels
    images = np.empty_like(channels[::2], np.result_type(channels, np.complex64), "C")
    images.real, images.imag = channels[: len(images)], channels[len(images) :]
    return images


class Encoding(Operator):
    """The coils' part of the operator. A kind of sampling gives F and its adjoint.

    Attributes
    ----------
    shape
        That of a channel of the solvers' images: `space`, after the frames if there are several.
    image_step
        Its `primal_step`. That and `step_share` were set by hand for each kind of sampling.
    strongest
        A bound on ‖S‖².
    """

    image_step = 0.2
    least_weight = 1e-2

    def __init__(self, samples: Samples, maps: Array | None, *, real: bool) -> None:
        self.frames = len(samples.values)
        self.space = samples.grid
        self.real = real
        self.shape = (self.frames, *self.space) if self.frames > 1 else self.space
        self.dtype = samples.values.dtype
        self.maps = None if maps is None else np.ascontiguousarray(maps)
        self.strongest = 1.0
        if maps is not None:
            # At each pixel: each set's power over the coils, and the row sums of |SᴴS|, of which
            # the largest bounds its eigenvalues.
            self._strengths = np.sum(np.abs(maps) ** 2, axis=1)
            overlaps = np.abs(np.einsum("ac...,bc...->ab...", maps.conj(), maps)).sum(axis=1)
            self.strongest = float(overlaps.max()) or 1.0

    @abstractmethod
    def sampled(self, coils: Array) -> Array:
        """Return F applied to coil images, which it may overwrite."""

    @abstractmethod
    def gridded(self, samples: Array) -> Array:
        """Return the coil images that the adjoint of F makes of some samples."""

    @abstractmethod
    def listed(self, samples: Samples) -> Array:
        """Return the measured values in the order in which `forward` gives its own."""

    @abstractmethod
    def listed_mask(self, mask: Array) -> Array:
        """Return a mask of (frame, *samples of a frame) for the `listed` values of all coils."""

    @abstractmethod
    def lengths(self, residual: Array) -> Array:
        """Return the length over coils of `listed` values, as (frame, *samples of a frame)."""

    def forward(self, image: Array) -> Array:
        images = from_channels(image).astype(self.dtype, copy=False)
        if self.maps is None:  # one coil, which sees the image as it is
            return self.sampled(images.reshape(self.frames, 1, *self.space))
        coils = np.empty((self.frames, *self.maps.shape[1:]), self.dtype)
        _expand(_flat(self.maps), images.reshape(len(images), self.frames, -1), _flat(coils))
        return self.sampled(coils)

    def adjoint(self, dual: Array) -> Array:
        images = coils = self.gridded(dual)
        if self.maps is not None:
            images = np.zeros((len(self.maps), self.frames, *self.space), coils.dtype)
            _combine(_flat(self.maps), _flat(coils), _flat(images))
        return to_channels(images.reshape(-1, *self.shape), real=self.real)

    def primal_step(self, order: int) -> float:
        return self.image_step

    def back_projection(self, measurements: Array) -> Array:
        """Return the zero-filled image: the coils combined, with 0 where nothing was measured.

        Each set's image is divided by the power of its maps, with a lower limit on that.
        """
        image = self.adjoint(measurements * self.preconditioner)
        if self.maps is None:
            return image
        strengths = np.concatenate([self._strengths] * (len(image) // len(self.maps)))
        least = self.strongest * (1e-6 if len(self.maps) == 1 else 1)  # a second set fades out
        return image / np.maximum(strengths, least)[self._over_frames]

    def where_seen(self, channels: Array) -> Array:
        """Return an image with zeros where the maps of its set are 0, and no coil sees it."""
        if self.maps is None:
            return channels
        is_seen = np.concatenate([self._strengths > 0] * (len(channels) // len(self.maps)))
        return channels * is_seen[self._over_frames]

    def image(self, channels: Array) -> Array:
        """Return one image: the root of the sum of squares over sets, with the first's phase.

        Each set counts by the power of its maps at the pixel.
        """
        images = from_channels(channels)
        if self.maps is None or len(images) == 1:
            return images[0]
        shares = np.minimum(self._strengths / self.strongest, 1)[self._over_frames]
        size = np.sqrt(np.sum(shares * np.abs(images) ** 2, axis=0))
        return size * np.exp(1j * np.angle(images[0]))

    @property
    def _over_frames(self) -> tuple[slice | None, ...]:
        """The index that lets an array of (set, *space) broadcast over the frames."""
        return (slice(None), None) if self.frames > 1 else ()


def _flat(values: Array) -> Array:
    """Return a view with all axes after the first two as one, as the kernels take it."""
    return values.reshape(*values.shape[:2], -1)
