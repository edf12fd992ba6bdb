"""What a run can find: each kind of finding, with its level and the template of its sentence."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

from napari_tv.core.errors import InputWarning, warn
from napari_tv.core.message import Message, Phrase
from napari_tv.core.words import listed


class Gravity(IntEnum):
    """How much a finding matters. All but notes are warnings.

    A warning means that this result may be wrong, and that the user can do something about it.
    """

    NOTE = 0
    DOUBT = 1  # the result may be wrong
    MISTAKE = 2  # an input or a setting is wrong, and so the result probably is
    FAULT = 3  # the result was seen to be wrong


@dataclass(frozen=True)
class Finding:
    """Something that a run found or chose. ``str(finding)`` says it in a sentence.

    Attributes
    ----------
    kind
        What it is about, such as ``"noise"``, ``"unsure_noise"`` or ``"hot_pixels"``.
    level
        ``"note"``, or ``"warning"`` if the result may be wrong and something can be done.
    values
        Its numbers.
    names
        What else it speaks of, such as a model or a file.
    channel
        With ``separate_axis``, the channel that it concerns.
    where
        If it stands for the findings of several channels or layers: those, in words.
    """

    kind: str
    level: str
    values: dict[str, float]
    names: dict[str, str]
    _wording: "Kind" = field(repr=False)
    channel: int | None = None
    where: str = field(default="", repr=False)

    @property
    def message(self) -> Message:
        """Its sentence, for an interface to word."""
        sentence = self._with_facts(self._wording.sentence)
        where = self.where if self.channel is None else f"Channel {self.channel}"
        return Message("{where}: {sentence}", where=where, sentence=sentence) if where else sentence

    @property
    def gravity(self) -> Gravity:
        """How much it matters, in finer steps than `level`."""
        return self._wording.gravity

    @property
    def headline(self) -> str:
        """For a fault: what is wrong with the result, in a few words that follow "but"."""
        return self._wording.headline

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
    headline
        See `Finding.headline`.
    """

    name: str
    sentence: str
    gravity: Gravity = Gravity.NOTE
    phrase: str = ""
    noted: bool = True
    issued: bool = False
    remedy: Phrase | None = None
    headline: str = ""

    def __call__(self, **facts: float | str) -> Finding:
        names = {key: fact for key, fact in facts.items() if isinstance(fact, str)}
        values = {key: fact for key, fact in facts.items() if not isinstance(fact, str)}
        level = "warning" if self.gravity else "note"
        return Finding(self.name, level, values, names, self)

    def among(self, found: Iterable[Finding]) -> bool:
        """Whether one of some findings is of this kind."""
        return any(finding._wording == self for finding in found)


def issue(found: Iterable[Finding]) -> None:
    """Give the caller a Python warning for each finding whose kind is `issued`."""
    for finding in found:
        if finding._wording.issued:
            warn(InputWarning(finding))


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
    """Return the findings that make up `Result.notes`, the gravest first."""
    return gravest_first(x for x in found if x._wording.noted and not x._wording.phrase)


def gravest_first(found: Iterable[Finding]) -> list[Finding]:
    """Return some findings in the order in which they should be read."""
    return sorted(found, key=lambda finding: -finding.gravity)


def headlines(found: Iterable[Finding]) -> list[str]:
    """Return what was seen to be wrong with a result, in a few words for each kind of fault."""
    return list(dict.fromkeys(finding.headline for finding in found if finding.headline))


def gravity_of(warning: object) -> Gravity:
    """Return how much a finding or a Python warning matters. Plain text counts as a doubt."""
    said = warning.message if isinstance(warning, InputWarning) else warning
    return said.gravity if isinstance(said, Finding) else Gravity.DOUBT


def not_among(found: Sequence[Finding], warnings: Iterable[Warning]) -> list[Warning]:
    """Return the Python warnings that do not merely repeat some kind of finding."""

    def repeats(warning: Warning) -> bool:
        said = getattr(warning, "message", None)
        return isinstance(said, Finding) and said._wording.among(found)

    return [warning for warning in warnings if not repeats(warning)]


