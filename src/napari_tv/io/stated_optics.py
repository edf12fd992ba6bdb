"""What a file states of its microscope, in one form for all formats."""

import re
from collections.abc import Iterable, Sequence
from typing import TypedDict

import numpy as np

from napari_tv.core.psf.kinds import KINDS, SHORTEST_INFRARED
from napari_tv.io.immersion import index_of

# The formats' words for each kind, in lower case. A channel often has several of them, as a
# two-photon one is also a laser scan, so the more special kinds come first.
_MODES = {
    "sted": r"\bsted\b",
    "localisation": r"\b(palm|storm|singlemoleculeimaging)\b",
    "sim": r"structuredillumination|\b(i?sim|sora|livesr|rcm|vcs)\b",
    "tirf": r"\btirf\b|totalinternalreflection",
    "light_sheet": r"\bspim\b|light ?sheet",
    "two_photon": r"multiphoton|secondharmonic|\bnonlinear\b",
    "spinning_disc": r"spinningdis[ck]",
    "confocal": r"confocal",
    "widefield": r"widefield",
}
# The word for each kind that OME and CZI share.
_ACQUISITION_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning_disc": "SpinningDiskConfocal",
    "two_photon": "MultiPhotonMicroscopy",
    "light_sheet": "SPIM",
    "sted": "STED",
    "tirf": "TIRF",
    "sim": "StructuredIllumination",
    "localisation": "SingleMoleculeImaging",
}
_LONGEST_LINE = 0.79  # µm; the lasers for one photon end here


class StatedOptics(TypedDict, total=False):
    """What a file states of its microscope, under the keys of a recipe's PSF."""

    shape: str | list[str]  # a key of `KINDS` or `UNMODELLED`; a list if the channels differ
    na: float
    wavelength: list[float]  # of each channel's emission, in µm
    excitation: list[float]  # likewise
    immersion: float  # its refractive index
    pinhole: float  # in Airy units
    first_plane: str  # "coverslip" or "deepest"


def number(text: object) -> float:
    """Parse a number in a file's metadata, which may have a decimal comma; 0 if it is none."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return 0.0
    return value if np.isfinite(value) else 0.0


def optics_of(
    kinds: Sequence[str] = (),
    *,
    na: object = None,
    index: object = None,
    objective: str = "",
    nanometres: Sequence[object] = (),
    excitations: Sequence[object] = (),
    pinholes: Sequence[object] = (),
    first_plane: str = "",
) -> StatedOptics:
    """Return a file's statements on its microscope as `StatedOptics`, less the implausible ones.

    The sequences have an entry for each channel, but one of `kinds` may stand for all, and "" for
    an unknown one. The emission's `nanometres` and the `excitations` are in nm, and `pinholes` in
    Airy units. The NA and the immersion's `index` may instead be in the `objective`'s name, as in
    "63x/1.40 Oil".
    """
    engraved = re.search(r"\d\s*[x×]\s*/\s*(\d[.,]\d+)", objective, re.IGNORECASE)
    aperture = number(na) if number(na) > 0 else number(engraved and engraved[1])
    count = max(len(kinds), len(nanometres), len(excitations))
    emissions = _in_microns(nanometres, count)
    lasers = _in_microns(excitations, count)
    usual = _most_usual(kinds)
    named = [kind or usual for kind in kinds] if len(kinds) == count else [usual] * count
    kinds = list(map(_kind_under_laser, named, lasers, emissions))

    optics = StatedOptics()
    if usual:
        optics["shape"] = list(kinds) if len(set(kinds)) > 1 else kinds[0]
    if round(aperture, 4):
        optics["na"] = round(aperture, 4)
    if emissions and all(emissions):
        optics["wavelength"] = emissions
    if excitation := _excitations(kinds, lasers, emissions):
        optics["excitation"] = excitation
    if immersion := index_of(objective, number(index), aperture):
        optics["immersion"] = round(immersion, 4)
    if pinhole := _mean_pinhole(kinds, pinholes):
        optics["pinhole"] = pinhole
    if first_plane:
        optics["first_plane"] = first_plane
    return optics


def _in_microns(nanometres: Sequence[object], count: int) -> list[float]:
    """Return `count` wavelengths in µm, with 0 for all but those from ultraviolet to infrared."""
    microns = [round(number(value) / 1000, 4) for value in nanometres]
    if len(microns) != count:
        return [0.0] * count
    return [value if 0.2 < value < 2 else 0.0 for value in microns]


def _kind_under_laser(kind: str, laser: float, emission: float) -> str:
    """Return a channel's kind. A laser scan that emits shorter light than it gets is two-photon."""
    is_infrared = laser >= SHORTEST_INFRARED and laser > (emission or _LONGEST_LINE)
    return "two_photon" if kind == "confocal" and is_infrared else kind


