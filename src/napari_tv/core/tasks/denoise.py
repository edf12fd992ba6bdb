"""Denoising."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes
from napari_tv.core.arrays.types import Array, Keywords, Shape, Sliceable
from napari_tv.core.bad_pixels.screening import HOT, PADDING, SATURATED, BadPixels
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.likelihoods import rician
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.regularisers.rof2 import ROF2
from napari_tv.core.result import Result
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.forecast import Checks
from napari_tv.core.selection import region, stripes
from napari_tv.core.selection.background import looks_rician
from napari_tv.core.selection.denoising import Search, reason
from napari_tv.core.selection.time import Setting
from napari_tv.core.series import components
from napari_tv.core.series.coupling import PLAIN, TIME_MODELS
from napari_tv.core.solvers import warm
from napari_tv.core.solvers.driver import Callback, Control, Run, Solver, course
from napari_tv.core.solvers.papers.chambolle_pock import PaperDenoising
from napari_tv.core.solvers.papers.coordinate import Coordinate
from napari_tv.core.solvers.papers.projection import Chambolle, Projection
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.tasks.denoise_graph import denoise_graph
from napari_tv.core.tasks.parameters import (
    AUTOMATIC,
    CHANNELS,
    GREY,
    NOISE_REGION,
    STENCIL,
    Parameter,
    declare,
    model_among,
    solver_among,
)
from napari_tv.core.tasks.series import TIME, Timing, would_help
from napari_tv.core.tasks.task import Task, Title, Words
from napari_tv.core.tasks.windows import Survey
from napari_tv.core.words import listed, numbers

SOLVERS: dict[str, Callable[[Denoising], Solver]] = {
    "auto": primal_dual,
    "projection": Projection,
    "chambolle": Chambolle,
    "chambolle_pock": PaperDenoising,
    "coordinate": Coordinate.of_grid,
}
_LARGE = 2**22  # samples
_SERIES_COPIES = 4  # the difference in time, the evened frames, and where the events are


# fmt: off
_PARAMETERS = declare(
    model_among(MODELS, "rof1", "ROF1 suits sharp edges, and ROF2 smooth shapes. The automatic "
        "choice is the one of the two with the least expected error.", auto="Automatic"),
    Parameter("noise_model", "choice", "Noise",
        "In magnitude MRI the noise is Rician, and leaves a grey floor in dark places.", "gaussian",
        {"gaussian": "Any kind", "rician": "Rician (magnitude MRI)"}),
    solver_among(*SOLVERS),
    Parameter("bad_pixels", "bad_pixels", "Remove hot pixels",
        "Fills in single pixels that are far too bright or too dark.", None),
    Parameter("diagonal", "tick", "Diagonal neighbours",
        "For graph TV: rounder shapes, at twice the time.", False),
    Parameter("guide", "input", "Guide",
        "For graph TV: smooth less across the edges of this image.", None, holds="overlay"),
    Parameter("guide_scale", "number", "Guide scale",
        "The step in the guide at which an edge starts to count.",
        unit=GREY, per_channel=True, pinned=True),
    Parameter("regions", "input", "Regions",
        "For graph TV: labels whose borders are never smoothed across.", None, layers=("Labels",),
        holds="overlay"),
    Parameter("image", "input", "Image", "Its mean in each label is the value to denoise.", None,
        use="layers"),
    Parameter("feature", "text", "Feature", "The values to denoise.", None, use="layers"),
    Parameter("neighbours", "whole", "Neighbours", "How many points each is joined to.", 6,
        use="layers"),
    *AUTOMATIC[:2], replace(AUTOMATIC[2], pinned=True), NOISE_REGION, STENCIL, *CHANNELS, *TIME,
)
_WORDS = Words("remove noise", "denoised",
    "what was removed. A good one is grain alone, with no solid shapes.", "What was removed",
    idle="Next to nothing was removed. If you see grain, try a larger weight, or mark a noise "
    "region.",
    chooser="a network trained on simulations or, for white or known noise, by Monte-Carlo SURE",
    source='Ramani, Blu and Unser (2008), "Monte-Carlo SURE: a black-box optimization of '
    'regularization parameters for general denoising algorithms", IEEE Transactions on Image '
    'Processing 17')
# fmt: on


def _is_rician(keywords: Keywords) -> bool:
    return keywords.get("noise_model") == "rician"


def _in_blocks(prior: Prior, keywords: Keywords) -> bool:
    return bool(prior.frames.axes.time) and TIME_MODELS[keywords["time_model"]].in_blocks


class DenoiseTask(Task):
    """Denoising."""

    name, parameters, words = "denoise", _PARAMETERS, _WORDS
    on_graphs = staticmethod(denoise_graph)

    def automatic(self, keywords: Mapping[str, object]) -> list[Model]:
        return [ROF1, ROF2]

    def first_choice(self, keywords: Mapping[str, object]) -> Keywords:
        return {} if keywords.keys() & {"model", "weight", "solver"} else {"model": "auto"}

    def residual(self, image: Array, keywords: Keywords, result: Result) -> Array:
        if not _is_rician(result.parameters):
            return super().residual(image, keywords, result)
        axis = result.parameters.get("separate_axis") or 0
        levels = np.reshape(result.parameters["noise_level"], [-1] + [1] * (image.ndim - axis - 1))
        return image - rician.mean(result.data, levels)

    def methods(self, asked: Keywords, used: Keywords) -> Iterator[str]:
        if _is_rician(used):
            level = numbers(used["noise_level"])
            yield f"The bias of Rician noise with a standard deviation of {level} was then removed."
        if np.any(used.get("time_weight")):
            ways = listed(
                TIME_MODELS[name].description for name in np.atleast_1d(used["time_model"])
            )
            weights = numbers(used["time_weight"])
            yield f"Frames were solved together, by {ways}, at a time weight of {weights}."

    def prior(self, image: Sliceable, keywords: Keywords) -> Prior:
        axis, weights = keywords.get("time_axis"), keywords.get("time_weight", "auto")
        shape = tuple(image.shape)
        time = checks.axes("time_axis", axis, len(shape))
        batch = {*checks.axes("batch_axes", keywords.get("batch_axes"), len(shape)), *time}
        prior = super().prior(image, keywords | {"batch_axes": sorted(batch)})
        return (
            prior.on(prior.frames.as_series(*time))
            if time and np.any(np.array(weights, object) != 0)
            else prior
        )

    def copies(self, prior: Prior) -> float:
        return super().copies(prior) + (_SERIES_COPIES if prior.frames.axes.time else 0)

    def tile_bytes(self, prior: Prior) -> float:
        return super().tile_bytes(prior) * (2 if prior.frames.axes.time else 1)

    def grain(self, prior: Prior, keywords: Keywords) -> Shape | None:
        return components.grain(prior.frames.shape) if _in_blocks(prior, keywords) else None

    def halo(self, survey: Survey) -> list[int]:
        prior, keywords = survey.prior, survey.keywords
        if grain := self.grain(prior, keywords):
            return [0, *grain[1:]]
        in_time = [survey.depth(keywords["time_weight"]) for _ in prior.frames.axes.time]
        return in_time + super().halo(survey)

    def in_lockstep(self, prior: Prior, keywords: Keywords) -> bool:
        return not prior.stencil.auxiliaries and keywords.get("solver", "auto") == "auto"

    def title(self, keywords: Keywords) -> Title:
        title = super().title(keywords)
        return Title(title.model) if title.model else title


DENOISE = DenoiseTask()


@DENOISE.function
def denoise(
    image: ArrayLike,
    weight: float | str | Sequence[float | str] = "auto",
    *,
    model: str | Sequence[str] = "rof1",
    smoothing: float = 1.0,
    noise_level: float | str = "auto",
    noise_region: ArrayLike | None = None,
    noise_model: str = "gaussian",
    bad_pixels: str | Sequence[str] | None = None,
    stencil: str = "centred",
    diagonal: bool = False,
    guide: ArrayLike | None = None,
    guide_scale: float | str = "auto",
    regions: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    separate_axis: int | None = None,
    batch_axes: Sequence[int] = (),
    time_axis: int | None = None,
    time_weight: float | str | Sequence[float | str] = "auto",
    time_model: str | Sequence[str] = "auto",
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Remove noise by minimising ``½‖u − image‖² + weight · R(u)``.

    Parameters
    ----------
    image
        Any number of axes. NaN, infinite and masked samples are left out, and come back as NaN.
    weight
        In the image's own units; larger is smoother. ``"auto"`` finds it from the noise.
    model
        R: ``"rof1"``, ``"rof2"``, ``"tgv"``, ``"tvdis"`` or ``"graph"``. ``"auto"`` is whichever
        of the first two has the least expected error; ``Result.parameters["model"]`` names it.
    smoothing
        A factor on the automatic weight: above 1 is smoother, below 1 sharper.
    noise_level
        The noise's standard deviation, for the automatic weight. Given, the noise counts as white.
    noise_region
        True where the scene is even. The noise and its correlation are then measured there, unless
        `noise_level` is given.
    noise_model
        ``"rician"`` is for magnitude MRI: it also takes away the floor that noise leaves in dark
        places. `noise_level` is then that of the real part, as it shows in bright tissue.
    bad_pixels
        The kinds to find and leave out of the fit, or ``"auto"`` for all: ``"hot"`` (and dead)
        pixels, which are filled in; ``"saturated"`` areas and constant ``"padding"``, which stay.
    stencil
        For ``"tvdis"``: ``"centred"``, or ``"printed"`` as in the paper.
    diagonal
        For ``"graph"``: join diagonal neighbours too.
    guide, guide_scale
        For ``"graph"``: an image whose steps weaken the edges across them, by the factor
        ``exp(−(step / guide_scale)² / 2)``.
    regions
        For ``"graph"``: labels; nothing is smoothed across their borders.
    spacing
        The pixel's size along each spatial axis, in any unit.
    channel_axis
        The axis of colours, which share their edges.
    separate_axis
        The axis of stains or detectors. Each gets its own automatic settings, as if it were run
        alone. `weight` and `model` may then be lists, and `spacing` leaves this axis out.
    batch_axes
        Axes of separate images. They share one automatic weight. Where those along the first are
        repeats of one scene, their differences help to measure the noise.
    time_axis, time_weight
        An axis of frames, which are solved together with ``time_weight · Σ |u(t + 1) − u(t)|``
        added. `spacing` leaves it out. The automatic time weight is 0 where that does not help.
    time_model
        ``"tv"`` is that term as it stands. ``"adaptive"`` spares brief events, bleaching and
        flicker. ``"components"`` denoises the frames' principal components in their place;
        `time_weight` is then the strongest noise that it may drop. ``"auto"`` is ``"tv"`` for a
        given `time_weight`, and else whichever of the other two has the least expected error.
    solver
        ``"auto"``, or a paper's method: ``"projection"`` or ``"chambolle"`` for the ROF models,
        ``"chambolle_pock"`` for ``"tvdis"``, ``"coordinate"`` for ``"graph"``.
    tol
        The relative error of the objective at which to stop.
    max_iter
        Stop after this many iterations at most, with a `ConvergenceWarning`.
    callback
        Called with a `Progress` at each check. It may return True to stop.
    workers
        Threads to use; by default one for each core. The result does not depend on it.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.denoise([0.0] * 8 + [1.0] * 8, weight=1, tol=1e-9).data[6:10].round(3)
    array([0.125, 0.125, 0.875, 0.875])
    """
    given, factor, level = checks.weighting(weight, smoothing, noise_level)
    asked = {"model": checks.choice("model", model, (*MODELS, "auto"))}
    control = Control.of(DENOISE.solvers(asked), solver, tol, max_iter, callback, workers)
    kinds = checks.bad_pixels("bad_pixels", bad_pixels)
    array = checks.lazy_array("image", image)
    timed = Axes.in_time(array.shape, spacing, channel_axis, batch_axes, time_axis)
    axes, timing = timed.apart(), Timing.of(timed, time_weight, time_model)
    if timing.ties_frames and solver != "auto":
        raise InputError(f"solver {solver!r} takes one frame at a time; use solver='auto'.")
    options: Keywords = {"stencil": stencil, "diagonal": bool(diagonal), "guide_scale": guide_scale}
    options |= {"guide": guide, "regions": regions}
    priors = [Prior(one, array, axes, **options) for one in DENOISE.candidates(asked)]
    frames = priors[-1].frames
    largest = priors[-1].on(frames.as_series(*timed.time)) if timing.ties_frames else priors[-1]
    at_once = control.at_once(largest.frames.count, largest.frames.samples)
    checks.memory("image", DENOISE.memory(largest, at_once))
    even = region.marked(frames, noise_region)
    is_rician = checks.choice("noise_model", noise_model, ("gaussian", "rician")) == "rician"
    if is_rician and frames.is_complex:
        raise InputError(
            "noise_model 'rician' is for magnitudes, but image is complex; leave it out."
        )
    bad = BadPixels(array, axes, kinds, control.workers)

    prior, found, chosen = priors[0], list[Finding](), Setting(PLAIN, given or 0.0, 0.0)
    if given is None or len(priors) > 1 or (is_rician and level is None) or timing.ties_frames:
        seen = bad.remaining_hot(control.workers)
        single = frames.holding(seen.image)
        series = single.repeats(*timed.time) if timed.time or timed.batch else None
        search = Search(single, level, control.workers, even, series)
        if is_rician:
            level = search.take_for_rician() if level is None else level
        ranked = search.ranked(priors, given) if given is None or len(priors) > 1 else []
        if ranked:
            prior, chosen = ranked[0].prior, chosen._replace(weight=ranked[0].weight)
        found += search.appraisal.findings()
        if not is_rician and frames.channels == 1 and looks_rician(search.sample):
            found.append(findings.RICIAN_BACKGROUND())
        found += [findings.HOT_PIXELS(count=count) for count in seen.counts.values()]
        if given is None and (angle := stripes.clear_angle(single)) is not None:
            found.append(findings.SEES_STRIPES(angle=angle))
        if len(priors) > 1:
            found.append(reason(ranked, is_final=not timing.ties_frames))
        if series and timing.ties_frames:
            typed = given is not None
            chosen, said = timing.chosen(
                prior.on(series), search.noise, chosen.weight, control.workers, typed, factor
            )
            found += said
        elif given is None:
            chosen = chosen._replace(weight=factor * chosen.weight)
            found += would_help(prior.on(series), search.noise) if series and not timed.time else []
        del seen, search, single, series

    used = prior.parameters | {"bad_pixels": kinds}
    if timed.time:
        used |= timed.parameters | {
            "time_weight": chosen.time_weight,
            "time_model": chosen.model.name,
        }
    frames = frames.holding(bad.image)
    prior = prior.on(frames.as_series(*timed.time) if chosen.time_weight else frames)
    run = Run(control, np.zeros(array.shape, frames.dtype), prior.frames.count)
    if not any(run.each(partial(_solve, run, prior, chosen, bad), prior.frames.samples)):
        raise frames.nothing_known()
    if is_rician and level is not None:
        rician.remove_floor(run.out, level)
        used |= {"noise_model": noise_model, "noise_level": level}
        found.append(findings.RICIAN_FLOOR(level=level))
    bad.put_back(run.out, SATURATED, PADDING)
    return run.result(chosen.weight, used, [*found, *prior.findings, *bad.findings()])


