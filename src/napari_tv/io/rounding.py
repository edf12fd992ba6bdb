"""A result in its input's type, which may not hold all of its values."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core import findings
from napari_tv.core.arrays.types import DType
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.io.formats import FORMATS, ending_of
from napari_tv.pipeline.image import Image

KeepType = bool | Literal["scaled"]  # "scaled" first shrinks the values until all of them fit


def as_stored(image: Image, path: Path, input_type: DTypeLike, *, keep_type: KeepType) -> Image:
    """Return a result in its input's type if that is asked for, or if the format needs it."""
    input_type = np.dtype(input_type)
    if unread := image.format_metadata.get("unread"):
        findings.issue([findings.NOT_KEPT(things=", ".join(unread))])
    needs_integers = FORMATS.get(ending_of(path)) == "pictures"
    if needs_integers and input_type.kind not in "bu":
        raise InputError(
            f"{ending_of(path)} holds only whole numbers from 0; save as .tif instead."
        )
    if not (keep_type or needs_integers):
        return image
    if input_type.kind in "iu" and image.data.dtype.kind == "f":
        image = _fitted(image, input_type, may_scale=keep_type == "scaled")
    return as_type(image, input_type)


def _fitted(image: Image, dtype: DType, *, may_scale: bool) -> Image:
    """Warn of the values that an integer type cannot hold, or scale the image to fit it."""
    least, most = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
    data = image.data
    if not isinstance(data, np.ndarray):
        if may_scale:
            raise InputError("A result in tiles cannot be scaled to fit; keep it as floats.")
        warn(InputWarning(f"Any values beyond {least:.0f} to {most:,.0f} are clipped."))
        return image
    count = np.count_nonzero((data < least - 0.5) | (data > most + 0.5))
    if not count:
        return image
    low, high = float(np.nanmin(data)), float(np.nanmax(data))
    if not may_scale:
        warn(InputWarning(findings.CLIPPED(count=int(count), low=low, high=high, type=dtype.name)))
        return image
    factor = (most - least) / (max(high, most) - min(low, least))
    shift = least - factor * min(low, least)
    findings.issue([findings.SCALED_TO_FIT(factor=factor, shift=shift)])
    channels = tuple(channel._replace(limits=None) for channel in image.channels)
    return replace(image, data=data * factor + shift, channels=channels)


def as_type(image: Image, wanted: DTypeLike) -> Image:
    """Return an image in another type. To integers it is rounded and clipped, and NaN is 0."""
    data = image.data
    dtype: DType = np.dtype(wanted).newbyteorder("=")
    if dtype.kind == "b":
        data = data >= 0.5
    elif dtype.kind in "iu":
        limits = np.iinfo(dtype)
        data = data.astype(float) if dtype.itemsize > 2 else data
        # As a float, the largest 64-bit integer would round up and overflow.
        top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        data = np.nan_to_num(data).round().clip(limits.min, top)
    return replace(image, data=data.astype(dtype))
