"""The k-space that a user gives, as independent slices."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes, Frames
from napari_tv.core.mri import fourier
from napari_tv.core.mri.nufft import density_compensation
from napari_tv.core.types import Array, Shape


@dataclass
class Samples:
    """One slice, with all its frames.

    Attributes
    ----------
    values
        (frame, coil, *samples), zero where unmeasured.
    measured
        (frame, *samples).
    points
        (frame, *samples, axis), unless the samples lie on the grid.
    """

    values: Array
    measured: Array
    points: Array | None = None
    _density: list[Array] = field(default_factory=list)

    @property
    def listed(self) -> Array:
        """The measured values, as (coil, sample)."""
        return self.values.swapaxes(0, 1)[:, self.measured]

    @property
    def points_by_frame(self) -> list[Array]:
        """Their points, as (sample, axis) for each frame."""
        assert self.points is not None
        return [points[where] for points, where in zip(self.points, self.measured, strict=True)]

    def density(self, space: Shape) -> Array:
        """Return the share of a cell of its frame's grid that each of `listed` stands for."""
        if self.points is None:
            return np.ones(np.count_nonzero(self.measured), self.values.real.dtype)
        if not self._density:
            each = [density_compensation(x, space) for x in self.points_by_frame if len(x)]
            self._density.append(np.concatenate(each).astype(self.values.real.dtype))
        return self._density[0]

    def distance(self, space: Shape) -> Array:
        """Return how far each of `listed` is from the centre; the middle of an edge is at 1."""
        if self.points is None:
            return np.broadcast_to(fourier.radius(space), self.measured.shape)[self.measured]
        return np.linalg.norm(2 * self.points[self.measured] / space, axis=-1)


