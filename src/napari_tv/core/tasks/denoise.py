"""Denoising."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import checks
from napari_tv.core.driver import Callback, Control, Run, Solver
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.regularisers import MODELS
from napari_tv.core.result import Result
from napari_tv.core.solvers import warm
from napari_tv.core.solvers.flows import Coordinate
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.solvers.projection import Chambolle, Projection
from napari_tv.core.solvers.splitting import PaperDenoising
from napari_tv.core.tasks.prior import Prior
from napari_tv.core.weights.denoising import Search

SOLVERS: dict[str, Callable[[Denoising], Solver]] = {
    "auto": primal_dual,
    "projection": Projection,
    "chambolle": Chambolle,
    "chambolle_pock": PaperDenoising,
    "coordinate": Coordinate.of_grid,
}


def denoise(
    image: ArrayLike,
    weight: float | str = "auto",
    *,
    model: str = "rof1",
    smoothing: float = 1.0,
    noise_level: float | str = "auto",
    stencil: str = "centred",
    diagonal: bool = False,
    guide: ArrayLike | None = None,
    guide_scale: float | str = "auto",
    regions: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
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
        R: ``"rof1"``, ``"rof2"``, ``"tgv"``, ``"tvdis"`` or ``"graph"``.
    smoothing
        A factor on the automatic weight: above 1 is smoother, below 1 sharper.
    noise_level
        The noise's standard deviation, for the automatic weight. Given, the noise counts as white.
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
    given, factor, level = checks.weight(weight, smoothing, noise_level)
    chosen = MODELS[checks.choice("model", model, MODELS)]
    control = Control.of(chosen.solvers, solver, tol, max_iter, callback, workers)
    array = checks.lazy_array("image", image)
    prior = Prior(
        chosen,
        array,
        Axes.of(array.shape, spacing, channel_axis, batch_axes),
        stencil=stencil,
        diagonal=bool(diagonal),
        guide=guide,
        guide_scale=guide_scale,
        regions=regions,
    )
    frames = prior.frames
    prior.check_memory(control.at_once(frames.count, frames.samples))

    found = None
    if given is None:
        search = Search(prior, level, control.workers)
        given, found = factor * search.best(), search.noise
    run = Run(control, np.zeros(array.shape, frames.dtype), frames.count)

    def solve(index: int, workers: int) -> bool:
        frame = frames.load(index, control.precision(frames.precision), workers=workers)
        if frame is None or given == 0 or frame.is_flat(chosen.order):
            frames.pass_through(index, run.out)
            return frame is not None
        status = None if frame.missing is None else ~frame.missing
        if status is not None and solver != "auto":
            raise InputError(
                f"image has NaN, infinite or masked samples, which solver {solver!r} cannot "
                "leave out; use solver='auto'."
            )
        problem = Denoising(
            prior.stencil,
            frame.values,
            given / frame.scale,
            status,
            prior.strengths(index),
            workers,
        )
        store = frames.writer(frame, frames.part(run.out, index), workers)
        run.drive(warm.resumed(SOLVERS[solver](problem), problem), index, store, frame.scale)
        return True

    if not any(run.each(solve, frames.samples)):
        raise frames.nothing_known()
    return run.result(given, prior.parameters, found)
