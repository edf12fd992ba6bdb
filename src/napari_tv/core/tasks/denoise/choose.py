"""Choosing the weight and the model for denoising, from the image's noise."""

import math
from dataclasses import replace

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.bad_pixels.screening import BadPixels
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.selection import stripes
from napari_tv.core.selection.background import looks_rician
from napari_tv.core.selection.denoising import Candidate, Search, reason
from napari_tv.core.selection.time import SeriesWeights
from napari_tv.core.series.coupling import PLAIN
from napari_tv.core.tasks.denoise import choose_in_time
from napari_tv.core.tasks.denoise.load import NoisyImage
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.settings import Choice, Chooser, chosen, given


def choose(data: NoisyImage, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
    """Return the settings with nothing left automatic, and what was seen in the image."""
    needs_floor = settings.noise_model == "rician" and settings.noise_level == "auto"
    if "auto" in (settings.weight, settings.model) or needs_floor or data.may_couple_frames:
        return _from_the_noise(data, settings)
    prior = data.priors[settings.model]
    weights = SeriesWeights(PLAIN, chosen(settings.weight), 0.0)
    return Choice(_resolved(data, settings, prior, weights, Chooser.USER), prior.findings)


def _from_the_noise(data: NoisyImage, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
    """Measure the noise, choose for the single frames, and then for the frames together."""
    workers = settings.control.workers
    without_hot = data.bad.remaining_hot(workers)  # even if they stay, they must not move a weight
    frames = data.frames.with_image(without_hot.cleaned)
    series = frames.repeats(*data.axes.time) if data.axes.time or data.axes.batch else None
    search = Search(frames, given(settings.noise_level), workers, data.noise_mask, series)
    level = given(settings.noise_level)
    if settings.noise_model == "rician" and level is None:
        level = search.take_for_rician()

    ranked = _ranked_models(search, data, settings)
    prior, weight, _ = ranked[0]
    found = search.appraisal.findings() + _other_defects(search, without_hot, frames, settings)
    if len(ranked) > 1:
        found.append(reason(ranked, is_final=not data.may_couple_frames))

    chooser = model_chooser = _chooser(search, given(settings.weight))
    weights = SeriesWeights(PLAIN, weight, 0.0)
    if series and data.may_couple_frames:
        weights, in_time = choose_in_time.choose(
            prior.with_frames(series), search.noise, weight, settings
        )
        found += in_time
        if settings.time_weight == "auto" and weights.time_weight:
            chooser = Chooser.SURE
    elif settings.weight == "auto":
        weights = weights._replace(weight=settings.smoothing * weight)
        if series and not data.axes.time:
            found += choose_in_time.would_help(prior.with_frames(series), search.noise)

    resolved = replace(
        _resolved(data, settings, prior, weights, chooser),
        model_chooser=model_chooser if len(ranked) > 1 else Chooser.USER,
        noise_level=search.noise.level if level is None else level,
    )
    return Choice(resolved, found + prior.findings)


def _ranked_models(search: Search, data: NoisyImage, settings: DenoiseSettings) -> list[Candidate]:
    """Return each model that is allowed, with its weight for single frames; the best is first."""
    priors, weight = list(data.priors.values()), given(settings.weight)
    if weight is not None and len(priors) == 1:
        return [Candidate(priors[0], weight, math.nan)]
    return search.ranked(priors, weight)


def _chooser(search: Search, given_weight: float | None) -> Chooser:
    """Return by which way `Search.ranked` goes."""
    if not search.noise.level or given_weight == 0:
        return Chooser.NOTHING_TO_REMOVE
    share = search.network_share(given_weight)
    if not share:
        return Chooser.SURE
    return Chooser.NETWORK if share == 1 else Chooser.NETWORK_AND_SURE


def _other_defects(
    search: Search, without_hot: BadPixels, frames: Frames, settings: DenoiseSettings
) -> list[Finding]:
    """Return what these settings will leave in the image: a Rician floor, hot pixels, stripes."""
    found = []
    if settings.noise_model != "rician" and frames.channels == 1 and looks_rician(search.sample):
        found.append(findings.RICIAN_BACKGROUND())
    found += [findings.HOT_PIXELS(count=count) for count in without_hot.counts.values()]
    if settings.weight == "auto" and (angle := stripes.clear_angle(frames)) is not None:
        found.append(findings.SEES_STRIPES(angle=angle))
    return found


def _resolved(
    data: NoisyImage,
    settings: DenoiseSettings,
    prior: Prior,
    weights: SeriesWeights,
    chooser: Chooser,
) -> DenoiseSettings:
    """Return the settings with a model and its weights filled in."""
    return settings.resolved(
        chooser,
        model=prior.model.name,
        weight=weights.weight,
        time_model=weights.model.name,
        time_weight=weights.time_weight,
        guide_scale=prior.guide_scale,
        bad_pixels=tuple(data.bad_kinds),
        **data.axes.parameters,
    )
