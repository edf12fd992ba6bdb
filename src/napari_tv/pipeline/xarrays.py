"""An `Image` as an ``xarray.DataArray``, and back.

The names of the axes, the coordinates and ``attrs["optics"]`` say all that a restoration needs, so
that an array may be cropped, or made by another program. The rest travels as a `Source`.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.labels import AxisLabels, is_labelled, letter_for
from napari_tv.core.arrays.lazy import ByWindows
from napari_tv.core.arrays.types import DType, Shape
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.pipeline.image import Channel, Image
from napari_tv.pipeline.optics import as_list
from napari_tv.pipeline.units import is_length, symbol

SOURCE = "napari_tv"  # its key among the attributes
# A coordinate that follows each channel when they are selected, reordered or renamed.
_PLACE = "source_channel"
_OF_THE_WHOLE_FILE = ("ome", "omero", "fits", "extended header")  # false of a part of the image
_UNEVEN = 0.05  # of the mean step; coordinates that stray by more get a warning. Set by hand.


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """What a DataArray has no place for, such as a file's own header.

    Attributes
    ----------
    header
        The image, without its pixels.
    dims, shape, dtype
        The DataArray's, as it was made. They tell what has been done to it since.
    input_type
        That of the file, before any restoration. It is None for a reconstruction.
    on_disk
        For a large file: the name of its dask array, and what reads any box of that directly.
    """

    header: Image
    dims: tuple[Hashable, ...]
    shape: Shape
    dtype: DType
    input_type: DType | None
    on_disk: tuple[str, Any] | None = None

    def __repr__(self) -> str:
        return "<the file's other metadata>"

    def __deepcopy__(self, _: object) -> "Source":
        return self  # xarray copies the attributes along with an array


def input_type_of(array: Any) -> DType | None:
    """Return the type that a DataArray's pixels had in their file; None for a reconstruction.

    If they have been converted since, as by arithmetic, their own type counts.
    """
    source = array.attrs.get(SOURCE)
    is_as_made = isinstance(source, Source) and source.dtype == array.dtype
    return source.input_type if is_as_made else array.dtype


def labels_of(
    image: Image,
    input_type: DType | None,
    like: AxisLabels | None = None,
    on_disk: tuple[str, Any] | None = None,
) -> AxisLabels:
    """Return the names, coordinates and attributes that describe an image.

    A result is `like` its input's labels, and keeps those but for any pixel size that was typed.
    """
    shape = tuple(image.data.shape)
    dims = like.dims if like else axis_names(image.axes)
    coords = dict(like.coords if like else {})
    coords.pop(_PLACE, None)
    for axis, letter in enumerate(image.axes.removesuffix("S")):
        dim = dims[axis]
        placing = origin, step, unit = image.origin[axis], image.spacing[axis], image.units[axis]
        if letter == "C":
            coords.setdefault(dim, _channel_labels(image))
            if "read from" in image.format_metadata:
                coords[_PLACE] = (dim, np.arange(shape[axis]))
        elif dim in coords and placing[:2] == _placing(dim, coords[dim])[:2]:
            if unit and not coords[dim].attrs.get("units") and coords[dim].dtype.kind == "f":
                coords[dim] = (dim, coords[dim].values, {"step": step, "units": unit})
        elif placing != (0, 1, ""):
            attributes = {"step": step} | ({"units": unit} if unit else {})
            coords[dim] = (dim, origin + step * np.arange(shape[axis]), attributes)
    if "C" not in image.axes and "c" not in dims and image.channels and image.channels[0].name:
        coords.setdefault("c", image.channels[0].name)
    header = replace(image, data=None, levels=())
    source = Source(header, dims, shape, image.data.dtype, input_type, on_disk)
    attrs = {**(like.attrs if like else {}), SOURCE: source}
    if optics := image.format_metadata.get("optics"):
        attrs["optics"] = dict(optics)
    return AxisLabels(dims, coords, attrs, like.name if like else image.format_metadata.get("name"))


def axis_names(letters: str) -> tuple[Hashable, ...]:
    """Return a name for each of an image's axes: its letter, or "rgb", or else its number."""
    names = []
    for axis, letter in enumerate(letters):
        is_unnamed = letter == "Q" or letter in letters[axis + 1 :]
        names.append(f"axis_{axis}" if is_unnamed else {"S": "rgb"}.get(letter, letter.lower()))
    return tuple(names)


def _channel_labels(image: Image) -> list[str] | list[int]:
    """Return the channels' names if those tell them apart, and else their numbers."""
    names = [channel.name for channel in image.channels]
    are_distinct = all(names) and len(set(names)) == image.channel_count
    return names if are_distinct else list(range(image.channel_count))


def image_of(array: Any) -> Image:
    """Return the image that a DataArray stands for, as lazy as it is. Any other array is bare."""
    if not is_labelled(array):
        return Image.of(checks.lazy_array("image", array))
    source = array.attrs.get(SOURCE)
    source = source if isinstance(source, Source) else None
    data = checks.lazy_array("image", array.data)
    if source and source.on_disk and hasattr(data, "dask"):
        name, direct = source.on_disk
        data = direct if array.data.name == name else ByWindows(data)
    axes = _letters(array.dims, array.shape, source)
    image = Image(data, axes, *_placings(array, axes, source))
    optics = array.attrs.get("optics", {})
    if not isinstance(optics, dict):
        raise InputError(f"attrs['optics'] is {optics!r:.60}; give names and values.")
    if source is not None:
        image, optics = _with_source(image, optics, source, array)
    if optics:
        optics = _for_each_channel(optics, image.channel_count)
        image = replace(image, format_metadata=image.format_metadata | {"optics": optics})
    names = array.coords.get(array.dims[axes.index("C")] if "C" in axes else "c")
    labels = [] if names is None else np.ravel(names).tolist()
    if len(labels) == image.channel_count and all(isinstance(label, str) for label in labels):
        shown = image.channels or [Channel()] * len(labels)
        named = (one._replace(name=label) for one, label in zip(shown, labels, strict=True))
        image = replace(image, channels=tuple(named))
    return image


