"""What a methods text says of each task's own settings, as they were used in the channels."""

from collections.abc import Iterator, Sequence
from functools import singledispatch
from typing import Any

from napari_tv.core import findings
from napari_tv.core.findings import Finding
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.series.coupling import TIME_MODELS
from napari_tv.core.tasks.deblur.settings import DeblurSettings
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.inpaint.settings import InpaintSettings
from napari_tv.core.tasks.reconstruct.settings import ReconstructSettings
from napari_tv.core.tasks.settings import Chooser, Settings, chosen
from napari_tv.core.words import counted, listed, number, numbers
from napari_tv.messages import citations
from napari_tv.messages.citations import Citations

_CHOOSERS = {
    Chooser.NETWORK: "a network trained on simulations",
    Chooser.PREDICTION: "cross-validation on held-out pixels",
    Chooser.SURE: "Monte-Carlo SURE",
    Chooser.NETWORK_AND_SURE: "a blend of a network trained on simulations and Monte-Carlo SURE",
    Chooser.HELD_OUT: "validation on held-out pixels, which overruled a first guess",
    Chooser.SPECTRUM: "a rule on the noise and the slope of the image's spectrum",
    Chooser.SIZES: "the sizes of the faults, as measured in each plane",
    Chooser.SAMPLING: "a rule on the noise and the sampling rate",
    Chooser.NOTHING_TO_REMOVE: "a test that found nothing to remove",
}
_BLURS = {
    "none": "no blur",
    "gaussian": "a Gaussian with a standard deviation of {size} pixels",
    "disc": "a disc with a radius of {size} pixels",
    "motion": "a line with a length of {size} pixels, at {angle}°",
    "free": "a kernel of free shape, {width} pixels wide and {height} high",
}
_PAPERS = {Chooser.SURE: citations.SURE, Chooser.NETWORK_AND_SURE: citations.SURE}


def chosen_by(choosers: Sequence[Chooser], cite: Citations) -> str:
    """Return the way in which a value was chosen; for each channel in turn, if they differ."""
    ways = []
    for chooser in choosers if len(set(choosers)) > 1 else choosers[:1]:
        ways.append(_CHOOSERS.get(chooser, "the user") + cite(_PAPERS.get(chooser, "")))
    return ways[0] if len(ways) == 1 else f"{'; '.join(ways)}, for the channels in turn"


def _of_each(channels: Sequence[Settings], name: str) -> str:
    """Return a setting's number in each channel."""
    return numbers([getattr(channel, name) for channel in channels])


@singledispatch
def sentences_on(
    first: Settings, channels: Sequence[Any], found: Sequence[Finding], cite: Citations
) -> Iterator[str]:
    """Yield sentences on a task's own settings. The `first` of the `channels` tells which task."""
    yield from ()


@sentences_on.register(DenoiseSettings)
def _on_denoising(
    first: DenoiseSettings,
    channels: Sequence[DenoiseSettings],
    found: Sequence[Finding],
    cite: Citations,
) -> Iterator[str]:
    """Yield how the model was chosen, how frames were coupled, and what else was taken away."""
    if "model" in first.was_automatic:
        ways = chosen_by([channel.model_chooser for channel in channels], cite)
        yield f"The model was chosen automatically, for the least expected error, by {ways}."
    if any(channel.time_weight for channel in channels):
        models = (TIME_MODELS[channel.time_model].description for channel in channels)
        weights = _of_each(channels, "time_weight")
        ways = listed(dict.fromkeys(models))
        yield f"Frames were solved together, by {ways}, at a time weight of {weights}."
        if "time_weight" in first.was_automatic:
            choosers = [
                Chooser.HELD_OUT if channel.weight_chooser is Chooser.HELD_OUT else Chooser.SURE
                for channel in channels
            ]
            yield f"That weight was chosen by {chosen_by(choosers, cite)}."
    yield from _on_movement(first)
    if any(channel.follows_the_noise for channel in channels):
        yield "The weight was in proportion to the local noise, as measured in the image."
    if first.period:
        yield f"The values were taken as angles with a period of {number(first.period, 6)}."
    if first.noise_model == "rician":
        level = _of_each(channels, "noise_level")
        yield f"The bias of Rician noise with a standard deviation of {level} was then removed."
        if any(channel.coils != 1 for channel in channels):
            yield f"That was for a root sum of squares of {_of_each(channels, 'coils')} coils."
    yield from _on_bad_pixels(first.bad_pixels)


