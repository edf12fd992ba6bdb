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
from dask.base import compute
from dask.delayed import Delayed, delayed

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.runtime import forecast, threads
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.version import __version__
from napari_tv.io.formats import is_zarr, leave_out
from napari_tv.io.omezarr import OURS, attributes_of
from napari_tv.io.safety import writing
from napari_tv.pipeline.image import Image, Scenes
from napari_tv.pipeline.units import NAMES, is_length

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_BLOSC: Any = {"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1}
_MARKS = ".tiles"


@dataclass(frozen=True)
class _Draft:
    """The unfinished image. Its levels halve the last two axes, as far as a tile allows."""

    path: Path
    tile: Shape
    levels: int

    def mark(self, index: Shape) -> Path:
        return self.path / _MARKS / "-".join(map(str, index))

    def put(self, block: Array, index: Shape) -> None:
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
    if any(odd := [n % 2 for n in block.shape[-2:]]):
        block = np.pad(block, [(0, 0)] * (block.ndim - 2) + [(0, n) for n in odd], "edge")
    rows = np.add(block[..., ::2, :], block[..., 1::2, :], dtype=np.result_type(block, np.float32))
    mean = (rows[..., ::2] + rows[..., 1::2]) * 0.25
    return mean if block.dtype.kind in "fc" else mean.round().astype(block.dtype)


def write_scenes(
    path: Path, scenes: Scenes, identity: str = "", source: Path | None = None, *how: Any
) -> None:
    """Write one image, or several under their names, like the `source` or as bioformats2raw does.

    `identity` and `how` are as in `write`.
    """
    if len(scenes) == 1 and "/" not in (name := next(iter(scenes))):
        write(path, scenes[name](), identity, *how)
        return
    real = _replaceable(path)
    draft = real.with_name(f"{real.name}.partial")
    with writing(path):
        _begin(draft, identity)
        for name, load in scenes.items():
            if not (draft / name).exists():
                with forecast.portion(1 / len(scenes)):
                    write(draft / name, load(), identity, *how)
        for folder in {parent for name in scenes for parent in Path(name).parents}:
            found: dict[str, Any] = {"bioformats2raw.layout": 3} if not folder.name else {}
            if source is not None and is_zarr(source / folder):
                own = attributes_of(zarr.open_group(source / folder, mode="r"))
                kept: Any = {k: own[k] | {"version": "0.4"} for k in ("plate", "well") if k in own}
                found = kept or found
            zarr.open_group(draft / folder, mode="a", zarr_format=2).attrs.update(found)
        _publish(draft, real)


def write(
    path: Path,
    image: Image,
    identity: str = "",
    progress: Callable[[int, int], None] = lambda done, total: None,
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
    real, image = _replaceable(path), image.planar()
    if image.geometry:
        leave_out(path, ["orientation"])
    if not all(channel.is_ramp for channel in image.channels):
        leave_out(path, ["shape of the colour tables"])
    axes = replace(image, axes=image.axes.replace("S", "C")).named_axes()
    if len(set(axes)) < len(axes) or len(axes) < 2:
        raise InputError(f"OME-Zarr holds 2 to 5 distinct axes, but the image has {image.axes}.")
    order = sorted(range(len(axes)), key=lambda axis: "TCZYX".index(axes[axis]))
    data = (
        image.data if isinstance(image.data, da.Array) else da.from_array(image.data, name=False)
    ).transpose(order)
    levels = 1
    while max(data.shape[-2:]) >> levels >= 256 and all(
        size % 2**levels == 0 or count == 1
        for size, count in zip(data.chunksize[-2:], data.numblocks[-2:], strict=True)
    ):
        levels += 1
    draft = _Draft(real.with_name(f"{real.name}.partial"), data.chunksize, levels)
    layout = [identity, data.shape, data.chunksize, str(data.dtype)]
    with writing(path):
        if not _begin(draft.path, json.dumps(layout) if identity else "", ready=False):
            _create(draft, data, json.dumps(layout) if identity else "")
        blocks = data.to_delayed()
        left = [index for index in np.ndindex(blocks.shape) if not draft.mark(index).exists()]
        tasks = [delayed(draft.put)(blocks[index], index) for index in left]
        done = blocks.size - len(left)

        def report(count: int) -> None:
            forecast.report(count / max(len(left), 1))
            progress(done + count, blocks.size)

        # Tiles already fill the cores, and each of zarr's own threads would keep a heap of chunks.
        with zarr.config.set({"async.concurrency": 2}):
            _compute(tasks, report, client)
        group = zarr.open_group(draft.path, mode="r+", zarr_format=2)
        omero = _omero(image, group[str(levels - 1)], "C" in axes and order.index(axes.index("C")))
        group.attrs.update(_metadata(image, axes, order, levels) | omero)
        _publish(draft.path, real)


def begun(path: Path) -> str:
    """Return the `identity` of the unfinished image that is to go to a path, or ""."""
    real = path.resolve()
    try:
        return str(
            json.loads((real.with_name(f"{real.name}.partial") / _MARKS / "run").read_bytes())[0]
        )
    except (OSError, ValueError, TypeError):
        return ""


def _replaceable(path: Path) -> Path:
    """Return the folder that a path stands for, which may be on another disk."""
    if path.exists() and not is_zarr(path) and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not a zarr folder; choose another name.")
    return path.resolve()


def _begin(draft: Path, identity: str, *, ready: bool = True) -> bool:
    """Return whether the same run has been begun there. If not, clear the place for it."""
    record = draft / _MARKS / "run"
    if identity and record.exists() and record.read_text("utf-8") == identity:
        return True
    if draft.exists():
        if not record.parent.exists() and any(draft.iterdir()):
            raise InputError(f"{draft} is in the way, and is not ours; move it.")
        shutil.rmtree(draft)
    record.parent.mkdir(parents=True)
    if ready:
        record.write_text(identity, "utf-8")
    return False


def _publish(draft: Path, path: Path) -> None:
    old = path.with_name(f"{path.name}.replaced")
    if path.exists():
        shutil.rmtree(old, ignore_errors=True)  # a run that was killed just here has left it
        path.rename(old)
    draft.rename(path)
    shutil.rmtree(path / _MARKS)
    if old.exists():
        shutil.rmtree(old)


def _omero(image: Image, coarsest: Any, axis: int) -> dict[str, Any]:
    """Return how the channels are shown. A range that nobody gave is that of one plane."""
    if image.own.get("omero") and len(image.own["omero"]["channels"]) == len(image.channels):
        return {"omero": image.own["omero"]}
    described = []
    for k, channel in enumerate(image.channels if "S" not in image.axes else ()):
        where: list[Any] = [n // 2 for n in coarsest.shape[:-2]] + [slice(2048)] * 2
        where[axis] = k if "C" in image.axes else where[axis]
        plane = np.nan_to_num(np.asarray(coarsest[tuple(where)], float))
        start, end = channel.limits or (plane.min(), plane.max())
        ends = {"min": min(start, plane.min()), "max": max(end, plane.max())}
        window = {name: float(x) for name, x in (ends | {"start": start, "end": end}).items()}
        colour = f"{channel.rgb:06X}"
        described.append({"label": channel.name, "color": colour, "window": window, "active": True})
    return {"omero": {"channels": described}} if described else {}


def _create(draft: _Draft, data: da.Array, identity: str) -> None:
    """Make the empty arrays."""
    group = zarr.open_group(draft.path, mode="a", zarr_format=2)
    shape, tile = np.array(data.shape), np.array(data.chunksize)
    for level in range(draft.levels):
        chunks = tile.copy()
        while chunks.prod() > 2**21 and chunks[first := np.argmax(chunks % 2 == 0)] % 2 == 0:
            chunks[first] //= 2  # thin chunks are quick to browse; they must divide a tile
        group.create_array(
            str(level),
            shape=shape.tolist(),
            chunks=chunks.tolist(),
            dtype=data.dtype,
            compressors=_BLOSC,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        shape[-2:], tile[-2:] = -(-shape[-2:] // 2), -(-tile[-2:] // 2)
    (draft.path / _MARKS / "run").write_text(identity, "utf-8")


def _compute(tasks: list[Delayed], progress: Callable[[int], None], client: Any) -> None:
    progress(0)
    if client is not None:
        from distributed import as_completed

        for count, future in enumerate(as_completed(client.compute(tasks), client.loop), 1):
            future.result()
            progress(count)
        return
    keys, finished = {task.key for task in tasks}, []

    def after(key: object, *_: object) -> None:
        if key in keys:
            finished.append(key)
            progress(len(finished))
        checkpoint()

    with threads.pool() as pool:
        callbacks = [(None, None, None, after, None)]
        compute(*tasks, scheduler="threads", pool=pool, optimize_graph=False, callbacks=callbacks)


def _metadata(image: Image, axes: str, order: list[int], levels: int) -> dict[str, Any]:
    scale, origin, units = (
        [(*values, last)[axis] for axis in order]
        for values, last in ((image.spacing, 1.0), (image.origin, 0.0), (image.units, ""))
    )
    described = []
    for axis, unit in zip(order, units, strict=True):
        spelled, kind = NAMES.get(str(unit)), _TYPES[axes[axis]]
        fitting = spelled and kind == ("space" if is_length(str(unit)) else "time")
        described.append(
            {"name": axes[axis].lower(), "type": kind} | ({"unit": spelled} if fitting else {})
        )
    datasets = []
    for level in range(levels):
        factors = np.array([1] * (len(axes) - 2) + [2**level] * 2)
        sides = np.array(scale, float)
        steps = [
            {"type": "scale", "scale": (factors * sides).tolist()},
            {
                "type": "translation",
                "translation": (np.array(origin, float) + (factors - 1) / 2 * sides).tolist(),
            },
        ]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    name = {"name": image.own["name"]} if image.own.get("name") else {}
    return {
        "multiscales": [{"version": "0.4", "axes": described, "datasets": datasets} | name],
        OURS: {"order": order, "rgb": "S" in image.axes, "release": __version__},
    }
