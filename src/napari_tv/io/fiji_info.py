"""The optics in the text that Fiji shows under Image > Show Info.

When Bio-Formats opens a microscope's file, it lists that file's own entries there as lines of
``key = value``, and ImageJ saves them in a TIFF. Repeated keys are numbered, as in ``key #2``.
"""

import re
from collections.abc import Sequence

from napari_tv.io.stated_optics import (
    StatedOptics,
    for_channels,
    kind_named,
    mode_named,
    number,
    optics_of,
)

_ENTRY = re.compile(r"^ *(.+?)(?: #(\d+))? *= *(.*?)\s*$", re.MULTILINE)
# These parts of a CZI's entries list all that the microscope has, used or not.
_NOT_THE_IMAGE = ("Experiment|", "HardwareSetting|", "DisplaySetting|")
# How the keys end, for the files of Zeiss, Nikon, Leica and Olympus.
_NA = r"LensNA|Numerical ?Aperture|NAValue"
_INDEX = r"(Image|ObjectiveSettings)\|RefractiveIndex|^Refractive Index|\bRefractionIndex"
_IMMERSION = r"\bImmersion"
_OBJECTIVE = r"Objective\|Name|ObjectiveName|Recording Objective"
_MODE = r"Channel\|AcquisitionMode|^Modality"
_EMISSION = r"Emission ?wavelength"
_EXCITATION = r"Excitation ?wavelength"
_PINHOLE = r"PinholeSizeAiry|\bPinholeAiry"

_Entries = list[tuple[str, str]]


def optics_in(info: str, labels: Sequence[str], channel_count: int) -> StatedOptics:
    """Return the optics that a text states, for an image with these labels on its planes.

    The image may be one channel of the file that the text describes. Labels such as "c:2/3" say
    which. A value that differs between the file's series is left out.
    """
    numbered = sorted(_ENTRY.findall(info), key=lambda entry: int(entry[1] or 0))
    entries = [(key, value) for key, _, value in numbered if not key.startswith(_NOT_THE_IMAGE)]
    described = int(number(_agreed(entries, r"^SizeC"))) or channel_count
    used = _source_channels(labels[:channel_count], described) or range(described)

    def of_each_channel(pattern: str) -> list[str]:
        values = _values(entries, pattern)
        return [values[channel] for channel in used] if len(values) == described else []

    is_leica_confocal = any("ATLConfocalSettingDefinition" in key for key, _ in entries)
    kinds = [kind_named(mode.replace(" ", "")) for mode in of_each_channel(_MODE)]
    stated = optics_of(
        kinds or ["confocal" if is_leica_confocal else kind_named(_agreed(entries, _MODE))],
        na=_of_the_objective(entries, _NA),
        index=_agreed(entries, _INDEX),
        objective=" ".join(_of_the_objective(entries, key) for key in (_IMMERSION, _OBJECTIVE)),
        nanometres=of_each_channel(_EMISSION),
        excitations=of_each_channel(_EXCITATION),
        pinholes=of_each_channel(_PINHOLE) or [_agreed(entries, _PINHOLE)],
    )
    return for_channels(stated, channel_count, range(channel_count))


def _values(entries: _Entries, pattern: str) -> list[str]:
    """Return the values of the keys that end in a pattern."""
    ending = re.compile(f"({pattern})$", re.IGNORECASE)
    return [value for key, value in entries if ending.search(key)]


def _agreed(entries: _Entries, pattern: str) -> str:
    """Return the one value that all keys of a pattern have, or "" if they have none or several."""
    values = set(_values(entries, pattern))
    return values.pop() if len(values) == 1 else ""


def _of_the_objective(entries: _Entries, pattern: str) -> str:
    """Return a value of the objective that took the image, where several are listed."""
    identities = _values(entries, r"Objective\|Id")
    used = _agreed(entries, r"(Image|ObjectiveSettings)\|ObjectiveRef\|Id")
    values = _values(entries, pattern)
    if used in identities and len(values) == len(identities):
        return values[identities.index(used)]
    return _agreed(entries, pattern)


def _source_channels(labels: Sequence[str], described: int) -> list[int]:
    """Return which of the `described` channels some planes are of, or none if a label lacks it."""
    matches = [re.match(rf"c:(\d+)/{described}\b", label) for label in labels]
    channels = [int(match[1]) - 1 for match in matches if match]
    are_known = len(channels) == len(labels) and all(0 <= one < described for one in channels)
    return channels if are_known else []


def text_of(optics: StatedOptics) -> str:
    """Return lines that state some optics, with the keys that a CZI's have."""
    kinds = optics.get("shape", [])
    by_channel = {
        "AcquisitionMode": list(map(mode_named, [kinds] if isinstance(kinds, str) else kinds)),
        "EmissionWavelength": [f"{1000 * one:g}" for one in optics.get("wavelength", ())],
        "ExcitationWavelength": [f"{1000 * one:g}" for one in optics.get("excitation", ())],
    }
    entries = {
        "Objective|LensNA": optics.get("na"),
        "Image|RefractiveIndex": optics.get("immersion"),
        "Channel|PinholeSizeAiry": optics.get("pinhole"),
    }
    lines = [f"{key} = {value}" for key, value in entries.items() if value]
    for key, values in by_channel.items():
        lines += [f"Channel|{key} #{place} = {value}" for place, value in enumerate(values, 1)]
    return "".join(f"{line}\n" for line in lines)
