"""The point-spread function for each channel of an image, on the axes being processed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.findings import BEADS, DECONVOLVED_INPUT, FITTED_OPTICS, NO_MODEL_FOR, Finding
from napari_tv.core.message import Message, Phrase
from napari_tv.core.psf import measured, shapes
from napari_tv.core.psf.kinds import KINDS
from napari_tv.core.psf.measured import Sizes
from napari_tv.core.psf.optics import is_optics
from napari_tv.core.words import counted, listed
from napari_tv.pipeline import optics as microscopes
from napari_tv.pipeline import units
from napari_tv.pipeline.computed_psf import computed_psf, psf_fitted_to_beads
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.optics import ChannelOptics, OpticsDescription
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
    if given is None:
        _require_optics_in_file(image)
        parts = _checked_count(microscopes.for_channels({}, image), image, roles)
    else:
        parts = _checked_count(_by_channel(given, image, roles), image, roles)
    sources = [
        _averaged_beads(part) if beads and isinstance(part, Image) else _Source(part)
        for part in parts
    ]
    if optics and beads and all(source.is_from_beads for source in sources):
        psfs = _fitted_to_beads(sources, optics, image, roles)
    else:
        psfs = []
        for part, findings in sources:
            psf = _on_image_axes(part, image, roles)
            to_clean = beads or (clean_psf and isinstance(part, Image))
            psfs.append(psf._replace(to_clean=to_clean, findings=(*findings, *psf.findings)))

    if not image.is_deconvolved:
        return psfs
    again = DECONVOLVED_INPUT(source=image.format_metadata["deconvolved"])
    return [psf._replace(findings=(again, *psf.findings)) for psf in psfs]


def _require_optics_in_file(image: Image) -> None:
    """Refuse to go on without a PSF, unless the image's file states an NA and a wavelength."""
    stated = microscopes.stated(image)
    is_two_photon = stated.get("shape") == "two_photon"
    if "na" in stated and ("wavelength" in stated or (is_two_photon and "excitation" in stated)):
        return
    if unmodelled := microscopes.unmodelled_in(image):
        raise InputError(NO_MODEL_FOR.format(stated=listed(unmodelled)))
    if "na" in stated:
        raise InputError(
            Message(
                "{@psf} is missing, and the file does not state each channel's emission; give the "
                "optics' wavelength, or a PSF."
            )
        )
    template = (
        "{@psf} is missing, and the image states no optics; give those, or a layer, a file, an "
        "array or a shape, or 'auto' to find it."
    )
    raise InputError(Message(template))


def channel_count(image: Image, roles: Roles) -> int:
    """Return how many channels an image has, or its source if it is a part of that."""
    if image.channel:
        return image.channel[1]
    return 1 if roles.separate is None else image.data.shape[roles.separate]


def _by_channel(given: Any, image: Image, roles: Roles) -> list[Any]:
    """Split the argument ``psf`` into shapes, `ChannelOptics` or images."""
    entries = given if _is_list_of_psfs(given) else [given]
    parts: list[Any] = []
    for index, psf in enumerate(entries):
        if is_optics(psf):
            channels = microscopes.for_channels(psf, image)
            # An entry of a list takes only its own channel's share of what the file states.
            parts += [channels[index]] if len(channels) == len(entries) else channels
        elif isinstance(psf, Mapping):
            parts.append(psf)
        else:
            parts += _channels_of_measured(psf, roles, channel_count(image, roles))
    return parts


def _checked_count(parts: list[Any], image: Image, roles: Roles) -> list[Any]:
    """Return what the PSFs are made from, if there is one in all or one for each channel."""
    count = channel_count(image, roles)
    if len(parts) in (1, count):
        return parts
    are_optics = all(isinstance(part, ChannelOptics) for part in parts)
    if are_optics and all((x.kind, x.values) == (parts[0].kind, parts[0].values) for x in parts):
        return parts[:1]  # only the file's channels differ, and these are others
    fault = f"The PSF has {len(parts)} {'wavelengths or kinds' if are_optics else 'channels'}"
    if count == 1 and "S" in roles.letters:
        template = "{fault}, but the colours of an RGB image share one. If they are dyes, {remedy}."
        raise InputError(Message(template, fault=fault, remedy=Phrase.SPLIT_THE_COLOURS))
    raise InputError(
        f"{fault}, but the image has {counted(count, 'channel')}; give one PSF for all, or one for "
        "each."
    )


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
    descriptions = microscopes.for_channels(optics, image)
    for description in descriptions:
        checks.choice("optics.shape", description.kind, KINDS)
    if len(descriptions) not in (1, len(sources)) and len(sources) > 1:
        raise InputError(
            f"There are {len(descriptions)} wavelengths for {len(sources)} channels of beads."
        )
    psfs = []
    for channel in range(max(len(descriptions), len(sources))):
        beads, findings = sources[channel % len(sources)]
        description = descriptions[channel % len(descriptions)]
        values, summary = psf_fitted_to_beads(description, beads, image, roles)
        doubts = description.doubts(is_stack=values.ndim > 2)
        psfs.append(Psf(values, {}, findings=(*findings, FITTED_OPTICS(summary=summary), *doubts)))
    return psfs


def _channels_of_measured(given: Any, roles: Roles, channels: int) -> list[Image]:
    """Return each channel of a measured PSF, which is an array or an `Image`.

    If the image has several channels, and the PSF has an unnamed axis and more axes than the
    image's space, then one of its axes is taken for channels.
    """
    psf = given.grey() if isinstance(given, Image) else Image.of(checks.lazy_array("psf", given))
    shape = psf.data.shape
    axis = None
    if "C" in psf.axes:
        axis = psf.axes.index("C")
    elif "Q" in psf.axes and channels > 1 and len(shape) > len(roles.volume):
        axis = _likely_channel_axis(shape, roles, channels)
    if axis is None:
        return [psf]
    return [psf.take(axis, channel) for channel in range(shape[axis])]


def _likely_channel_axis(psf_shape: Shape, roles: Roles, channels: int) -> int | None:
    """Return an axis of a PSF that is as long as the image has channels.

    The place where the image has its channels is tried first. If no length fits, a PSF of over
    three axes must still have channels, and they are taken to be its shortest axis.
    """
    image_letters = [letter for letter in roles.letters if letter in SPACE + "C"]
    preferred = [image_letters.index("C")] if "C" in image_letters else []
    for axis in (*preferred, *range(len(psf_shape))):
        if psf_shape[axis] == channels:
            return axis
    return int(np.argmin(psf_shape)) if len(psf_shape) > 3 else None


def _on_image_axes(psf: Any, image: Image, roles: Roles) -> Psf:
    """Return one channel's description or measured PSF as an array along the smoothed axes."""
    if isinstance(psf, ChannelOptics):
        values = computed_psf(psf, image, roles)
        return Psf(values, {}, findings=tuple(psf.doubts(is_stack=values.ndim > 2)))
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
