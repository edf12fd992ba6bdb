"""The point-spread function for each channel of an image, on the axes being processed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.findings import BEADS, DECONVOLVED_INPUT, FITTED_OPTICS, Finding
from napari_tv.core.message import Message
from napari_tv.core.psf import measured, shapes
from napari_tv.core.psf.measured import Sizes
from napari_tv.core.psf.optics import KINDS, is_optics
from napari_tv.core.words import counted
from napari_tv.pipeline import optics as microscopes
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.optics import OpticsDescription
from napari_tv.pipeline.roles import SPACE, Roles


class Psf(NamedTuple):
    """One channel's PSF, before any cleaning.

    Attributes
    ----------
    sizes
        The arguments of `measured.clean` for it; none if it was computed from optics.
    to_clean
        Whether it is to be cleaned before use.
    findings
        What was found or assumed in making it.
    """

    values: Array
    sizes: Sizes
    to_clean: bool = False
    findings: tuple[Finding, ...] = ()


class _Source(NamedTuple):
    """What one channel's PSF is made from: a description or an `Image`."""

    given: Any
    bead_findings: tuple[Finding, ...] = ()  # none unless it is an average of beads

    @property
    def is_from_beads(self) -> bool:
        """Whether it is an average of beads, which always comes with a finding on their number."""
        return bool(self.bead_findings)


def for_channels(
    given: Any,
    image: Image,
    roles: Roles,
    *,
    beads: bool = False,
    clean_psf: bool = False,
    optics: OpticsDescription | None = None,
) -> list[Psf]:
    """Return one PSF for all channels, or one for each of those that the image's source has.

    Parameters
    ----------
    given
        A description of a shape or of optics, an array, an `Image`, or a list of those. None
        stands for the optics that the image's file states.
    beads
        Whether an array or an `Image` shows beads, which are to be averaged.
    clean_psf
        Whether a measured PSF is to be cleaned. Averaged beads always are.
    optics
        With `beads`: a model of these optics is fitted to them, and takes their place.
    """
    # What the user typed, to compare with the file: {} if nothing, and None if optics play no part.
    typed_optics: OpticsDescription | None = None
    if given is None:
        given = _optics_of_file(image)
        typed_optics = {}
    elif is_optics(given):
        typed_optics = given
    elif beads:
        typed_optics = optics

    sources = [
        _averaged_beads(part) if beads and isinstance(part, Image) else _Source(part)
        for part in _by_channel(given, image, roles)
    ]
    if optics and beads and all(source.is_from_beads for source in sources):
        psfs = _fitted_to_beads(sources, optics, image, roles)
    else:
        # A mapping describes a shape or optics, and a computed PSF has nothing to clean.
        to_clean = beads or (clean_psf and not isinstance(given, Mapping))
        psfs = [
            _on_image_axes(part, image, roles)._replace(to_clean=to_clean, findings=findings)
            for part, findings in sources
        ]

    doubts = [] if typed_optics is None else microscopes.doubts(typed_optics, image)
    if image.format_metadata.get("deconvolved"):
        doubts.insert(0, DECONVOLVED_INPUT())
    return [psf._replace(findings=(*psf.findings, *doubts)) for psf in psfs]


def _optics_of_file(image: Image) -> OpticsDescription:
    """Return a description that leaves all numbers to the image's file, if that states enough."""
    stated = microscopes.stated(image)
    if "na" not in stated or "wavelength" not in stated:
        raise InputError(Message("{@psf} is missing; give a layer, a file, an array or a shape."))
    return {"shape": stated.get("shape", "widefield")}


def _by_channel(given: Any, image: Image, roles: Roles) -> list[Any]:
    """Split the argument ``psf`` into descriptions or images: one in all, or one a channel."""
    if image.channel:  # the image is a part of a source with more channels
        channel_count = image.channel[1]
    else:
        channel_count = 1 if roles.separate is None else image.data.shape[roles.separate]
    parts: list[Any] = []
    for psf in given if _is_list_of_psfs(given) else [given]:
        if is_optics(psf):
            parts += microscopes.for_channels(psf, image)
        elif isinstance(psf, Mapping):
            parts.append(psf)
        else:
            parts += _channels_of_measured(psf, roles, channel_count)
    if len(parts) not in (1, channel_count):
        noun = "wavelengths" if is_optics(given) else "channels"
        raise InputError(
            f"The PSF has {len(parts)} {noun}, but the image has "
            f"{counted(channel_count, 'channel')}; give one PSF for all, or one for each."
        )
    return parts


def _is_list_of_psfs(given: Any) -> bool:
    """Whether an argument holds several PSFs, as opposed to one array written as nested lists."""
    if not isinstance(given, list | tuple) or not given:
        return False
    return not np.isscalar(given[0]) and not isinstance(given[0], list | tuple)


def _averaged_beads(stack: Image) -> _Source:
    """Return the mean of a stack's isolated beads, with a finding on their number and width."""
    from napari_tv.core.psf.beads import from_beads

    while len(stack.axes) > 2 and len(stack.data) == 1:
        stack = stack.take(0, 0)
    beads = from_beads(stack.data, spacing=stack.sides)
    summary = f"{beads} {stack.unit if stack.is_sized else 'pixels'}".strip()
    finding = BEADS(used=beads.used, found=beads.found, summary=summary)
    return _Source(replace(stack, data=beads.psf), (finding,))


