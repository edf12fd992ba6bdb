"""TIFF in all its layouts. What ImageJ and OME say of an image is in `imagej` and `ome`."""

import logging
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.version import __version__
from napari_tv.io import imagej, looks, ome
from napari_tv.io.formats import facts
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.safety import READ_AT_ONCE, check_claim, cut_short
from napari_tv.pipeline.image import Channel, Image, Scenes

_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_POSITION = "R"  # tifffile's letter for the axis of the stage in Micro-Manager's stacks
_SOFTWARE = f"napari-tv {__version__}"
_CLASSIC_LIMIT = 2**32 - 2**25


def read(path: Path) -> Scenes:
    """List its images. Planes that were appended one by one are a single stack."""
    with whole(path) as file:
        if (series := file.series[0]).kind == "mmstack" and _POSITION in series.axes:
            count = series.shape[series.axes.index(_POSITION)]
            return {str(k): partial(_position, path, k) for k in range(count)}
        return {str(k): partial(_load, path, parts, k) for k, parts in enumerate(_groups(file))}


def header(path: Path) -> Image:
    """Return its first image with pixels of 0, which take no memory.

    Other readers give the stage's positions as an axis, which like time is never smoothed along.
    """
    with tifffile.TiffFile(path) as file:
        image = _described(file, _groups(file)[0], 0)
    return replace(image, axes=image.axes.replace(_POSITION, "T"))


@contextmanager
def whole(path: Path) -> Iterator[Any]:
    """Open a file, and refuse it if it is cut short. tifffile would only log that."""
    logger, thread, complaints = logging.getLogger("tifffile"), threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        complaints.extend([record.getMessage()] * (record.thread == thread))
        return record.thread != thread

    logger.addFilter(note)
    try:
        with tifffile.TiffFile(path) as file:
            size, series = file.filehandle.size, file.series
            if not series or not len(file.pages):
                raise cut_short("it has no image")
            check_claim(path, sum(float(one.nbytes) for one in series), in_memory=False)
            file.filehandle.seek(file.pages.next_page_offset or 0)
            if any(file.filehandle.read(file.tiff.offsetsize).ljust(file.tiff.offsetsize, b"?")):
                raise cut_short(f"it ends after plane {len(file.pages)}")
            for one in series:
                if one.dataoffset is not None and one.dataoffset + one.nbytes > size:
                    raise cut_short("its pixels end early")
                for page in one.pages if one.dataoffset is None else ():
                    ends: Any = page and np.add(page.dataoffsets, page.databytecounts)
                    if page is None or (page.parent is file and max(ends, default=0) > size):
                        raise cut_short("some of its planes are missing")
            stated = (file.imagej_metadata or {}).get("images", 0)
            if stated * file.pages.first.size > sum(one.size for one in series):
                raise cut_short(f"it should have {stated} planes")
            if any(re.search("invalid value offset|corrupted", text) for text in complaints):
                raise cut_short("part of its description is missing")
            yield file
    except struct.error as error:
        raise cut_short("a plane's description ends early") from error
    finally:
        logger.removeFilter(note)


def _groups(file: Any) -> list[list[int]]:
    """Return the series that make each image. Thumbnails are no images."""
    kept = [k for k, one in enumerate(file.series) if not (k and one.keyframe.is_reduced)]
    kinds = {(file.series[k].shape, file.series[k].dtype, file.series[k].axes) for k in kept}
    return [kept] if len(kinds) == 1 and not file.is_ome else [[k] for k in kept]


def _described(file: Any, parts: list[int], scene: int) -> Image:
    series = file.series[parts[0]]
    shape = (len(parts),) * (len(parts) > 1) + tuple(series.shape)
    known = "TCZYXS" + _POSITION * (series.kind == "mmstack")
    axes = re.sub(f"[^{known}]", "Q", "Q" * (len(parts) > 1) + series.axes)
    page = series.keyframe
    in_colour = page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    if "S" in axes and not (axes[-1] == "S" and (in_colour or shape[-1] == 2)):
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    data = np.broadcast_to(np.zeros((), series.dtype), shape)
    if file.is_ome and series.kind in ("ome", "mmstack"):
        return ome.described(data, axes, file.ome_metadata, scene)
    return imagej.described(data, axes, page, file.imagej_metadata or {})


def _load(path: Path, parts: list[int], scene: int) -> Image:
    with tifffile.TiffFile(path) as file:
        image, series = _described(file, parts, scene), [file.series[k] for k in parts]
        page = series[0].keyframe
        orientation = int(page.tags.valueof("Orientation", 1))
        special = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED, *_LAB)
        as_stored = len(parts) == 1 and orientation == 1 and page.photometric not in special
        if as_stored and image.data.nbytes > READ_AT_ONCE:
            if series[0].dataoffset is not None:
                return replace(image, data=tifffile.memmap(path, mode="r", series=parts[0]))
            read = partial(read_box, path, parts[0])
            return replace(image, data=OnDisk(image.data.shape, image.data.dtype, read))
        check_claim(path, image.data.nbytes)
        data = series[0].asarray() if len(parts) == 1 else np.stack([x.asarray() for x in series])
        image = _as_it_looks(replace(image, data=data), page, is_imagej=file.is_imagej)
    return looks.upright(image, orientation)