def _on_movement(first: DenoiseSettings) -> Iterator[str]:
    """Yield what was done about the scene's motion, and about a two-way scan."""
    if first.follow_motion:
        yield "The scene's rigid shift in each frame was found by cross-correlation, and followed."
    if first.stabilise:
        yield "The result was registered to its first frame."
    if first.line_shift:
        shift = number(chosen(first.line_shift))
        yield f"Every other line was first moved back by {shift} pixels."


@sentences_on.register(DeblurSettings)
def _on_deblurring(
    first: DeblurSettings,
    channels: Sequence[DeblurSettings],
    found: Sequence[Finding],
    cite: Citations,
) -> Iterator[str]:
    """Yield a PSF that was found, its scale, the detector, and which pixels were left out."""
    for channel in channels:
        if channel.found_blur:
            yield _on_a_found_blur(channel.found_blur)
    if any(channel.psf_scale != 1 for channel in channels):
        reason = ", the most that held-out pixels accepted" * ("psf_scale" in first.was_automatic)
        yield f"The widths of the PSF were multiplied by {_of_each(channels, 'psf_scale')}{reason}."
    if first.counts_photons:
        detector = f"a background of {_of_each(channels, 'background')} grey values"
        if not findings.UNMEASURED_GAIN.among(found):
            gain = _of_each(channels, "gain")
            detector = f"a gain of {gain} grey values per photon and {detector}"
        yield f"Noise was modelled as Poisson, with {detector}."
    if findings.LIGHTS_SPARED.among(found):
        yield "Burnt-out lights that would have rung were left out of the fit, and unchanged."
    yield from _on_bad_pixels(first.bad_pixels)


def _on_a_found_blur(blur: Blur) -> str:
    """Return the sentence on a blur's shape and size, and on the doubts about it."""
    facts = blur.description.values
    words = _BLURS[blur.shape].format(**{name: number(value) for name, value in facts.items()})
    if findings.UNEVEN_BLUR.among(blur.doubts):
        return f"The search found {words}, but the blur varied within the image."
    return f"The search found {words}{', but was unsure of that' * bool(blur.doubts)}."


def _on_bad_pixels(kinds: Sequence[str] | None) -> Iterator[str]:
    """Yield which kinds of bad pixels were left out, if any were looked for."""
    if kinds:
        yield f"Any {listed(kinds)} pixels that were found were left out of the fit."


@sentences_on.register(DestripeSettings)
def _on_destriping(
    first: DestripeSettings,
    channels: Sequence[DestripeSettings],
    found: Sequence[Finding],
    cite: Citations,
) -> Iterator[str]:
    """Yield the shape of the stripes in the channels from which any were removed."""
    striped = [channel for channel in channels if channel.weight]
    if not striped:
        yield "No stripes were removed."
        return
    streaked = [channel for channel in striped if channel.pattern == "streaks"]
    if streaked:
        kinds = ("shadows" if x.kind == "shadows" else "added stripes" for x in streaked)
        angle, length, width = (_of_each(streaked, name) for name in ("angle", "length", "width"))
        yield (
            f"The lines were modelled as {listed(dict.fromkeys(kinds))}{cite(citations.STRIPES)} "
            f"at {angle}°, {length} pixels long and {width} wide."
        )
    if patterns := [_pattern_in_words(x) for x in striped if x.pattern != "streaks"]:
        words = listed(dict.fromkeys(patterns))
        yield f"The pattern was modelled{cite(citations.STRIPES)} as {words}."
    if findings.LEVELLED.among(found):
        yield "The background of each line was subtracted first."
    if findings.BROKEN_LINES.among(found):
        yield "Lines that no offset or gain could mend were interpolated from their neighbours."


