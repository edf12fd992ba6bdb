"""A task as a lazy dask array: checking the arguments, and choosing what they leave open."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError, InputWarning, collected
from napari_tv.core.frames import Axes, Frames, is_known
from napari_tv.core.holes import masks
from napari_tv.core.prior import EXTRA_COPIES
from napari_tv.core.psf import measured
from napari_tv.core.regularisers import DEBLURRING_MODELS, stencil_of
from napari_tv.core.result import Result
from napari_tv.core.separate import COMPANIONS, Separation
from napari_tv.core.tasks import task_named
from napari_tv.core.threads import checkpoint
from napari_tv.core.tiling import layout, sampling
from napari_tv.core.tiling.plan import Companion, Holes, Plan, portable
from napari_tv.core.types import Array

_TILE_BYTES = 3.2e8
_TOL = {"denoise": 1e-4, "deblur": 1e-4, "inpaint": 1e-5}  # neighbours must agree pixel by pixel


def tiled(
    task: str, array: Any, *, tile: Any = "auto", halo: Any = "auto", **parameters: Any
) -> da.Array:
    """Return a task's result as a lazy dask array, solved in overlapping tiles.

    Automatic parameters are chosen once, now, from a few blocks of the image. Each tile runs on
    one thread, so that dask's threads or workers do not oversubscribe the cores.

    Parameters
    ----------
    task
        ``"denoise"``, ``"deblur"`` or ``"inpaint"``.
    array
        A dask, zarr, memory-mapped or plain array. Its chunks do not affect the result.
    tile
        The side of a tile, or one for each spatial axis.
    halo
        The pixels solved around each tile; by default from the weight, the PSF and the holes.
    **parameters
        The task's keywords, with ``psf`` and ``mask``. A mask, guide or regions may be lazy too.
        ``mask`` may also be ``"nan"`` or ``"saturated"``, and ``grow`` widens it.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> tv.tiled("denoise", np.random.default_rng(0).random((300, 200)), tile=128).chunks
    ((128, 128, 44), (128, 72))
    """
    return plan_for(task, array, parameters, tile, halo).graph()


class Plans(NamedTuple):
    """A plan for each channel along ``separate_axis``."""

    each: list[Plan]
    separation: Separation

    @property
    def parameters(self) -> dict[str, Any]:
        """The keywords for all channels, with numbers for those that were automatic."""
        return self.separation.parameters([plan.parameters for plan in self.each])

    def graph(self) -> da.Array:
        """Return the lazy result. Its tiles are the same in every channel."""
        return da.stack([plan.graph() for plan in self.each], self.separation.axis)


def plan_for(
    task: str,
    array: Any,
    given: dict[str, Any],
    tile: Any = "auto",
    halo: Any = "auto",
    budget: float = _TILE_BYTES,
) -> Plan | Plans:
    """Return the plan; an automatic tile takes about `budget` bytes to solve."""
    array = checks.lazy_array("array", array)
    if given.get("separate_axis") is None:
        return _plan(task, array, given, tile, halo, budget)
    separation = Separation(array.shape, given)
    each = [
        _plan(task, separation.take(portable(array), k), separation.keywords(k), tile, halo, budget)
        for k in range(separation.count)
    ]
    smallest = min((plan.tile for plan in each), key=math.prod)
    return Plans([replace(plan, tile=smallest) for plan in each], separation)


def _plan(
    task: str, array: Any, given: dict[str, Any], tile: Any, halo: Any, budget: float
) -> Plan:
    parameters = dict(given)
    _check(task, parameters)
    axes = sampling.axes_of(array, parameters)
    frames = Frames(array, axes, squeeze=False)
    sample, changes = sampling.sample(array, parameters)
    contrast, top = _range_of(sample)
    holes = _take_holes(parameters, top) if task == "inpaint" else None
    companions = _take_companions(parameters, array)
    whole = {} if changes else {name: other.array[...] for name, other in companions.items()}
    arrays = {"mask": np.zeros(sample.shape, bool)} if holes else whole
    trial = _trial(task, sample, parameters | changes | arrays | {"max_iter": 1})
    parameters |= sampling.numbers_of(trial.parameters)
    model = DEBLURRING_MODELS[parameters["model"]]
    stencil = stencil_of(model, frames.steps)
    lockstep = task == "denoise" and not stencil.auxiliaries
    lockstep &= parameters.get("solver", "auto") == "auto"
    parameters.setdefault("tol", 1e-3 if lockstep else _TOL[task])
    iterations = None
    if lockstep:  # the blocks as one image, since a whole solve stops on their total gap too
        joined = np.ma.concatenate(list(sample), axes.space[0]) if changes else sample
        iterations = _trial(task, joined, parameters | whole).iterations

    if halo != "auto":
        depths = [checks.whole("halo", halo, 0)] * len(axes.space)
    elif task == "deblur":
        depths = layout.deblurring_halo(measured.normalised(parameters["psf"]), len(axes.space))
        if model.name == "good":  # it is local, so the PSF's own size is enough
            sizes = (*[1] * len(depths), *np.shape(parameters["psf"]))[-len(depths) :]
            depths = [
                min(depth, size + layout.LEAST_HALO)
                for depth, size in zip(depths, sizes, strict=True)
            ]
    else:
        depths = layout.denoising_halo(trial.weight, contrast, frames.steps, model.order)
        if iterations:  # a cut is felt no farther than the iterations carry it
            depths = [min(depth, max(iterations // 2, layout.LEAST_HALO)) for depth in depths]
        if holes:
            least = layout.inpainting_halo(_deepest_hole(companions.get("mask"), axes) + holes.grow)
            depths = [max(depth, least) for depth in depths]
    cost = (stencil.copies + EXTRA_COPIES[task]) * frames.dtype.itemsize
    sizes, rims = layout.choose(axes, tile, depths, cost, budget)
    return Plan(task, array, axes, parameters, companions, holes, sizes, rims, iterations)


def _check(task: str, parameters: dict[str, Any]) -> None:
    checks.choice("task", task, _TOL)
    if parameters.get("callback") is not None:
        raise InputError("callback cannot follow tiles; use dask's progress bar instead.")
    if parameters.get("boundary") == "periodic":
        raise InputError("boundary is 'periodic', but tiles do not wrap around; use 'unknown'.")
    if task == "deblur" and "psf" not in parameters:
        raise InputError("psf is missing; give it as a keyword.")


def _range_of(sample: Array) -> tuple[float, float]:
    """Return the contrast without outliers, and the maximum."""
    known = np.ma.compressed(sample)
    known = known[is_known(known)]
    if not len(known):
        raise InputError("array has no finite value in the parts that were looked at.")
    known = np.abs(known) if np.iscomplexobj(known) else known
    low, high = np.percentile(known[:: len(known) // 2**16 | 1].astype(float), (0.5, 99.5))
    top = float(known.max())
    return float(high - low or top - float(known.min())), top


def _take_holes(parameters: dict[str, Any], top: float) -> Holes:
    kind = parameters.pop("mask") if isinstance(parameters.get("mask"), str) else "nan"
    grow = checks.whole("grow", parameters.pop("grow", 0), 0)
    return Holes(checks.choice("mask", kind, masks.KINDS), grow, top)


def _take_companions(parameters: dict[str, Any], array: Any) -> dict[str, Companion]:
    roles = Axes.of(array.shape, None, *map(parameters.get, ("channel_axis", "batch_axes")))
    found = {}
    for name in COMPANIONS:
        if (value := parameters.pop(name, None)) is not None:
            value = checks.lazy_array(name, value)
            found[name] = Companion(value, roles.of_companion(name, value.shape, "array"))
    return found


def _trial(task: str, sample: Array, parameters: dict[str, Any]) -> Result:
    with collected(but=InputWarning):
        return task_named(task)(sample, **parameters)


def _deepest_hole(mask: Companion | None, axes: Axes) -> int:
    """Look through the mask, one large box at a time."""
    if mask is None:
        return 0
    space = [mask.axes.index(axis) for axis in axes.space]
    sides = [round(2 ** (24 / len(space))) if axis in axes.space else 4 for axis in mask.axes]
    deepest = 0
    for box in layout.boxes(mask.array.shape, tuple(sides)):
        checkpoint()
        deepest = max(deepest, layout.deepest(np.asarray(mask.array[box]) != 0, space))
    return deepest
