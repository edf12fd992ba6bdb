"""Reading OME-Zarr 0.1 to 0.5 and plain zarr arrays. `zarr_writer` writes version 0.4."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import zarr

from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.io.formats import is_zarr
from napari_tv.io.safety import check_claim
from napari_tv.pipeline.image import Channel, Image, Scenes
from napari_tv.pipeline.units import symbol

OURS = "napari-tv"
_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")


class Axis(TypedDict):
    """An entry of a multiscale image's "axes"."""

    name: str
    type: NotRequired[str]  # "time", "channel" or "space"
    unit: NotRequired[str]


class OmeroChannel(TypedDict, total=False):
    """An entry of the "omero" metadata, which says how a channel is shown."""

    label: str
    color: str  # six hexadecimal digits
    window: dict[str, float]  # "min" and "max" of the data; "start" and "end" of the display
    active: bool


def attributes_of(group: Any) -> dict[str, Any]:
    """Return a group's OME metadata, which version 0.5 keeps one level down."""
    attributes = dict(group.attrs)
    ome = attributes.get("ome", attributes)
    for holder in (ome, *ome.get("multiscales", ())):
        if str(version := holder.get("version", _VERSIONS[-1])) not in _VERSIONS:
            raise InputError(f"it is OME-Zarr version {version}, but 0.1 to 0.5 can be read.")
    return ome


def read(path: Path) -> Scenes:
    """List a zarr folder's images by their paths: one, a plate's fields, or a file's series."""
    root: Any = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return {"0": _array_loader(path, root)}
    groups = dict(_image_groups(root))
    if not groups:
        raise InputError("it is a zarr group without an image, or an unfinished one.")
    return {name or "0": partial(_image, path / name, group) for name, group in groups.items()}


def _array_loader(path: Path, array: Any) -> Callable[[], Image]:
    """Return what reads one array: with its image's metadata, if it is a level of a pyramid."""
    if is_zarr(path.parent):
        parent = zarr.open(path.parent, mode="r")
        multiscale = attributes_of(parent).get("multiscales", [{}])[0]
        level_names = [dataset["path"] for dataset in multiscale.get("datasets", [])]
        if path.name in level_names:
            return partial(_image, path.parent, parent, level_names.index(path.name))
    check_claim(path, array.nbytes, in_memory=False)
    return partial(Image.of, array)


def _image_groups(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield the path and the group of each image at or below a group; 2 comes before 10."""
    if "multiscales" in attributes_of(group):
        yield group.path, group
        return
    for _, member in sorted(group.groups(), key=lambda pair: pair[0].zfill(12)):
        yield from _image_groups(member)


def _image(path: Path, group: Any, level: int = 0) -> Image:
    """Return a group's first image, lazily, from one level of its pyramid down."""
    attributes = attributes_of(group)
    multiscale = attributes["multiscales"][0]
    datasets = multiscale["datasets"][level:]
    levels = [group[dataset["path"]] for dataset in datasets]
    check_claim(path, levels[0].nbytes, in_memory=False)
    if (path / "labels").exists() or len(attributes["multiscales"]) > 1:
        warn(InputWarning(f"Only the first image of {path.name} is read, without its labels."))
    # Older versions give the axes as bare names, or not at all.
    stated_axes = multiscale.get("axes") or list("tczyx"[-levels[0].ndim :])
    axes: list[Axis] = [{"name": axis} if isinstance(axis, str) else axis for axis in stated_axes]
    scale = np.ones(len(axes))
    origin = np.zeros(len(axes))
    for holder in (datasets[0], multiscale):
        for transform in holder.get("coordinateTransformations", ()):
            origin = origin * transform.get("scale", 1) + transform.get("translation", 0)
            scale = scale * transform.get("scale", 1)
    omero = attributes.get("omero")
    image = Image(
        data=levels[0],
        axes=_letters(axes),
        spacing=tuple(scale.tolist()),
        origin=tuple(origin.tolist()),
        units=tuple(symbol(axis.get("unit")) for axis in axes),
        levels=tuple(levels[1:]),
        channels=tuple(map(_channel, (omero or {}).get("channels", ()))),
        format_metadata={"omero": omero, "name": multiscale.get("name", "")},
    )
    if len(image.channels) != image.channel_count:
        image = replace(image, channels=(), format_metadata=image.format_metadata | {"omero": None})
    return _as_before_writing(image, group)


def _as_before_writing(image: Image, group: Any) -> Image:
    """Restore what `zarr_writer` has noted in a group: the axes' order, RGB, the optics."""
    noted = group.attrs.get(OURS, {})
    image = image.transposed(np.argsort(noted.get("order", range(len(image.axes)))).tolist())
    if noted.get("deconvolved"):
        image = image.as_deconvolved()
    if isinstance(optics := noted.get("optics"), dict):
        image = replace(image, format_metadata=image.format_metadata | {"optics": optics})
    if not noted.get("rgb"):
        return image
    return replace(
        image,
        axes=image.axes[:-1] + "S",
        spacing=image.spacing[:-1],
        origin=image.origin[:-1],
        units=image.units[:-1],
        channels=(),
    )


def _letters(axes: list[Axis]) -> str:
    """Return `Image`'s letter for each axis: by its type, and by its name only if it has none."""
    names = [axis["name"].upper() for axis in axes]
    letters = [name if name in tuple("TCZYX") else "Q" for name in names]
    spatial = [index for index, axis in enumerate(axes) if axis.get("type") == "space"]
    if any(letters[index] not in "ZYX" for index in spatial):  # named depth, row and col, say
        by_position = ("Z" * len(spatial) + "YX")[-len(spatial) :]
        for index, letter in zip(spatial, by_position, strict=True):
            letters[index] = letter
    by_type = {"time": "T", "channel": "C"}
    return "".join(
        by_type.get(axis.get("type", ""), letter)
        for axis, letter in zip(axes, letters, strict=True)
    )


def _channel(entry: OmeroChannel) -> Channel:
    """Return the name, colour and display range in an entry of the "omero" metadata."""
    colour = entry.get("color")
    rgb = int(colour.lstrip("#")[:6], 16) if colour else None
    window = entry.get("window", {})
    limits = (window["start"], window["end"]) if {"start", "end"} <= window.keys() else None
    return Channel.coloured(entry.get("label") or "", rgb)._replace(limits=limits)