def once_each(by_place: Mapping[str, Iterable[Finding]], places: int) -> list[Finding]:
    """Return one finding of each kind for all channels, the gravest first.

    `by_place` has the findings of each named layer or file. They have so many `places` in all, as
    each channel is one. A finding names those that it concerns, unless it concerns all alike.
    """
    alike: dict[tuple[Kind, tuple[str, ...]], dict[str, Finding]] = {}
    for name, found in by_place.items():
        for finding in found:
            place = name if finding.channel is None else f"Channel {finding.channel}"
            key = finding._wording, tuple(finding.names.values())
            alike.setdefault(key, {})[place] = replace(finding, channel=None)
    return gravest_first(_for_all(each, places) for each in alike.values())


def _for_all(by_place: Mapping[str, Finding], places: int) -> Finding:
    """Return the finding that stands for those of one kind in several places. Counts add up."""
    (first_place, first), *_ = by_place.items()
    if "count" in first.values and not first.names:
        total = sum(finding.values["count"] for finding in by_place.values())
        first = replace(first, values=first.values | {"count": total})
    elif len({str(finding) for finding in by_place.values()}) > 1:
        others = listed(list(by_place)[1:])
        return replace(first, where=f"{first_place}, and likewise {others}")
    return replace(first, where=listed(by_place) if len(by_place) < places else "")


def _issued(
    name: str, sentence: str, gravity: Gravity, *, noted: bool = False, remedy: Phrase | None = None
) -> Kind:
    """Return a kind of finding that a script gets as a Python warning."""
    return Kind(name, sentence, gravity, noted=noted, issued=True, remedy=remedy)


def _on_the_blur(sentence: str, name: str = "unsure_blur") -> Kind:
    """Return a kind of doubt about a PSF that was found from the picture."""
    return _issued(name, sentence, Gravity.DOUBT, noted=True)


def _fault(name: str, headline: str, sentence: str) -> Kind:
    """Return a kind of finding that comes from comparing a result with its input."""
    advice = "Try a smaller weight, and check the other settings."
    return Kind(name, f"{sentence} {advice}", Gravity.FAULT, headline=headline)


NOTE, DOUBT, MISTAKE, FAULT = Gravity

# fmt: off
BLANK = _fault("blank", "the result is blank", "The result is blank, though the image is not.")
LOST_CONTRAST = _fault("lost_contrast", "most of the contrast is lost", "The result keeps only "
    "{kept:.0%} of the image's contrast.")
LOST_LIGHT = _fault("lost_light", "most of the light is lost", "The result keeps only {kept:.0%} "
    "of the image's light.")
UNEXPLAINED = _fault("unexplained", "the result does not fit the data", "What the result leaves "
    "unexplained is {excess:.2g} times the noise, so it has lost or changed real detail.")
CHANGED_CLEAN_IMAGE = _fault("unexplained", "the result does not fit the data", "The image has no "
    "noise, but the result misses it by {misfit:.3g}, so it has lost or changed real detail.")
FAULTS = (BLANK, LOST_CONTRAST, LOST_LIGHT, UNEXPLAINED, CHANGED_CLEAN_IMAGE)

NOISE = Kind("noise", "The noise is {level:.3g}.", phrase="noise {level:.3g}")
NO_NOISE = Kind("noise", "No noise was found.", phrase="no noise")
PHOTON_NOISE = Kind("photon_noise", "The noise grows with the signal.",
    phrase=", growing with the signal")
UNEVEN_NOISE = Kind("uneven_noise", "The noise varies with the brightness.",
    phrase=", varying with the brightness")
CORRELATED_NOISE = Kind("correlated_noise", "The noise of neighbours is correlated by "
    "{neighbours:.1f}.", phrase=", correlated {neighbours:.1f} between neighbours")
UNSURE_NOISE = Kind("unsure_noise", "The noise level is unsure: {reason}.", DOUBT,
    " (unsure: {reason})")
HIDDEN_NOISE = Kind("unsure_noise", "The automatic weight is unsure: here noise is hard to tell "
    "from detail. Try other weights, or mark some even area as the noise region.", DOUBT,
    " (unsure: here noise is hard to tell from detail)")
