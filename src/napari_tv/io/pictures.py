"""PNG, JPEG and BMP. Pillow cannot hold 16-bit colour, so libpng reads and writes PNG's pixels."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from PIL import ImageOps, PngImagePlugin

from napari_tv.core.errors import InputError
from napari_tv.io import looks
from napari_tv.io.safety import check_claim, cut_short
from napari_tv.pipeline.image import Image, Scenes

HOLDS = ("axes' names", "frame interval")
_ORIENTATION = 0x0112  # EXIF's tag
_LONGEST_DELAY = 65535  # milliseconds; an animated PNG stores a frame's delay in 16 bits
_UNREAD = {"icc_profile": "colour profile", "gamma": "gamma", "loop": "number of loops"}


def read(path: Path) -> Scenes:
    """List the one image of a PNG, JPEG or BMP file, whose content decides and not its ending."""
    with path.open("rb") as file:
        is_png = file.read(4) == b"\x89PNG"
    return {"0": lambda: _png(path) if is_png else _jpeg_or_bmp(path)}


def _png(path: Path) -> Image:
    """Read a PNG file, upright. The frames of an animation become the axis T."""
    content = path.read_bytes()
    if b"IEND\xaeB`\x82" not in content:
        raise cut_short("its last chunk is missing")
    width, height, bits, colour_type = struct.unpack(">IIBB", content[16:26])  # the chunk IHDR
    with PngImagePlugin.PngImageFile(path) as header:
        frames = header.n_frames
        metadata = header.info
    most_samples = {0: 1, 4: 2}.get(colour_type, 4)  # 0 is grey, and 4 is grey with opacity
    check_claim(path, float(frames) * width * height * most_samples * max(bits // 8, 1))
    if frames > 1:
        axes = "TYXS"
        first = 1 if metadata.get("default_image") else 0  # that is no part of the animation
        data = imagecodecs.apng_decode(content)[first:]
    else:
        axes = "YXS"
        data = imagecodecs.png_decode(content)
    axes = axes[: data.ndim]
    if bits == 1 and colour_type == 0 and "S" not in axes:
        data = data > 0
    image = Image.of(data, axes)
    if frames > 1 and metadata.get("duration"):
        image = image.timed(metadata["duration"] / 1000, "s")
    unread = [words for key, words in _UNREAD.items() if metadata.get(key)]
    delays = re.findall(b"fcTL.{20}(.{4})", content, re.DOTALL)  # from each frame's control chunk
    if len(set(delays)) > 1:
        unread.append("durations of single frames")
    exif = PIL.Image.Exif()
    exif.load(metadata.get("exif", b""))
    return looks.upright(
        replace(image, format_metadata={"unread": unread}), exif.get(_ORIENTATION, 1)
    )


def _jpeg_or_bmp(path: Path) -> Image:
    """Read a JPEG or BMP file, upright, as grey, RGB or RGBA."""
    with PIL.Image.open(path, formats=("JPEG", "BMP")) as stored:
        check_claim(path, 4.0 * stored.width * stored.height)
        picture = ImageOps.exif_transpose(stored)
        data = np.array(picture if picture.mode in ("1", "L", "RGBA") else picture.convert("RGB"))
        unread = [words for key, words in _UNREAD.items() if stored.info.get(key)]
    return replace(Image.of(data, "YXS"[: data.ndim]), format_metadata={"unread": unread})


def write(path: Path, image: Image) -> list[str]:
    """Write a plane, or for PNG the frames of an animation. Return words for what was lost."""
    data = np.asarray(image.data)
    lengths = list(zip(image.axes, data.shape, strict=True))
    axes = "".join(axis for axis, length in lengths if length > 1 or axis in "YX")
    data = data.reshape([length for axis, length in lengths if axis in axes])
    is_png = path.suffix.lower() == ".png"
    is_animation = is_png and axes.removesuffix("S") == "TYX"
    has_fitting_axes = data.ndim == 2 + ("S" in axes) + is_animation
    if not has_fitting_axes or data.dtype.char not in ("?BH" if is_png else "?B"):
        bits = "8 or 16" if is_png else "8"
        raise InputError(
            f"{path.suffix} holds a plane of {bits}-bit integers; save as .tif instead."
        )
    if not is_png or (data.dtype == bool and not is_animation):
        PIL.Image.fromarray(data).save(path, quality=95, subsampling=0)
        return ["exact pixel values"] if path.suffix.lower().startswith(".jp") else []
    data = np.ascontiguousarray(data * np.uint8(255) if data.dtype == bool else data)
    if is_animation:
        photometric: Any = "rgb" if "S" in axes and data.shape[-1] > 2 else "gray"
        delay = min(round(1000 * (image.seconds or 0.1)), _LONGEST_DELAY)
        path.write_bytes(imagecodecs.apng_encode(data, photometric=photometric, delay=delay))
    else:
        path.write_bytes(imagecodecs.png_encode(data))
    return []
