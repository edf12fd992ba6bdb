"""Reading and writing images in any of their `FORMATS`.

A format is a module with ``read(path)``, which returns a `Scenes`. One that can be written also
has ``write(path, image)`` and ``HOLDS``: those of `facts` that it keeps.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from napari_tv.core.errors import InputError
from napari_tv.core.message import FileMessage
from napari_tv.core.tasks.registry import task_named
from napari_tv.io.formats import (
    FORMATS,
    MICROSCOPES,
    WRITABLE,
    ending_of,
    facts,
    format_of,
    leave_out,
    why_unavailable,
)
from napari_tv.io.recipes import read_recipe
from napari_tv.io.safety import reading, replacing, unsupported
from napari_tv.pipeline.image import Image, Scenes, Titled


def _module(path: Path) -> ModuleType:
    """Return the module that reads and writes a path's format."""
    if (kind := format_of(path)) is None:
        raise unsupported(f"its ending is {ending_of(path)!r}")
    if reason := why_unavailable(path):
        raise InputError(reason)
    return import_module(f"napari_tv.io.{kind}")


def read_scenes(path: Path) -> Scenes:
    """List every image of a file. Each is read when it is called; a large one lazily."""

    def load(scene: Callable[[], Image]) -> Image:
        with reading(path):
            return _with_its_recipe(path, scene())

    with reading(path):
        scenes = _module(path).read(path)
    return {
        key: Titled(getattr(scene, "title", ""), partial(load, scene))
        for key, scene in scenes.items()
    }


def read_image(path: Path) -> Image:
    """Read a file that holds one image."""
    if len(scenes := read_scenes(path)) > 1:
        raise InputError(FileMessage(path, f"holds {len(scenes)} images; give a file with one."))
    return next(iter(scenes.values()))()


def read_header(path: Path) -> Image | None:
    """Return a file's first image without reading its pixels, where the format allows that."""
    with reading(path):
        if (kind := format_of(path)) == "tiff":
            return _with_its_recipe(path, _module(path).header(path))
        if kind not in ("omezarr", "mrc", *MICROSCOPES):
            return None
        return _with_its_recipe(path, next(iter(_module(path).read(path).values()))())


def _with_its_recipe(path: Path, image: Image) -> Image:
    """Mark a file's image as deconvolved if the recipe that was saved beside it has a PSF."""
    beside = path.with_name(f"{path.name}.recipe.json") if path.name else path
    with suppress(InputError, OSError):
        steps = read_recipe(beside).steps if beside.is_file() else []
        if not image.is_deconvolved and any(
            task_named(step.task).inputs_of_kind("psf") for step in steps
        ):
            return image.as_deconvolved("The recipe beside the file")
    return image


def paths_for(path: Path, count: int) -> list[Path]:
    """Return the files for some images: TIFF and zarr hold them all, and the rest are numbered."""
    ending = ending_of(path)
    if count == 1 or FORMATS.get(ending) in ("tiff", "omezarr"):
        return [path]
    stem = path.name[: -len(ending)]
    return [path.with_name(f"{stem}-{index + 1}{path.name[len(stem) :]}") for index in range(count)]


def write_scenes(path: Path, scenes: Scenes) -> None:
    """Write images to one file, or to numbered files if the format holds only one.

    Nothing is replaced before all the new files are whole.
    """
    if ending_of(path) not in WRITABLE:
        raise InputError(f"{path.name} cannot be written; choose one of {', '.join(WRITABLE)}.")
    module = _module(path)
    paths = paths_for(path, len(scenes))
    if FORMATS[ending_of(path)] == "omezarr":
        from napari_tv.io import zarr_writer

        zarr_writer.write_scenes(path, scenes)
        return
    with ExitStack() as stack:
        drafts = [stack.enter_context(replacing(target)) for target in paths]
        if hasattr(module, "write_scenes"):
            leave_out(path, module.write_scenes(drafts[0], scenes))
            return
        for draft, load in zip(drafts, scenes.values(), strict=True):
            image = load()
            lost = module.write(draft, image) or []
            leave_out(path, [fact for fact in facts(image) if fact not in module.HOLDS] + lost)


def write_image(path: Path, image: Image) -> None:
    """Write one image, in the format that the path's ending names."""
    write_scenes(path, {"0": lambda: image})
