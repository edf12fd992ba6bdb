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
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.types import Array, Box, DType, Sliceable
from napari_tv.core.errors import InputError, NoDataError
from napari_tv.core.message import Message
from napari_tv.core.runtime.threads import in_slabs

_NO_DATA = (3.39e38, 3.41e38)  # the largest single-precision numbers mark samples without data
_HUGE = 1e19  # other formats' marks are 1e20, 1e30, 9.97e36 and the like
_DOUBLE_NO_DATA = 1.79e308  # just below the largest double-precision number


def is_known(values: Array) -> Array:
    """Return the samples that are finite, and no mark of missing data.

    Marks are the largest number of either precision, and one or two huge values far from the rest.
    """
    if values.dtype.kind != "f" or values.dtype.itemsize < 4:
        return np.isfinite(values)
    magnitudes = np.abs(values)
    ordinary = magnitudes < _HUGE
    if ordinary.all():
        return ordinary
    known = magnitudes < _NO_DATA[0]
    if values.dtype.itemsize > 4:
        known |= (magnitudes > _NO_DATA[1]) & (magnitudes < _DOUBLE_NO_DATA)
    huge = magnitudes[known & ~ordinary]
    if len(huge) and np.isin(huge, (huge.min(), huge.max())).all():
        largest_ordinary = magnitudes.max(where=ordinary, initial=0)
        if 0 < largest_ordinary < 1e-9 * huge.min():  # "far" is nine decades; set by hand
            return ordinary
    return known


