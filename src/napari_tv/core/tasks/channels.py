"""The settings of each stain or detector of an image, which is restored as if it were alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.core.tasks.settings import ImageSettings, Settings, given, parameters_of

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Separation:
    """The channels along ``separate_axis``.

    Attributes
    ----------
    axes
        The roles in the whole image, in which the channels and time count as batch axes.
    time
        The axis of time, or nothing.
    """

    axis: int
    axes: Axes
    time: tuple[int, ...]

    @classmethod
    def of(cls, shape: Shape, arguments: Mapping[str, object]) -> "Separation":
        """Check ``separate_axis`` against an image's shape and the other arguments' axes."""
        names = ("separate_axis", "channel_axis", "batch_axes", "time_axis")
        roles = {name: checks.axes(name, arguments.get(name), len(shape)) for name in names}
        separate, colour_axes, batch, time = roles.values()
        if len(separate) != 1:
            template = "{@separate_axis} is {value!r}; give one axis."
            raise InputError(Message(template, value=arguments["separate_axis"]))
        (axis,) = separate
        for name in names[1:]:
            if axis in roles[name]:
                template = "axis {axis} is repeated in {@separate_axis} and {name:keyword}; give "
                raise InputError(Message(template + "it one role.", axis=axis, name=name))
        # Time may be among the batch axes too, and must count once.
        not_smoothed = (*{*batch, *time}, axis)
        if len(shape) == len(colour_axes + not_smoothed):
            raise InputError(Message("{@separate_axis} leaves no spatial axis; free one."))
        return cls(axis, Axes.of(shape, arguments.get("spacing"), colour_axes, not_smoothed), time)

    @property
    def count(self) -> int:
        """The number of channels."""
        return self.axes.shape[self.axis]

    def take(self, array: Sliceable, channel: int, axis: int | None = None) -> Sliceable:
        """Return one channel of an array, without reading a lazy one.

        `axis` is where that array has its channels, if it is not where the image has them.
        """
        return window(array, (*[slice(None)] * (self.axis if axis is None else axis), channel))

    def axes_of_one_channel(self) -> dict[str, Any]:
        """Return the arguments that name axes, renumbered without the channels' axis."""

        def renumbered(axes: Sequence[int]) -> list[int]:
            return [axis - (axis > self.axis) for axis in axes if axis != self.axis]

        colour = renumbered(self.axes.channel)
        roles = {"channel_axis": min(colour, default=None)}
        roles |= {"time_axis": renumbered(self.time)[0]} if self.time else {}
        return roles | {"batch_axes": renumbered(self.axes.batch)}

    def value_for(self, channel: int, parameter: Parameter, value: Any) -> Any:
        """Return one channel's share of an argument: of a list, of an overlay, or all of it."""
        if self._is_listed(parameter, value):
            if len(value) != self.count:
                template = (
                    "{name:keyword} has {entries} entries, but there are {count} channels; give "
                    "one for each, or one for all."
                )
                facts = {"name": parameter.name, "entries": len(value), "count": self.count}
                raise InputError(Message(template, **facts))
            return value[channel]
        if parameter.holds == "overlay" and not isinstance(value, str | None):
            return self._overlay_for(channel, parameter.name, value)
        return value

    def _is_listed(self, parameter: Parameter, value: Any) -> bool:
        """Whether an argument has an entry for each channel."""
        if not parameter.per_channel:
            return False
        if parameter.holds != "psf":
            return isinstance(value, list | tuple) or np.ndim(value) == 1
        if not isinstance(value, list | tuple) or not value:
            return False
        # One PSF may be a nested list too, but of no more levels than there are spatial axes.
        first = value[0]
        if isinstance(first, str):
            return True
        return np.ndim(first) >= (len(self.axes.space) if isinstance(first, list | tuple) else 1)

    def _overlay_for(self, channel: int, name: str, value: object) -> Sliceable:
        """Return one channel of a mask or the like, or all of one that has no axis of channels."""
        overlay, shape = checks.lazy_array(name, value), self.axes.shape
        if tuple(overlay.shape) == shape[: self.axis] + shape[self.axis + 1 :]:
            return overlay
        its_axes = self.axes.of_companion(name, overlay.shape, "image")
        if self.axis not in its_axes:
            return overlay
        return self.take(overlay, channel, its_axes.index(self.axis))


