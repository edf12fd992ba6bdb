"""Denoising."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import checks
from napari_tv.core.driver import Callback, Control, Run, Solver
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes, Frames
from napari_tv.core.regularisers import MODELS, stencil_of
from napari_tv.core.result import Result
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.solvers.projection import Chambolle, Projection
from napari_tv.core.types import Array
from napari_tv.core.weights import noise, patches, sure

SOLVERS: dict[str, Callable[[Denoising], Solver]] = {
    "auto": primal_dual,
    "projection": Projection,
    "chambolle": Chambolle,
}


def denoise(
    image: ArrayLike,
    weight: float | str = "auto",
    *,
    model: str = "rof1",
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    batch_axes: Sequence[int] = (),
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Remove noise by minimising ``½‖u − image‖² + weight · R(u)``."""
    given = checks.number_or_auto("weight", weight)
    chosen = MODELS[checks.choice("model", model, MODELS)]
    control = Control.of(chosen.solvers, solver, tol, max_iter, callback, workers)
    array = checks.lazy_array("image", image)
    axes = Axes.of(array.shape, spacing, channel_axis, batch_axes)
    frames = Frames(array, axes)
    regulariser = stencil_of(chosen, frames.steps)
    dtype = control.precision(frames.precision)
    copies = 3 + 2 * regulariser.fields + 1.25 * len(regulariser.differences)
    checks.memory(
        "image", frames.bytes_needed(copies, control.at_once(frames.count, frames.samples))
    )

    found = None
    if given is None:
        sample = patches.cut(frames, patches.places(frames, 2**16, 2**11))
        found = noise.estimate(sample)
        given = 0.0
        if found.level:
            risk = sure.Risk(sample, found, regulariser, None, control.workers)
            given = found.level * sure.minimise(risk, chosen.weight_per_sigma)
    run = Run(control, np.zeros(array.shape, frames.dtype), frames.count)

    def solve(index: int, workers: int) -> bool:
        frame, out = frames.load(index, dtype), frames.part(run.out, index)
        if frame is None:
            out[...] = np.nan
            return False

        def store(values: Array) -> None:
            frames.restore(frame, values, out)
            if frame.missing is not None:
                out[frame.missing[: len(out)]] = np.nan

        if given == 0 or frame.is_flat(chosen.order):
            out[...] = frames.part(frames.source, index)
            out[~np.isfinite(out)] = np.nan
            return True
        status = None if frame.missing is None else ~frame.missing
        if status is not None and solver != "auto":
            raise InputError(
                f"image has NaN, infinite or masked samples, which solver {solver!r} cannot "
                "leave out; use solver='auto'."
            )
        problem = Denoising(regulariser, frame.values, given / frame.scale, status, None, workers)
        run.drive(SOLVERS[solver](problem), index, store, frame.scale)
        return True

    if not any(run.each(solve, frames.samples)):
        raise frames.nothing_known()
    return run.result(given, {"model": model, **axes.parameters}, found)
