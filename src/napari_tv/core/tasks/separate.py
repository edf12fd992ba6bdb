"""Running a task on each stain or detector of an image, as if it were alone."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ParamSpec

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Keywords, Shape, Sliceable
from napari_tv.core.errors import InputError, NoDataError
from napari_tv.core.result import Progress, Result
from napari_tv.core.runtime import forecast
from napari_tv.core.solvers.driver import STOP_REASONS
from napari_tv.core.tasks.parameters import Parameters

Arguments = ParamSpec("Arguments")


class Separation:
    """The channels along ``separate_axis``, and the keywords of a task for each."""

    def __init__(self, shape: Shape, keywords: Keywords, declared: Parameters) -> None:
        self._keywords = dict(keywords)
        self._listed = {name: one for name, one in declared.items() if one.per_channel}
        self._overlays = [name for name, one in declared.items() if one.holds == "overlay"]
        given = self._keywords.pop("separate_axis")
        axes = checks.axes("separate_axis", given, len(shape))
        if len(axes) != 1:
            raise InputError(f"separate_axis is {given!r}; give one axis.")
        self.axis, self.count, self._shape = axes[0], shape[axes[0]], tuple(shape)
        channel, batch = (
            checks.axes(name, keywords.get(name), len(shape))
            for name in ("channel_axis", "batch_axes")
        )
        if self.axis in channel + batch:
            other = "channel_axis" if self.axis in channel else "batch_axes"
            raise InputError(
                f"axis {self.axis} is repeated in separate_axis and {other}; give it one role."
            )
        self._time = checks.axes("time_axis", keywords.get("time_axis"), len(shape))
        if self.axis in self._time:
            raise InputError(
                f"axis {self.axis} is repeated in separate_axis and time_axis; give it one role."
            )
        batch = tuple({*batch, *self._time})
        if len(shape) == 1 + len(channel + batch):
            raise InputError("separate_axis leaves no spatial axis; free one.")
        self.axes = Axes.of(shape, keywords.get("spacing"), channel, (*batch, self.axis))

    def take(self, array: Sliceable, channel: int, axis: int | None = None) -> Sliceable:
        """Return one channel of an array, without reading a lazy one."""
        return window(array, (*[slice(None)] * (self.axis if axis is None else axis), channel))

    def keywords(self, channel: int) -> Keywords:
        """Return the keywords for one channel."""
        own = dict(self._keywords)
        for name, value in self._keywords.items():
            if self._is_listed(name, value):
                if len(value) != self.count:
                    raise InputError(
                        f"{name} has {len(value)} entries, but there are {self.count} channels; "
                        "give one for each, or one for all."
                    )
                own[name] = value[channel]
            elif name in self._overlays and value is not None and not isinstance(value, str):
                own[name] = self._overlay(name, checks.lazy_array(name, value), channel)
        colours, batch, time = (
            [axis - (axis > self.axis) for axis in axes if axis != self.axis]
            for axes in (self.axes.channel, self.axes.batch, self._time)
        )
        own |= {"time_axis": time[0]} if time else {}
        return own | {"channel_axis": colours[0] if colours else None, "batch_axes": batch}

    def _is_listed(self, name: str, value: Any) -> bool:
        if name not in self._listed:
            return False
        if self._listed[name].holds != "psf":
            return isinstance(value, list | tuple) or np.ndim(value) == 1
        if not isinstance(value, list | tuple) or not value:
            return False
        # One PSF may be a nested list too, but of no more levels than there are spatial axes.
        first = value[0]
        return np.ndim(first) >= (len(self.axes.space) if isinstance(first, list | tuple) else 1)

    def _overlay(self, name: str, array: Sliceable, channel: int) -> Sliceable:
        if tuple(array.shape) == self._shape[: self.axis] + self._shape[self.axis + 1 :]:
            return array
        kept = self.axes.of_companion(name, array.shape, "image")
        return self.take(array, channel, kept.index(self.axis)) if self.axis in kept else array

    def parameters(self, each: list[Keywords]) -> Keywords:
        """Return the keywords for all channels, given those that were used for each."""
        merged = dict(each[0])
        for name in (x for x, one in self._listed.items() if x in merged and one.holds != "psf"):
            values = [own[name] for own in each]
            merged[name] = values if name == "weight" or len(set(values)) > 1 else values[0]
        batch = [axis for axis in self.axes.batch if axis not in (self.axis, *self._time)]
        axes = {"channel_axis": self.axes.parameters["channel_axis"], "batch_axes": batch}
        axes |= {"time_axis": self._time[0]} if self._time else {}
        if len(merged.get("spacing") or self.axes.space) != len(self.axes.space):
            axes["spacing"] = self.axes.parameters["spacing"]
        return merged | axes | {"separate_axis": self.axis}


def separable(
    task: Callable[Arguments, Result], declared: Parameters
) -> Callable[Arguments, Result]:
    """Carry out a task's keyword ``separate_axis``, if it has one."""

    @functools.wraps(task)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if keywords.get("separate_axis") is None or "separate_axis" not in declared:
            return task(*arguments, **keywords)
        signature = inspect.signature(task)
        signature.bind(*arguments, **keywords)
        given = dict(zip(signature.parameters, arguments, strict=False)) | keywords
        image = checks.lazy_array("image", given.pop(next(iter(signature.parameters))))
        return _separately(task, image, given, Separation(image.shape, given, declared))

    return run


