"""One channel's PSF from its optics or its widths, on an image's voxels."""

import math
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.psf import optics, shapes
from napari_tv.core.psf.fit import fitted_to
from napari_tv.core.psf.kinds import WIDTHS
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.optics import WIDTH_KEYS, ChannelOptics
from napari_tv.pipeline.roles import Roles

_FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in its standard deviations
_WIDEST = 100  # voxels; a larger width is taken to be in nanometres. Set by hand.


def computed_psf(channel: ChannelOptics, image: Image, roles: Roles) -> Array:
    """Return the ideal PSF of one channel, at the image's voxel size and no larger."""
    sides = _voxel_in_microns(image, roles)
    if channel.kind == WIDTHS:
        return _cropped(_gaussian(channel, sides), image, roles)
    ideal = _checked(channel)
    return _cropped(optics.rendered(ideal, optics.voxel(sides, ideal)), image, roles)


def psf_fitted_to_beads(
    channel: ChannelOptics, beads: Image, image: Image, roles: Roles
) -> tuple[Array, str]:
    """Return the PSF of optics fitted to averaged `beads`, and a summary of the fit.

    The PSF has the image's voxel size, and is no larger than the image. Beads that have no voxel
    size are taken to have the image's.
    """
    sides = _voxel_in_microns(image, roles)
    bead_sides = sides[-beads.data.ndim :]
    if all(beads.units):
        bead_sides = [units.converted(side, beads.unit, "µm") for side in beads.sides]
    elif len(bead_sides) < beads.data.ndim:
        raise InputError("The beads' file has no voxel size; give one plane of them, or a scale.")
    fitted = fitted_to(beads.data, bead_sides, _checked(channel))
    return _cropped(fitted.psf(sides), image, roles), str(fitted)


def _checked(channel: ChannelOptics) -> optics.Optics:
    """Validate one channel's optics, and fill in the defaults of `optics.microscope`."""
    required: dict[str, Any] = {"na": None, "wavelength": None}
    given = {name: value for name, value in channel.values.items() if name not in WIDTH_KEYS}
    return optics.checked(**(required | given), kind=channel.kind)


def _gaussian(channel: ChannelOptics, sides: list[float]) -> Array:
    """Return the Gaussian with a channel's widths at half height, on voxels with sides in µm."""
    lateral, axial = WIDTH_KEYS
    names = [axial, lateral, lateral][-len(sides) :]
    if len(sides) > len(names):
        raise InputError(f"A microscope's PSF has two or three axes, but there are {len(sides)}.")
    widths = []
    for name, side in zip(names, sides, strict=True):
        if name not in channel.values:
            raise InputError(Message("Enter {name:keyword}, in micrometres.", name=name))
        widths.append(
            optics.microns(name, channel.values[name], most=_WIDEST * side, positive=True)
        )
    return shapes.gaussian([width / _FWHM for width in widths], spacing=sides)


def _cropped(psf: Array, image: Image, roles: Roles) -> Array:
    """Return the middle of a PSF that fits inside the image, with a sum of 1."""
    image_shape = [image.data.shape[axis] for axis in roles.space]
    excess = np.subtract(psf.shape, image_shape).clip(0)
    margins = (excess + 1) // 2  # the same at both ends, so that the centre stays the centre
    middle = (slice(margin, side - margin) for margin, side in zip(margins, psf.shape, strict=True))
    psf = psf[tuple(middle)]
    return psf / psf.sum()


def _voxel_in_microns(image: Image, roles: Roles) -> list[float]:
    """Return the voxel's sides in µm along the smoothed axes; refuse sides that are not known."""
    sides = [roles.sides[axis] for axis in roles.space]
    if sides != [image.sides[axis] for axis in roles.space]:  # they were typed, in µm
        return sides
    has_unitless_axis = any(
        not image.units[axis] and image.data.shape[axis] > 1 for axis in roles.space
    )
    # A side that nobody has stated is 1, or in `Image.of` that along X.
    z_is_placeholder = not roles.is_typed and sides[0] in (1, sides[-1])
    lacks_z = bool(image.unit) and has_unitless_axis and z_is_placeholder
    if lacks_z or (not image.unit and 1 in sides):
        fault = "The file states no z step" if lacks_z else "The voxel size is unknown"
        template = "{fault}; {advice}: 0.3 0.1 0.1 for z, y and x."
        raise InputError(Message(template, fault=fault, advice=Phrase.ENTER_THE_VOXEL_SIZE))
    return [units.converted(side, image.unit, "µm") for side in sides]