ROUGH_REGION = Kind("rough_region", "The noise region is {excess:.0f} times as rough as the noise "
    "seems elsewhere; make sure that it holds no edge.", MISTAKE)
RICIAN_BACKGROUND = Kind("rician_background", "The background looks like that of magnitude MRI. "
    "If it is, the Rician noise model takes away the grey floor.")
RICIAN_FLOOR = Kind("rician_floor", "Took away the floor that Rician noise of {level:.3g} leaves.")
COILS_FLOOR = Kind("rician_floor", "Took away the floor that noise of {level:.3g} leaves in a root "
    "sum of squares of {coils:.3g} coils.")
NO_AIR = Kind("no_air", "No even air was found to count the coils in, so one was assumed. If a "
    "floor is left, give {@coils}.")
NOISE_MAP = Kind("noise_map", "The noise varies from place to place, and the weight follows it.")
HOT_PIXELS = Kind("hot_pixels", "Left in the image: {count:,} hot or dead pixel{s}.", DOUBT,
    ", and {count:,} hot or dead pixel{s}")
FAINT_HOT_PIXELS = HOT_PIXELS._replace(gravity=NOTE)
WRAPS_AROUND = Kind("wraps_around", "The values seem to wrap around, as a phase or an angle does. "
    "If so, the result is wrong along the jumps: set {@period} to {period:.6g}.", MISTAKE)
NOT_WRAPPED = Kind("not_wrapped", "The values span {turns:.3g} times the {@period}, and the result "
    "is wrapped into one turn. Unless they are angles, leave it out.", FAULT,
    headline="the values do not fit the period")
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
MOTION_FOLLOWED = Kind("motion", "The scene moves by up to {farthest:.1f} pixels, and was "
    "followed.")
STABILISED = Kind("stabilised", "The scene is held where it lies in the first frame. What a frame "
    "does not show of that is repeated from the frame before.")
UNSURE_SHIFTS = Kind("unsure_shifts", "The scene has changed or is too faint in {count} frame{s}, "
    "which may be held in the wrong place.", DOUBT)
LINE_SHIFT = Kind("line_shift", "Every other line was shifted by {shift:g} pixels, as in a two-way "
    "scan. That was undone.")
FRAMES_ALIKE = Kind("frames_alike", "The frames are much alike. If they are a time lapse or "
    "repeats, denoising them together would remove more noise.")
OBLONG_PIXELS = _issued("oblong_pixels", "The pixels are {height:.3g} by {width:.3g}, but model "
    "{model:choice} took them for square; ROF1 and TGV heed their shape.", DOUBT)

STRIPES = Kind("stripes", "{what} at {angle:.1f}°, about {length:.0f} pixels long.")
CROSSING_STRIPES = Kind("stripes", "{what} at {angle:.1f}° that cross the image.")
FAULTY_LINES = Kind("stripes", "{lines} ({angle:.1f}°) that each have their own {fault}.")
RINGS = Kind("stripes", "Rings around row {row:.1f}, column {column:.1f}.")
RIPPLE = Kind("stripes", "A ripple at {angle:.1f}°, with a period of {period:.3g} pixels.")
BROKEN_LINES = Kind("broken_lines", "Interpolated from the neighbours: {count} line{s} that no "
    "offset or gain could mend.")
LEVELLED = Kind("levelled", "The lines were given one background. Any true slope across them has "
    "gone too.")
COULD_BE_LEVELLED = Kind("could_be_levelled", "The background changes from line to line, and that "
    "was kept. If it is drift, as in an AFM, use {@flatten}.")
UNEVEN_LINES = Kind("unsure_stripes", "Many lines have no even background, so {@flatten} has taken "
    "a part of the specimen.", DOUBT)
OTHER_STRIPES = Kind("other_stripes", "Stripes at {angle:.0f}° are still there; run again on the "
    "result.")