def _fitted_to_beads(
    sources: list[_Source], optics: OpticsDescription, image: Image, roles: Roles
) -> list[Psf]:
    """Return the PSFs of optics that are fitted to each channel's averaged beads.

    One wavelength serves all channels of beads, and one channel of beads all wavelengths.
    """
    checks.choice("optics.shape", optics.get("shape"), KINDS)
    descriptions = microscopes.for_channels(optics, image)
    if len(descriptions) not in (1, len(sources)) and len(sources) > 1:
        raise InputError(
            f"There are {len(descriptions)} wavelengths for {len(sources)} channels of beads."
        )
    psfs = []
    for channel in range(max(len(descriptions), len(sources))):
        beads, findings = sources[channel % len(sources)]
        description = descriptions[channel % len(descriptions)]
        values, summary = microscopes.psf_fitted_to_beads(description, beads, image, roles)
        psfs.append(Psf(values, {}, findings=(*findings, FITTED_OPTICS(summary=summary))))
    return psfs


def _channels_of_measured(given: Any, roles: Roles, channel_count: int) -> list[Image]:
    """Return each channel of a measured PSF, which is an array or an `Image`.

    If the image has several channels, and the PSF has an unnamed axis and more axes than the
    image's space, then one of its axes is taken for channels.
    """
    psf = given.grey() if isinstance(given, Image) else Image.of(checks.lazy_array("psf", given))
    shape = psf.data.shape
    axis = None
    if "C" in psf.axes:
        axis = psf.axes.index("C")
    elif "Q" in psf.axes and channel_count > 1 and len(shape) > len(roles.volume):
        axis = _likely_channel_axis(shape, roles, channel_count)
    if axis is None:
        return [psf]
    return [psf.take(axis, channel) for channel in range(shape[axis])]


def _likely_channel_axis(psf_shape: Shape, roles: Roles, channel_count: int) -> int | None:
    """Return an axis of a PSF that is as long as the image has channels.

    The place where the image has its channels is tried first. If no length fits, a PSF of over
    three axes must still have channels, and they are taken to be its shortest axis.
    """
    image_letters = [letter for letter in roles.letters if letter in SPACE + "C"]
    preferred = [image_letters.index("C")] if "C" in image_letters else []
    for axis in (*preferred, *range(len(psf_shape))):
        if psf_shape[axis] == channel_count:
            return axis
    return int(np.argmin(psf_shape)) if len(psf_shape) > 3 else None


def _on_image_axes(psf: Any, image: Image, roles: Roles) -> Psf:
    """Return one channel's description or measured PSF as an array along the smoothed axes."""
    if is_optics(psf):
        return Psf(microscopes.computed_psf(psf, image, roles), {})
    if isinstance(psf, Mapping):
        spacing = [roles.sides[axis] for axis in roles.space]
        values = shapes.make(psf, len(roles.space), spacing)
        image_shape = [image.data.shape[axis] for axis in roles.space[-values.ndim :]]
        return Psf(values, {"image_shape": image_shape})
    return _measured_on_image_axes(psf, image, roles)


def _measured_on_image_axes(psf: Image, image: Image, roles: Roles) -> Psf:
    """Return a measured PSF along the smoothed axes, with its pixel size where that is known."""
    values = measured.normalised(psf.data)
    image_axes = roles.space[-values.ndim :]
    psf_axes = _matching_axes(values.ndim, image_axes, roles.volume)
    if len(psf_axes) < values.ndim:  # take the plane through its peak
        peak = np.unravel_index(values.argmax(), values.shape)
        plane = tuple(slice(None) if axis in psf_axes else at for axis, at in enumerate(peak))
        values = values[plane]
    sizes: Sizes = {"image_shape": [image.data.shape[axis] for axis in image_axes]}
    image_spacing = [roles.sides[axis] for axis in image_axes]
    image_is_sized = replace(image, spacing=roles.sides).is_sized  # by its file, or as typed
    if psf.is_sized and image_is_sized:
        sizes["spacing"] = [
            units.converted(psf.sides[axis], psf.unit, image.unit) for axis in psf_axes
        ]
        sizes["image_spacing"] = image_spacing
    elif image.binning:  # the image is a coarse level, and the PSF was measured on the finest
        sizes["spacing"] = [roles.sides[axis] / image.binning[axis] for axis in image_axes]
        sizes["image_spacing"] = image_spacing
    return Psf(values, sizes)


def _matching_axes(
    psf_ndim: int, image_axes: tuple[int, ...], volume: tuple[int, ...]
) -> list[int]:
    """Return the axes of a PSF that lie along some axes of the image.

    The PSF's last axis lies along the last of the image's `volume`, and so on backwards. Where
    that leaves an axis without a match, the PSF's last axes are taken.
    """
    extra_axes = psf_ndim - len(volume)  # negative if the PSF has fewer than the volume
    matching = [extra_axes + volume.index(axis) for axis in image_axes if axis in volume]
    if psf_ndim > len(image_axes) and len(matching) == len(image_axes) and matching[0] >= 0:
        return matching
    return list(range(psf_ndim))[-len(image_axes) :]
