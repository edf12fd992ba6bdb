"""A microscope's PSF for an image, from a recipe's optics and else from its file's."""

from typing import Any, TypedDict, cast

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import ASSUMED_OPTICS, OTHER_MICROSCOPE, Finding
from napari_tv.core.message import Message, Phrase
from napari_tv.core.psf import optics
from napari_tv.core.psf.fit import fit_optics
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.core.words import listed
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles
from napari_tv.pipeline.units import converted, is_length

_FINEST_MRI_PIXEL = 5  # µm

# fmt: off
OPTICS = {parameter.name: parameter for parameter in (
    Parameter("na", "number", "NA", "The objective's numerical aperture.", None),
    Parameter("wavelength", "number", "Emission",
        "The wavelength in micrometres, such as 0.52. Several go to the channels in turn.", None,
        per_channel=True),
    Parameter("immersion", "number", "Immersion index",
        "1.515 for oil, 1.47 for glycerol, 1.33 for water and 1 for air.", None),
    Parameter("sample", "number", "Sample index",
        "Of the mounting medium; by default the immersion's.", None),
    Parameter("depth", "number", "Depth", "Of the specimen below the coverslip.", 0, unit="µm"),
    Parameter("pinhole", "number", "Pinhole", "For a confocal, in Airy units.", None,
        unit="Airy units"),
)}
# fmt: on


class OpticsDescription(TypedDict, total=False):
    """A microscope as a recipe describes it. `OPTICS` explains the numbers, which are unchecked."""

    shape: str  # "widefield" or "confocal"
    na: float
    wavelength: float | list[float] | None
    immersion: float
    sample: float
    depth: float
    pinhole: float


def stated(image: Image) -> dict[str, Any]:
    """Return the optics in the metadata of an image's file, by the keys of `OpticsDescription`."""
    return image.format_metadata.get("optics", {})


def is_of_a_microscope(image: Image) -> bool:
    """Whether an image's file states optics, or pixels that are finer than any MRI scanner's."""
    side, unit = image.spacing[-1], image.units[-1]
    is_fine = is_length(unit) and converted(side, unit, "µm") < _FINEST_MRI_PIXEL
    return is_fine or bool(stated(image))


def for_channels(given: OpticsDescription, image: Image) -> list[OpticsDescription]:
    """Return the optics for each wavelength. What is not given is as the image's file says."""
    for key in given:
        checks.choice("A key of psf", key, ("shape", *OPTICS))
    typed = {key: value for key, value in given.items() if value is not None}
    known = cast(OpticsDescription, {"shape": "widefield"} | stated(image) | typed)
    emission = known.get("wavelength")
    wavelengths = emission if isinstance(emission, list) else [emission]
    return [known | {"wavelength": wavelength} for wavelength in wavelengths]


def guesses(given: Any, image: Image) -> list[str]:
    """Return in words what a PSF takes for granted, since neither the user nor the file says.

    `given` is an `OpticsDescription`, as a recipe or a panel holds it.
    """
    known = for_channels(given, image)[0]
    lacking = {
        "a widefield microscope": "shape" not in given and "shape" not in stated(image),
        "oil immersion": "immersion" not in known,
        "a pinhole of 1 Airy unit": known["shape"] == "confocal" and "pinhole" not in known,
    }
    return [words for words, lacks in lacking.items() if lacks]


def doubts(given: OpticsDescription, image: Image) -> list[Finding]:
    """Return the findings on what was guessed, and on a microscope that is not the file's."""
    findings = []
    if assumptions := guesses(given, image):
        findings.append(ASSUMED_OPTICS(guesses=listed(assumptions)))
    kind_in_file = stated(image).get("shape")
    if kind_in_file and given.get("shape", kind_in_file) != kind_in_file:
        findings.append(OTHER_MICROSCOPE(used=given["shape"], stated=kind_in_file))
    return findings


def computed_psf(description: OpticsDescription, image: Image, roles: Roles) -> Array:
    """Return the ideal PSF of one wavelength's optics, at the image's voxel size and no larger."""
    sides = _voxel_in_microns(image, roles)
    ideal = _checked(description)
    return _cropped(optics.rendered(ideal, optics.voxel(sides, ideal)), image, roles)


def psf_fitted_to_beads(
    description: OpticsDescription, beads: Image, image: Image, roles: Roles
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
    ideal = _checked(description)
    fitted = fit_optics(
        beads.data,
        spacing=bead_sides,
        na=ideal.na,
        wavelength=ideal.wavelength,
        immersion=ideal.immersion,
        sample=ideal.sample,
        depth=ideal.depth,
        kind=ideal.kind,
        pinhole=ideal.pinhole,
    )
    return _cropped(fitted.psf(sides), image, roles), str(fitted)


def _checked(description: OpticsDescription) -> optics.Optics:
    """Validate one wavelength's description, and fill in the defaults of `optics.microscope`."""
    return optics.checked(
        na=description.get("na"),
        wavelength=description["wavelength"],
        immersion=description.get("immersion", optics.OIL),
        sample=description.get("sample"),
        depth=description.get("depth", 0.0),
        kind=description["shape"],
        pinhole=description.get("pinhole", 1.0),
    )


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