PATTERN_LEFT = Kind("stripes_left", "About {share:.0%} of the pattern's amplitude is left.")
STREAKS_LEFT = Kind("stripes_left", "About {share:.0%} of the streaks' contrast from line to "
    "line is left. Broad bands stay.")
MOST_STRIPES_LEFT = Kind("stripes_left", "About {share:.0%} of the pattern's amplitude is left. "
    "Try another {@pattern}, or a larger {@weight}.", DOUBT)
PATTERN_NOT_SEEN = Kind("unsure_stripes", "This image does not clearly show the stripes that were "
    "asked for, so what was removed may belong to the specimen.", DOUBT)
NO_STRIPES = Kind("no_stripes", "No stripes were found, so the image is as it was. If you see "
    "some, give their angle or their pattern.")
UNSURE_STRIPES = Kind("unsure_stripes", "These lines may belong to the specimen; look at the error "
    "map.", DOUBT)
MOSTLY_STRIPES = Kind("unsure_stripes", "The lines made up most of the image's contrast. Make sure "
    "in the error map that they are not the specimen.", DOUBT)
SEES_RIPPLE = Kind("stripes", "There is a ripple with a period of {period:.3g} pixels, which "
    'denoising leaves. Take it out first with "Remove stripes" (destripe).')
SEES_STRIPES = Kind("stripes", "There are stripes at {angle:.0f}°, which denoising leaves. Take "
    'them out first with "Remove stripes" (destripe).')

CLIPPED = Kind("clipped", "Clipped {count:,} value{s}: the result spans {low:,.0f} to {high:,.0f}, "
    "more than {type} holds. To lose none, keep it as floats, or {remedy}.",
    MISTAKE, remedy=Phrase.SCALE_TO_FIT)
SCALED_TO_FIT = _issued("scaled_to_fit", "To fit, each value was multiplied by {factor:.6g}, and "
    "{shift:.6g} added.", NOTE)
NOT_KEPT = _issued("not_kept", "The result does not keep the input's {things}.", NOTE)
NOT_IN_THE_FORMAT = _issued("not_kept", "A {ending} file cannot hold the {things}; left out.", NOTE)
LACKING_PLANES = _issued("lacking_planes", "The file lacks {count} plane{s} of this image, left "
    "as {filling}. Check that the acquisition was whole.", DOUBT)
STOPPED_EARLY = _issued("stopped_early", "The acquisition was stopped after {count} of its "
    "{planned} frames.", NOTE)
MOSAIC_GAPS = _issued("mosaic_gaps", "Up to {share:.0%} of a plane lies outside the mosaic's "
    "tiles, and is 0.", NOTE)
AXIS_AS_SPACE = _issued("axis_as_space", "The axis {name!r} is smoothed along as if it were space. "
    "If it is not, give {argument}.", MISTAKE, noted=True)
OTHER_DOUBT = Kind("other_doubt", "{words}", DOUBT)
FIRST_SCENE = _issued("first_scene", "The file holds {count} images, and only the first was "
    "restored. Give scene to choose one.", DOUBT)
NO_TIME_AXIS = _issued("no_time_axis", "It has no axis of time, so there are no neighbouring "
    "frames to use.", NOTE)

UNCERTAINTY = Kind("uncertainty", "The expected error of a pixel is {rms:.3g}, as an rms.")

COARSE_SAMPLING = _issued("coarse_sampling", "The image is sampled too coarsely for these optics, "
    "at {sides} µm against {needed}; deconvolution can remove haze, but will add little detail.",
    NOTE)
ASSUMED_OPTICS = Kind("assumed_optics", "Neither typed nor in the file, so assumed: {guesses}.",
    DOUBT)
OTHER_MICROSCOPE = Kind("other_microscope", "The PSF is {used}, but the file says {stated}.",
    MISTAKE)
NO_MODEL_FOR = ("The file says {stated}. There is no model for this: use beads or type its widths "
    "at half height.")
NO_MODEL = Kind("no_model", NO_MODEL_FOR + " The PSF is {used} instead.", MISTAKE)
ODD_EXCITATION = Kind("odd_excitation", "An excitation at {nanometres:.4g} nm does not suit a "
    "{used} microscope with this emission; check the laser's wavelength and the kind.", MISTAKE)
