"""Denoising."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import checks, findings
from napari_tv.core.automatic import region
from napari_tv.core.automatic.background import looks_rician
from napari_tv.core.automatic.denoising import Search, reason
from napari_tv.core.bad_pixels.screening import HOT, PADDING, SATURATED, BadPixels
from napari_tv.core.driver import Callback, Control, Run, Solver
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.frames import Axes, Frames
from napari_tv.core.likelihoods import rician
from napari_tv.core.prior import Prior
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.regularisers.rof2 import ROF2
from napari_tv.core.result import Result
from napari_tv.core.solvers import warm
from napari_tv.core.solvers.papers.chambolle_pock import PaperDenoising
from napari_tv.core.solvers.papers.coordinate import Coordinate
from napari_tv.core.solvers.papers.projection import Chambolle, Projection
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.tasks.denoise_graph import denoise_graph
from napari_tv.core.tasks.parameters import (
    AUTOMATIC,
    CHANNELS,
    NOISE_REGION,
    STENCIL,
    Parameter,
    declare,
    model_among,
    solver_among,
)
from napari_tv.core.tasks.task import Task, Title, Words
from napari_tv.core.types import Array, Keywords
from napari_tv.core.words import numbers

SOLVERS: dict[str, Callable[[Denoising], Solver]] = {
    "auto": primal_dual,
    "projection": Projection,
    "chambolle": Chambolle,
    "chambolle_pock": PaperDenoising,
    "coordinate": Coordinate.of_grid,
}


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
        per_channel=True, pinned=True),
    Parameter("regions", "input", "Regions",
        "For graph TV: labels whose borders are never smoothed across.", None, layers=("Labels",),
        holds="overlay"),
    Parameter("image", "input", "Image", "Its mean in each label is the value to denoise.", None,
        use="layers"),
    Parameter("feature", "text", "Feature", "The values to denoise.", None, use="layers"),
    Parameter("neighbours", "whole", "Neighbours", "How many points each is joined to.", 6,
        use="layers"),
    *AUTOMATIC[:2], replace(AUTOMATIC[2], pinned=True), NOISE_REGION, STENCIL, *CHANNELS,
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
        Axes of separate images, such as time. They share one automatic weight.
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
    axes = Axes.of(array.shape, spacing, channel_axis, batch_axes)
    options: Keywords = {"stencil": stencil, "diagonal": bool(diagonal), "guide_scale": guide_scale}
    options |= {"guide": guide, "regions": regions}
    priors = [Prior(one, array, axes, **options) for one in DENOISE.candidates(asked)]
    frames = priors[-1].frames
    at_once = control.at_once(frames.count, frames.samples)
    checks.memory("image", DENOISE.memory(priors[-1], at_once))
    even = region.marked(frames, noise_region)
    is_rician = checks.choice("noise_model", noise_model, ("gaussian", "rician")) == "rician"
    if is_rician and frames.is_complex:
        raise InputError(
            "noise_model 'rician' is for magnitudes, but image is complex; leave it out."
        )
    bad = BadPixels(array, axes, kinds, control.workers)

    prior, found = priors[0], list[Finding]()
    if given is None or len(priors) > 1 or (is_rician and level is None):
        seen = bad.remaining_hot(control.workers)
        search = Search(frames.holding(seen.image), level, control.workers, even)
        if is_rician:
            level = search.take_for_rician() if level is None else level
        ranked = search.ranked(priors, given)
        prior, given = ranked[0].prior, factor * ranked[0].weight if given is None else given
        found += search.appraisal.findings()
        if not is_rician and frames.channels == 1 and looks_rician(search.sample):
            found.append(findings.RICIAN_BACKGROUND())
        found += [findings.HOT_PIXELS(count=count) for count in seen.counts.values()]
        if len(priors) > 1:
            found.append(reason(ranked))
        del seen, search

    run = Run(control, np.zeros(array.shape, frames.dtype), frames.count)
    frames = frames.holding(bad.image)
    if not any(run.each(partial(_solve, run, frames, prior, given, bad), frames.samples)):
        raise frames.nothing_known()
    used = prior.parameters | {"bad_pixels": kinds}
    if is_rician and level is not None:
        rician.remove_floor(run.out, level)
        used |= {"noise_model": noise_model, "noise_level": level}
        found.append(findings.RICIAN_FLOOR(level=level))
    bad.put_back(run.out, SATURATED, PADDING)
    return run.result(given, used, [*found, *prior.findings, *bad.findings()])


def _solve(
    run: Run, frames: Frames, prior: Prior, weight: float, bad: BadPixels, index: int, workers: int
) -> bool:
    """Denoise one frame, and return whether any of it is known."""
    solver = run.control.solver
    frame = frames.load(index, run.control.precision(frames.precision), workers=workers)
    if frame is None or weight == 0 or frame.is_flat(prior.model.order):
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
    store = frames.writer(frame, frames.part(run.out, index), workers)
    run.drive(warm.resumed(SOLVERS[solver](problem), problem), index, store, frame.scale)
    return True