def _pilot(problem: Denoising, control: Control) -> Checks:
    """Solve the middle of a very large frame, to give the forecast a pace and a course."""
    data = problem.data
    if data.size < _LARGE or not forecast.is_watched() or control.solver != "auto":
        return []
    sides = [max(round(n * 0.02 ** (1 / (data.ndim - 1))), min(n, 16)) for n in data.shape[1:]]
    box = (
        slice(None),
        *(slice((n - k) // 2, (n + k) // 2) for n, k in zip(data.shape[1:], sides, strict=True)),
    )
    part = Denoising(problem.stencil, data[box].copy(), problem.weight, workers=problem.workers)
    with forecast.portion(part.data.size / data.size):
        return course(primal_dual(part), control.tol, control.max_iter)


def _solve(
    run: Run, prior: Prior, chosen: Setting, bad: BadPixels, index: int, workers: int
) -> bool:
    """Denoise one frame or one series, and return whether any of it is known."""
    frames, solver, (time_model, weight, time_weight) = prior.frames, run.control.solver, chosen
    frame = frames.load(index, run.control.precision(frames.precision), workers=workers)
    order = 1 if time_weight else prior.model.order
    if frame is None or not (weight or time_weight) or frame.is_flat(order):
        frames.pass_through(index, run.out)
        return frame is not None
    status = bad.observed(frames, index, frame.missing, HOT, SATURATED)
    if status is not None and solver != "auto":
        raise InputError(
            f"image has NaN, infinite, masked or bad samples, which solver {solver!r} cannot "
            "leave out; use solver='auto'."
        )
    strengths = prior.strengths(index)
    problem = Denoising(
        prior.stencil, frame.values, weight / frame.scale, status, strengths, workers
    )
    write = frames.writer(frame, frames.part(run.out, index), workers)
    if not time_weight:
        method = warm.resumed(SOLVERS[solver](problem), problem)
        run.drive(method, index, write, frame.scale, _pilot(problem, run.control))
        return True
    problem, series = time_model.pose(problem, time_weight / frame.scale)
    if problem.weight:
        run.drive(primal_dual(problem), index, lambda image: write(series(image)), frame.scale)
    else:
        write(series(problem.data))
    return True