def precision_of(dtype: DType) -> DType:
    """Return the real type of a result: double precision stays double, and all else is single."""
    double = dtype.kind in "fc" and dtype.itemsize >= (16 if dtype.kind == "c" else 8)
    return np.dtype(np.float64 if double else np.float32)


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
        """Whether the frame is constant (order 1) or a tilted plane (order 2), but for rounding."""

        def flat(values: Array) -> bool:
            if order == 1 or self.missing is not None:
                return not values.any()
            differences = [values]
            for _ in range(order):
                differences = [
                    np.diff(difference, axis=axis)
                    for difference in differences
                    for axis in range(1, values.ndim)
                ]
            return all(
                np.abs(difference).max(initial=0) <= 4 * self.rounding for difference in differences
            )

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
        self._image = image
        self._squeeze = squeeze
        self.axes = axes
        self.name = name
        self.is_complex = image.dtype.kind == "c"
        self.precision = precision_of(image.dtype)
        self.dtype = np.result_type(self.precision, np.complex64 if self.is_complex else np.float32)
        sides = axes.spacing or (1.0,) * len(axes.space)
        lengths = [axes.shape[axis] for axis in axes.space]
        kept = [k for k, length in enumerate(lengths) if length > 1 or not squeeze] or [0]
        self.shape = tuple(axes.shape[axis] for axis in axes.time) + tuple(lengths[k] for k in kept)
        # Rounded, so that the same spacing in another unit gives the very same stencil.
        self.steps = tuple(float(f"{sides[k] / min(sides):.12g}") for k in kept)
        self.batch_shape = tuple(axes.shape[axis] for axis in axes.batch)
        self.count = math.prod(self.batch_shape)
        self.channels = math.prod(axes.shape[axis] for axis in axes.channel) * (1 + self.is_complex)
        self.samples = self.channels * math.prod(self.shape)

    @cached_property
    def source(self) -> Array:
        """The whole input in memory; masked samples are NaN."""
        if np.ma.is_masked(self._image):
            return np.ma.filled(self._image.astype(self.dtype), np.nan)
        return np.asarray(self._image)

    def with_image(self, image: Sliceable) -> "Frames":
        """Return another array of this shape and precision, cut into frames in the same way."""
        if image is self._image:
            return self
        other = copy.copy(self)
        other._image = image
        vars(other).pop("source", None)
        return other

    def as_series(self, axis: int) -> "Frames":
        """Return this image cut into frames anew, with the batch axis `axis` taken as time."""
        batch = tuple(other for other in self.axes.batch if other != axis)
        axes = replace(self.axes, batch=batch, time=(axis,))
        image = vars(self).get("source", self._image)  # what has been read is not read again
        return Frames(image, axes, name=self.name, squeeze=self._squeeze)

    def repeats(self, time: int | None = None) -> "Frames | None":
        """Return the input as a series along the axis most likely to hold repeated exposures.

        That is `time`, or else the first batch axis. Without one longer than 1, return None.
        """
        axes = [
            axis
            for axis in (time, *self.axes.batch)
            if axis is not None and self.axes.shape[axis] > 1
        ]
        return self.as_series(axes[0]) if axes else None

    @property
    def output_bytes(self) -> float:
        """The size in bytes of a result for the whole input."""
        return float(self.count) * self.samples * self.precision.itemsize

    def bytes_needed(self, copies: float, at_once: int) -> float:
        """Return the memory for the output, and for `copies` of each frame being solved."""
        whole_arrays = (
            1 if isinstance(self._image, np.ndarray) else 2
        )  # a lazy input must be read too
        return self.output_bytes * (whole_arrays + copies * at_once / self.count)

    def part(self, array: Array, index: int) -> Array:
        """Return a view of one frame of an array shaped like the input, as (channel, *shape)."""
        ordered = array.transpose(self.axes.batch + self.axes.channel + self.axes.solved)
        return ordered[np.unravel_index(index, self.batch_shape)].reshape(-1, *self.shape)

    def alongside(self, name: str, value: object) -> Array:
        """Return a mask, guide or labels, given for all or some roles, in the input's shape."""
        array = checks.lazy_array(name, value)
        full = self.axes.shape
        kept = self.axes.of_companion(name, array.shape, self.name)
        absent = [axis for axis in range(len(full)) if axis not in kept]
        return np.broadcast_to(np.expand_dims(np.asarray(array), absent), full)

    def channels_of(self, index: int, box: Box = ()) -> Array:
        """Return one frame, or a box of it, as real channels in the input's units."""
        part = self.part(self.source, index)[(slice(None), *box)]
        return np.concatenate([part.real, part.imag]) if self.is_complex else part

    def in_the_image(self, index: int, box: Box) -> Box:
        """Return a box of one frame as a box of the whole array. No axis may have been squeezed."""
        batch = [slice(place, place + 1) for place in np.unravel_index(index, self.batch_shape)]
        spans = dict(zip(self.axes.batch + self.axes.solved, [*batch, *box], strict=True))
        return tuple(spans.get(axis, slice(0, size)) for axis, size in enumerate(self.axes.shape))

    def read(self, index: int, box: Box) -> Array:
        """Return `channels_of` a box, and read no more than that of a lazy input."""
        part = np.asanyarray(self._image[self.in_the_image(index, box)])
        return Frames(part, replace(self.axes, shape=part.shape), squeeze=False).channels_of(0)

    def load(
        self,
        index: int,
        dtype: DTypeLike,
        box: Box = (),
        mask: Array | None = None,
        workers: int = 1,
    ) -> Frame | None:
        """Return a copy of a frame, or of a `box` of it, shifted and scaled to within about ±1.

        Samples are missing where they are not known, and where `mask` is true. If all are, return
        None.
        """
        channels = self.channels_of(index, box)
        epsilon = float(np.finfo(channels.dtype).eps) if channels.dtype.kind == "f" else 0.0
        if channels.dtype.kind == "b" or channels.dtype == np.float16:
            channels = channels.astype(np.float32)
        low, high = _extremes(channels, workers)

        missing = None
        is_all_known = np.abs([low, high]).max() < _HUGE  # false for NaN too
        if mask is not None or not is_all_known:
            missing = self._missing(channels, mask)
        if missing is not None and missing.all():
            return None

        offset = _offsets(channels, missing)
        if missing is not None:
            channels = _filled_with(offset, channels, missing, workers)
            low, high = _extremes(channels, workers)
        span = float((high - low).max())
        scale = 2.0 ** math.ceil(math.log2(span)) if span else 1.0  # a power of two: exact
        values = _normalised(channels, offset, scale, dtype, workers)

        largest = max(abs(float(low.min())), abs(float(high.max())))
        rounding = max(epsilon * largest / scale, float(np.finfo(dtype).eps))
        return Frame(values, missing, offset, scale, rounding)

    def _missing(self, channels: Array, mask: Array | None) -> Array | None:
        """Return where a frame is unknown or masked; None if it is nowhere and has no mask."""
        missing = ~is_known(channels)
        if mask is not None:
            missing = missing | mask
        if self.is_complex:  # a sample is missing if either of its parts is
            either_part = np.logical_or(*np.split(missing, 2))
            missing[:] = np.concatenate([either_part, either_part])
        return missing if mask is not None or missing.any() else None

    def restore(self, frame: Frame, values: Array, out: Array, workers: int = 1) -> None:
        """Write normalised `values` into `out`, a view from `part`, in the input's units."""
        wide = np.result_type(values.dtype, _type_for_scale(frame.scale))
        shift = frame.offset.astype(wide)
        gain = wide.type(frame.scale)
        if self.is_complex:
            out.real, out.imag = np.split(values * gain + shift, 2)
        else:
            in_slabs(lambda y, x: np.add(x * gain, shift, out=y), out, values, workers=workers)

    def difference(self, values: Array, others: Array, scale: float) -> Array:
        """Return some normalised values less others, in the input's units; complex if that is."""
        difference = (values - others) * _type_for_scale(scale)(scale)
        if not self.is_complex:
            return difference
        real, imaginary = np.split(difference, 2)
        return real + 1j * imaginary

    def writer(self, frame: Frame, out: Array, workers: int = 1) -> Callable[[Array], None]:
        """Return a function that restores values into `out`, with NaN at the missing samples."""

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
        template = (
            "{name:keyword} has no finite value: all of it is NaN, infinite or masked. "
            "Give data with at least one known sample."
        )
        return NoDataError(Message(template, name=self.name))