@dataclass(frozen=True)
class ChannelSettings(Generic[S]):
    """The settings of `each` channel. An image without ``separate_axis`` counts as one."""

    each: tuple[S, ...]
    separation: Separation | None = None

    @classmethod
    def of(cls, settings_type: type[S], shape: Shape, arguments: Mapping[str, object]) -> Self:
        """Check the arguments of a task's function for an image of some shape.

        With ``separate_axis``, each channel gets its share of every argument. Only a task whose
        result lies on its input's pixels takes that argument.
        """
        shared = dict(arguments)
        if not issubclass(settings_type, ImageSettings):
            return cls((settings_type.of(**shared),))
        if shared.pop("separate_axis", None) is None:
            return cls((settings_type.of(**shared),))
        separation = Separation.of(shape, arguments)
        parameters = parameters_of(settings_type)
        each = []
        for channel in range(separation.count):
            values = shared | separation.axes_of_one_channel()
            for name in shared.keys() & parameters.keys():
                values[name] = separation.value_for(channel, parameters[name], values[name])
            each.append(settings_type.of(**values))
        return cls(tuple(each), separation)

    def channels_of(self, image: Any) -> list[Any]:
        """Return an array's channels, in the order of `each`. A lazy one is not read."""
        if self.separation is None:
            return [image]
        return [self.separation.take(image, channel) for channel in range(len(self.each))]

    def with_each(self, each: Sequence[S]) -> Self:
        """Return other settings for the same channels."""
        return replace(self, each=tuple(each))

    def changed(self, **changes: Any) -> Self:
        """Return the settings with the same changes in every channel."""
        return self.with_each([replace(settings, **changes) for settings in self.each])

    def recorded(self) -> dict[str, Any]:
        """Return `Settings.recorded` for the whole image. What differs by channel is a list.

        With ``separate_axis`` the weight is always a list, and the axes are numbered as in the
        whole image again.
        """
        records = [settings.recorded() for settings in self.each]
        if self.separation is None:
            return records[0]
        merged = {name: value for record in records for name, value in record.items()} | records[0]
        parameters = parameters_of(type(self.each[0]))
        for name in (name for name in merged if parameters[name].per_channel):
            values = [getattr(settings, name) for settings in self.each]
            merged[name] = values if name == "weight" or len(set(values)) > 1 else values[0]
        for name in (name for name in merged if parameters[name].default == "auto"):
            is_shared = all(record.get(name) == merged[name] for record in records)
            if not (is_shared or parameters[name].per_channel):  # each finds its own again
                merged[name] = "auto"
        axis, axes, time = self.separation.axis, self.separation.axes, self.separation.time
        merged["channel_axis"] = min(axes.channel, default=None)
        merged["batch_axes"] = [other for other in axes.batch if other not in (axis, *time)]
        merged |= {"time_axis": time[0]} if time else {}
        return merged | {"separate_axis": axis}

    def found_inputs(self) -> dict[str, list[Array]]:
        """Return `Settings.found_inputs` with an array for each channel, if all have one."""
        found = [settings.found_inputs() for settings in self.each]
        names = (name for name in found[0] if all(name in arrays for arrays in found))
        return {name: [arrays[name] for arrays in found] for name in names}

    def frozen(self) -> dict[str, Any]:
        """Return all that was chosen or measured, as arguments that give other images the same.

        Those are the `Parameter.pinned` settings, and the noise level if every channel has one.
        """
        parameters = parameters_of(type(self.each[0]))
        pinned = {name for name, parameter in parameters.items() if parameter.pinned}
        values = {name: value for name, value in self.recorded().items() if name in pinned}
        noise_levels = [given(getattr(settings, "noise_level", None)) for settings in self.each]
        if None not in noise_levels:
            values.setdefault("noise_level", noise_levels if self.separation else noise_levels[0])
        return values