def _for_each_channel(optics: Mapping[str, Any], count: int) -> dict[str, object]:
    """Return optics with a list of wavelengths where one number stands for all channels."""
    checked = dict(optics)
    for key in optics.keys() & {"wavelength", "excitation"}:
        values = as_list(optics[key]) * (1 if np.ndim(optics[key]) else count)
        checked[key] = [checks.number(f"attrs['optics'][{key!r}]", value) for value in values]
    return checked


def _placings(
    array: Any, axes: str, source: Source | None
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[str, ...]]:
    """Return the step, the origin and the unit along each axis of a DataArray but its colours.

    Fractions that were given without a unit take the file's, or that of the other spatial axes.
    """
    dims = array.dims[: len(axes.removesuffix("S"))]
    placings = dict.fromkeys(dims, (0.0, 1.0, ""))
    for dim, letter in zip(dims, axes, strict=False):
        if dim in array.coords and letter != "C":
            placings[dim] = _placing(dim, array.coords[dim])
    origins, steps, units = map(list, zip(*placings.values(), strict=True))
    in_file = dict(zip(source.dims, source.header.units, strict=False)) if source else {}
    length = next(filter(is_length, units), "")
    for axis, dim in enumerate(dims):
        is_bare = dim in array.coords and array[dim].dtype.kind == "f" and not array[dim].attrs
        if is_bare:
            units[axis] = in_file.get(dim) or (length if axes[axis] in "ZYX" else "")
    return tuple(steps), tuple(origins), tuple(units)


def _letters(dims: tuple[Hashable, ...], shape: Shape, source: Source | None) -> str:
    """Return `Image`'s letter for each axis: the one that it had in its file, or by its name."""
    known = dict(zip(source.dims, source.header.axes, strict=True)) if source else {}
    letters = [known.get(dim, letter_for(dim)) for dim in dims]
    for axis, letter in enumerate(letters):
        is_colour = axis == len(dims) - 1 and 2 <= shape[axis] <= 4 and len(dims) > 2
        if letter == "S" and not is_colour:
            letters[axis] = "Q" if "C" in letters else "C"
    if not set(letters) & set("YX"):  # then the last two that have no other role are the plane
        free = [axis for axis, letter in enumerate(letters) if letter == "Q"]
        for axis, letter in zip(reversed(free), "XY", strict=False):
            letters[axis] = letter
    return "".join(letters)


def _placing(dim: Hashable, coordinate: Any) -> tuple[float, float, str]:
    """Return the least position along an axis, the step and the unit; of words, 0, 1 and ""."""
    values = np.asarray(coordinate.values)
    unit = symbol(coordinate.attrs.get("units"))
    if values.dtype.kind in "mM":  # dates and durations
        values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return 0.0, 1.0, ""
    values = values.astype(float)
    stated = float(coordinate.attrs.get("step", 1))
    step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else stated
    if np.abs(np.diff(values) - step).max(initial=0) > _UNEVEN * abs(step):
        warn(InputWarning(f"The steps along {dim!r} are uneven, and count as their mean."))
    # The coordinates carry rounding errors, and the step that they were made from does not.
    is_as_stated = np.isclose(abs(step), stated, rtol=1e-6, atol=0)
    return float(values.min()), stated if is_as_stated else float(f"{abs(step) or 1:.10g}"), unit


def _with_source(
    image: Image, optics: dict[str, object], source: Source, array: Any
) -> tuple[Image, dict[str, object]]:
    """Add what its file said to an image that may since have lost pixels, channels or axes.

    Also return the `optics` of the channels that it still has.
    """
    header = source.header
    count = source.shape[header.axes.index("C")] if "C" in header.axes else 1
    places = np.ravel(array.coords[_PLACE]).tolist() if _PLACE in array.coords else []
    if len(places) != image.channel_count or not set(places) <= set(range(count)):
        places = list(range(count)) if image.channel_count == count else []
    own_optics = {}
    for key, value in optics.items():
        if not isinstance(value, list) or len(value) != count:
            own_optics[key] = value
        elif places:
            own_optics[key] = [value[place] for place in places]

    is_whole = (array.dims, array.shape, places) == (source.dims, source.shape, [*range(count)])
    is_in_place = (image.spacing, image.origin) == (header.spacing, header.origin)
    is_unchanged = is_whole and is_in_place and optics == header.format_metadata.get("optics", {})
    has_same_space = set(image.axes) & set("ZYX") == set(header.axes) & set("ZYX")
    lost = {"optics", *(() if is_unchanged else _OF_THE_WHOLE_FILE)}
    lost |= set() if has_same_space else {"nifti"}
    if "fits" in lost & header.format_metadata.keys():
        findings.issue([findings.NOT_KEPT(things="FITS header, which is that of the whole image")])
    described = replace(
        image,
        geometry=header.geometry if has_same_space else None,
        channels=tuple(header.channels[place] for place in places if header.channels),
        format_metadata={key: x for key, x in header.format_metadata.items() if key not in lost},
    )
    return described, own_optics
