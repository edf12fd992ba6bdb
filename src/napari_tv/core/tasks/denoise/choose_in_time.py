"""Choosing how the frames of a series help each other: the time model, and both weights."""

from napari_tv.core import findings
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.selection.noise import Noise
from napari_tv.core.selection.time import SeriesTrial, SeriesWeights
from napari_tv.core.series.coupling import ADAPTIVE, COMPONENTS, PLAIN, TIME_MODELS
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.denoise.validate import Judge, Option
from napari_tv.core.tasks.settings import Chooser, given

# These limits were set by hand.
_FEW_COMPONENTS = 0.3  # of all; with fewer, the frames clearly gain from each other
_LEAST_FRAMES = 6


def choose(
    series: Prior, noise: Noise, frame_weight: float, judge: Judge | None, settings: DenoiseSettings
) -> tuple[Option, Chooser | None, list[Finding]]:
    """Return how to solve a series, given the weight that suits its frames alone.

    That weight is lowered to suit the time weight, unless the user has typed it. The chooser is
    None if the weight still comes from that of the frames alone.
    """
    time_weight, time_model = given(settings.time_weight), TIME_MODELS.get(settings.time_model)
    is_typed = settings.weight != "auto"
    weights = SeriesWeights(time_model or PLAIN, frame_weight, time_weight or 0.0)
    if not noise.level:
        return Option(series, weights), None, []
    trial = SeriesTrial(series, noise, settings.control.workers)
    chooser, found, rivals = None, [], []
    if time_weight is None:
        models = [ADAPTIVE] if series.has_strengths else [COMPONENTS, ADAPTIVE]
        models = [time_model] if time_model else models
        weights = trial.best(models, frame_weight, is_fixed=is_typed)
        chooser = Chooser.SURE if weights.time_weight else None
        if COMPONENTS in models and weights.model is not COMPONENTS:
            rivals.append(Option(series, trial.by_components(frame_weight)))
    elif not is_typed:
        weights = trial.at(weights)

    if judge and weights.time_weight:
        first = Option(series, weights)
        ladders = [first.times if time_weight is None else first.times_in_space]
        ladders += [rival.times for rival in rivals]
        if better := judge.ruling_on_series(ladders, noise.level).better:
            weights, chooser, found = better.weights, Chooser.HELD_OUT, [better.in_place_of(first)]
    if not is_typed:
        weights = weights._replace(weight=weights.weight * settings.smoothing)
        if time_weight is None:
            weights = weights._replace(time_weight=weights.time_weight * settings.smoothing)
    if not weights.time_weight:
        return Option(series, weights), chooser, [findings.FRAMES_APART()]
    found += [
        findings.FRAMES_TOGETHER(model=weights.model.description, time_weight=weights.time_weight),
        findings.FLASH_KEPT(share=trial.flash_kept(weights)),
    ]
    return Option(series, weights), chooser, found


def would_help(series: Prior, noise: Noise) -> list[Finding]:
    """Return the advice to solve a series together, if that would clearly help."""
    if not noise.level or series.frames.shape[0] < _LEAST_FRAMES:
        return []
    share = SeriesTrial(series, noise, 1).kept_share()
    return [findings.FRAMES_ALIKE(components=share)] if share < _FEW_COMPONENTS else []
