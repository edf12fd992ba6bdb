"""Each channel's microscope: as a recipe describes it, and else as the image's file does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.findings import (
    ASSUMED_OPTICS,
    NO_MODEL,
    ODD_EXCITATION,
    OTHER_MICROSCOPE,
    Finding,
)
from napari_tv.core.psf.kinds import KINDS, SHORTEST_INFRARED, UNMODELLED, WIDTHS, in_words
from napari_tv.core.psf.optics import OIL
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.core.words import counted, listed
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.units import converted, is_length

_FINEST_MRI_PIXEL = 5  # µm
# Two photons usually have this many times the emission's wavelength, as 920 nm has for GFP.
_TWO_PHOTON_RATIO = 1.75
_FAR_LONGER = 1.2  # one photon does not excite with this many times the emission's wavelength

# fmt: off
OPTICS = {parameter.name: parameter for parameter in (
    Parameter("na", "number", "NA", "The objective's numerical aperture.", None),
    Parameter("wavelength", "number", "Emission",
        "The wavelength in micrometres, such as 0.52. Several go to the channels in turn.", None,
        per_channel=True),
    Parameter("excitation", "number", "Excitation",
        "The laser's wavelength in micrometres. Two-photon needs it; a confocal takes the "
        "emission's without it.", None, per_channel=True),
    Parameter("immersion", "number", "Immersion index",
        "1.515 for oil, 1.47 for glycerol, 1.33 for water and 1 for air.", None),
    Parameter("sample", "number", "Sample index",
        "Of the mounting medium; by default the immersion's.", None),
    Parameter("depth", "number", "Depth", "Of the specimen below the coverslip.", 0, unit="µm"),
    Parameter("first_plane", "choice", "First plane",
        "Where the stack begins. With a depth, the PSF leans one way along z.", None,
        {"coverslip": "Nearest the coverslip", "deepest": "Deepest in the sample"}),
    Parameter("pinhole", "number", "Pinhole", "For a confocal or a spinning disc, in Airy units.",
        None, unit="Airy units"),
    Parameter("sheet", "number", "Sheet thickness",
        "The light sheet's full thickness at half height, in micrometres.", None, unit="µm",
        per_channel=True),
    Parameter("lateral_width", "number", "Lateral width",
        "The PSF's full width at half height along x and y, in micrometres.", None, unit="µm",
        per_channel=True),
    Parameter("axial_width", "number", "Axial width",
        "The PSF's full width at half height along z, in micrometres.", None, unit="µm",
        per_channel=True),
)}
# fmt: on
WIDTH_KEYS = ("lateral_width", "axial_width")
_OF_ALL_OPTICS = ("na", "immersion", "sample", "depth", "first_plane")
_PER_CHANNEL = ("shape", *(name for name, one in OPTICS.items() if one.per_channel))

# A microscope as a recipe describes it: its kind as "shape", and unchecked values for `OPTICS`.
OpticsDescription = Mapping[str, Any]


class ChannelOptics(NamedTuple):
    """The microscope of one channel.

    Attributes
    ----------
    kind
        A key of `KINDS`, or `WIDTHS`.
    values
        Those of `OPTICS` that this kind heeds, as far as they are known.
    stated_kind
        The kind in the file, which may have no model; "" if it names none.
    stand_ins
        Words for what had to be made up for the kind and its light.
    """

    kind: str
    values: dict[str, Any]
    stated_kind: str
    stand_ins: tuple[str, ...]

    @property
    def is_lopsided(self) -> bool:
        """Whether a depth in a medium other than the immersion makes the PSF lean along z."""
        immersion = self.values.get("immersion", OIL)
        return bool(self.values.get("depth")) and self.values.get("sample", immersion) != immersion

    @property
    def lacks_direction(self) -> bool:
        """Whether the PSF of a stack depends on a direction that nobody has given."""
        return self.is_lopsided and "first_plane" not in self.values

    def guesses(self, *, is_stack: bool) -> list[str]:
        """Return in words what the PSF takes for granted, as neither the user nor the file says."""
        unknown = set(keywords_of(self.kind)) - self.values.keys()
        lacking = {
            "oil immersion": "immersion" in unknown,
            "a pinhole of 1 Airy unit": "pinhole" in unknown,
            "a stack that begins at the coverslip": is_stack and self.lacks_direction,
        }
        return [*self.stand_ins, *(words for words, lacks in lacking.items() if lacks)]

    def doubts(self, *, is_stack: bool) -> list[Finding]:
        """Return the findings on what was guessed, and on a microscope that is not the file's."""
        if self.kind == WIDTHS:
            return []
        findings = []
        if guesses := self.guesses(is_stack=is_stack):
            findings.append(ASSUMED_OPTICS(guesses=listed(guesses)))
        used = in_words(self.kind)
        if self.stated_kind not in ("", self.kind) and not self.stand_ins:
            mismatch = NO_MODEL if self.stated_kind in UNMODELLED else OTHER_MICROSCOPE
            findings.append(mismatch(used=used, stated=in_words(self.stated_kind)))
        if self._has_odd_excitation:
            findings.append(ODD_EXCITATION(nanometres=1000 * self.values["excitation"], used=used))
        return findings

    @property
    def _has_odd_excitation(self) -> bool:
        """Whether one photon is far longer than the emission, or two are not infrared."""
        if "excitation" not in self.values:
            return False
        if self.kind == "two_photon":
            return self.values["excitation"] < SHORTEST_INFRARED
        return self.values["excitation"] > _FAR_LONGER * self.values["wavelength"]