def _position(path: Path, index: int) -> Image:
    """Return one place on the stage, from a stack of Micro-Manager."""
    with tifffile.TiffFile(path) as file:
        every = _described(file, [0], 0)
    axis, shape = every.axes.index(_POSITION), every.data.shape

    def read(box: Box) -> Array:
        return read_box(path, 0, (*box[:axis], slice(index, index + 1), *box[axis:])).squeeze(axis)

    data = OnDisk(shape[:axis] + shape[axis + 1 :], every.data.dtype, read)
    image = every.without_axis(axis, data.read_if_small(path, READ_AT_ONCE))
    return replace(image, own=every.own | {"name": f"Position {index + 1}"})


def _as_it_looks(image: Image, page: Any, *, is_imagej: bool) -> Image:
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        data = looks.positive(image.data, page.bitspersample)
        if "S" in image.axes:
            data[..., 1:] = image.data[..., 1:]
        return replace(image, data=data, channels=())
    if page.photometric == PHOTOMETRIC.SEPARATED and image.axes[-1] == "S":
        return replace(image, data=looks.from_inks(image.data))
    if page.photometric in _LAB and image.axes[-1] == "S":
        signed = page.photometric == PHOTOMETRIC.CIELAB
        return replace(image, data=looks.from_lab(image.data, signed=signed))
    if page.photometric == PHOTOMETRIC.RGB and image.axes == "CYX" and len(image.data) == 3:
        colours = tuple(Channel.coloured("", 0xFF << shift) for shift in (16, 8, 0))
        return replace(image, channels=image.channels or colours)
    if image.axes[-1] == "S" and page.extrasamples:
        return replace(image, own=image.own | {"extra samples": tuple(map(int, page.extrasamples))})
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return image
    table = (page.colormap >> 8 * (page.colormap.max() > 255)).astype(np.uint8)
    if is_imagej and np.abs(np.diff(table.astype(int))).max() <= 16:
        # ImageJ stores a lookup table so, and its indices are intensities.
        own = image.channels or (Channel(),)
        return replace(image, channels=(own[0]._replace(colours=table), *own[1:]))
    if (table == table[0]).all():
        return replace(image, data=table[0][image.data.astype(np.intp)])
    return replace(image, data=table.T[image.data.astype(np.intp)], axes=image.axes + "S")


def read_box(path: Path, series: int, box: Box) -> Array:
    """Return a part of a series, without decoding the rest."""
    import zarr

    with tifffile.imread(path, series=series, level=0, aszarr=True) as store:
        return np.asarray(zarr.open_array(store, mode="r")[box])


def write_scenes(path: Path, scenes: Scenes) -> list[str]:
    """Write for ImageJ where its format can hold the image, else or on request as OME-TIFF.

    Return what was left out.
    """
    loads = list(scenes.values())
    image = _ordered(loads[0]())
    plain = len(loads) == 1 and ".ome." not in path.name.lower() and "ome" not in image.own
    size = image.data.dtype.itemsize * np.prod(image.data.shape, dtype=float)
    if plain and imagej.can_hold(image) and size < _CLASSIC_LIMIT:
        tifffile.imwrite(
            path, np.asarray(image.data), imagej=True, software=_SOFTWARE, **imagej.keywords(image)
        )
        # ImageJ calibrates only integers.
        lost = {"orientation", *["intensity calibration"] * (image.data.dtype.kind == "f")}
        return sorted(lost & set(facts(image)))
    left, originals, optics = set[str](), [], []
    big = len(loads) > 1 or size >= _CLASSIC_LIMIT
    with tifffile.TiffWriter(path, bigtiff=big, ome=True) as writer:
        for k, load in enumerate(loads):
            image = _ordered(load()) if k else image
            data = np.asarray(image.data)
            if data.dtype.kind in "iu" and data.itemsize == 8:
                data, left = data.astype(float), left | {"type of 64-bit integers"}
            writer.write(data, software=_SOFTWARE, **ome.keywords(image))
            left |= {"orientation", "intensity calibration"} & set(facts(image))
            left |= set(ome.left_out(image))
            originals.append(image.own.get("ome"))
            optics.append(image.own.get("optics", {}))
    written, xml = str(tifffile.tiffcomment(path)), None
    if len(set(originals)) == 1 and originals[0]:
        xml = ome.carried_over(originals[0], written)
    if xml or any(optics):
        tifffile.tiffcomment(path, (xml or ome.with_optics(written, optics)).encode())
    return sorted(left)


def _ordered(image: Image) -> Image:
    """Return an image with named axes, and with Y and X behind all but its samples."""
    image = image.planar()
    axes = image.named_axes()
    if axes.endswith("YXC") and not image.channels:
        return replace(image, axes=axes[:-1] + "S", own=image.own | {"grey samples": True})
    order = sorted(range(len(axes)), key=lambda axis: "YXS".find(axes[axis]))
    return replace(image, axes=axes).transposed(order)
