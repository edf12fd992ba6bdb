"""A layer as an `Image`, with all that is known of its axes and its voxel size."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from napari.layers import Layer

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError, collected
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Channel, Image
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import kind_of, levels_of, notes_of

_LETTERS = {
    **dict.fromkeys(("t", "time", "frame", "frames"), "T"),
    **dict.fromkeys(("c", "ch", "channel", "channels"), "C"),
    **dict.fromkeys(("z", "depth", "plane", "slice"), "Z"),
    **dict.fromkeys(("y", "row"), "Y"),
    **dict.fromkeys(("x", "col", "column"), "X"),
}
LAYER, FILE = "the layer", "the file"


class Known(NamedTuple):
    """A layer's image, and where its axes and its voxel size come from; "" for nowhere."""

    image: Image
    axes_from: str
    size_from: str


def known(layer: Layer, level: int = 0) -> Known:
    """Ask the layer's labels and scale, and then the header of the file that it came from."""
    levels = levels_of(layer)
    if checks.whole("level", level, 0) >= len(levels):
        raise InputError(f"level is {level}, but the layer has levels 0 to {len(levels) - 1}.")
    shape, place = levels[0].shape[: layer.ndim], Placement.of(layer)
    own = place.keywords["units"]
    letters = "".join(
        "T" if unit.is_compatible_with("s") else _LETTERS.get(label.lower(), "Q")
        for label, unit in zip(place.keywords["axis_labels"], own, strict=True)
    )
    image = Image(
        levels[level],
        letters,
        tuple(place.pixel_size),
        tuple(place.in_units([own[-1]] * len(own))[:-1, -1].tolist()),
        tuple(units.symbol(own[-1] if unit.is_compatible_with(own[-1]) else unit) for unit in own),
        notes_of(layer).get("geometry"),
    )
    axes_from, size_from = "" if "Q" in letters[:-2] else LAYER, LAYER if image.is_sized else ""
    if (header := _header(layer, shape)) is not None:
        if not axes_from and "Q" not in header.axes:
            pairs = zip(letters, header.axes, strict=True)
            letters, axes_from = "".join(b if a == "Q" else a for a, b in pairs), FILE
        if (not size_from and header.is_sized) or "typed size" in header.own:
            origin = tuple(
                np.add(header.origin, 0 if "header" in notes_of(layer) else image.origin).tolist()
            )
            image = replace(image, spacing=header.spacing, units=header.units, origin=origin)
            size_from = FILE
        image = replace(image, axes=letters, channels=header.channels, own=header.own)
        if header.seconds and not image.seconds:
            image = image.timed(header.seconds, "s")
    if not set(letters[-2:]) - set("QYX"):
        letters = letters[:-2] + "YX"[-len(letters) :]
    if level:
        binning = np.divide(shape, levels[level].shape[: layer.ndim])
        spacing = tuple((binning * image.spacing).tolist())
        image = replace(image, spacing=spacing, binning=tuple(binning.tolist()))
    letters += "S" if getattr(layer, "rgb", False) else ""
    return Known(replace(image, axes=letters), axes_from, size_from)


def _header(layer: Layer, shape: tuple[int, ...]) -> Image | None:
    """Return what a layer's file says of the layer's axes, or what its input knew."""
    if (inherited := notes_of(layer).get("header")) is not None:
        axes = inherited.axes.removesuffix("S")
        return replace(inherited, axes=axes) if len(axes) == len(shape) else None
    if (header := _header_of(layer)) is None:
        return None
    # Readers differ: some give each channel a layer, and some add or drop axes of length 1.
    for left_out in ("S", "SC"):
        axes = [a for a, x in enumerate(header.axes) if x not in left_out]
        long = [axis for axis in axes if header.data.shape[axis] > 1]
        if [header.data.shape[axis] for axis in long] == [n for n in shape if n > 1]:
            rows = [
                (header.axes[a], header.spacing[a], header.origin[a], header.units[a]) for a in long
            ]
            found = [rows.pop(0) if n > 1 else ("T", 1.0, 0.0, "") for n in shape]
            letters, spacing, origin, symbols = zip(*found, strict=True)
            channels = header.channels if "C" in letters or len(header.channels) == 1 else ()
            return Image(
                None, "".join(letters), spacing, origin, symbols, channels=channels, own=header.own
            )
    return None


def _header_of(layer: Layer) -> Image | None:
    try:
        path = Path(layer.source.path)
        return _read_header(path, path.stat().st_mtime_ns)
    except (TypeError, OSError):
        return None


@lru_cache(maxsize=32)
def _read_header(path: Path, _changed: int) -> Image | None:
    from napari_tv.io.images import read_header

    try:
        with collected():
            return read_header(path)
    except InputError:
        return None


def siblings(layers: Iterable[Layer], layer: Layer) -> list[Layer]:
    """Return the layers that are the channels of one image with this one, in their order.

    They lie on each other, and are either blended as a composite or read from a file of channels.
    """
    if kind_of(layer) != "Image" or layer.rgb:
        return [layer]

    def marks(x: Layer) -> tuple[object, ...]:
        notes = notes_of(x)
        place = x.scale.tolist(), x.translate.tolist()
        return levels_of(x)[0].shape, place, notes.get("role"), notes.get("tool"), "kspace" in notes

    alike = [x for x in layers if kind_of(x) == "Image" and not x.rgb and marks(x) == marks(layer)]
    groups = list[list[Layer]]()
    if (split := split_axis(layer)) is not None:
        same_file = [x for x in alike if x.source.path == layer.source.path]
        groups = [same_file[k : k + split[1]] for k in range(0, len(same_file), split[1])]
    for x in [] if groups else alike:
        taken = [other.colormap.name for other in groups[-1]] if groups else [x.colormap.name]
        if x.blending != "additive" or x.colormap.name in taken:
            groups.append([])
        groups[-1].append(x)
    return next((g for g in groups if any(x.unique_id == layer.unique_id for x in g)), [layer])


def split_axis(layer: Layer) -> tuple[int, int] | None:
    """Return the axis of a layer's file that it is one channel of, and that axis's length."""
    header = _header_of(layer)
    if header is None or "C" not in header.axes:
        return None
    count = header.data.shape[axis := header.axes.index("C")]
    split = np.prod(header.data.shape) == count * np.prod(levels_of(layer)[0].shape)
    return (axis, count) if split and count > 1 else None


def channels_of(layer: Layer) -> tuple[Channel, ...]:
    """Return what a layer's file says of all its channels."""
    header = _header_of(layer)
    return () if header is None else header.channels


def place_among(layers: list[Layer], layer: Layer) -> tuple[int, int] | None:
    """Return which of several channel layers this is, and how many there are."""
    ids = [x.unique_id for x in layers]
    return (ids.index(layer.unique_id), len(ids)) if len(ids) > 1 else None