def _excitations(kinds: Sequence[str], lasers: list[float], emissions: list[float]) -> list[float]:
    """Return each channel's excitation, or none if a channel lacks one and cannot do without.

    Under two photons a file may give the dye's own peak, which is not the laser's. One photon
    can do with the emission's wavelength, which is also what a PSF takes for it.
    """
    channels = zip(kinds, lasers, emissions, strict=True)
    excitations = [
        laser * (laser >= SHORTEST_INFRARED) if kind == "two_photon" else laser or emission
        for kind, laser, emission in channels
    ]
    return excitations if any(lasers) and all(excitations) else []


def _mean_pinhole(kinds: Sequence[str], pinholes: Sequence[object]) -> float:
    """Return the mean pinhole of the channels that look through one, or 0."""
    has_one = [
        kind == "sted" or (kind in KINDS and "pinhole" in KINDS[kind].keywords) for kind in kinds
    ]
    if len(pinholes) != len(kinds):
        has_one = [any(has_one)] * len(pinholes)
    diameters = [number(size) for size, has in zip(pinholes, has_one, strict=True) if has]
    diameters = [diameter for diameter in diameters if diameter > 0]
    return round(float(np.mean(diameters)), 2) if diameters else 0.0


def _most_usual(kinds: Iterable[str]) -> str:
    """Return the least special of some kinds, or "" if none is known."""
    return max(filter(None, kinds), key=list(_MODES).index, default="")


def for_channels(stated: StatedOptics, count: int, used: Sequence[int]) -> StatedOptics:
    """Return the optics of some `used` channels among `count`, less any list of another length.

    Of kinds that cannot be matched with the channels, the most special stands for all.
    """
    optics = stated.copy()
    if len(emissions := optics.pop("wavelength", [])) == count:
        optics["wavelength"] = [emissions[channel] for channel in used]
    if len(excitations := optics.pop("excitation", [])) == count:
        optics["excitation"] = [excitations[channel] for channel in used]
    kinds = optics.get("shape")
    if isinstance(kinds, list) and len(kinds) == count:
        optics["shape"] = [kinds[channel] for channel in used]
    elif isinstance(kinds, list):
        optics["shape"] = min(kinds, key=list(_MODES).index)
    return optics


def kind_named(*modes: str | None) -> str:
    """Return the kind of microscope, or "", given a file's words for how a channel was taken."""
    words = " ".join(filter(None, modes)).lower()
    return next((kind for kind, pattern in _MODES.items() if re.search(pattern, words)), "")


def mode_named(kind: str) -> str:
    """Return OME's word for a kind of microscope."""
    return _ACQUISITION_MODES.get(kind, "Other")


def exciting_line(lines: Sequence[float], emission: float) -> float:
    """Return which of the laser lines that were on excites an emission, or 0. All are in nm.

    That is the nearest shorter one. Without any, it is the only line, such as an infrared one.
    """
    shorter = [line for line in lines if line < emission]
    return max(shorter) if shorter else lines[0] if len(set(lines)) == 1 else 0.0


def in_airy_units(pinhole: object, na: object, nanometres: object) -> float:
    """Return a pinhole's diameter in µm at the specimen over that of the Airy disc, or 0.

    The Airy disc's diameter is 1.22 λ / NA.
    """
    return number(pinhole) * number(na) / (1.22e-3 * number(nanometres) or np.inf)
