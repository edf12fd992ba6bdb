"""A microscope's PSF for an image, from a recipe's optics and else from its file's."""

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.findings import ASSUMED_OPTICS, OTHER_MICROSCOPE, Finding
from napari_tv.core.psf import optics
from napari_tv.core.psf.fit import fit_optics
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.core.words import listed
from napari_tv.pipeline import units
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles

# fmt: off
OPTICS = {one.name: one for one in (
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


def stated(image: Image) -> Keywords:
    """Return the optics that an image's file gives."""
    return image.own.get("optics", {})


def for_channels(given: Keywords, image: Image) -> list[Keywords]:
    """Return the optics for each wavelength. What is not given is as the image's file says."""
    for key in given:
        checks.choice("A key of psf", key, ("shape", *OPTICS))
    known = {"shape": "widefield"} | stated(image)
    known |= {k: v for k, v in given.items() if v is not None}
    colours = known.get("wavelength")
    return [
        known | {"wavelength": x} for x in (colours if isinstance(colours, list) else [colours])
    ]


def guesses(given: Keywords, image: Image) -> list[str]:
    """Return in words what a PSF takes for granted, since neither the user nor the file says."""
    known = for_channels(given, image)[0]
    lacking = {
        "a widefield microscope": "shape" not in given and "shape" not in stated(image),
        "oil immersion": "immersion" not in known,
        "a pinhole of 1 Airy unit": known["shape"] == "confocal" and "pinhole" not in known,
    }
    return [words for words, lacks in lacking.items() if lacks]


def doubts(given: Keywords, image: Image) -> list[Finding]:
    """Return the findings on what was guessed, and on a microscope that is not the file's."""
    found = [ASSUMED_OPTICS(guesses=listed(words))] if (words := guesses(given, image)) else []
    if (own := stated(image).get("shape")) and given.get("shape", own) != own:
        found.append(OTHER_MICROSCOPE(used=given["shape"], stated=own))
    return found


def made(
    given: Keywords, image: Image, roles: Roles, beads: Image | None = None
) -> tuple[Array, str]:
    """Return the PSF at the image's voxel size and no larger, and how it fits any `beads`."""
    sides, words = _voxel(image, roles), ""
    unused = ("shape",) if given["shape"] == "confocal" else ("shape", "pinhole")
    numbers: Keywords = {"na": None} | {k: v for k, v in given.items() if k not in unused}
    if beads is None:
        psf = optics.microscope(spacing=sides, kind=given["shape"], **numbers)
    else:
        own = sides[-beads.data.ndim :]
        if all(beads.units):
            own = [units.converted(side, beads.unit, "µm") for side in beads.sides]
        elif len(own) < beads.data.ndim:
            raise InputError(
                "The beads' file has no voxel size; give one plane of them, or a scale."
            )
        fitted = fit_optics(beads.data, spacing=own, kind=given["shape"], **numbers)
        psf, words = fitted.psf(sides), str(fitted)
    excess = (
        np.subtract(psf.shape, [image.data.shape[axis] for axis in roles.space]).clip(0) + 1
    ) // 2
    psf = psf[tuple(slice(k, n - k) for k, n in zip(excess, psf.shape, strict=True))]
    return psf / psf.sum(), words


def _voxel(image: Image, roles: Roles) -> list[float]:
    """Return its sides in µm."""
    sides = [roles.sides[axis] for axis in roles.space]
    if sides != [image.sides[axis] for axis in roles.space]:  # they were typed, in µm
        return sides
    lacks_z = any(not image.units[a] and image.data.shape[a] > 1 for a in roles.space)
    lacks_z &= bool(image.unit) and not roles.is_typed and sides[0] in (1, sides[-1])
    if lacks_z or (not image.unit and 1 in sides):
        what = "The file states no z step" if lacks_z else "The voxel size is unknown"
        raise InputError(
            f"{what}; enter it in micrometres, as Voxel size "
            "or as spacing: 0.3 0.1 0.1 for z, y and x."
        )
    return [units.converted(side, image.unit, "µm") for side in sides]