def keywords_of(kind: str) -> tuple[str, ...]:
    """Return those of `OPTICS` that a kind of PSF heeds."""
    return WIDTH_KEYS if kind == WIDTHS else (*_OF_ALL_OPTICS, *KINDS[kind].keywords)


def stated(image: Image) -> dict[str, Any]:
    """Return the optics in the metadata of an image's file, by the keys of `OpticsDescription`."""
    return image.format_metadata.get("optics", {})


def as_list(value: Any) -> list[Any]:
    """Return the entries of a value that may have one for each channel."""
    return list(value) if isinstance(value, list | tuple) else [value]


def unmodelled_in(image: Image) -> list[str]:
    """Return the names of the kinds of microscope in an image's file that have no model."""
    kinds = dict.fromkeys(as_list(stated(image).get("shape")))
    return [in_words(kind) for kind in kinds if kind in UNMODELLED]


def is_of_a_microscope(image: Image) -> bool:
    """Whether an image's file states optics, or pixels that are finer than any MRI scanner's."""
    side, unit = image.spacing[-1], image.units[-1]
    is_fine = is_length(unit) and converted(side, unit, "µm") < _FINEST_MRI_PIXEL
    return is_fine or bool(stated(image))


def for_channels(given: OpticsDescription, image: Image) -> list[ChannelOptics]:
    """Return the optics for all channels, or for each. What is not given is as the file says."""
    for key in given:
        checks.choice("A key of psf", key, ("shape", *OPTICS))
    typed = {key: value for key, value in given.items() if value is not None}
    in_file = stated(image)
    counts = {len(as_list(typed[key])) for key in _PER_CHANNEL if key in typed} - {1}
    if len(counts) > 1 or 0 in counts:
        entries = listed(counted(count, "value") for count in sorted(counts))
        raise InputError(
            f"The PSF has lists of {entries}; give one value for all channels, or one for each."
        )
    count_in_file = max(len(as_list(in_file.get(key))) for key in _PER_CHANNEL)
    count = max(counts, default=count_in_file)
    channels = [
        _channel(_entries(typed, index, count), _entries(in_file, index, count), in_file)
        for index in range(count)
    ]
    are_alike = all(channel == channels[0] for channel in channels)
    return channels[:1] if are_alike and not counts else channels


def _entries(description: OpticsDescription, index: int, count: int) -> dict[str, Any]:
    """Return the values for one of `count` channels. A list of another length gives none."""
    entries = dict(description)
    for key in description.keys() & _PER_CHANNEL:
        values = as_list(entries.pop(key))
        if len(values) in (1, count) and values[index % len(values)] is not None:
            entries[key] = values[index % len(values)]
    return entries


def _channel(
    typed: dict[str, Any], in_file: dict[str, Any], whole_file: OpticsDescription
) -> ChannelOptics:
    """Return one channel's optics from its typed values and those in the file.

    A kind that was typed must come with all that it needs. For the file's, that is made up.
    """
    stated_kind = in_file.get("shape", "")
    known = in_file | typed
    stand_ins = []
    if "shape" in typed:
        kind = checks.choice("psf.shape", typed["shape"], (*KINDS, WIDTHS))
    elif typed.keys() & WIDTH_KEYS and _takes_widths(stated_kind, whole_file):
        kind = WIDTHS
    elif stated_kind in UNMODELLED:
        kind = UNMODELLED[stated_kind].nearest
    elif stated_kind == "light_sheet" and "sheet" not in known:
        kind = "widefield"
        stand_ins.append("a light sheet so thick that its PSF is a widefield's")
    elif not (kind := stated_kind):
        kind = "widefield"
        stand_ins.append("a widefield microscope")

    if "excitation" not in typed and not _suits_laser_in_file(kind, stated_kind, typed):
        known.pop("excitation", None)
    lacks_laser = kind == "two_photon" and "excitation" not in known
    if lacks_laser and "shape" not in typed and "wavelength" in known:
        emission = checks.number("wavelength", known["wavelength"])
        known["excitation"] = round(_TWO_PHOTON_RATIO * emission, 2)
        stand_ins.append(f"an excitation at {1000 * known['excitation']:.0f} nm")
    values = {name: known[name] for name in keywords_of(kind) if name in known}
    return ChannelOptics(kind, values, stated_kind, tuple(stand_ins))


def _takes_widths(stated_kind: str, whole_file: OpticsDescription) -> bool:
    """Whether widths that came without a kind are for a channel: all, or those without a model."""
    kinds = as_list(whole_file.get("shape"))
    return stated_kind in UNMODELLED or not UNMODELLED.keys() & kinds


def _suits_laser_in_file(kind: str, stated_kind: str, typed: OpticsDescription) -> bool:
    """Whether the file's excitation holds: with as many photons, and for one with its emission."""
    if "two_photon" in (kind, stated_kind):
        return kind == stated_kind
    return "wavelength" not in typed
