"""Inpainting."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames, is_known
from napari_tv.core.arrays.types import Array, Box, DType, Keywords
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.holes import masks, search
from napari_tv.core.holes.start import first_fill
from napari_tv.core.operators.mask import Mask
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.runtime import threads
from napari_tv.core.solvers.driver import Callback, Control, Run, Solver
from napari_tv.core.solvers.papers.decomposition import Decomposition
from napari_tv.core.solvers.papers.subdomains import SCHEMES, USUAL_OVERLAP, Layout
from napari_tv.core.solvers.primal_dual import Restarted
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils.kernels import FIXED, OBSERVED
from napari_tv.core.tasks.parameters import (
    CHANNELS,
    SUBDOMAINS,
    WEIGHT,
    Parameter,
    declare,
    model_among,
    solver_among,
)
from napari_tv.core.tasks.task import Task, Words, example
from napari_tv.core.tasks.windows import Survey, Window

# With fixed known pixels, any weight gives the same fill. This one suits the paper's schemes.
_NOMINAL_WEIGHT = 0.25


# fmt: off
_PARAMETERS = declare(
    model_among(MODELS, "rof1", "ROF1 continues sharp edges. ROF2 is best on photographs."),
    solver_among(*SCHEMES),
    replace(WEIGHT, sentence="0 keeps the known pixels exactly. More denoises them too.",
        default=0),
    Parameter("mask", "input", "Mask", "The pixels to fill: any label, shape or value but 0.",
        "nan", masks.KINDS, layers=("Labels", "Shapes", "Image"), holds="overlay"),
    Parameter("grow", "whole", "Grow by", "Pixels to add around the mask, to cover a fringe.", 0,
        unit="pixels", least=0, use="input"),
    *SUBDOMAINS, *CHANNELS,
)
_WORDS = Words("fill in missing pixels", "inpainted",
    "the input minus the result. A good one shows the damage and nothing else.",
    weightless="The other pixels were left unchanged.")
# fmt: on
_MARKED = {"nan": "those without a value", "saturated": "the saturated ones"}


def _halo_for(depth: int) -> int:
    """Return the halo for holes whose deepest pixel is this far from a known one."""
    return 32 + 4 * depth


class InpaintTask(Task):
    """Inpainting."""

    name, parameters, words = "inpaint", _PARAMETERS, _WORDS

    def copies(self, prior: Prior) -> float:
        return prior.stencil.copies + 4

    def prepared(self, image: Array, keywords: Keywords, window: Window) -> Keywords:
        keywords, mask = dict(keywords), keywords.get("mask")
        if mask is None or isinstance(mask, str):
            mask = masks.found_in(image, "nan" if mask is None else mask, window.top)
        mask = masks.grown(mask, keywords.pop("grow", 0), window.space)
        if window.corner is None and not mask.any() and is_known(image).all():
            warn(InputWarning("The mask is empty here, so nothing was filled in."))
        if window.halo is not None:
            mask = mask | ~is_known(image)
            if 2 * (depth := search.deepest(mask, window.space)) > window.halo:
                words = (
                    f"A hole near {window.corner} is too large for the halo of {window.halo}; "
                    f"give halo={_halo_for(depth)} or more."
                )
                if mask.all(window.space).any():
                    raise InputError(words)
                warn(InputWarning(words))
        return keywords | {"mask": mask}

    def trial(self, image: Array, keywords: Keywords) -> Result:
        return super().trial(image, keywords | {"mask": np.zeros(image.shape, bool)})

    def warm_up(self, dtype: DType, keywords: Keywords) -> None:
        image = example(dtype)
        self.run(image, np.eye(len(image), dtype=bool), **keywords)

    def check_tiles(self, keywords: Keywords) -> None:
        checks.whole("grow", keywords.get("grow", 0), 0)
        if isinstance(keywords.get("mask"), str):
            checks.choice("mask", keywords["mask"], masks.KINDS)

    def tile_tol(self, prior: Prior) -> float:
        return 1e-5

    def halo(self, survey: Survey) -> list[int]:
        depth = survey.keywords.get("grow", 0)
        if mask := survey.overlays.get("mask"):
            space = [mask.axes.index(axis) for axis in survey.prior.frames.axes.space]
            depth += search.deepest_in_parts(mask.array, space)
        return [max(own, _halo_for(depth)) for own in super().halo(survey)]

    def methods(self, asked: Keywords, used: Keywords) -> Iterator[str]:
        mask = asked.get("mask", "nan")
        marked = _MARKED[mask] if isinstance(mask, str) else f'those in "{mask["layer"]}"'
        grown = f", and {asked['grow']} more around them" if asked.get("grow") else ""
        yield f"The pixels filled in were {marked}{grown}."


INPAINT = InpaintTask()


@INPAINT.function
def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    weight: float | Sequence[float] = 0,
    *,
    model: str = "rof1",
    subdomains: int | str = "auto",
    overlap: int | str = "auto",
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
    """Fill in missing pixels by minimising ``½‖u − image‖²`` on the known ones ``+ weight · R(u)``.

    Parameters
    ----------
    image
        As in `denoise`. NaN, infinite and masked samples are filled in too.
    mask
        Nonzero where a pixel is missing. It may leave out the channel and the batch axes.
    weight
        With 0, known pixels stay exactly as they are. Above 0, they are denoised.
    model
        Any model of `denoise`: ``"rof1"`` for flat shapes, ``"rof2"`` for photographs.
    subdomains
        How many. The default solver cuts the image into that many slabs at most, which exchange
        their borders, and its result does not depend on it. ``"auto"`` is one for each worker,
        or 4 for the paper's schemes.
    overlap
        For the paper's schemes: the pixels that neighbours share. ``"auto"`` is 8.
    solver
        ``"auto"``, or the paper's ``"sequential"`` and ``"parallel"`` schemes for ``"rof1"``.
        Those can stall, and then say so.
    spacing, channel_axis, separate_axis, batch_axes, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.inpaint([0, 1, 9, 9, 4, 5], [0, 0, 1, 1, 0, 0], model="rof2", tol=1e-6).data.round(2)
    array([0., 1., 2., 3., 4., 5.], dtype=float32)
    """
    given = checks.number("weight", weight)
    chosen = MODELS[checks.choice("model", model, MODELS)]
    control = Control.of(
        INPAINT.solvers({"model": model}), solver, tol, max_iter, callback, workers
    )
    layout = Layout.of(subdomains, overlap, USUAL_OVERLAP)
    array = checks.lazy_array("image", image)
    axes = Axes.of(array.shape, spacing, channel_axis, batch_axes)
    prior = Prior(chosen, array, axes)
    frames = prior.frames
    checks.memory("image", frames.bytes_needed(0, 0))
    holes = Frames(array, axes).alongside("mask", mask)  # by the caller's axes, not the model's
    out = np.empty(array.shape, frames.dtype)
    # Auxiliary fields reach farther than the stencil does, though their pull fades fast.
    margin = search.BLOCK if prior.stencil.auxiliaries else 2 * prior.stencil.reach
    at_once = control.at_once(frames.count, frames.samples)

    def boxes_of(index: int) -> list[Box]:
        source, missing, copy = (frames.part(x, index) for x in (frames.source, holes, out))
        boxes = search.copy_and_find(source, missing, copy, margin, control.workers // at_once)
        everything = given or (boxes and solver != "auto")
        return [tuple(slice(0, n) for n in frames.shape)] if everything else boxes

    found = threads.spread(boxes_of, range(frames.count), at_once)
    parts = [(index, box) for index, boxes in enumerate(found) for box in boxes]
    shapes = (tuple(side.stop - side.start for side in box) for _, box in parts)
    largest = max(shapes, key=math.prod, default=(1,))
    at_once = control.at_once(len(parts), math.prod(largest))
    checks.memory("image", INPAINT.memory(prior, at_once, largest if parts else None))
    run = Run(control, out, len(parts))

    def solve(part: int, workers: int) -> None:
        index, box = parts[part]
        missing = frames.part(holes, index)[(slice(None), *box)].astype(bool, copy=False)
        missing = np.concatenate([missing] * 2) if frames.is_complex else missing
        frame = frames.load(index, control.precision(frames.precision), box, missing, workers)
        if frame is None or frame.missing is None:
            raise _nothing_known(frames, index)
        target, gaps = frames.part(out, index)[(slice(None), *box)], frame.missing

        def store(values: Array) -> None:
            restored = target if given else np.empty(target.shape, target.dtype)
            frames.restore(frame, values, restored, workers)
            if not given:
                threads.in_slabs(np.putmask, target, gaps[: len(target)], restored, workers=workers)

        if frame.is_flat(1):
            store(frame.values)
            return
        status = ~frame.missing * np.uint8(OBSERVED if given else FIXED)
        strength = given / frame.scale or _NOMINAL_WEIGHT
        problem = Denoising(prior.stencil, frame.values, strength, status, None, workers)
        start = first_fill(problem)
        method: Solver = Restarted(
            problem, start, None if subdomains == "auto" else layout.subdomains
        )
        if solver != "auto":
            observed, started = status == OBSERVED, replace(problem, data=start)
            data = frame.values * observed
            method = Decomposition(started, Mask(observed), data, layout, solver, method, tol)
        # Without a weight, the objective is R(u) alone.
        run.drive(method, part, store, frame.scale if given else (frame.scale / strength) ** 0.5)

    run.each(solve, math.prod(largest) * frames.channels)
    own = layout._asdict() if solver != "auto" else {"subdomains": subdomains, "overlap": overlap}
    return run.result(given, prior.parameters | own, prior.findings)


def _nothing_known(frames: Frames, index: int) -> InputError:
    which = f"frame {index} of the image" if frames.count > 1 else "the image"
    return InputError(
        f"Every pixel of {which} is in the mask or NaN, so there is nothing to fill it from; "
        "mask is true where pixels are missing."
    )