class Scan:
    """Checked k-space, with its mask and its trajectory.

    Attributes
    ----------
    axes
        Those of `kspace`: the coils are its channel, and time is among its batch axes.
    batch, time
        The axes of independent slices, and that of frames which are solved together.
    space
        The shape of one frame's image.
    image_shape, sample_shape
        Those of the result and of the misfit.
    """

    def __init__(
        self, kspace: Any, mask: Any, coil_axis: Any, batch_axes: Any, time_axis: Any
    ) -> None:
        self.kspace = kspace = checks.lazy_array("kspace", kspace)
        ndim = len(kspace.shape)
        coil = checks.axes("coil_axis", coil_axis, ndim)
        self.time = checks.axes("time_axis", time_axis, ndim)
        if len(self.time) > 1 or set(self.time) & set(coil):
            raise InputError(f"time_axis is {time_axis!r}; give one axis, and not the coils'.")
        apart = {*checks.axes("batch_axes", batch_axes, ndim), *self.time}
        self.axes = axes = Axes.of(kspace.shape, None, coil_axis, sorted(apart))
        self.batch = tuple(axis for axis in axes.batch if axis not in self.time)
        self.batch_shape = tuple(axes.shape[axis] for axis in self.batch)
        self.count = math.prod(self.batch_shape)
        self.frames, self.coils = (math.prod(axes.shape[a] for a in x) for x in (self.time, coil))
        self._stored = Frames(kspace, axes, name="kspace", squeeze=False)
        self.precision = self._stored.precision
        self.dtype = np.result_type(self.precision, np.complex64)
        self.space: Shape = self._stored.shape
        self.sample_shape = tuple(n for axis, n in enumerate(axes.shape) if axis not in coil)
        self.image_shape = self.sample_shape
        self._mask = None if mask is None else self._stored.alongside("mask", self._widened(mask))
        self._trajectory: Array | None = None

    def follow(self, trajectory: Array, shape: Shape) -> None:
        """Place the samples on a checked trajectory, for images of a shape."""
        self._trajectory, self.space = np.expand_dims(trajectory, self.axes.channel), shape
        self.image_shape = (*(self.axes.shape[axis] for axis in self.axes.batch), *shape)

    @property
    def parameters(self) -> dict[str, Any]:
        """The axis arguments, ready for JSON."""
        found = {"coil_axis": self.axes.parameters["channel_axis"], "batch_axes": list(self.batch)}
        return found | ({"time_axis": self.time[0]} if self.time else {})

    @property
    def is_cartesian(self) -> bool:
        """Whether the samples lie on the image's own grid."""
        return self._trajectory is None

    @property
    def is_blank(self) -> bool:
        """Whether it may be empty without an error: it has no mask, and not only NaN."""
        return self._mask is None and bool(np.isfinite(self._stored.source).any())

    def part(self, array: Array, index: int) -> Array:
        """Return a view of a slice of an array like `kspace`, as (frame, coil, *samples)."""
        axes = self.axes
        order = (*self.batch, *self.time, *axes.channel, *axes.space)
        ordered = array.transpose(*order, *range(len(order), array.ndim))
        absent = [0] * (not self.time) + [1] * (not axes.channel)
        return np.expand_dims(ordered[np.unravel_index(index, self.batch_shape)], absent)

    def misfit_of(self, array: Array, index: int) -> Array:
        """Return a view of a slice of an array of `sample_shape`, as (frame, *samples)."""
        return self.part(np.expand_dims(array, self.axes.channel), index)[:, 0]

    def image_of(self, array: Array, index: int) -> Array:
        """Return a view of a slice of an array of `image_shape`, as (frame, *space)."""
        if self.is_cartesian:
            return self.misfit_of(array, index)
        places = [self.axes.batch.index(axis) for axis in (*self.batch, *self.time)]
        ordered = np.moveaxis(array, places, range(len(places)))
        own = ordered[np.unravel_index(index, self.batch_shape)]
        return own if self.time else own[None]

    def samples(self, index: int) -> Samples:
        """Return a copy of a slice."""
        values = self.part(self._stored.source, index).astype(self.dtype, order="C")
        measured = np.isfinite(values).all(axis=1)
        if self._mask is None:
            measured &= values.any(axis=1)
        else:
            measured &= self.part(self._mask, index).all(axis=1)
        points = None if self._trajectory is None else self.part(self._trajectory, index)[:, 0]
        if points is not None:
            measured &= (np.abs(points) <= np.divide(self.space, 2) + 0.5).all(axis=-1)
        np.copyto(values, 0, where=~measured[:, None])
        return Samples(values, measured, points)

    def in_planes(self, axis: int) -> "Scan":
        """Return it transformed along an axis of `sample_shape`, which becomes a batch axis."""
        axis += sum(coil <= axis for coil in self.axes.channel)
        if axis in self.batch:
            raise InputError(
                f"Axis {axis} holds the planes of one stack; leave it out of batch_axes."
            )
        source, coil = self._stored.source, self.axes.channel
        measured = np.isfinite(source) & (source != 0 if self._mask is None else self._mask != 0)
        measured = measured.any(axis=coil, keepdims=True)
        if np.mean(measured.all(axis) != measured.any(axis)) > 0.01:  # a sample may be 0 by chance
            raise InputError(
                "This stack lacks some of its planes; choose the model 'rof1' or 'tgv'."
            )
        planes = fourier.to_image(np.where(measured, source, 0).astype(self.dtype), [axis])
        return Scan(planes, self._mask, coil or None, (*self.batch, axis), self.time)

    def _widened(self, mask: Any) -> Any:
        """Return a mask of lines, such as (1, n) or (n,), in the shape that it broadcasts to."""
        mask = checks.lazy_array("mask", mask)
        if tuple(mask.shape) == self.sample_shape:
            return mask
        for shape in (self.space, self.axes.shape, self.sample_shape):
            with suppress(ValueError):
                return np.broadcast_to(mask, shape)
        return mask


def is_centred_on_corner(kspace: Array) -> bool:
    """Whether (coil, *space) has most of its energy where a plain FFT puts it."""
    energy = np.sum(np.abs(kspace / (np.abs(kspace).max() or 1)) ** 2, axis=0)
    box = fourier.middle(energy.shape, [max(1, n // 4) for n in energy.shape])
    corner, centre = np.fft.fftshift(energy)[box].sum(), energy[box].sum()
    return bool(min(energy.shape) >= 8 and corner > max(10 * centre, energy.sum() / 2))
