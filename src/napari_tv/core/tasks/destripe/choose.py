"""Finding the stripes in an image: their angle, kind and shape, and the weight for them."""

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection import stripes
from napari_tv.core.selection.ridges import Directions, angle_between
from napari_tv.core.tasks.destripe.load import StripedImage, logarithm
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.settings import Choice, Chooser, given

# The network's chance of stripes from which they are removed, and from which that needs no warning.
_LIKELY, _SURE = 0.5, 0.98


def choose(data: StripedImage, settings: DestripeSettings) -> Choice[DestripeSettings]:
    """Return the settings with nothing left automatic. Without stripes, the weight is 0."""
    if settings.weight == 0:
        return Choice(_to_remove_nothing(data, settings))
    if not settings.automatic:
        return Choice(settings.resolved(Chooser.USER, **data.axes.parameters))
    with serial_blas():
        return _from_the_image(data, settings)


def _from_the_image(data: StripedImage, settings: DestripeSettings) -> Choice[DestripeSettings]:
    """Find the angle, then the kind of stripes, and then their shape and weight."""
    frames = data.frames
    planes = stripes.planes_of(frames)
    directions, angle, chance = None, given(settings.angle), 1.0
    if angle is None and min(frames.shape) >= stripes.LEAST_SIDE:
        directions = Directions(planes)
        angle, chance = stripes.likeliest(directions)
    if angle is None and settings.weight != "auto":
        raise InputError(f"Planes of {frames.shape} are too small to show an angle; give it.")
    is_unlikely = settings.weight == "auto" and chance < _LIKELY
    if angle is None or is_unlikely or not np.isfinite(planes).any():
        return Choice(_to_remove_nothing(data, settings), [findings.NO_STRIPES()])

    kind, brightness = _kind_and_brightness(planes, angle, frames, settings)
    if kind == "shadows":
        planes, directions = logarithm(planes, brightness), None
    weight, length, width = given(settings.weight), given(settings.length), given(settings.width)
    if weight is None or length is None or width is None:
        directions = directions or Directions(planes)
        weight, length, width = _weight_and_shape(directions, angle, frames, settings)
    resolved = settings.resolved(
        Chooser.NETWORK,
        weight=weight,
        angle=float(angle),
        length=length,
        width=width,
        kind=kind,
        brightness=brightness,
        **data.axes.parameters,
    )
    removed = findings.CROSSING_STRIPES if length > max(frames.shape) else findings.STRIPES
    found = [removed(angle=angle, length=length, what=kind if kind == "shadows" else "stripes")]
    if chance < _SURE:
        found.append(findings.UNSURE_STRIPES())
    return Choice(resolved, found)


def _kind_and_brightness(
    planes: Array, angle: float, frames: Frames, settings: DestripeSettings
) -> tuple[str, float]:
    """Return whether the stripes are "added" or "shadows", and the grey value for the weight."""
    kind, brightness = given(settings.kind), given(settings.brightness)
    if kind is None:
        are_shadows = not frames.is_complex and stripes.are_shadows(planes, angle)
        kind = "shadows" if are_shadows else "added"
    if kind != "shadows":
        return kind, brightness or 1.0
    if frames.is_complex or not (planes > 0).any():
        template = "{@kind} 'shadows' needs an image of positive values; use 'added'."
        raise InputError(Message(template))
    return kind, brightness or float(planes[planes > 0].mean())


def _weight_and_shape(
    directions: Directions, angle: float, frames: Frames, settings: DestripeSettings
) -> tuple[float, float, float]:
    """Return the weight, the length and the width: as given, or as the network prefers."""
    best = stripes.removal(directions, angle, given(settings.length), given(settings.width))
    _, length, width = best.stripe
    shortening = 1.0
    is_oblique = angle_between(2 * angle, 0)
    if settings.length == "auto" and max(frames.shape) > stripes.SIDE and is_oblique:
        # A part of the image does not tell the angle well enough to follow them farther.
        shortening = min(1, 1.5 * stripes.SIDE / length)
    weight = given(settings.weight)
    if weight is None:
        weight = settings.smoothing * best.weight
        weight *= frames.channels**0.5  # the channels share one root
        weight *= shortening
    return weight, length * shortening, width


def _to_remove_nothing(data: StripedImage, settings: DestripeSettings) -> DestripeSettings:
    """Return the settings at a weight of 0, with harmless values for those that were automatic."""
    return settings.resolved(
        Chooser.NOTHING_TO_REMOVE,
        weight=0.0,
        angle=given(settings.angle) or 0.0,
        length=given(settings.length) or 1.0,
        width=given(settings.width) or 0.0,
        kind=given(settings.kind) or "added",
        brightness=1.0,
        **data.axes.parameters,
    )
