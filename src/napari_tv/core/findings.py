"""What a run can find: each kind of finding, with its level and the template of its sentence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from napari_tv.core.errors import InputWarning, warn
from napari_tv.core.message import Message, Phrase


@dataclass(frozen=True)
class Finding:
    """Something that a run found or chose. ``str(finding)`` says it in a sentence.

    Attributes
    ----------
    kind
        What it is about, such as ``"noise"``, ``"unsure_noise"`` or ``"hot_pixels"``.
    level
        ``"note"``, or ``"warning"`` if the result may not be what was wanted.
    values
        Its numbers.
    names
        What else it speaks of, such as a model or a file.
    channel
        With ``separate_axis``, the channel that it concerns.
    """

    kind: str
    level: str
    values: dict[str, float]
    names: dict[str, str]
    _wording: "Kind" = field(repr=False)
    channel: int | None = None

    @property
    def message(self) -> Message:
        """Its sentence, for an interface to word."""
        sentence = self._with_facts(self._wording.sentence)
        if self.channel is None:
            return sentence
        return Message("Channel {channel}: {sentence}", channel=self.channel, sentence=sentence)

    def __str__(self) -> str:
        return str(self.message)

    def _with_facts(self, template: str) -> Message:
        plural = "" if self.values.get("count") == 1 else "s"
        return Message(template, **self.values, **self.names, s=plural, remedy=self._wording.remedy)


class Kind(NamedTuple):
    """A kind of finding. Call it with the values and names to make one.

    Attributes
    ----------
    sentence, remedy
        The template of its `Message`, and the advice that stands for ``{remedy}`` in that.
    phrase
        If it describes the noise: the template of its part of `Result.noise`.
    noted
        Whether it goes into `Result.notes`, unless it has a `phrase`.
    issued
        Whether a script also gets it as an `InputWarning`.
    """

    name: str
    sentence: str
    level: str = "note"
    phrase: str = ""
    noted: bool = True
    issued: bool = False
    remedy: Phrase | None = None

    def __call__(self, **facts: float | str) -> Finding:
        names = {key: fact for key, fact in facts.items() if isinstance(fact, str)}
        values = {key: fact for key, fact in facts.items() if not isinstance(fact, str)}
        return Finding(self.name, self.level, values, names, self)

    def among(self, found: Iterable[Finding]) -> bool:
        """Whether one of some findings is of this kind."""
        return any(finding._wording == self for finding in found)


def issue(found: Iterable[Finding]) -> None:
    """Give the caller a Python warning for each finding whose kind is `issued`."""
    for finding in found:
        if finding._wording.issued:
            warn(InputWarning(finding.message))


def noise_level(found: Iterable[Finding]) -> float | None:
    """Return the noise's standard deviation among one channel's findings, if it was measured."""
    return next((x.values["level"] for x in found if x.kind == NOISE.name), None)


def noise_line(found: Sequence[Finding]) -> str | None:
    """Return the findings on the noise as one line, which is `Result.noise`."""
    by_channel: dict[int | None, str] = {}
    for finding in found:
        if finding._wording.phrase:
            phrase = str(finding._with_facts(finding._wording.phrase))
            by_channel[finding.channel] = by_channel.get(finding.channel, "") + phrase
    lines = [
        line if channel is None else f"{line} in channel {channel}"
        for channel, line in by_channel.items()
    ]
    return "; ".join(lines) or None


def noted(found: Iterable[Finding]) -> list[Finding]:
    """Return the findings that make up `Result.notes`."""
    return [x for x in found if x._wording.noted and not x._wording.phrase]


def _issued(name: str, sentence: str, *, noted: bool = False, remedy: Phrase | None = None) -> Kind:
    """Return a kind of finding that a script gets as a Python warning."""
    return Kind(name, sentence, "warning", noted=noted, issued=True, remedy=remedy)


# fmt: off
NOISE = Kind("noise", "The noise is {level:.3g}.", phrase="noise {level:.3g}")
NO_NOISE = Kind("noise", "No noise was found.", phrase="no noise")
PHOTON_NOISE = Kind("photon_noise", "The noise grows with the signal.",
    phrase=", growing with the signal")
UNEVEN_NOISE = Kind("uneven_noise", "The noise varies with the brightness.",
    phrase=", varying with the brightness")
CORRELATED_NOISE = Kind("correlated_noise", "The noise of neighbours is correlated by "
    "{neighbours:.1f}.", phrase=", correlated {neighbours:.1f} between neighbours")
UNSURE_NOISE = Kind("unsure_noise", "The noise level is unsure: {reason}.", "warning",
    " (unsure: {reason})")
HIDDEN_NOISE = Kind("unsure_noise", "The automatic weight is unsure: here noise is hard to tell "
    "from detail. Try other weights, or mark some even area as the noise region.", "warning",
    " (unsure: here noise is hard to tell from detail)")
ROUGH_REGION = Kind("rough_region", "The noise region is {excess:.0f} times as rough as the noise "
    "seems elsewhere; make sure that it holds no edge.", "warning")
RICIAN_BACKGROUND = Kind("rician_background", "The background looks like that of magnitude MRI. "
    "If it is, the Rician noise model takes away the grey floor.")
RICIAN_FLOOR = Kind("rician_floor", "Took away the floor that Rician noise of {level:.3g} leaves.")
HOT_PIXELS = Kind("hot_pixels", "Left in the image: {count:,} hot or dead pixel{s}.", "warning",
    ", and {count:,} hot or dead pixel{s}")
LEFT_OUT = {
    kind: Kind(f"{kind}_pixels", f"Left out of the fit: {{count:,}} {words} pixel{{s}}.")
    for kind, words in (("hot", "hot or dead"), ("saturated", "saturated"), ("padding", "padding"))
}
MODEL_TIED = Kind("model_choice", "Chose {model}: {other} would do no better.")
MODEL_AHEAD = Kind("model_choice", "Chose {model}, which suits {scene}: less error than with "
    "{other}.")
MODEL_CHOSEN = Kind("model_choice", "Chose {model}, which suits {scene}: expected error "
    "{error:.3g}, against {other_error:.3g} with {other}.")
OVERRULED = Kind("overruled", "Pixels that were held out overruled the first guess, {first_model} "
    "at {first_weight:.3g}: {model} at {weight:.3g} has less error.")
FRAMES_TOGETHER = Kind("frames_together", "Denoised the frames together, by {model} (time "
    "weight {time_weight:.4g}).")
FRAMES_APART = Kind("frames_apart", "The scene changes too fast for neighbouring frames to help, "
    "so each was denoised alone.")
FLASH_KEPT = Kind("flash_kept", "A flash in one frame keeps {share:.0%} of its brightness, if it "
    "is 7 pixels wide and 5 times the noise.")
JUMPED_FRAMES = Kind("jumped_frames", "Shifted against the others, and so perhaps flat or false in "
    "places: frame{s} {frames}. Register the movie first.", "warning")
FRAMES_ALIKE = Kind("frames_alike", "The frames are much alike. If they are a time lapse or "
    "repeats, denoising them together would remove more noise.")
OBLONG_PIXELS = _issued("oblong_pixels", "The pixels are {height:.3g} by {width:.3g}, but model "
    "{model:choice} took them for square; ROF1 and TGV heed their shape.")

STRIPES = Kind("stripes", "Removed {what} at {angle:.1f}°, about {length:.0f} pixels long.")
CROSSING_STRIPES = Kind("stripes", "Removed {what} at {angle:.1f}° that cross the image.")
NO_STRIPES = Kind("no_stripes", "No stripes were found, so the image is as it was. If you see "
    "some, give their angle.")
UNSURE_STRIPES = Kind("unsure_stripes", "These lines may belong to the specimen; look at the error "
    "map.", "warning")
MOSTLY_STRIPES = Kind("unsure_stripes", "The lines made up most of the image's contrast. Make sure "
    "in the error map that they are not the specimen.", "warning")
SEES_STRIPES = Kind("stripes", "There are stripes at {angle:.0f}°, which denoising leaves. Take "
    'them out first with "Remove stripes" (destripe).')

CLIPPED = Kind("clipped", "Clipped {count:,} value{s}: the result spans {low:,.0f} to {high:,.0f}, "
    "more than {type} holds. To lose none, keep it as floats, or {remedy}.",
    "warning", remedy=Phrase.SCALE_TO_FIT)

ASSUMED_OPTICS = Kind("assumed_optics", "Neither typed nor in the file, so assumed: {guesses}.",
    "warning")
OTHER_MICROSCOPE = Kind("other_microscope", "The PSF is {used}, but the file says {stated}.",
    "warning")
DECONVOLVED_INPUT = Kind("deconvolved_input", "The file says that it has been deconvolved "
    "already. Use the raw one: a second pass breaks structures into dots.", "warning")
DETECTOR = Kind("detector", "A photon counts about {gain:.3g}, over a background of "
    "{background:.4g}.")
BELOW_BACKGROUND = Kind("below_background", "{share:.0%} of the image is darker than the given "
    "background of {background:.4g}, and comes out flat. Give a lower background.", "warning")
BEADS = Kind("beads", "{summary}.")
FITTED_OPTICS = Kind("fitted_optics", "{summary}.")
PSF_PROBLEMS = _issued("psf_problems", "Check the PSF: {problems}. It was used as it is; "
    "{remedy}.", remedy=Phrase.CLEAN_THE_PSF)
PSF_TOO_WIDE = Kind("misfit", "The image has finer detail than this PSF lets through, so check the "
    "PSF: it seems too wide.", "warning")
PSF_TOO_NARROW = Kind("misfit", "The image is softer than this PSF explains. Unless the specimen "
    "is smooth, check the PSF: it seems too narrow.", "warning")
DENOISED_INPUT = _issued("denoised_input", "Hardly any noise is left to judge the weight by, so "
    "the result may be too sharp. If the image was denoised, deblur the raw one instead: that "
    "removes the noise too.")

UNDERSAMPLED = Kind("undersampled", "This is an image and no k-space, so it was undersampled at "
    "a rate of {rate:g}; give a rate or a mask for other samples.")
CENTRE_AT_CORNER = _issued("centre_at_corner", "{@kspace} has its centre at the corner; {remedy}.",
    remedy=Phrase.SHIFT_KSPACE)
SCAN_MISFIT = _issued("misfit", "The model does not explain the data{where}: the misfit is "
    "{excess:.2g} times the noise. Distrust the image; the cause may be {causes}, or "
    "sensitivities that do not fit.", noted=True)
TWO_SETS = Kind("two_map_sets", "The data need two sets of maps, as an object that folds over "
    "does.")
MAPS_FROM = Kind("maps_source", "The sensitivities come from {source}.")
COIL_AXIS = Kind("coil_axis", "Axis {axis} was taken for {coils} coils, and the rest for "
    "separate slices or frames{hint}.")
AXES_TAKEN = Kind("kspace_axes", "The array of {shape} names no axes; they were taken for {roles}.")
NO_CENTRE = Kind("no_centre", "These samples have no bright centre, as k-space has. They may be "
    "an image, or their axes may have been misread.", "warning")
OTHER_SCANS = Kind("other_scans", "The scan is {used}; the file also holds {others}.")
LINES_OUTSIDE = Kind("lines_outside", "Left out: {count} line{s} outside the header's matrix.")
USER_COUNTERS = Kind("user_counters", "The lines' user counters differ, and {outcome}.")
PARTIAL_FOURIER = Kind("partial_fourier", "One side of k-space is missing (partial Fourier), so "
    "the image was held to a smooth phase.")
KZ_AXIS = Kind("kz_axis", "Axis {axis} of the samples peaks at its centre, and was taken for kz.")
TRAJECTORY_FILE = Kind("trajectory_file", "The trajectory is that of {file}.")
SHAPE_FROM_READOUT = Kind("shape_from_readout", "No shape was given, so the image was scaled to "
    "the readout: {side} × {side}.")
UNITLESS_TRAJECTORY = Kind("unitless_trajectory", "The trajectory spans {span}, and was scaled "
    "to the image's k-space.")
TRAJECTORY_UNIT = Kind("trajectory_unit", "The trajectory is in cycles per {unit}, and was "
    "scaled to match.")
ENCODED_FIELD = Kind("encoded_field", "The trajectory was scaled from the encoded field of view "
    "to the wanted one.")
BEYOND_THE_EDGE = Kind("beyond_the_edge", "{share:.0%} of the samples lie beyond the edge of "
    "k-space for a shape of {shape}, and were left out; check the shape and the trajectory's "
    "units.", "warning")
SPOKES_LEFT_OVER = Kind("spokes_left_over", "Spokes at the end that fill no frame were left "
    "out: {count}.")
# fmt: on