DECONVOLVED_INPUT = Kind("deconvolved_input", "{source} says that it has been deconvolved "
    "already. Use the raw one: a second pass breaks structures into dots.", MISTAKE)
DETECTOR = Kind("detector", "A photon counts about {gain:.3g}, over a background of "
    "{background:.4g}.")
UNMEASURED_GAIN = Kind("detector", "The background is {background:.4g}. The value of a photon "
    "cannot be measured in this image, and the result does not depend on it.")
GIVEN_GAIN = Kind("detector", "The background is {background:.4g}, and the gain is {gain:.3g} as "
    "given.")
BELOW_BACKGROUND = Kind("below_background", "{share:.0%} of the image is darker than the given "
    "background of {background:.4g}, and comes out flat. Give a lower background.", MISTAKE)
BEADS = Kind("beads", "{summary}.")
FITTED_OPTICS = Kind("fitted_optics", "{summary}.")
PSF_PROBLEMS = _issued("psf_problems", "Check the PSF: {problems}. It was used as it is; "
    "{remedy}.", MISTAKE, remedy=Phrase.CLEAN_THE_PSF)
PSF_TOO_WIDE = Kind("misfit", "The image has finer detail than this PSF lets through, so the PSF "
    "was narrowed to {scale:.0%} of its widths. That is a makeshift; check the PSF.", DOUBT)
PSF_DOES_NOT_FIT = Kind("misfit", "No specimen would give this image under this PSF, so check the "
    "PSF: the kind of microscope, the NA and the voxel size.", FAULT,
    headline="the PSF does not fit")
FOUND_BLUR = {
    shape: Kind("found_blur", sentence) for shape, sentence in (
        ("none", "No blur was found, so nothing was sharpened."),
        ("gaussian", "The blur is a Gaussian with a sigma of {size:.3g} pixels."),
        ("disc", "The blur is a disc (out of focus) with a radius of {size:.3g} pixels."),
        ("motion", "The blur is a line (motion) of {size:.3g} pixels, at {angle:.0f}°."),
        ("free", "The blur is irregular, from camera shake or the lens: {width} pixels wide and "
            "{height} high."),
    )
}
NO_EDGES = _on_the_blur("Nothing was sharpened: there are too few edges to tell the blur by.")
UNCONFIRMED_BLUR = _on_the_blur("Nothing was sharpened. The picture may be blurred, at least in "
    "places, but no one PSF was found that explains it.")
LIGHTS_HIDE_BLUR = _on_the_blur("Nothing was sharpened, but lights in a dark picture can hide a "
    "blur from the search. If they are streaks of one shape, cut one out and give it as {@psf}.")
UNSURE_BLUR = _on_the_blur("The blur is unsure; look for ripples beside edges.")
SLIGHT_BLUR = _on_the_blur("So slight a blur may be the scene's own softness. If the result looks "
    "oversharpened, give a narrower Gaussian.")
LARGER_BLUR = _on_the_blur("The blur seems to span {size} pixels, more than {@psf_size} allows.")
SMALL_REGION = _on_the_blur("So small an area shows only a small blur, and that roughly.")
UNEVEN_BLUR = _on_the_blur("The blur changes from place to place, so the PSF suits only a part.",
    "uneven_blur")
TRY_A_REGION = Kind("try_a_region", "To say where to look for the blur, {remedy}.",
    remedy=Phrase.MARK_A_REGION)
LIGHTS_SPARED = Kind("lights_spared", "Burnt-out lights that would ring were left as they are: "
    "{share:.2%} of the pixels.")
RIPPLES = Kind("ripples", "Beside some bright edges the result has ripples, which go below black. "
    "{@nonnegative} damps them.", DOUBT)
FEW_PLANES = Kind("few_planes", "With only {planes} planes, light from beyond the stack is hard to "
    "place. Trust the middle more than the first and the last plane.")
