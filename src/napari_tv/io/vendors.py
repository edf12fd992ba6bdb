"""The microscope makers' own formats, through bioio. Some of its readers are under the GPL."""

import math
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.core.types import DType
from napari_tv.io.safety import READ_AT_ONCE, check_claim
from napari_tv.pipeline.image import Channel, Image, Scenes


def read(path: Path) -> Scenes:
    """List every scene of a CZI, ND2 or LIF file."""
    kind = path.suffix.lower()[1:]
    try:
        opened = partial(
            import_module("bioio").BioImage, reader=import_module(f"bioio_{kind}").Reader
        )
    except ImportError as error:
        raise InputError(
            f"{kind.upper()} files need the extra 'formats': pip install \"napari-tv[formats]\"."
        ) from error
    file = opened(path)
    if kind == "czi":
        with import_module("pylibCZIrw.czi").open_czi(str(path)) as czi:
            stored = sorted(czi.scenes_bounding_rectangle)
        if len(stored) > len(file.scenes):  # bioio lists only those that the file's XML names
            return {str(k): partial(_unnamed_scene, path, file, x) for k, x in enumerate(stored)}
    return {str(k): partial(_scene, path, file, k) for k in range(len(file.scenes))}


def _scene(path: Path, file: Any, index: int) -> Image:
    file.set_scene(index)
    in_colour = "S" in file.dims.order  # bioio's lazy array of a colour CZI repeats one colour
    check_claim(path, file.dask_data.nbytes, in_memory=in_colour)
    data = file.data if in_colour else file.dask_data
    return _described(path, file, data, file.dims.order, str(file.scenes[index]))


def _unnamed_scene(path: Path, file: Any, scene: int) -> Image:
    with import_module("pylibCZIrw.czi").open_czi(str(path)) as czi:
        ranges = {x: range(*ends) for x, ends in czi.total_bounding_box.items() if x not in "YX"}
        ranges = dict(sorted(ranges.items(), key=lambda item: "TCZ".find(item[0])))
        box, shape = czi.scenes_bounding_rectangle[scene], [len(x) for x in ranges.values()]
        check_claim(path, math.prod(shape) * box.w * box.h)
        places = (dict(zip(ranges, at, strict=True)) for at in product(*ranges.values()))
        planes = np.stack([czi.read(plane=place, scene=scene) for place in places])
    data = planes.reshape(*shape, *planes.shape[1:])
    return _described(path, file, data, "".join(ranges) + "YXS", f"Scene {scene + 1}")


def _described(path: Path, file: Any, data: Any, order: str, name: str) -> Image:
    shape = dict(zip(order, data.shape, strict=True))
    axes = "".join(x if x in "TCZYXS" else "Q" for x, n in shape.items() if n > 1 or x in "YX")
    data = data.reshape([n for x, n in shape.items() if n > 1 or x in "YX"])
    data = np.asarray(data) if data.nbytes <= READ_AT_ONCE else data
    if path.suffix.lower() == ".czi" and "S" in axes:  # it stores blue first
        data = data[..., [2, 1, 0, 3][: data.shape[-1]]]
    sizes = {axis: abs(size) for axis, size in file.physical_pixel_sizes._asdict().items() if size}
    image = Image.of(data, axes, sizes, "µm" if sizes else "")
    if interval := file.time_interval:
        image = image.timed(getattr(interval, "total_seconds", lambda: interval)(), "s")
    channels = tuple(Channel(str(x)) for x in file.channel_names)
    if path.suffix.lower() == ".czi" and "S" not in axes:
        shown = file.metadata.findall(".//DisplaySetting/Channels/Channel")
        if len(shown) == len(channels):
            channels = tuple(map(partial(_as_shown, data.dtype), channels, shown))
    own = {"name": name, "unread": ["stage position and the instrument's settings"]}
    return replace(image, channels=channels, own=own)


def _as_shown(dtype: DType, channel: Channel, setting: Any) -> Channel:
    """Return a CZI's channel with its colour, and its range, which is given in shares."""
    colour, ends = setting.findtext("Color"), [setting.findtext(x) for x in ("Low", "High")]
    channel = Channel.coloured(channel.name, int(colour[-6:], 16) if colour else None)
    top = np.iinfo(dtype).max if dtype.kind == "u" else 1
    return (
        channel._replace(limits=(top * float(ends[0] or 0), top * float(ends[1])))
        if ends[1]
        else channel
    )
