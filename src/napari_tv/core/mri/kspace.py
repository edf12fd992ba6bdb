"""K-space with named axes: the one type from a file's reader to the task."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames, precision_of
from napari_tv.core.arrays.types import Array, Box, DType, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.mri.samples import Samples

# The dimensions of an array in BART's files.
BART_COILS = 3
BART_SETS = 4
BART_TIME = 10
BART_SLICES = 13


@dataclass(frozen=True, eq=False)
class Header:
    """What a file says of the images that its k-space gives.

    Attributes
    ----------
    dims
        BART's dimension for each batch axis, and then for each axis of space.
    crop
        The shape of the middle that is wanted, if the field of view was oversampled.
    slice_step
        In millimetres, or 0.
    to_world
        The matrix from (Z, Y, X) millimetres, counted from the first pixel, to RAS.
    lacks_trajectory
        The samples do not lie on a grid, and the file does not say where they do.
    stored_axes, stored_shape, variables
        For a plain array: the letter that each axis was given, its shape, and the names of the
        file's variables for the samples and for their trajectory.
    """

    dims: tuple[int, ...] = ()
    crop: Shape = ()
    slice_step: float = 0.0
    to_world: Array | None = None
    lacks_trajectory: bool = False
    stored_axes: str = ""
    stored_shape: Shape = ()
    variables: tuple[str, str] = ("", "")


@dataclass(frozen=True, eq=False)
class KSpace:
    """Cartesian k-space, with its centre at index ``n // 2``, or samples along a trajectory.

    `reconstruct` takes it in place of an array.

    Attributes
    ----------
    data
        Complex, and zero where unmeasured.
    mask
        True where measured. It has the shape of `data` without the coil axis.
    coil_axis, batch_axes
        As `reconstruct` takes them.
    spacing
        The image's pixel size in millimetres along each spatial axis, if the file says.
    noise_covariance
        Between the coils, if the file has a noise scan.
    calibration
        The file's separate reference scan, as `reconstruct` takes it.
    trajectory, shape
        As `reconstruct` takes them, or None for Cartesian k-space.
    header
        Private: what the command line and the viewer need to place and to save a result.
    letters
        For each batch axis: Z for slices, T for time, or Q where nobody has said.
    time_axis
        The batch axis whose frames are to be solved together.
    sensitivities
        The coils' maps, as `reconstruct` takes them, if they are known.
    findings
        What was found or guessed on reading it. A reconstruction passes them on.
    found_maps
        Private: if it is a dict, runs on these samples leave their ESPIRiT maps there for the next.
    """

    data: Array = field(repr=False)
    mask: Array = field(repr=False)
    coil_axis: int | None = None
    batch_axes: tuple[int, ...] = ()
    spacing: tuple[float, ...] | None = None
    noise_covariance: Array | None = field(default=None, repr=False)
    calibration: Array | None = field(default=None, repr=False)
    trajectory: Array | None = field(default=None, repr=False)
    shape: Shape | None = None
    header: Header = field(default=Header(), repr=False)
    letters: str = ""
    time_axis: int | None = None
    sensitivities: Array | None = field(default=None, repr=False)
    findings: tuple[Finding, ...] = field(default=(), repr=False)
    found_maps: dict[object, Array] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if len(self.letters) != len(self.batch_axes):
            object.__setattr__(self, "letters", "Q" * len(self.batch_axes))

    @classmethod
    def where_nonzero(cls, data: Array, coil_axis: int | None = None, **rest: Any) -> "KSpace":
        """Return k-space that counts as measured wherever any coil is not 0."""
        mask = data != 0 if coil_axis is None else np.logical_or.reduce(data != 0, coil_axis)
        return cls(data, mask, coil_axis, **rest)

    @classmethod
    def of(
        cls, kspace: object, mask: object, coil_axis: object, batch_axes: object, time_axis: object
    ) -> "KSpace":
        """Validate the array and axis arguments of `reconstruct`, and return them as k-space.

        Without a `mask`, a sample counts as measured if it is not 0 in some coil.
        """
        data = checks.lazy_array("kspace", kspace)
        coil = checks.axes("coil_axis", coil_axis, len(data.shape))
        time = checks.axes("time_axis", time_axis, len(data.shape))
        if len(time) > 1 or set(time) & set(coil):
            template = "{@time_axis} is {value!r}; give one axis, and not the coils'."
            raise InputError(Message(template, value=time_axis))
        batch = {*checks.axes("batch_axes", batch_axes, len(data.shape)), *time}
        axes = Axes.of(data.shape, None, coil_axis, sorted(batch))
        frames = Frames(data, axes, name="kspace", squeeze=False)
        if not isinstance(data, np.ndarray):
            checks.memory("kspace", frames.bytes_needed(0, 0))
        if mask is None:
            measured = np.logical_or.reduce(frames.source != 0, coil)
        else:
            measured = np.logical_and.reduce(frames.alongside("mask", _widened(mask, axes)), coil)
        letters = "".join("T" if axis in time else "Q" for axis in axes.batch)
        return cls(
            frames.source,
            measured,
            coil_axis=coil[0] if coil else None,
            batch_axes=axes.batch,
            letters=letters,
            time_axis=time[0] if time else None,
        )

    @property
    def axes(self) -> str:
        """A letter for each axis of `data`: C for coils, K for samples, or one of `letters`."""
        names = dict(zip((*self.batch_axes, self.coil_axis), self.letters + "C", strict=True))
        return "".join(names.get(axis, "K") for axis in range(self.data.ndim))

    def axes_named(self, letters: str) -> tuple[int, ...]:
        """Return the axes of `data` that have one of some letters."""
        return tuple(axis for axis, letter in enumerate(self.axes) if letter in letters)

    def in_mask(self, axes: Sequence[int]) -> list[int]:
        """Return where some axes of `data` are in `mask` and `trajectory`, which have no coils."""
        return [axis - self.axes[:axis].count("C") for axis in axes if axis != self.coil_axis]

    @property
    def order(self) -> tuple[int, ...]:
        """The axes of `data` in the order (*batch, coil, *samples)."""
        return (*self.batch_axes, *self.axes_named("C"), *self.axes_named("K"))

    @property
    def slice_axes(self) -> tuple[int, ...]:
        """The batch axes whose images are solved apart: all but `time_axis`."""
        return tuple(axis for axis in self.batch_axes if axis != self.time_axis)

    def sides(self, axes: Sequence[int]) -> Shape:
        """Return the lengths of some axes of `data`."""
        return tuple(self.data.shape[axis] for axis in axes)

    @property
    def slices(self) -> int:
        """How many images, or series of frames, are solved apart."""
        return math.prod(self.sides(self.slice_axes))

    @property
    def frames(self) -> int:
        """How many frames are solved together."""
        return 1 if self.time_axis is None else self.data.shape[self.time_axis]

    @property
    def coils(self) -> int:
        """How many receivers there are."""
        return math.prod(self.sides(self.axes_named("C")))

    @property
    def grid(self) -> Shape:
        """The shape of one reconstructed image, before any cropping."""
        return self.shape or self.sides(self.axes_named("K"))

    @property
    def image_shape(self) -> Shape:
        """The shape of all images together: the mask's, or with a trajectory (*batch, *grid)."""
        if self.trajectory is None:
            return self.mask.shape
        return (*self.sides(self.batch_axes), *self.grid)

    @property
    def dtype(self) -> DType:
        """The complex type of the reconstructed images."""
        return np.result_type(precision_of(self.data.dtype), np.complex64)

    def noting(self, *findings: Finding) -> "KSpace":
        """Return a copy of this scan with some `findings` added to those that it has."""
        return replace(self, findings=(*self.findings, *findings))

    def ordered(self) -> "KSpace":
        """Return a view of the k-space with its axes as (*batch, coil, *samples)."""
        mask_order = self.in_mask(self.order)
        batch_ndim = len(self.batch_axes)
        return replace(
            self,
            data=self.data.transpose(self.order),
            mask=self.mask.transpose(mask_order),
            coil_axis=None if self.coil_axis is None else batch_ndim,
            batch_axes=tuple(range(batch_ndim)),
            time_axis=None if self.time_axis is None else self.order.index(self.time_axis),
            trajectory=None
            if self.trajectory is None
            else self.trajectory.transpose(*mask_order, -1),
        )

    def within(self, box: Box) -> "KSpace":
        """Return a box along the batch axes of `ordered` k-space."""
        reference = self.calibration
        if reference is not None:  # along an axis of length 1, it serves all slices
            sizes = zip(box, reference.shape, strict=False)
            reference = reference[tuple(side if size > 1 else slice(1) for side, size in sizes)]
        points = None if self.trajectory is None else self.trajectory[box]
        return replace(
            self, data=self.data[box], mask=self.mask[box], calibration=reference, trajectory=points
        )

    def _slice(self, array: Array, places: Sequence[int], index: int) -> Array:
        """Return a view of slice number `index` of an array, as (frame, *rest).

        `places` says which axes of the array stand for the `batch_axes`.
        """
        place_of = dict(zip(self.batch_axes, places, strict=True))
        time_last = sorted(self.batch_axes, key=lambda axis: axis == self.time_axis)
        ordered = np.moveaxis(array, [place_of[axis] for axis in time_last], range(len(time_last)))
        part = ordered[np.unravel_index(index, self.sides(self.slice_axes))]
        return part[None] if self.time_axis is None else part

    def samples_in(self, array: Array, index: int) -> Array:
        """Return a view of a slice of an array like `mask`, as (frame, *samples)."""
        return self._slice(array, self.in_mask(self.batch_axes), index)

    def image_in(self, array: Array, index: int) -> Array:
        """Return a view of a slice of an array of `image_shape`, as (frame, *grid)."""
        if self.trajectory is None:
            return self.samples_in(array, index)
        return self._slice(array, range(len(self.batch_axes)), index)

    def samples(self, index: int) -> Samples:
        """Return a copy of the samples of slice number `index`, with all its frames.

        Samples that are not finite, or lie beyond the edge of the grid, count as unmeasured.
        """
        coil = self.coil_axis
        coils_last = self.data[..., None] if coil is None else np.moveaxis(self.data, coil, -1)
        by_coil = np.moveaxis(self.samples_in(coils_last, index), -1, 1)
        values = by_coil.astype(self.dtype, order="C")
        measured = np.isfinite(values).all(axis=1) & self.samples_in(self.mask, index)
        points = None if self.trajectory is None else self.samples_in(self.trajectory, index)
        if points is not None:
            measured &= (np.abs(points) <= np.divide(self.grid, 2) + 0.5).all(axis=-1)
        np.copyto(values, 0, where=~measured[:, None])
        return Samples(values, measured, self.grid, points)


def _widened(given: object, axes: Axes) -> Sliceable:
    """Return a mask of lines, such as (1, n) or (n,), in the shape that it broadcasts to."""
    mask = checks.lazy_array("mask", given)
    without_coils = tuple(n for axis, n in enumerate(axes.shape) if axis not in axes.channel)
    if tuple(mask.shape) == without_coils:
        return mask
    one_image = tuple(axes.shape[axis] for axis in axes.space)
    for shape in (one_image, axes.shape, without_coils):
        with suppress(ValueError):
            return np.broadcast_to(np.asarray(mask), shape)
    return mask