ONLY_NOISE = Kind("only_noise", "Nothing stands out from the noise, so the result is flat.")
SPECKS = Kind("specks", "In empty areas, noise has turned into specks with values up to about "
    "{height:.3g}. Trust no spot that is as dim, or smooth more.")
COUNTS_AS_GAUSSIAN = Kind("looks_like_photons", "The noise looks like that of photon counts. For "
    "a result on those that neither rings nor falls below the background, {remedy}.",
    remedy=Phrase.USE_PHOTON_NOISE)
DENOISED_INPUT = _issued("denoised_input", "Hardly any noise is left to judge the weight by, so "
    "the result may be too sharp. If the image was denoised, deblur the raw one instead: that "
    "removes the noise too.", DOUBT)

UNDERSAMPLED = Kind("undersampled", "This is an image and no k-space, so it was undersampled at "
    "a rate of {rate:g}; give a rate or a mask for other samples.")
CENTRE_AT_CORNER = _issued("centre_at_corner", "{@kspace} has its centre at the corner; {remedy}.",
    MISTAKE, remedy=Phrase.SHIFT_KSPACE)
SCAN_MISFIT = Kind("misfit", "The model does not explain the data{where}: the misfit is "
    "{excess:.2g} times the noise. Distrust the image; the cause may be {causes}, or "
    "sensitivities that do not fit.", FAULT, issued=True,
    headline="the result does not fit the data")
TWO_SETS = Kind("two_map_sets", "The data need two sets of maps, as an object that folds over "
    "does.")
MAPS_FROM = Kind("maps_source", "The sensitivities come from {source}.")
COIL_AXIS = Kind("coil_axis", "Axis {axis} was taken for {coils} coils, and the rest for "
    "separate slices or frames{hint}.")
AXES_TAKEN = Kind("kspace_axes", "The array of {shape} names no axes; they were taken for {roles}.")
NO_CENTRE = Kind("no_centre", "These samples have no bright centre, as k-space has. They may be "
    "an image, or their axes may have been misread.", MISTAKE)
OTHER_SCANS = Kind("other_scans", "The scan is {used}; the file also holds {others}.")
LINES_OUTSIDE = Kind("lines_outside", "Left out: {count} line{s} outside the header's matrix.")
USER_COUNTERS = Kind("user_counters", "The lines' user counters differ, and {outcome}.")
PARTIAL_FOURIER = Kind("partial_fourier", "One side of k-space is missing (partial Fourier), so "
    "the image was held to a smooth phase.")
GRADIENT_DELAYS = Kind("gradient_delays", "The spokes were corrected for gradient delays of "
    "{first:.2f} and {second:.2f} samples along the two axes, and {between:.2f} between them.")
SMALL_CENTRE = Kind("small_centre", "The fully sampled centre of k-space is only {sides}, too "
    "small for good maps of the coils, so expect ghosts. Make it at least {enough} each way, or "
    "give {@sensitivities}.", DOUBT)
UNSHARED_SAMPLES = Kind("unshared_samples", "The {entries} entries along axis {axis} have "
    "different samples, so they cannot be coils; they were taken for time. Say what each axis is.",
    MISTAKE)
NOT_SCORED = Kind("not_scored", "The scan was undersampled already, so there is no truth to score "
    "against; give a {@reference}.", DOUBT)
OTHER_SAMPLES = Kind("other_samples", "The {@other} was first scored on other samples, or on "
    "another slice. It is comparable only on those that it was made from.", MISTAKE)
REFERENCE_SCALED = Kind("reference_scaled", "The reference has another scale, and was multiplied "
    "by {factor:.3g}.")
_OWN_NOISE = "The reference has noise of its own, of {level:.3g}, which is {snr:.1f} dB below it."
REFERENCE_NOISE = Kind("reference_noise", _OWN_NOISE)
NOISY_REFERENCE = Kind("reference_noise", _OWN_NOISE + " Scores near that reward keeping the "
    "noise, as zero filling does.", DOUBT)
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
    "units.", MISTAKE)
SPOKES_LEFT_OVER = Kind("spokes_left_over", "Spokes at the end that fill no frame were left "
    "out: {count}.")
# fmt: on