def _separately(
    task: Callable[..., Result], image: Sliceable, given: Keywords, separation: Separation
) -> Result:
    each = [separation.keywords(channel) for channel in range(separation.count)]
    frames = Frames(image, separation.axes)
    checks.memory("image", frames.bytes_needed(0, 0))
    out = np.zeros(image.shape, frames.dtype)
    results: dict[int, Result] = {}
    for channel, keywords in enumerate(each):
        target = np.moveaxis(out, separation.axis, 0)[channel]
        if callable(callback := given.get("callback")):
            stopped = any(result.stop_reason == "cancelled" for result in results.values())
            watch = functools.partial(_watch, callback, channel, separation.count, target, out)
            keywords["callback"] = (lambda _: True) if stopped else watch
        try:
            with forecast.portion(1 / len(each)):
                result = task(separation.take(image, channel), **keywords)
        except NoDataError:
            if not results and channel == len(each) - 1:
                raise
            target[...] = np.nan
        else:
            target[...] = result.data
            results[channel] = replace(result, data=target)
    return joined(results, separation, out)


def _watch(
    callback: Callable[[Progress], object],
    channel: int,
    count: int,
    target: Array,
    out: Array,
    progress: Progress,
) -> object:
    """Report one channel's progress as part of the whole."""

    def snapshot() -> Array:
        target[...] = progress.data
        return out.copy()

    part, parts = channel * progress.parts + progress.part, count * progress.parts
    fraction = (channel + progress.fraction) / count
    return callback(
        replace(progress, part=part, parts=parts, fraction=fraction, _snapshot=snapshot)
    )


def joined(results: dict[int, Result], separation: Separation, out: Array) -> Result:
    """Return one result from those of the channels that had data."""
    done = list(results.values())
    blank = done[0].parameters | {"weight": 0.0}
    each = [results[k].parameters if k in results else blank for k in range(separation.count)]
    parameters = separation.parameters(each)
    parts = 1 + max((record.part for result in done for record in result.history), default=0)
    reason = max((result.stop_reason for result in done), key=STOP_REASONS.index)
    gaps = [result.gap for result in done if result.gap is not None]
    levels: list[Any] = [None] * separation.count
    misfit = None if done[0].misfit is None or not out.size else np.full_like(out, np.nan)
    for k, result in results.items():
        levels[k] = result.noise_level
        if misfit is not None:
            np.moveaxis(misfit, separation.axis, 0)[k] = result.misfit
    found = [replace(x, channel=k) for k, result in results.items() for x in result.findings]
    return Result(
        data=out,
        misfit=misfit,
        weight=tuple(parameters["weight"]),
        iterations=max(result.iterations for result in done),
        converged=reason == "converged",
        stop_reason=reason,
        gap=max(gaps) if len(gaps) == len(done) else None,
        history=tuple(
            record._replace(part=k * parts + record.part)
            for k, result in results.items()
            for record in result.history
        ),
        parameters=parameters,
        noise_level=None if set(levels) == {None} else tuple(levels),
    ).with_findings(found)
