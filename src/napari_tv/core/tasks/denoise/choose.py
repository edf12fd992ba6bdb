"""Choosing the weight and the model for denoising, from the image's noise."""

import math
from dataclasses import replace

from napari_tv.core import findings
from napari_tv.core.arrays import angles
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.findings import Finding
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection import background, noise_map
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.denoising import Candidate, Search, ahead_of, reason
from napari_tv.core.selection.noise import Noise
from napari_tv.core.selection.time import SeriesWeights
from napari_tv.core.series.coupling import PLAIN
from napari_tv.core.tasks.denoise import choose_in_time, defects, movement
from napari_tv.core.tasks.denoise.load import NoisyImage
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.denoise.validate import Judge, Option
from napari_tv.core.tasks.settings import Choice, Chooser, chosen, given

_MOST_TURNS = 1.5  # of the period, that values may span and still count as wrapped; set by hand


def choose(data: NoisyImage, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
    """Return the settings with nothing left automatic, and what was seen in the image."""
    choice = _weight_and_model(data, settings)
    choice = Choice(choice.settings, [*choice.findings, *movement.on_the_movement(choice.settings)])
    if choice.settings.follows_the_noise:
        choice = Choice(choice.settings, [*choice.findings, findings.NOISE_MAP()])
    if not settings.period:
        return choice
    low, high = angles.range_of(data.as_given.source)
    resolved = replace(choice.settings, wrap_centre=angles.centre_of(low, high, settings.period))
    turns = (high - low) / settings.period
    doubts = [findings.NOT_WRAPPED(turns=turns)] if turns > _MOST_TURNS else []
    return Choice(resolved, [*choice.findings, *doubts])


def _weight_and_model(data: NoisyImage, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
    """Return the settings as they were typed, or with what is automatic found from the noise."""
    needs_floor = settings.noise_model == "rician" and settings.noise_level == "auto"
    if "auto" in (settings.weight, settings.model) or needs_floor or data.may_couple_frames:
        with serial_blas():
            return _from_the_noise(data, settings)
    prior = data.priors[settings.model]
    weights = SeriesWeights(PLAIN, chosen(settings.weight), 0.0)
    return Choice(_resolved(data, settings, prior, weights, Chooser.USER), prior.findings)


def _from_the_noise(data: NoisyImage, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
    """Measure the noise, choose for the single frames, and then for the frames together."""
    workers = settings.control.workers
    without_hot = data.bad.remaining_hot(workers)  # even if they stay, they must not move a weight
    frames = data.frames.with_image(without_hot.cleaned)
    air = _air_of(frames, settings)
    follows_the_noise = settings.follows_the_noise or _noise_varies(frames, data, settings)
    judged = data.frames.with_image(data.bad.cleaned)
    if follows_the_noise:
        frames, judged = noise_map.evened(frames), noise_map.evened(judged)
    series = _repeats(data, frames)
    level = given(settings.noise_level)
    search = Search(frames, level, workers, data.noise_mask, series)
    if settings.noise_model == "rician" and level is None:
        level = air.level if air else search.noise.level
        if air and not follows_the_noise:
            search.take_for_rician(level)

    judge = _judge(search, data, judged, frames, settings)
    (prior, weights), chooser, on_the_choice = _for_single_frames(search, judge, data, settings)
    model_chooser = chooser if len(data.priors) > 1 else Chooser.USER
    found = search.appraisal.findings()
    if settings.noise_model == "rician" and settings.coils == "auto" and not air:
        found.append(findings.NO_AIR())
    found += defects.hot_pixels(without_hot, search, weights.weight * prior.model.order)
    found += defects.others(frames, search.sample, settings) + on_the_choice

    if series and data.may_couple_frames:
        if settings.still_excerpt:
            still = settings.still_excerpt()
            series = still.as_series(*still.axes.batch)
            judge = judge and judge._replace(frames=still, without_hot=still)
        (prior, weights), chooser_in_time, in_time = choose_in_time.choose(
            prior.with_frames(series), search.noise, weights.weight, judge, settings
        )
        found += in_time
        chooser = chooser_in_time or chooser
    elif settings.weight == "auto":
        weights = weights._replace(weight=settings.smoothing * weights.weight)
        if series and not data.axes.time:
            found += choose_in_time.would_help(prior.with_frames(series), search.noise)

    resolved = replace(
        _resolved(data, settings, prior, weights, chooser),
        model_chooser=model_chooser,
        coils=air.coils if air else given(settings.coils) or 1,
        noise_map="measured" if follows_the_noise else "even",
        noise_level=search.noise.level if level is None else level,
        measured_noise=search.noise if settings.noise_level == "auto" else None,
    )
    return Choice(resolved, found + prior.findings)


def _air_of(frames: Frames, settings: DenoiseSettings) -> background.Air | None:
    """Return what the air says of Rician noise; None under other noise, or if there is no air."""
    if settings.noise_model != "rician":
        return None
    return background.air_of(
        frames, given(settings.coils), checks_sign=settings.noise_level == "auto"
    )


def _noise_varies(frames: Frames, data: NoisyImage, settings: DenoiseSettings) -> bool:
    """Whether the weight is free to follow the noise, and that varies from place to place."""
    is_open = settings.noise_map == settings.weight == settings.noise_level == "auto"
    is_free = is_open and data.noise_mask is None and settings.can_follow_the_noise
    return is_free and noise_map.varies(frames)


def measure_noise(data: NoisyImage, settings: DenoiseSettings) -> Noise:
    """Return an image's noise. A level that was given takes the place of the measured one."""
    frames = data.frames.with_image(data.bad.remaining_hot(settings.control.workers).cleaned)
    if settings.follows_the_noise:
        frames = noise_map.evened(frames)
    with serial_blas():
        appraisal = appraise(frames, None, data.noise_mask, series=_repeats(data, frames))
    return appraisal.noise.at_level(given(settings.noise_level))


def _repeats(data: NoisyImage, frames: Frames) -> Frames | None:
    """Return the frames as a series, if they may repeat one scene."""
    return frames.repeats(*data.axes.time) if data.axes.time or data.axes.batch else None


def _judge(
    search: Search, data: NoisyImage, frames: Frames, without_hot: Frames, settings: DenoiseSettings
) -> Judge | None:
    """Return what tests the first guess; None if the user gave the weight or the noise."""
    is_guessed = settings.weight == settings.noise_level == "auto" and data.noise_mask is None
    if not is_guessed or not search.noise.level:
        return None
    return Judge(frames, without_hot, search.appraisal, settings.control.workers)


def _for_single_frames(
    search: Search, judge: Judge | None, data: NoisyImage, settings: DenoiseSettings
) -> tuple[Option, Chooser, list[Finding]]:
    """Return the model and weight for single frames, how they came about, and why.

    What held-out pixels say of the noise goes into the `search`.
    """
    ranked = _ranked_models(search, data, settings)
    first, *_ = options = [
        Option(prior, SeriesWeights(PLAIN, weight, 0.0)) for prior, weight, _ in ranked
    ]
    chooser = _chooser(search, given(settings.weight))
    if judge:
        ruling = judge.ruling_on([option.times for option in options], search.noise.level)
        search.appraisal = search.appraisal.after(ruling)
        if ruling.better:
            winner = ruling.better.prior
            losers = [prior for prior in data.priors.values() if prior is not winner]
            found = [ahead_of(winner, loser) for loser in losers]
            return ruling.better, Chooser.HELD_OUT, [*found, ruling.better.in_place_of(first)]
    is_final = not data.may_couple_frames
    return first, chooser, [reason(ranked, is_final=is_final)] if len(ranked) > 1 else []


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
        coils=given(settings.coils) or 1,
        noise_map=given(settings.noise_map) or "even",
        bad_pixels=tuple(data.bad_kinds),
        follow_motion=settings.motion is not None,
        line_shift=settings.shift_of_lines,
        still_excerpt=None,
        **data.axes.parameters,
    )
