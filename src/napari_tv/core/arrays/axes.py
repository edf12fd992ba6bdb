"""The roles of an array's axes: space, time, colour, or separate images."""

from dataclasses import dataclass, replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message


class AxisArguments(TypedDict):
    """The arguments of a task that give its axes their roles."""

    spacing: Any  # a list with the side along each spatial axis, or None
    channel_axis: int | None
    batch_axes: list[int]
    time_axis: NotRequired[int]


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
        """Validate a task's `spacing`, `channel_axis` and `batch_axes` for an array of `shape`."""
        channel = checks.axes("channel_axis", channel_axis, len(shape))
        batch = checks.axes("batch_axes", batch_axes, len(shape))
        if len(channel) > 1:
            template = "{@channel_axis} is {value!r}; give one axis."
            raise InputError(Message(template, value=channel_axis))
        if set(channel) & set(batch):
            template = (
                "axis {axis} is repeated in {@channel_axis} and {@batch_axes}; give it one role."
            )
            raise InputError(Message(template, axis=channel[0]))
        space = tuple(axis for axis in range(len(shape)) if axis not in channel + batch)
        if not space:
            raise InputError(
                Message("{@channel_axis} and {@batch_axes} leave no spatial axis; free one.")
            )
        if spacing is not None:
            if np.ndim(spacing) != 1 or len(spacing) != len(space):
                template = (
                    "{@spacing} is {value!r}, but there are {count} spatial axes; give one "
                    "number for each axis that is neither channel nor batch."
                )
                raise InputError(Message(template, value=spacing, count=len(space)))
            spacing = tuple(checks.number("spacing", side, positive=True) for side in spacing)
        return cls(tuple(shape), channel, tuple(sorted(batch)), space, spacing)

    @classmethod
    def in_time(
        cls, shape: Shape, spacing: Any, channel_axis: object, batch_axes: object, time_axis: object
    ) -> "Axes":
        """Validate a task's axis arguments, with a `time_axis` that may be None or a batch axis."""
        time = checks.axes("time_axis", time_axis, len(shape))
        if len(time) > 1 or set(time) & set(checks.axes("channel_axis", channel_axis, len(shape))):
            template = "{@time_axis} is {value!r}; give one axis that holds no channels."
            raise InputError(Message(template, value=time_axis))
        if time and len(shape) == 1:
            raise InputError(
                Message("{@time_axis} leaves no spatial axis; take a single trace for a line.")
            )
        batch = [
            axis for axis in checks.axes("batch_axes", batch_axes, len(shape)) if axis not in time
        ]
        axes = cls.of(shape, spacing, channel_axis, [*batch, *time])
        return replace(axes, batch=tuple(sorted(batch)), time=time)

    @property
    def solved(self) -> tuple[int, ...]:
        """The axes along which samples are tied to each other: time, and then space."""
        return self.time + self.space

    def with_time_as_batch(self) -> "Axes":
        """Return these `Axes` with time as a batch axis, so each time point is solved alone."""
        return replace(self, batch=tuple(sorted(self.batch + self.time)), time=())

    def planes(self, model: str) -> "Axes":
        """Return the axes for a model of planes: all but the last two spatial axes are batch."""
        if len(self.space) < 2:
            template = (
                "{@model} {model:choice} needs two spatial axes, but found one; use {other:choice}."
            )
            raise InputError(Message(template, model=model, other="rof1"))
        batch = tuple(sorted(self.batch + self.space[:-2]))
        return replace(self, batch=batch, space=self.space[-2:], spacing=None)

    def of_companion(self, name: str, shape: Shape, owner: str) -> tuple[int, ...]:
        """Return the axes that a mask or the like has: all, all but channel, or only space."""
        all_axes = tuple(range(len(self.shape)))
        without_channel = tuple(sorted(self.solved + self.batch))
        options = (all_axes, without_channel, self.space)
        shapes = [tuple(self.shape[axis] for axis in kept) for kept in options]
        return options[shapes.index(checks.shape(name, shape, shapes, owner))]

    @property
    def parameters(self) -> AxisArguments:
        """The arguments of a task that give these axes, ready for JSON."""
        arguments: AxisArguments = {
            "spacing": None if self.spacing is None else list(self.spacing),
            "channel_axis": self.channel[0] if self.channel else None,
            "batch_axes": list(self.batch),
        }
        if self.time:
            arguments["time_axis"] = self.time[0]
        return arguments
