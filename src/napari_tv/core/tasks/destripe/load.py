"""A striped image as planes, without its constant padding."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.settings import given

SOLVER_COPIES = 16  # arrays of a plane's size


class StripedImage:
    """The input of destriping.

    Attributes
    ----------
    frames
        Its planes, with NaN in the place of the `padding`.
    """

    def __init__(self, image: Any, settings: DestripeSettings) -> None:
        array, control = checks.lazy_array("image", image), settings.control
        self.axes = settings.axes(array.shape)
        if len(self.axes.space) < 2:
            template = "{@image} has shape {shape}; stripes need two spatial axes."
            raise InputError(Message(template, shape=array.shape))
        in_pixels = replace(self.axes, spacing=None)
        self.prior = Prior(settings.candidates[0], array, in_pixels)
        frames = self.prior.frames
        at_once = control.at_once(frames.count, frames.samples)
        checks.memory("image", self.prior.memory(SOLVER_COPIES, at_once))
        self.padding = BadPixels(array, frames.axes, ["padding"], control.workers)
        self.frames = frames.with_image(self.padding.cleaned)


def logarithm(values: Array, brightness: float) -> Array:
    """Return ``brightness · log(values / brightness)``, in which shadows are added; else NaN."""
    return brightness * np.log(np.where(values > 0, values / brightness, np.nan))


def brightness_for(kind: str, planes: Array, frames: Frames, settings: DestripeSettings) -> float:
    """Return the grey value at which the weight is meant, given some of an input's planes."""
    brightness = given(settings.brightness)
    if kind != "shadows":
        return brightness or 1.0
    if frames.is_complex or not (planes > 0).any():
        template = "{@kind} 'shadows' needs an image of positive values; use 'added'."
        raise InputError(Message(template))
    return brightness or float(planes[planes > 0].mean())
