"""What the data terms of MRI share: ``½‖F S u − b‖²`` for some Fourier transform F.

The solvers' images have a real and an imaginary channel for each set of sensitivity maps, or one
real channel. Coil images have shape (frame, coil, *space), and maps (set, coil, *space).
"""

from abc import abstractmethod

import numpy as np

from napari_tv.core.data_terms.data_term import DataTerm
from napari_tv.core.jit import kernel
from napari_tv.core.types import Array, Shape


@kernel
def _expand(maps: Array, images: Array, out: Array) -> None:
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
    """Return the real or complex images of channels, one for each set."""
    if len(channels) == 1:
        return channels
    images = np.empty_like(channels[::2], np.result_type(channels, np.complex64), "C")
    images.real, images.imag = channels[: len(images)], channels[len(images) :]
    return images


class Encoding(DataTerm):
    """The coils' part of the term. A kind of sampling gives F, its adjoint, and the data.

    Attributes
    ----------
    shape
        That of a channel of the solvers' images: `space`, after the frames if there are several.
    reach
        The length of step that suits it; see `Splitting`.
    strongest
        A bound on ‖S‖².
    """

    share, reach = 1.0, 0.2

    def __init__(self, frames: int, space: Shape, maps: Array | None, *, real: bool) -> None:
        self.frames, self.space, self.real = frames, space, real
        self.shape = (frames, *space) if frames > 1 else space
        self.maps = None if maps is None else np.ascontiguousarray(maps)
        self.strongest = 1.0
        if maps is not None:
            self._strengths = np.sum(np.abs(maps) ** 2, axis=1)
            overlaps = np.abs(np.einsum("ac...,bc...->ab...", maps.conj(), maps)).sum(axis=1)
            self.strongest = float(overlaps.max()) or 1.0

    @abstractmethod
    def sampled(self, coils: Array) -> Array:
        """Return F applied to coil images, which it may overwrite."""

    @abstractmethod
    def gridded(self, samples: Array) -> Array:
        """Return the adjoint of that."""

    @abstractmethod
    def misfit(self, image: Array) -> Array:
        """Return the length over coils of the residual, as (frame, *samples of a frame)."""

    def forward(self, image: Array) -> Array:
        return self.sampled(self._expanded(image))

    def adjoint(self, dual: Array) -> Array:
        return self._combined(self.gridded(dual))

    def _expanded(self, image: Array) -> Array:
        images = from_channels(image).astype(self.data.dtype, copy=False)
        if self.maps is None:
            return images.reshape(self.frames, 1, *self.space)
        coils = np.empty((self.frames, *self.maps.shape[1:]), self.data.dtype)
        _expand(_flat(self.maps), images.reshape(len(images), self.frames, -1), _flat(coils))
        return coils

    def _combined(self, coils: Array) -> Array:
        images = coils
        if self.maps is not None:
            images = np.zeros((len(self.maps), self.frames, *self.space), coils.dtype)
            _combine(_flat(self.maps), _flat(coils), _flat(images))
        return to_channels(images.reshape(-1, *self.shape), real=self.real)

    def compensated(self) -> Array:
        """Return the data, each sample weighted by the share of k-space that it stands for."""
        return self.data

    def zero_filled(self) -> Array:
        """Return the coils' combined image, with nothing where nothing was measured."""
        image = self.adjoint(self.compensated())
        if self.maps is None:
            return image
        strengths = np.concatenate([self._strengths] * (len(image) // len(self.maps)))
        least = self.strongest * (1e-6 if len(self.maps) == 1 else 1)  # a second set fades out
        return image / np.maximum(strengths, least)[self._over_frames]

    def image(self, channels: Array) -> Array:
        """Return one image: the root of the sum of squares over sets, with the first's phase."""
        images = from_channels(channels)
        if self.maps is None or len(images) == 1:
            return images[0]
        shares = np.minimum(self._strengths / self.strongest, 1)[self._over_frames]
        size = np.sqrt(np.sum(shares * np.abs(images) ** 2, axis=0))
        return size * np.exp(1j * np.angle(images[0]))

    @property
    def _over_frames(self) -> tuple[slice | None, ...]:
        return (slice(None), None) if self.frames > 1 else ()


def _flat(values: Array) -> Array:
    return values.reshape(*values.shape[:2], -1)
