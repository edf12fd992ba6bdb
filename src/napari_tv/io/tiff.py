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
from napari_tv.io.stated_optics import StatedOptics
from napari_tv.pipeline.image import Channel, Image, Scenes

_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_POSITION = "R"  # tifffile's letter for the axis of the stage in Micro-Manager's stacks
_SOFTWARE = f"napari-tv {__version__}"
_DECONVOLVED = ", deconvolved"  # follows the release in the tag Software
_CLASSIC_LIMIT = 2**32 - 2**25  # bytes of pixels: offsets have 32 bits, and the tags need room
_SMOOTH_TABLE = 16  # a lookup table's largest step, of 255; a palette has larger. Set by hand.


def read(path: Path) -> Scenes:
    """List the images of a TIFF file. Planes that were appended one by one are a single stack."""
    with open_checked(path) as file:
        series = file.series[0]
        if series.kind == "mmstack" and _POSITION in series.axes:
            count = series.shape[series.axes.index(_POSITION)]
            return {str(index): partial(_position, path, index) for index in range(count)}
        return {
            str(scene): partial(_load, path, parts, scene)
            for scene, parts in enumerate(_groups(file))
        }


def header(path: Path) -> Image:
    """Return a TIFF file's first image with pixels of 0, which take no memory.

    Other readers give the stage's positions as an axis, which like time is never smoothed along.
    """
    with tifffile.TiffFile(path) as file:
        image = _described(file, _groups(file)[0], 0)
    return replace(image, axes=image.axes.replace(_POSITION, "T"))


