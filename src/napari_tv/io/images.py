"""Reading and writing images in any of their `FORMATS`.

A format is a module with ``read(path)``, which returns a `Scenes`. One that can be written also
has ``write(path, image)`` and ``HOLDS``: those of `facts` that it keeps.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.types import DType
from napari_tv.io.formats import FORMATS, WRITABLE, ending_of, facts, format_of, leave_out
from napari_tv.io.safety import reading, replacing
from napari_tv.pipeline.image import Image, Scenes


def _module(path: Path) -> ModuleType:
    if (kind := format_of(path)) is None:
        raise InputError(f"its ending is {ending_of(path)!r}; images may be {', '.join(FORMATS)}.")
    return import_module(f"napari_tv.io.{kind}")


def read_scenes(path: Path) -> Scenes:
    """List every image of a file. Each is read when it is called; a large one lazily."""

    def load(scene: Callable[[], Image]) -> Image:
        with reading(path):
            return scene()

    with reading(path):
        return {name: partial(load, scene) for name, scene in _module(path).read(path).items()}


def read_image(path: Path) -> Image:
    """Read a file that holds one image."""
    if len(scenes := read_scenes(path)) > 1:
        raise InputError(f"{path} holds {len(scenes)} images; give a file with one.")
    return next(iter(scenes.values()))()


def read_header(path: Path) -> Image | None:
    """Return a file's first image without reading its pixels, where the format allows that."""
    with reading(path):
        if (kind := format_of(path)) == "tiff":
            return _module(path).header(path)
        lazy = kind in ("omezarr", "mrc")
        return next(iter(_module(path).read(path).values()))() if lazy else None


def paths_for(path: Path, count: int) -> list[Path]:
    """Return the files for some images: TIFF and zarr hold them all, and the rest are numbered."""
    ending = ending_of(path)
    if count == 1 or FORMATS.get(ending) in ("tiff", "omezarr"):
        return [path]
    stem = path.name[: -len(ending)]
    return [path.with_name(f"{stem}-{k + 1}{path.name[len(stem) :]}") for k in range(count)]


def write_scenes(path: Path, scenes: Scenes) -> None:
    """Write images to `paths_for` them. Nothing is replaced before all the new files are whole."""
    if ending_of(path) not in WRITABLE:
        raise InputError(f"{path.name} cannot be written; choose one of {', '.join(WRITABLE)}.")
    module, paths = _module(path), paths_for(path, len(scenes))
    if FORMATS[ending_of(path)] == "omezarr":
        from napari_tv.io import zarr_writer

        zarr_writer.write_scenes(path, scenes)
        return
    with ExitStack() as stack:
        drafts = [stack.enter_context(replacing(one)) for one in paths]
        if hasattr(module, "write_scenes"):
            leave_out(path, module.write_scenes(drafts[0], scenes))
            return
        for draft, load in zip(drafts, scenes.values(), strict=True):
            image = load()
            left = module.write(draft, image) or []
            leave_out(path, [fact for fact in facts(image) if fact not in module.HOLDS] + left)


def write_image(path: Path, image: Image) -> None:
    """Write one image."""
    write_scenes(path, {"0": lambda: image})


def as_stored(image: Image, path: Path, own: DTypeLike, *, keep_type: bool) -> Image:
    """Return a result in its input's `own` type if that is asked for, or if the format needs it."""
    own = np.dtype(own)
    if unread := image.own.get("unread"):
        warn(InputWarning(f"The result does not keep the input's {', '.join(unread)}."))
    if FORMATS.get(ending_of(path)) == "pictures" and own.kind not in "bu":
        raise InputError(
            f"{ending_of(path)} holds only whole numbers from 0; save as .tif instead."
        )
    needed = keep_type or FORMATS.get(ending_of(path)) == "pictures"
    return as_type(image, own) if needed else image


def as_type(image: Image, wanted: DTypeLike) -> Image:
    """Return an image in another type. To integers it is rounded and clipped, and NaN is 0."""
    data = image.data
    dtype: DType = np.dtype(wanted).newbyteorder("=")
    if dtype.kind == "b":
        data = data >= 0.5
    elif dtype.kind in "iu":
        limits = np.iinfo(dtype)
        data = data.astype(float) if dtype.itemsize > 2 else data
        top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        data = np.nan_to_num(data).round().clip(limits.min, top)
    return replace(image, data=data.astype(dtype))
