"""The one input path: any array becomes independent frames of real channels, and back."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Box, DType, Keywords, Shape, Sliceable
from napari_tv.core.errors import InputError, NoDataError
from napari_tv.core.runtime.threads import in_slabs

_NO_DATA = (3.39e38, 3.41e38)  # the largest single-precision numbers mark samples without data
_HUGE = 1e19  # other formats' marks are 1e20, 1e30, 9.97e36 and the like


def is_known(values: Array) -> Array:
    """Return the samples that are finite, and no mark of missing data.

    Marks are the largest number of either precision, and one or two huge values far from the rest.
    """
    if values.dtype.kind != "f" or values.dtype.itemsize < 4:
        return np.isfinite(values)
    sizes = np.abs(values)
    if (ordinary := sizes < _HUGE).all():
        return ordinary
    known = sizes < _NO_DATA[0]
    if values.dtype.itemsize > 4:
        known |= (sizes > _NO_DATA[1]) & (sizes < 1.79e308)
    if len(huge := sizes[known & ~ordinary]) and np.isin(huge, (huge.min(), huge.max())).all():
        return ordinary if 0 < sizes.max(where=ordinary, initial=0) < 1e-9 * huge.min() else known
    return known


def precision_of(dtype: DType) -> DType:
    """Return the real type of a result: double precision stays double, and all else is single."""
    double = dtype.kind in "fc" and dtype.itemsize >= (16 if dtype.kind == "c" else 8)
    return np.dtype(np.float64 if double else np.float32)


@dataclass(frozen=True)
class Axes:
    """The role of each axis of an array, and the pixel's size along the spatial ones.

    Frames along `time` are solved together, and those along `batch` apart.
    """

    shape: Shape
    channel: tuple[int, ...]
    batch: tuple[int, ...]
    space: tuple[int, ...]
    spacing: tuple[float, ...] | None
    time: tuple[int, ...] = ()

    @classmethod
    def of(cls, shape: Shape, spacing: Any, channel_axis: object, batch_axes: object) -> "Axes":
        """Check the three axis arguments of a task."""
        channel = checks.axes("channel_axis", channel_axis, len(shape))
        batch = checks.axes("batch_axes", batch_axes, len(shape))
        if len(channel) > 1:
            raise InputError(f"channel_axis is {channel_axis!r}; give one axis.")
        if set(channel) & set(batch):
            raise InputError(
                f"axis {channel[0]} is repeated in channel_axis and batch_axes; give it one role."
            )
        space = tuple(axis for axis in range(len(shape)) if axis not in channel + batch)
        if not space:
            raise InputError("channel_axis and batch_axes leave no spatial axis; free one.")
        if spacing is not None:
            if np.ndim(spacing) != 1 or len(spacing) != len(space):
                raise InputError(
                    f"spacing is {spacing!r}, but there are {len(space)} spatial axes; give one "
                    "number for each axis that is neither channel nor batch."
                )
            spacing = tuple(checks.number("spacing", side, positive=True) for side in spacing)
        return cls(tuple(shape), channel, tuple(sorted(batch)), space, spacing)

    @classmethod
    def in_time(
        cls, shape: Shape, spacing: Any, channel_axis: object, batch_axes: object, time_axis: object
    ) -> "Axes":
        """Check them with an axis of time, which may be among the batch axes or None."""
        time = checks.axes("time_axis", time_axis, len(shape))
        if len(time) > 1 or set(time) & set(checks.axes("channel_axis", channel_axis, len(shape))):
            raise InputError(f"time_axis is {time_axis!r}; give one axis that holds no channels.")
        if time and len(shape) == 1:
            raise InputError("time_axis leaves no spatial axis; take a single trace for a line.")
        batch = [x for x in checks.axes("batch_axes", batch_axes, len(shape)) if x not in time]
        axes = cls.of(shape, spacing, channel_axis, [*batch, *time])
        return replace(axes, batch=tuple(sorted(batch)), time=time)

    @property
    def solved(self) -> tuple[int, ...]:
        """The axes along which samples are tied to each other: time, and then space."""
        return self.time + self.space

    def apart(self) -> "Axes":
        """Return them with time as one more batch axis."""
        return replace(self, batch=tuple(sorted(self.batch + self.time)), time=())

    def planes(self, model: str) -> "Axes":
        """Return the axes for a model of planes: all but the last two spatial axes are batch."""
        if len(self.space) < 2:
            raise InputError(f"model {model!r} needs two spatial axes, but found one; use 'rof1'.")
        batch = tuple(sorted(self.batch + self.space[:-2]))
        return replace(self, batch=batch, space=self.space[-2:], spacing=None)

    def of_companion(self, name: str, shape: Shape, owner: str) -> tuple[int, ...]:
        """Return the axes that a mask or the like has: all, all but channel, or only space."""
        everywhere = tuple(sorted(self.solved + self.batch))
        options = tuple(range(len(self.shape))), everywhere, self.space
        shapes = [tuple(self.shape[axis] for axis in kept) for kept in options]
        return options[shapes.index(checks.shape(name, shape, shapes, owner))]

    @property
    def parameters(self) -> Keywords:
        """The axis arguments, ready for JSON."""
        return {
            "spacing": self.spacing and list(self.spacing),
            "channel_axis": self.channel[0] if self.channel else None,
            "batch_axes": list(self.batch),
        } | ({"time_axis": self.time[0]} if self.time else {})


@dataclass(frozen=True)
class Frame:
    """One frame as the solvers see it: ``(original - offset) / scale``, within about ±1.

    `values` has shape (channel, *space), and is 0 wherever `missing` is true.
    """

    values: Array
    missing: Array | None
    offset: Array
    scale: float
    rounding: float  # the input's own rounding error, in the units of `values`

    def is_flat(self, order: int) -> bool:
        """Whether it is constant (order 1) or a tilted plane (order 2), but for rounding."""

        def flat(values: Array) -> bool:
            if order == 1 or self.missing is not None:
                return not values.any()
            parts = [values]
            for _ in range(order):
                parts = [np.diff(part, axis=a) for part in parts for a in range(1, values.ndim)]
            return all(np.abs(part).max(initial=0) <= 4 * self.rounding for part in parts)

        middle = tuple(slice(max(0, n // 2 - 3), n // 2 + 3) for n in self.values.shape)
        return flat(self.values[middle]) and flat(self.values)  # most fail on the quick look


class Frames:
    """An input array, seen as ``count`` frames of shape ``(channels, *shape)``.

    Real and imaginary parts count as channels. Nothing is read before `load`. With an axis of time,
    each is a whole series: `shape` begins with its length, and `steps` are still those of space.

    Parameters
    ----------
    squeeze
        Leave spatial axes of length 1 out of `shape`.
    """

    def __init__(
        self, image: Any, axes: Axes, *, name: str = "image", squeeze: bool = True
    ) -> None:
        self._image, self.axes, self.name, self._squeeze = image, axes, name, squeeze
        self.is_complex, self.precision = image.dtype.kind == "c", precision_of(image.dtype)
        self.dtype = np.result_type(self.precision, np.complex64 if self.is_complex else np.float32)
        sides = axes.spacing or (1.0,) * len(axes.space)
        kept = [k for k, a in enumerate(axes.space) if axes.shape[a] > 1 or not squeeze] or [0]
        self.shape = tuple(axes.shape[axes.space[k]] for k in kept)
        self.shape = tuple(axes.shape[axis] for axis in axes.time) + self.shape
        # Rounded, so that the same spacing in another unit gives the very same stencil.
        self.steps = tuple(float(f"{sides[k] / min(sides):.12g}") for k in kept)
        self.batch_shape = tuple(axes.shape[axis] for axis in axes.batch)
        self.count = math.prod(self.batch_shape)
        self.channels = math.prod(axes.shape[a] for a in axes.channel) * (1 + self.is_complex)
        self.samples = self.channels * math.prod(self.shape)

    @cached_property
    def source(self) -> Array:
        """The whole input in memory; masked samples are NaN."""
        if np.ma.is_masked(self._image):
            return np.ma.filled(self._image.astype(self.dtype), np.nan)
        return np.asarray(self._image)

    def holding(self, image: Sliceable) -> "Frames":
        """Return the same frames of another array of this shape and precision."""
        if image is self._image:
            return self
        other = copy.copy(self)
        other._image = image
        vars(other).pop("source", None)
        return other

    def as_series(self, axis: int) -> "Frames":
        """Return the same input with one of its batch axes as time."""
        axes = replace(
            self.axes, batch=tuple(x for x in self.axes.batch if x != axis), time=(axis,)
        )
        image = vars(self).get("source", self._image)
        return Frames(image, axes, name=self.name, squeeze=self._squeeze)

    def repeats(self, time: int | None = None) -> "Frames | None":
        """Return it `as_series` along the axis most likely to hold repeats: time, or the first."""
        axes = [x for x in (time, *self.axes.batch) if x is not None and self.axes.shape[x] > 1]
        return self.as_series(axes[0]) if axes else None

    @property
    def output_bytes(self) -> float:
        """The size of a result."""
        return float(self.count) * self.samples * self.precision.itemsize

    def bytes_needed(self, copies: float, at_once: int) -> float:
        """Return the memory for the output, and for `copies` of each frame being solved."""
        whole = 1 if isinstance(self._image, np.ndarray) else 2
        return self.output_bytes * (whole + copies * at_once / self.count)

    def part(self, array: Array, index: int) -> Array:
        """Return a view of one frame of an array shaped like the input, as (channel, *shape)."""
        ordered = array.transpose(self.axes.batch + self.axes.channel + self.axes.solved)
        return ordered[np.unravel_index(index, self.batch_shape)].reshape(-1, *self.shape)

    def alongside(self, name: str, value: object) -> Array:
        """Return a mask, guide or labels, given for all or some roles, in the input's shape."""
        array, full = checks.lazy_array(name, value), self.axes.shape
        kept = self.axes.of_companion(name, array.shape, self.name)
        absent = [axis for axis in range(len(full)) if axis not in kept]
        return np.broadcast_to(np.expand_dims(np.asarray(array), absent), full)

    def channels_of(self, index: int, box: Box = ()) -> Array:
        """Return one frame, or a box of it, as real channels in the input's units."""
        part = self.part(self.source, index)[(slice(None), *box)]
        return np.concatenate([part.real, part.imag]) if self.is_complex else part

    def load(
        self,
        index: int,
        dtype: DTypeLike,
        box: Box = (),
        mask: Array | None = None,
        workers: int = 1,
    ) -> Frame | None:
        """Return a normalised copy of a frame or a box; None if all of it is missing."""
        part = self.channels_of(index, box)
        rounding = float(np.finfo(part.dtype).eps) if part.dtype.kind == "f" else 0.0
        if part.dtype.kind == "b" or part.dtype == np.float16:
            part = part.astype(np.float32)
        low, high = _extremes(part, workers)
        missing = None
        if mask is not None or not np.abs([low, high]).max() < _HUGE:
            missing = ~is_known(part) if mask is None else ~is_known(part) | mask
            if self.is_complex:
                missing[:] = np.concatenate([np.logical_or(*np.split(missing, 2))] * 2)
            if missing.all():
                return None
            missing = missing if mask is not None or missing.any() else None
        gaps = [None] * len(part) if missing is None else missing
        offset = np.array([*map(_typical, part, gaps)], float).reshape(-1, *[1] * (part.ndim - 1))
        if missing is not None:
            given, part, typical = part, np.empty_like(part), offset.astype(part.dtype)
            in_slabs(
                lambda out, x, gap: np.copyto(out, np.where(gap, typical, x)),
                part,
                given,
                missing,
                workers=workers,
            )
            low, high = _extremes(part, workers)
        span = float((high - low).max())
        scale = 2.0 ** math.ceil(math.log2(span)) if span else 1.0  # a power of two: exact
        values = np.empty(part.shape, dtype)
        wide = np.result_type(part.dtype, dtype, _holding(scale))
        shift, gain = offset.astype(wide), wide.type(1 / scale)
        in_slabs(
            lambda out, x: np.multiply(x - shift, gain, out=out), values, part, workers=workers
        )
        largest = max(abs(float(low.min())), abs(float(high.max())))
        rounding = max(rounding * largest / scale, float(np.finfo(dtype).eps))
        return Frame(values, missing, offset, scale, rounding)

    def restore(self, frame: Frame, values: Array, out: Array, workers: int = 1) -> None:
        """Write normalised `values` into `out`, a view from `part`, in the input's units."""
        wide = np.result_type(values.dtype, _holding(frame.scale))
        shift, gain = frame.offset.astype(wide), wide.type(frame.scale)
        if self.is_complex:
            out.real, out.imag = np.split(values * gain + shift, 2)
        else:
            in_slabs(lambda y, x: np.add(x * gain, shift, out=y), out, values, workers=workers)

    def writer(self, frame: Frame, out: Array, workers: int = 1) -> Callable[[Array], None]:
        """Return a `restore` into `out` after which the missing samples are NaN."""

        def write(values: Array) -> None:
            self.restore(frame, values, out, workers)
            if frame.missing is not None:
                out[frame.missing[: len(out)]] = np.nan

        return write

    def pass_through(self, index: int, out: Array) -> None:
        """Copy a frame exactly into an array shaped like the input; what is missing is NaN."""
        part = self.part(out, index)
        part[...] = self.part(self.source, index)
        part[~is_known(part)] = np.nan

    def nothing_known(self) -> InputError:
        """Return the error for an input without one usable sample."""
        return NoDataError(
            f"{self.name} has no finite value: all of it is NaN, infinite or masked. "
            "Give data with at least one known sample."
        )


def _holding(scale: float) -> type:
    """Return the narrowest type in which to multiply by a scale."""
    return np.float32 if 1e-30 < scale < 1e30 else np.float64


def _extremes(values: Array, workers: int) -> tuple[Array, Array]:
    """Return each channel's minimum and maximum, which are not finite if any sample is not."""
    found: list[Array] = []
    space = tuple(range(1, values.ndim))
    in_slabs(
        lambda x: found.append(np.array([x.min(space), x.max(space)], float)),
        values,
        workers=workers,
    )
    return np.min(found, axis=(0, 1)), np.max(found, axis=(0, 1))


def _typical(values: Array, missing: Array | None) -> float:
    """Return the median of a few known values. The mid-range would follow one hot pixel."""
    few = (slice(None, None, int((values.size / 256) ** (1 / values.ndim)) + 1),) * values.ndim
    some = values[few].ravel() if missing is None else values[few][~missing[few]]
    if missing is not None and not len(some):
        some = values[~missing]
    return np.sort(some)[len(some) // 2] if len(some) else 0
