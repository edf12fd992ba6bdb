"""Writing OME-Zarr 0.4, tile by tile.

A run writes into ``<name>.partial``, with a mark for each finished tile. The image's metadata
and its real name come last, so nothing looks finished before it is, and a run can go on.
"""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.delayed import delayed

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.runtime import forecast
from napari_tv.core.version import __version__
from napari_tv.io.blocks import compute
from napari_tv.io.formats import is_zarr, leave_out
from napari_tv.io.omezarr import OURS, Axis, OmeroChannel, attributes_of
from napari_tv.io.safety import writing
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.units import NAMES, is_length

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_BLOSC: Any = {"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1}
_MARKS = ".tiles"  # a draft's folder with a file for each finished tile, and the file "run"
# These two are set by hand, for quick browsing.
_LEAST_SIDE = 256  # pixels, of the coarsest level
_LARGEST_CHUNK = 2**21  # pixels


def _no_progress(done: int, total: int) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class _Draft:
    """The unfinished image. Its levels halve the last two axes, as far as a tile allows."""

    path: Path
    tile: Shape
    levels: int

    def mark(self, index: Shape) -> Path:
        """Return the file that exists once the tile at an index is finished."""
        return self.path / _MARKS / "-".join(map(str, index))

    def put(self, block: Array, index: Shape) -> None:
        """Store the tile at an index in every level, and mark it as finished."""
        start = np.multiply(index, self.tile)
        for level in range(self.levels):
            if level:
                block = _halved(block)
                start[-2:] //= 2
            box = tuple(map(slice, start.tolist(), (start + block.shape).tolist()))
            array = zarr.open_array(self.path / str(level), mode="r+", zarr_format=2)
            array[box] = block
        self.mark(index).touch()


def _halved(block: Array) -> Array:
    """Return the means of 2×2 pixels in the last two axes. An odd side repeats its last line."""
    padding = [(0, 0)] * (block.ndim - 2) + [(0, side % 2) for side in block.shape[-2:]]
    if any(after for _, after in padding):
        block = np.pad(block, padding, "edge")
    rows = np.add(block[..., ::2, :], block[..., 1::2, :], dtype=np.result_type(block, np.float32))
    mean = (rows[..., ::2] + rows[..., 1::2]) * 0.25
    return mean if block.dtype.kind in "fc" else mean.round().astype(block.dtype)


def write_scenes(
    path: Path,
    scenes: Scenes,
    identity: str = "",
    source: Path | None = None,
    progress: Callable[[int, int], None] = _no_progress,
    client: Any = None,
) -> None:
    """Write one image, or several under their names, like the `source` or as bioformats2raw does.

    `identity`, `progress` and `client` are as in `write`.
    """
    if len(scenes) == 1 and "/" not in (name := next(iter(scenes))):
        write(path, scenes[name](), identity, progress, client)
        return
    target = _replaceable(path)
    draft = _draft_path(target)
    with writing(path):
        if not _can_resume(draft, identity):
            _clear(draft)
            _run_record(draft).write_text(identity, "utf-8")
        for name, load in scenes.items():
            if not (draft / name).exists():
                with forecast.portion(1 / len(scenes)):
                    write(draft / name, load(), identity, progress, client)
        for folder in {parent for name in scenes for parent in Path(name).parents}:
            _describe_folder(draft, folder, source)
        _publish(draft, target)


def _describe_folder(draft: Path, folder: Path, source: Path | None) -> None:
    """Make a folder above images a zarr group: the plate or well that it is in the `source`."""
    layout: dict[str, Any] = {}
    if source is not None and is_zarr(source / folder):
        stated = attributes_of(zarr.open_group(source / folder, mode="r"))
        layout = {
            key: stated[key] | {"version": "0.4"} for key in ("plate", "well") if key in stated
        }
    if not layout and not folder.name:
        layout = {"bioformats2raw.layout": 3}
    zarr.open_group(draft / folder, mode="a", zarr_format=2).attrs.update(layout)


def write(
    path: Path,
    image: Image,
    identity: str = "",
    progress: Callable[[int, int], None] = _no_progress,
    client: Any = None,
) -> None:
    """Compute and store an image, in the place of any zarr folder of that name.

    Parameters
    ----------
    identity
        Says what is being computed. An unfinished run with the same one is continued.
    progress
        Called with the number of finished tiles, and of all.
    client
        A ``distributed.Client`` whose workers see `path` too; else dask's threads.
    """
    target = _replaceable(path)
    image = image.planar()
    if image.geometry:
        leave_out(path, ["orientation"])
    if not all(channel.is_ramp for channel in image.channels):
        leave_out(path, ["shape of the colour tables"])
    axes = replace(image, axes=image.axes.replace("S", "C")).named_axes()
    if len(set(axes)) < len(axes) or len(axes) < 2:
        raise InputError(f"OME-Zarr holds 2 to 5 distinct axes, but the image has {image.axes}.")
    order = sorted(range(len(axes)), key=lambda axis: "TCZYX".index(axes[axis]))
    data = image.data if isinstance(image.data, da.Array) else da.from_array(image.data, name=False)
    data = data.transpose(order)
    draft = _Draft(_draft_path(target), data.chunksize, _count_levels(data))
    run = json.dumps([identity, data.shape, data.chunksize, str(data.dtype)]) if identity else ""
    with writing(path):
        if not _can_resume(draft.path, run):
            _clear(draft.path)
            _create_levels(draft, data)
            _run_record(draft.path).write_text(run, "utf-8")
        _store_missing_tiles(draft, data, progress, client)
        _write_metadata(draft, image, axes, order)
        _publish(draft.path, target)


def _count_levels(data: da.Array) -> int:
    """Return how many levels the pyramid gets. In each, the tiles must meet at whole pixels."""
    tiling = list(zip(data.chunksize[-2:], data.numblocks[-2:], strict=True))
    levels = 1
    while max(data.shape[-2:]) >> levels >= _LEAST_SIDE and all(
        side % 2**levels == 0 or tiles == 1 for side, tiles in tiling
    ):
        levels += 1
    return levels


def _store_missing_tiles(
    draft: _Draft, data: da.Array, progress: Callable[[int, int], None], client: Any
) -> None:
    """Compute and store each tile that is not yet marked as finished."""
    blocks = data.to_delayed()
    missing = [index for index in np.ndindex(blocks.shape) if not draft.mark(index).exists()]
    tasks = [delayed(draft.put)(blocks[index], index) for index in missing]
    done_before = blocks.size - len(missing)

    def report(count: int) -> None:
        forecast.report(count / max(len(missing), 1))
        progress(done_before + count, blocks.size)

    # Tiles already fill the cores, and each of zarr's own threads would keep a heap of chunks.
    with zarr.config.set({"async.concurrency": 2}):
        compute(tasks, report, client)


def begun(path: Path) -> str:
    """Return the `identity` of the unfinished image that is to go to a path, or ""."""
    record = _run_record(_draft_path(path.resolve()))
    try:
        return str(json.loads(record.read_bytes())[0])
    except (OSError, ValueError, TypeError):
        return ""


def _draft_path(target: Path) -> Path:
    """Return the folder in which an image stays until it is finished."""
    return target.with_name(f"{target.name}.partial")


def _run_record(draft: Path) -> Path:
    """Return the file that says which run an unfinished folder belongs to."""
    return draft / _MARKS / "run"


def _replaceable(path: Path) -> Path:
    """Return the folder that a path stands for, unless that holds something other than zarr."""
    if path.exists() and not is_zarr(path) and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not a zarr folder; choose another name.")
    return path.resolve()


def _can_resume(draft: Path, run: str) -> bool:
    """Whether an unfinished folder was begun by the same run. A run of "" is like no other."""
    record = _run_record(draft)
    return bool(run) and record.exists() and record.read_text("utf-8") == run


def _clear(draft: Path) -> None:
    """Make an empty draft, in the place of any that another run has left."""
    if draft.exists():
        if not (draft / _MARKS).exists() and any(draft.iterdir()):
            raise InputError(f"{draft} is in the way, and is not ours; move it.")
        shutil.rmtree(draft)
    (draft / _MARKS).mkdir(parents=True)


def _publish(draft: Path, path: Path) -> None:
    """Give a finished draft its real name, and only then delete what had that name."""
    old = path.with_name(f"{path.name}.replaced")
    if path.exists():
        shutil.rmtree(old, ignore_errors=True)  # a run that was killed just here has left it
        path.rename(old)
    draft.rename(path)
    shutil.rmtree(path / _MARKS)
    if old.exists():
        shutil.rmtree(old)


def _omero_channels(image: Image, coarsest: Any, channel_axis: int | None) -> list[OmeroChannel]:
    """Return how each channel is shown. A range that nobody gave is that of one coarse plane."""
    entries: list[OmeroChannel] = []
    for index, channel in enumerate(image.channels if "S" not in image.axes else ()):
        middle_plane: list[int | slice] = [length // 2 for length in coarsest.shape[:-2]]
        middle_plane += [slice(2048), slice(2048)]  # a corner is enough of a large one
        if channel_axis is not None:
            middle_plane[channel_axis] = index
        plane = np.nan_to_num(np.asarray(coarsest[tuple(middle_plane)], float))
        start, end = channel.limits or (plane.min(), plane.max())
        window = {
            "min": float(min(start, plane.min())),
            "max": float(max(end, plane.max())),
            "start": float(start),
            "end": float(end),
        }
        colour = f"{channel.rgb:06X}"
        entries.append({"label": channel.name, "color": colour, "window": window, "active": True})
    return entries


def _create_levels(draft: _Draft, data: da.Array) -> None:
    """Make an empty array for each level of the pyramid."""
    group = zarr.open_group(draft.path, mode="a", zarr_format=2)
    shape = np.array(data.shape)
    tile = np.array(data.chunksize)
    for level in range(draft.levels):
        group.create_array(
            str(level),
            shape=shape.tolist(),
            chunks=_chunk_shape(tile).tolist(),
            dtype=data.dtype,
            compressors=_BLOSC,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        shape[-2:] = (shape[-2:] + 1) // 2
        tile[-2:] = (tile[-2:] + 1) // 2


def _chunk_shape(tile: Array) -> Array:
    """Return a shape that divides a tile. Its first axes shrink first: thin chunks browse fast."""
    chunk = tile.copy()
    for axis in range(len(chunk)):
        while chunk.prod() > _LARGEST_CHUNK and chunk[axis] % 2 == 0:
            chunk[axis] //= 2
    return chunk


def _write_metadata(draft: _Draft, image: Image, axes: str, order: list[int]) -> None:
    """Write the attributes that make a draft's arrays an image.

    `axes` are the image's letters, and `order` lists its axes as they are stored.
    """
    # The samples of a colour image are stored as channels, and have no spacing, origin or unit.
    spacing = np.array([*image.spacing, 1.0], float)[order]
    origin = np.array([*image.origin, 0.0], float)[order]
    units = (*image.units, "")
    datasets = []
    for level in range(draft.levels):
        factors = np.array([1] * (len(axes) - 2) + [2**level] * 2)
        first_centre = origin + (factors - 1) / 2 * spacing
        transforms = [
            {"type": "scale", "scale": (factors * spacing).tolist()},
            {"type": "translation", "translation": first_centre.tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    stored_axes = [_axis(axes[axis], units[axis]) for axis in order]
    multiscale = {"version": "0.4", "axes": stored_axes, "datasets": datasets}
    if image.format_metadata.get("name"):
        multiscale["name"] = image.format_metadata["name"]
    attributes: dict[str, Any] = {
        "multiscales": [multiscale],
        OURS: {"order": order, "rgb": "S" in image.axes, "release": __version__},
    }

    if image.is_deconvolved:
        attributes[OURS]["deconvolved"] = True
    if optics := image.format_metadata.get("optics"):
        attributes[OURS]["optics"] = optics

    group = zarr.open_group(draft.path, mode="r+", zarr_format=2)
    source_omero = image.format_metadata.get("omero")
    channel_axis = order.index(axes.index("C")) if "C" in image.axes else None
    if source_omero and len(source_omero["channels"]) == len(image.channels):
        attributes["omero"] = source_omero
    elif channels := _omero_channels(image, group[str(draft.levels - 1)], channel_axis):
        attributes["omero"] = {"channels": channels}
    group.attrs.update(attributes)


def _axis(letter: str, unit: str) -> Axis:
    """Describe an axis, with its unit only if that suits the axis's type."""
    axis: Axis = {"name": letter.lower(), "type": _TYPES[letter]}
    if unit in NAMES and axis["type"] == ("space" if is_length(unit) else "time"):
        axis["unit"] = NAMES[unit]
    return axis