@contextmanager
def open_checked(path: Path) -> Iterator[Any]:
    """Open a TIFF file, and refuse it if it is cut short. tifffile would only log that."""
    try:
        with _captured_log() as complaints, tifffile.TiffFile(path) as file:
            _require_all_planes(path, file)
            if any(re.search("invalid value offset|corrupted", text) for text in complaints):
                raise cut_short("part of its description is missing")
            yield file
    except struct.error as error:
        raise cut_short("a plane's description ends early") from error


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    """Collect what tifffile logs on this thread, and keep it from being printed."""
    logger = logging.getLogger("tifffile")
    thread = threading.get_ident()
    messages: list[str] = []

    def capture(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        messages.append(record.getMessage())
        return False

    logger.addFilter(capture)
    try:
        yield messages
    finally:
        logger.removeFilter(capture)


def _require_all_planes(path: Path, file: Any) -> None:
    """Refuse an open TIFF file that lacks planes which its header or its pages announce."""
    if not file.series or not len(file.pages):
        raise cut_short("it has no image")
    check_claim(path, sum(float(series.nbytes) for series in file.series), in_memory=False)
    # Each page points to the next, and the last one's pointer is 0.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    last_pointer = file.filehandle.read(file.tiff.offsetsize)
    if last_pointer != bytes(file.tiff.offsetsize):
        raise cut_short(f"it ends after plane {len(file.pages)}")
    for series in file.series:
        _require_pixels(file, series)
    stated_planes = (file.imagej_metadata or {}).get("images", 0)
    if stated_planes * file.pages.first.size > sum(series.size for series in file.series):
        raise cut_short(f"it should have {stated_planes} planes")


def _require_pixels(file: Any, series: Any) -> None:
    """Refuse a series whose pixels would lie beyond the end of its file."""
    file_size = file.filehandle.size
    if series.dataoffset is not None:  # its pixels are one block
        if series.dataoffset + series.nbytes > file_size:
            raise cut_short("its pixels end early")
        return
    for page in series.pages:
        if page is None:
            raise cut_short("some of its planes are missing")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if page.parent is file and max(ends, default=0) > file_size:
            raise cut_short("some of its planes are missing")


def _groups(file: Any) -> list[list[int]]:
    """Return for each image the indices of the series that make it. Thumbnails are no images."""
    kept = {
        index: series
        for index, series in enumerate(file.series)
        if index == 0 or not series.keyframe.is_reduced
    }
    layouts = {(series.shape, series.dtype, series.axes) for series in kept.values()}
    is_one_stack = len(layouts) == 1 and not file.is_ome
    return [list(kept)] if is_one_stack else [[index] for index in kept]


def _described(file: Any, parts: list[int], scene: int) -> Image:
    """Return the image that the series `parts` make, with its metadata and with pixels of 0."""
    series = file.series[parts[0]]
    shape = tuple(series.shape)
    axes = series.axes
    if len(parts) > 1:
        shape = (len(parts), *shape)
        axes = "Q" + axes
    known_letters = "TCZYXS" + (_POSITION if series.kind == "mmstack" else "")
    axes = re.sub(f"[^{known_letters}]", "Q", axes)
    page = series.keyframe
    in_colour = page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    # Samples that are neither colours nor grey with opacity are channels.
    if "S" in axes and not (axes[-1] == "S" and (in_colour or shape[-1] == 2)):
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    data = np.broadcast_to(np.zeros((), series.dtype), shape)
    if file.is_ome and series.kind in ("ome", "mmstack"):
        image = ome.described(data, axes, file.ome_metadata, scene)
    else:
        image = imagej.described(data, axes, page, file.imagej_metadata or {})
    return image.as_deconvolved() if page.software.endswith(_DECONVOLVED) else image


def _load(path: Path, parts: list[int], scene: int) -> Image:
    """Read the image that the series `parts` make. A large one stays on disk if it can."""
    with tifffile.TiffFile(path) as file:
        image = _described(file, parts, scene)
        series = [file.series[k] for k in parts]
        page = series[0].keyframe
        orientation = int(page.tags.valueof("Orientation", 1))
        needs_conversion = (
            PHOTOMETRIC.MINISWHITE,
            PHOTOMETRIC.PALETTE,
            PHOTOMETRIC.SEPARATED,
            *_LAB,
        )
        looks_as_stored = (
            len(parts) == 1 and orientation == 1 and page.photometric not in needs_conversion
        )
        if looks_as_stored and image.data.nbytes > READ_AT_ONCE:
            if series[0].dataoffset is not None:
                return replace(image, data=tifffile.memmap(path, mode="r", series=parts[0]))
            read = partial(read_box, path, parts[0])
            return replace(image, data=OnDisk(image.data.shape, image.data.dtype, read))
        check_claim(path, image.data.nbytes)
        data = (
            series[0].asarray()
            if len(parts) == 1
            else np.stack([part.asarray() for part in series])
        )
        image = _as_it_looks(replace(image, data=data), page, is_imagej=file.is_imagej)
    return looks.upright(image, orientation)


def _position(path: Path, index: int) -> Image:
    """Read the image at one position of the stage, from a stack of Micro-Manager."""
    with tifffile.TiffFile(path) as file:
        stack = _described(file, [0], 0)
    axis = stack.axes.index(_POSITION)
    shape = stack.data.shape

    def read(box: Box) -> Array:
        return read_box(path, 0, (*box[:axis], slice(index, index + 1), *box[axis:])).squeeze(axis)

    data = OnDisk(shape[:axis] + shape[axis + 1 :], stack.data.dtype, read)
    image = stack.without_axis(axis, data.read_if_small(path, READ_AT_ONCE))
    return replace(image, format_metadata=stack.format_metadata | {"name": f"Position {index + 1}"})


def _as_it_looks(image: Image, page: Any, *, is_imagej: bool) -> Image:
    """Convert stored values to grey or RGB, by a page's photometric interpretation."""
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
        return replace(
            image,
            format_metadata=image.format_metadata
            | {"extra samples": tuple(map(int, page.extrasamples))},
        )
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None:
        return image
    return _with_palette(image, page.colormap, is_imagej=is_imagej)


def _with_palette(image: Image, colormap: Array, *, is_imagej: bool) -> Image:
    """Look an image's indices up in a palette, or keep that as the channel's lookup table."""
    has_16_bits = colormap.max() > 255
    table = (colormap >> 8 if has_16_bits else colormap).astype(np.uint8)
    if is_imagej and np.abs(np.diff(table.astype(int))).max() <= _SMOOTH_TABLE:
        # ImageJ stores a lookup table so, and its indices are intensities.
        first, *others = image.channels or (Channel(),)
        return replace(image, channels=(first._replace(colours=table), *others))
    if (table == table[0]).all():  # red, green and blue agree, so it is grey
        return replace(image, data=table[0][image.data.astype(np.intp)])
    return replace(image, data=table.T[image.data.astype(np.intp)], axes=image.axes + "S")


def read_box(path: Path, series: int, box: Box) -> Array:
    """Return a part of a series, without decoding the rest."""
    from napari_tv.io import tiff_chunks

    return tiff_chunks.read(path, series, box)


def write_scenes(path: Path, scenes: Scenes) -> list[str]:
    """Write for ImageJ where its format can hold the image, else or on request as OME-TIFF.

    Return words for what was left out.
    """
    load_first, *load_others = scenes.values()
    image = _ordered(load_first())
    wants_ome = bool(load_others) or ".ome." in path.name.lower() or "ome" in image.format_metadata
    size = image.data.dtype.itemsize * np.prod(image.data.shape, dtype=float)
    if not wants_ome and imagej.can_hold(image) and size < _CLASSIC_LIMIT:
        imagej.write(path, image, _software(image))
        lost = {"orientation"}
        if image.data.dtype.kind == "f":  # ImageJ calibrates only integers
            lost.add("intensity calibration")
        return sorted(lost & set(facts(image)))

    lost = set()
    source_xmls = []
    optics = []
    needs_bigtiff = bool(load_others) or size >= _CLASSIC_LIMIT
    with tifffile.TiffWriter(path, bigtiff=needs_bigtiff, ome=True) as writer:
        for index, load in enumerate(scenes.values()):
            if index:  # one at a time, to save memory
                image = _ordered(load())
            ome.write(writer, image, _software(image))
            lost |= {"orientation", "intensity calibration"} & set(facts(image))
            lost |= set(ome.left_out(image))
            source_xmls.append(image.format_metadata.get("ome"))
            optics.append(image.format_metadata.get("optics", {}))
    _complete_ome_xml(path, source_xmls, optics)
    return sorted(lost)


def _software(image: Image) -> str:
    """Return the text of the tag Software, which also tells whether an image is deconvolved."""
    return _SOFTWARE + (_DECONVOLVED if image.is_deconvolved else "")


def _complete_ome_xml(
    path: Path, source_xmls: list[str | None], optics: list[StatedOptics]
) -> None:
    """Give a written file the XML of its images' one source, or else at least their optics."""
    written = str(tifffile.tiffcomment(path))
    xml = None
    if len(set(source_xmls)) == 1 and source_xmls[0]:
        xml = ome.carried_over(source_xmls[0], written)
    if not xml and any(optics):
        xml = ome.with_optics(written, optics)
    if xml:
        tifffile.tiffcomment(path, xml.encode())


def _ordered(image: Image) -> Image:
    """Return an image with named axes, and with Y and X behind all but its samples."""
    image = image.planar()
    for letter in set("YX") - set(image.named_axes()):  # a side view has one row or one column
        image = image.with_axis(0, letter, image.data[None])
    axes = image.named_axes()
    if axes.endswith("YXC") and not image.channels:
        return replace(
            image,
            axes=axes[:-1] + "S",
            format_metadata=image.format_metadata | {"grey samples": True},
        )
    order = sorted(range(len(axes)), key=lambda axis: "YXS".find(axes[axis]))
    return replace(image, axes=axes).transposed(order)
