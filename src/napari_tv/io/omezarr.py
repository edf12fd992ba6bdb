"""Reading OME-Zarr 0.1 to 0.5 and plain zarr arrays. `zarr_writer` writes version 0.4."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.io.formats import is_zarr
from napari_tv.io.safety import check_claim
from napari_tv.pipeline.image import Channel, Image, Scenes
from napari_tv.pipeline.units import symbol

OURS = "napari-tv"
_VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")


def attributes_of(group: Any) -> dict[str, Any]:
    """Return a group's OME metadata, which version 0.5 keeps one level down."""
    attributes = dict(group.attrs)
    found = attributes.get("ome", attributes)
    for holder in (found, *found.get("multiscales", ())):
        if str(version := holder.get("version", _VERSIONS[-1])) not in _VERSIONS:
            raise InputError(f"it is OME-Zarr version {version}, but 0.1 to 0.5 can be read.")
    return found


def read(path: Path) -> Scenes:
    """List its images by their paths in it: one, a plate's fields, or bioformats2raw's series."""
    root: Any = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        parent = zarr.open(path.parent, mode="r") if is_zarr(path.parent) else None
        levels = (
            attributes_of(parent).get("multiscales", [{}])[0].get("datasets", [])
            if parent is not None
            else []
        )
        if path.name in (names := [dataset["path"] for dataset in levels]):
            return {"0": partial(_image, path.parent, parent, names.index(path.name))}
        check_claim(path, root.nbytes, in_memory=False)
        return {"0": partial(Image.of, root)}
    if not (found := dict(_images(root))):
        raise InputError("it is a zarr group without an image, or an unfinished one.")
    return {name or "0": partial(_image, path / name, group) for name, group in found.items()}


def _images(group: Any) -> Iterator[tuple[str, Any]]:
    if "multiscales" in attributes_of(group):
        yield group.path, group
        return
    for _, member in sorted(group.groups(), key=lambda pair: pair[0].zfill(12)):
        yield from _images(member)


def _image(path: Path, group: Any, level: int = 0) -> Image:
    attributes = attributes_of(group)
    multiscale = attributes["multiscales"][0]
    datasets = multiscale["datasets"][level:]
    levels = [group[dataset["path"]] for dataset in datasets]
    check_claim(path, levels[0].nbytes, in_memory=False)
    if (path / "labels").exists() or len(attributes["multiscales"]) > 1:
        warn(InputWarning(f"Only the first image of {path.name} is read, without its labels."))
    described = multiscale.get("axes") or list("tczyx"[-levels[0].ndim :])
    described = [{"name": axis} if isinstance(axis, str) else axis for axis in described]
    scale, origin = np.ones(len(described)), np.zeros(len(described))
    for holder in (datasets[0], multiscale):
        for step in holder.get("coordinateTransformations", ()):
            origin = origin * step.get("scale", 1) + step.get("translation", 0)
            scale = scale * step.get("scale", 1)
    units = tuple(symbol(axis.get("unit")) for axis in described)
    omero = attributes.get("omero")
    image = Image(
        levels[0],
        _letters(described),
        tuple(scale.tolist()),
        tuple(origin.tolist()),
        units,
        levels=tuple(levels[1:]),
        channels=tuple(map(_channel, (omero or {}).get("channels", ()))),
        own={"omero": omero, "name": multiscale.get("name", "")},
    )
    if len(image.channels) != (image.data.shape[image.axes.index("C")] if "C" in image.axes else 1):
        image = replace(image, channels=(), own=image.own | {"omero": None})
    ours = group.attrs.get(OURS, {})
    image = image.transposed(np.argsort(ours.get("order", range(len(units)))).tolist())
    if not ours.get("rgb"):
        return image
    rest = {name: getattr(image, name)[:-1] for name in ("spacing", "origin", "units")}
    return replace(image, axes=image.axes[:-1] + "S", channels=(), **rest)


def _letters(described: list[dict[str, Any]]) -> str:
    """An axis's type decides, and its name only where there is none."""
    kinds = [{"time": "T", "channel": "C", "space": "-"}.get(x.get("type", "")) for x in described]
    names = [x["name"].upper() if x["name"].upper() in tuple("TCZYX") else "Q" for x in described]
    spatial = [name for name, kind in zip(names, kinds, strict=True) if kind == "-"]
    if not set(spatial) <= set("ZYX"):  # named depth, row and col, say
        spatial = list(("Z" * len(spatial) + "YX")[-len(spatial) :])
    return "".join(
        spatial.pop(0) if k == "-" else k or n for k, n in zip(kinds, names, strict=True)
    )


def _channel(entry: dict[str, Any]) -> Channel:
    window, colour = entry.get("window", {}), entry.get("color")
    channel = Channel.coloured(
        entry.get("label") or "", int(colour.lstrip("#")[:6], 16) if colour else None
    )
    limits = (window["start"], window["end"]) if {"start", "end"} <= window.keys() else None
    return channel._replace(limits=limits)
