"""An `Image` as an ``xarray.DataArray``, and back.

The names of the axes, the coordinates and ``attrs["optics"]`` say all that a restoration needs, so
that an array may be cropped, or made by another program. The rest travels as a `Source`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.labels import AxisLabels, is_labelled, letter_for
from napari_tv.core.arrays.lazy import ByWindows
from napari_tv.core.arrays.types import DType, Shape
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.pipeline.image import Channel, Image
from napari_tv.pipeline.units import symbol

SOURCE = "napari_tv"  # its key among the attributes
_OF_THE_WHOLE_FILE = ("ome", "omero", "fits", "extended header")  # false of a part of the image
_UNEVEN = 0.05  # of the mean step; coordinates that stray by more get a warning. Set by hand.


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """What a DataArray has no place for, such as a file's own header.

    Attributes
    ----------
    header
        The image, without its pixels.
    dims, shape, channel_labels
        The DataArray's, as it was made. They tell what has been cut from it since.
    input_type
        That of the file, before any restoration. It is None for a reconstruction.
    on_disk
        For a large file: the name of its dask array, and what reads any box of that directly.
    """

    header: Image
    dims: tuple[Hashable, ...]
    shape: Shape
    channel_labels: tuple[object, ...]
    input_type: DType | None
    on_disk: tuple[str, Any] | None = None

    def __repr__(self) -> str:
        return "<the file's other metadata>"

    def __deepcopy__(self, _: object) -> "Source":
        return self  # xarray copies the attributes along with an array


def input_type_of(array: Any) -> DType | None:
    """Return the type that a DataArray's pixels had in their file; None for a reconstruction."""
    source = array.attrs.get(SOURCE)
    return source.input_type if isinstance(source, Source) else array.dtype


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
    for axis, letter in enumerate(image.axes.removesuffix("S")):
        dim = dims[axis]
        placing = (image.origin[axis], image.spacing[axis], image.units[axis])
        if letter == "C":
            coords.setdefault(dim, _channel_labels(image))
        elif placing != (_placing(dim, coords[dim]) if dim in coords else (0, 1, "")):
            origin, step, unit = placing
            attributes = {"step": step} | ({"units": unit} if unit else {})
            coords[dim] = (dim, origin + step * np.arange(shape[axis]), attributes)
    channels = coords[dims[image.axes.index("C")]] if "C" in image.axes else ()
    header = replace(image, data=None, levels=())
    source = Source(header, dims, shape, tuple(np.asarray(channels).tolist()), input_type, on_disk)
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
        data = direct if data.name == name else ByWindows(data)
    axes = _letters(array.dims, array.shape, source)
    placings = [
        _placing(dim, array.coords[dim]) if dim in array.coords and letter != "C" else (0, 1, "")
        for dim, letter in zip(array.dims, axes.removesuffix("S"), strict=False)
    ]
    origin, spacing, units = (tuple(values) for values in zip(*placings, strict=True))
    image = Image(data, axes, tuple(map(float, spacing)), tuple(map(float, origin)), units)
    optics = array.attrs.get("optics", {})
    if not isinstance(optics, dict):
        raise InputError(f"attrs['optics'] is {optics!r:.60}; give names and values.")
    image = replace(image, format_metadata={"optics": optics} if optics else {})
    channels = array.coords.get(array.dims[axes.index("C")]) if "C" in axes else None
    if source is not None and "C" in source.header.axes and channels is None:
        channels = array.coords.get(source.dims[source.header.axes.index("C")])  # one was selected
    labels = [] if channels is None else np.ravel(channels).tolist()
    if source is not None:
        image = _with_source(image, source, tuple(array.dims), labels)
    if labels and all(isinstance(label, str) for label in labels):
        shown = image.channels or [Channel()] * len(labels)
        named = (one._replace(name=label) for one, label in zip(shown, labels, strict=True))
        image = replace(image, channels=tuple(named))
    return image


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
    """Return the first position along an axis, the step and the unit; of words, 0, 1 and ""."""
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
    return float(values[0]), stated if is_as_stated else float(f"{abs(step) or 1:.10g}"), unit


def _with_source(
    image: Image, source: Source, dims: tuple[Hashable, ...], labels: list[object]
) -> Image:
    """Add what its file said to an image that may since have lost pixels, channels or axes."""
    header = source.header
    count = max(len(source.channel_labels), 1)
    is_known = all(label in source.channel_labels for label in labels)
    places = list(map(source.channel_labels.index, labels)) if labels and is_known else None
    if places is None and image.channel_count == count:
        places = list(range(count))
    optics = {
        key: [value[place] for place in places]
        if places and isinstance(value, list) and len(value) == count
        else value
        for key, value in image.format_metadata.get("optics", {}).items()
    }
    is_whole = (dims, tuple(image.data.shape), places) == (
        source.dims,
        source.shape,
        [*range(count)],
    )
    is_unchanged = is_whole and optics == header.format_metadata.get("optics", {})
    metadata = {
        key: value
        for key, value in header.format_metadata.items()
        if key != "optics" and (is_unchanged or key not in _OF_THE_WHOLE_FILE)
    }
    has_same_space = sorted(set(image.axes) & set("ZYX")) == sorted(set(header.axes) & set("ZYX"))
    if not has_same_space:
        metadata.pop("nifti", None)
    return replace(
        image,
        geometry=header.geometry if has_same_space else None,
        channels=tuple(header.channels[place] for place in places or () if header.channels),
        format_metadata=metadata | ({"optics": optics} if optics else {}),
    )
