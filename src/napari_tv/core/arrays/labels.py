"""Arrays whose axes have names, as xarray's have. Nothing here imports xarray before it must."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message

AXIS_KEYWORDS = ("channel_axis", "separate_axis", "time_axis", "coil_axis", "batch_axes")
# The usual names of axes, in lower case, by the letter of their role. S is a pixel's colours.
_NAMES = {
    "T": ("t", "time", "times", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels", "band", "bands"),
    "S": ("s", "rgb", "rgba", "sample", "samples", "color", "colour"),
    "Z": ("z", "depth", "plane", "slice"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}


class AxisLabels(NamedTuple):
    """All of an ``xarray.DataArray`` but its values."""

    dims: tuple[Hashable, ...]
    coords: Mapping[Hashable, Any]
    attrs: Mapping[Hashable, Any]
    name: Hashable = None

    @classmethod
    def of(cls, array: Any) -> "AxisLabels | None":
        """Return the labels of a DataArray, or None for any other array."""
        if not is_labelled(array):
            return None
        coords = {name: coordinate.variable for name, coordinate in array.coords.items()}
        return cls(tuple(array.dims), coords, dict(array.attrs), array.name)

    def on(self, data: Any) -> Any:
        """Return a DataArray of some values with these labels."""
        import xarray

        return xarray.DataArray(data, self.coords, self.dims, self.name, dict(self.attrs))


def is_labelled(array: object) -> bool:
    """Whether an array is an ``xarray.DataArray``."""
    return all(hasattr(array, name) for name in ("dims", "coords", "attrs", "dtype"))


def letter_for(name: Hashable) -> str:
    """Return the letter of the role that an axis's name stands for, or Q if that is unknown."""
    return next((letter for letter, names in _NAMES.items() if str(name).lower() in names), "Q")


def with_numbered_axes(
    arguments: Mapping[str, Any], dims: tuple[Hashable, ...]
) -> dict[str, object]:
    """Return a task's arguments with a number for each axis that they give by its name."""

    def numbered(keyword: str, axis: object) -> object:
        if not isinstance(axis, str) or (axis == "auto" and axis not in dims):
            return axis
        if axis not in dims:
            template = "{keyword:keyword} is {axis!r}, but the image's axes are {names}."
            names = ", ".join(map(repr, dims))
            raise InputError(Message(template, keyword=keyword, axis=axis, names=names))
        return dims.index(axis)

    changed = dict(arguments)
    for keyword in arguments.keys() & AXIS_KEYWORDS:
        value = arguments[keyword]
        if keyword == "batch_axes" and isinstance(value, str):
            value = [value]
        if isinstance(value, list | tuple):
            changed[keyword] = [numbered(keyword, axis) for axis in value]
        else:
            changed[keyword] = numbered(keyword, value)
    return changed
