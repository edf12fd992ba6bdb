"""The point-spread function for each channel of an image, on the axes being processed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.findings import BEADS, DECONVOLVED_INPUT, FITTED_OPTICS, Finding
from napari_tv.core.psf import measured, shapes
from napari_tv.core.psf.optics import KINDS, is_optics
from napari_tv.core.words import counted
from napari_tv.pipeline import optics as microscopes
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import SPACE, Roles


class Psf(NamedTuple):
    """A PSF as it was given, the keywords of `measured.clean` for it, and whether to do that."""

    values: Array
    sizes: Keywords
    to_clean: bool = False
    findings: tuple[Finding, ...] = ()


def for_channels(
    given: Any,
    image: Image,
    roles: Roles,
    *,
    beads: bool = False,
    clean_psf: bool = False,
    optics: Keywords | None = None,
) -> list[Psf]:
    """Return one PSF for all channels, or one for each of those that the image's source has.

    It is given as a description for `shapes.make`, an array, an `Image`, or a list of those.
    With `beads`, the model of some `optics` may be fitted to them. None is the file's own optics.
    """
    described = given if is_optics(given) else optics if beads else None
    if given is None:
        if not microscopes.stated(image).keys() >= {"na", "wavelength"}:
            raise InputError("psf is missing; give a layer, a file, an array or a shape.")
        given, described = {"shape": microscopes.stated(image).get("shape", "widefield")}, {}
    found = _each(given, image, roles, beads, clean_psf, optics)
    doubts = [] if described is None else microscopes.doubts(described, image)
    if image.own.get("deconvolved"):
        doubts.insert(0, DECONVOLVED_INPUT())
    return [psf._replace(findings=(*psf.findings, *doubts)) for psf in found]


def _each(
    given: Any, image: Image, roles: Roles, beads: bool, clean_psf: bool, optics: Keywords | None
) -> list[Psf]:
    count = image.channel[1] if image.channel else _count(image, roles)
    if isinstance(given, list | tuple) and given and not np.isscalar(given[0]):
        each: Any = given if not isinstance(given[0], list | tuple) else [given]
    else:
        each = [given]
    each = [
        x
        for one in each
        for x in (microscopes.for_channels(one, image) if is_optics(one) else [one])
    ]
    found = [part for one in each for part in _split(one, roles, count)]
    if len(found) not in (1, count):
        parts = "wavelengths" if is_optics(given) else "channels"
        raise InputError(
            f"The PSF has {len(found)} {parts}, but the image has {counted(count, 'channel')}; "
            "give one PSF for all, or one for each."
        )
    pairs = [_averaged(psf) if beads and isinstance(psf, Image) else (psf, ()) for psf in found]
    if optics and beads and all(own for _, own in pairs):
        return _modelled(pairs, optics, image, roles)
    to_clean = beads or (clean_psf and not isinstance(given, Mapping))
    return [_fitted(x, image, roles)._replace(to_clean=to_clean, findings=own) for x, own in pairs]


def _averaged(stack: Image) -> tuple[Image, tuple[Finding, ...]]:
    from napari_tv.core.psf.beads import from_beads

    while len(stack.axes) > 2 and len(stack.data) == 1:
        stack = stack.take(0, 0)
    found = from_beads(stack.data, spacing=stack.sides)
    summary = f"{found} {stack.unit if stack.is_sized else 'pixels'}".strip()
    finding = BEADS(used=found.used, found=found.found, summary=summary)
    return replace(stack, data=found.psf), (finding,)


def _modelled(
    averaged: list[tuple[Image, tuple[Finding, ...]]], optics: Keywords, image: Image, roles: Roles
) -> list[Psf]:
    checks.choice("optics.shape", optics.get("shape"), KINDS)
    each, found = microscopes.for_channels(optics, image), []
    if len(each) not in (1, len(averaged)) and len(averaged) > 1:
        raise InputError(
            f"There are {len(each)} wavelengths for {len(averaged)} channels of beads."
        )
    for k in range(max(len(each), len(averaged))):
        beads, own = averaged[k % len(averaged)]
        psf, words = microscopes.made(each[k % len(each)], image, roles, beads)
        found.append(Psf(psf, {}, findings=(*own, FITTED_OPTICS(summary=words))))
    return found


def _count(image: Image, roles: Roles) -> int:
    return 1 if roles.separate is None else image.data.shape[roles.separate]


def _split(psf: Any, roles: Roles, count: int) -> list[Any]:
    """Return the channels of a PSF. An axis more than the image's space may be theirs."""
    if isinstance(psf, Mapping):
        return [psf]
    psf = psf.grey() if isinstance(psf, Image) else Image.of(checks.lazy_array("psf", psf))
    shape, axis = psf.data.shape, psf.axes.find("C")
    if axis < 0 and "Q" in psf.axes and count > 1 and len(shape) > len(roles.volume):
        like_image = [x for x in roles.letters if x in SPACE + "C"]
        places = [like_image.index("C")] if "C" in like_image else []
        fitting = [a for a in (*places, *range(len(shape))) if shape[a] == count]
        axis = [*fitting, int(np.argmin(shape)) if len(shape) > 3 else -1][0]
    return [psf] if axis < 0 else [psf.take(axis, k) for k in range(shape[axis])]


def _fitted(psf: Any, image: Image, roles: Roles) -> Psf:
    shape, space = image.data.shape, roles.space
    if is_optics(psf):
        return Psf(microscopes.made(psf, image, roles)[0], {})
    if isinstance(psf, Mapping):
        values = shapes.make(psf, len(space), roles.keywords["spacing"])
        return Psf(values, {"image_shape": [shape[axis] for axis in space[-values.ndim :]]})
    values = measured.normalised(psf.data)
    axes, kept = space[-values.ndim :], list(range(values.ndim))
    if values.ndim > len(axes):  # the plane through its peak
        own = [-len(roles.volume) + roles.volume.index(a) for a in axes if a in roles.volume]
        fits = len(own) == len(axes) and own[0] >= -values.ndim
        kept = [kept[k] for k in own] if fits else kept[-len(axes) :]
        peak = np.unravel_index(values.argmax(), values.shape)
        values = values[tuple(slice(None) if a in kept else k for a, k in enumerate(peak))]
    sizes: Keywords = {"image_shape": [shape[axis] for axis in axes]}
    sides = [roles.sides[axis] for axis in axes]
    if psf.is_sized and replace(image, spacing=roles.sides).is_sized:
        spacing = [units.converted(psf.sides[axis], psf.unit, image.unit) for axis in kept]
        sizes |= {"spacing": spacing, "image_spacing": sides}
    elif image.binning:  # it was measured on the finest level
        finest = [side / image.binning[axis] for side, axis in zip(sides, axes, strict=True)]
        sizes |= {"spacing": finest, "image_spacing": sides}
    return Psf(values, sizes)