def _offsets(channels: Array, missing: Array | None) -> Array:
    """Return a typical known value of each channel, in a shape that broadcasts to `channels`."""
    gaps = [None] * len(channels) if missing is None else missing
    typical = [_typical(channel, gap) for channel, gap in zip(channels, gaps, strict=True)]
    return np.array(typical, float).reshape(-1, *[1] * (channels.ndim - 1))


def _filled_with(offset: Array, channels: Array, missing: Array, workers: int) -> Array:
    """Return a copy of a frame with each channel's `offset` in place of its missing samples."""
    filled = np.empty_like(channels)
    filler = offset.astype(channels.dtype)

    def fill(out: Array, values: Array, gaps: Array) -> None:
        np.copyto(out, np.where(gaps, filler, values))

    in_slabs(fill, filled, channels, missing, workers=workers)
    return filled


def _normalised(
    channels: Array, offset: Array, scale: float, dtype: DTypeLike, workers: int
) -> Array:
    """Return ``(channels - offset) / scale`` as `dtype`, computed in a type that is wide enough."""
    normalised = np.empty(channels.shape, dtype)
    wide = np.result_type(channels.dtype, dtype, _type_for_scale(scale))
    shift = offset.astype(wide)
    gain = wide.type(1 / scale)

    def normalise(out: Array, values: Array) -> None:
        np.multiply(values - shift, gain, out=out)

    in_slabs(normalise, normalised, channels, workers=workers)
    return normalised


def _type_for_scale(scale: float) -> type:
    """Return the narrowest float type that holds a scale and its inverse, with room to spare."""
    return np.float32 if 1e-30 < scale < 1e30 else np.float64


def _extremes(values: Array, workers: int) -> tuple[Array, Array]:
    """Return each channel's minimum and maximum, which are not finite if any sample is not."""
    per_slab: list[Array] = []
    space = tuple(range(1, values.ndim))
    in_slabs(
        lambda slab: per_slab.append(np.array([slab.min(space), slab.max(space)], float)),
        values,
        workers=workers,
    )
    return np.min(per_slab, axis=(0, 1)), np.max(per_slab, axis=(0, 1))


def _typical(values: Array, missing: Array | None) -> float:
    """Return the median of a few known values. The mid-range would follow one hot pixel."""
    stride = int((values.size / 256) ** (1 / values.ndim)) + 1  # for about 256 samples
    lattice = (slice(None, None, stride),) * values.ndim
    sample = values[lattice].ravel() if missing is None else values[lattice][~missing[lattice]]
    if missing is not None and not len(sample):
        sample = values[~missing]
    return np.sort(sample)[len(sample) // 2] if len(sample) else 0