def _pattern_in_words(settings: DestripeSettings) -> str:
    """Return what a channel's lines, rings or ripple were taken to be."""
    fault = "a gain" if settings.kind == "shadows" else "an offset"
    if settings.pattern == "lines":
        return f"{fault} for each {'row' if settings.allowed_lines == [True] else 'column'}"
    if settings.pattern == "rings":
        row, column = map(number, chosen(settings.centre))
        return f"{fault} for each ring around row {row} and column {column}"
    angle, period = number(chosen(settings.angle)), number(chosen(settings.period))
    return f"{fault} in a sine wave at {angle}°, with a period of {period} pixels"


@sentences_on.register(InpaintSettings)
def _on_inpainting(
    first: InpaintSettings,
    channels: Sequence[InpaintSettings],
    found: Sequence[Finding],
    cite: Citations,
) -> Iterator[str]:
    """Yield that the known pixels were kept, which they are at a weight of 0."""
    if not any(channel.weight for channel in channels):
        yield "The other pixels were left unchanged."


@sentences_on.register(ReconstructSettings)
def _on_reconstruction(
    settings: ReconstructSettings,
    channels: Sequence[ReconstructSettings],
    found: Sequence[Finding],
    cite: Citations,
) -> Iterator[str]:
    """Yield what was done with the coils, and each term besides the model."""
    if any(settings.gradient_delay or ()):
        way = ", as found from the centre of k-space" * ("gradient_delay" in settings.was_automatic)
        yield (
            f"The spokes were corrected for gradient delays of {numbers(settings.gradient_delay)} "
            f"samples, along the two axes and between them{way}."
        )
    yield from _on_coils(settings, found, cite)
    if not settings.candidates[0].regularises:
        return
    if settings.real:
        yield "The image was constrained to be real."
    if settings.phase_weight:
        reason = ", for the partial Fourier scan" if findings.PARTIAL_FOURIER.among(found) else ""
        weight = number(chosen(settings.phase_weight))
        yield f"The image was held to a smooth phase with weight {weight}{reason}."
    if settings.wavelet_weight:
        weight = number(chosen(settings.wavelet_weight))
        yield f"A {settings.wavelet} wavelet penalty had weight {weight}."
    if settings.time_weight:
        yield f"Total variation along time had weight {number(chosen(settings.time_weight))}."


def _on_coils(
    settings: ReconstructSettings, found: Sequence[Finding], cite: Citations
) -> Iterator[str]:
    """Yield whether the coils were whitened and compressed, and where their maps came from."""
    coils = settings.coils
    virtual = chosen(settings.virtual_coils)
    assert coils is not None
    if coils.is_whitened:
        yield "The coils were whitened with their noise covariance."
    if virtual < coils.physical:
        yield f"The {coils.physical} coils were compressed to {virtual} principal components."
    if coils.given_sets:
        yield f"Coil sensitivities were given, as {counted(coils.given_sets, 'set')} of maps."
    elif virtual > 1:  # a single coil needs no maps
        source = "the centre of k-space"
        if coils.has_reference_scan:
            source = "a separate calibration scan"
        elif findings.MAPS_FROM.among(found):
            source += ", or from its mean over time where a frame had too little of it"
        sets = "two sets of maps" if settings.map_sets == 2 else "one set of maps"
        if findings.TWO_SETS.among(found):
            sets = "two sets of maps in the slices where the object folded over"
        method = f"ESPIRiT{cite(citations.ESPIRIT)}"
        yield f"Coil sensitivities were estimated by {method} from {source}, with {sets}."
