"""A task as a lazy dask array: checking the arguments, and choosing what they leave open."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array, Keywords, Sliceable
from napari_tv.core.errors import InputError, InputWarning, collected
from napari_tv.core.tasks.registry import TASKS
from napari_tv.core.tasks.separate import Separation
from napari_tv.core.tasks.task import Task
from napari_tv.core.tasks.windows import LEAST_HALO, Survey
from napari_tv.core.tiling import layout
from napari_tv.core.tiling.layout import Tile
from napari_tv.core.tiling.plan import Plan, portable
from napari_tv.core.tiling.sampling import Sample, overlays_of


def tiled(
    task: str, array: object, *, tile: Tile = "auto", halo: int | str = "auto", **parameters: Any
) -> da.Array:
    """Return a task's result as a lazy dask array, solved in overlapping tiles.

    Automatic parameters are chosen once, now, from a few blocks of the image. Each tile runs on
    one thread, so that dask's threads or workers do not oversubscribe the cores.

    Parameters
    ----------
    task
        ``"denoise"``, ``"deblur"``, ``"inpaint"`` or ``"destripe"``.
    array
        A dask, zarr, memory-mapped or plain array. Its chunks do not affect the result.
    tile
        The side of a tile, or one for each spatial axis. That along ``time_axis`` may come first.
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
    offered = [name for name, one in TASKS.items() if not one.takes_kspace]
    chosen = TASKS[checks.choice("task", task, offered)]
    return plan_for(chosen, checks.lazy_array("array", array), parameters, tile, halo).graph()


class Plans(NamedTuple):
    """A plan for each channel along ``separate_axis``."""

    each: list[Plan]
    separation: Separation

    @property
    def parameters(self) -> Keywords:
        """The keywords for all channels, with numbers for those that were automatic."""
        return self.separation.parameters([plan.parameters for plan in self.each])

    def graph(self) -> da.Array:
        """Return the lazy result. Its tiles are the same in every channel."""
        return da.stack([plan.graph() for plan in self.each], self.separation.axis)


def plan_for(
    task: Task,
    array: Sliceable,
    given: Keywords,
    tile: Tile = "auto",
    halo: int | str = "auto",
    budget: float | None = None,
) -> Plan | Plans:
    """Return the plan; an automatic tile takes about `budget` bytes to solve."""
    if given.get("separate_axis") is None:
        return _plan(task, array, given, tile, halo, budget)
    separation = Separation(array.shape, given, task.parameters)
    each = [
        _plan(task, separation.take(portable(array), k), separation.keywords(k), tile, halo, budget)
        for k in range(separation.count)
    ]
    smallest = min((plan.tile for plan in each), key=math.prod)
    return Plans([replace(plan, tile=smallest) for plan in each], separation)


def _plan(
    task: Task, array: Sliceable, given: Keywords, tile: Tile, halo: int | str, budget: float | None
) -> Plan:
    if given.get("callback") is not None:
        raise InputError("callback cannot follow tiles; use dask's progress bar instead.")
    task.check_tiles(given)
    overlays, on_image = overlays_of(task, array, given), task.holding("overlay")
    words = {name: given[name] for name in on_image if isinstance(given.get(name), str)}
    preparation = task.used_by("input", given) | words
    parameters = {k: x for k, x in given.items() if k not in (*preparation, *on_image)}
    sample = Sample.of(task, array, given)
    contrast, top = _range_of(sample.image)
    with collected(but=InputWarning):
        parameters |= task.pinned(task.trial(sample.image, sample.keywords(parameters)).parameters)

    prior, iterations = task.prior(array, parameters), None
    axes, lockstep = prior.frames.axes, task.in_lockstep(prior, parameters)
    parameters.setdefault(
        "tol", task.parameters["tol"].default if lockstep else task.tile_tol(prior)
    )
    if lockstep:  # the blocks as one image, since a whole solve stops on their total gap too
        joined = sample.in_a_row(axes.space[0])
        with collected(but=InputWarning):
            iterations = task.run(joined.image, **joined.keywords(parameters)).iterations

    if halo != "auto":
        depths = [checks.whole("halo", halo, 0)] * len(axes.solved)
    else:
        depths = task.halo(Survey(prior, parameters | preparation, overlays, contrast))
        if iterations and not task.grain(
            prior, parameters
        ):  # a cut is felt no farther than the iterations carry it
            depths = [min(depth, max(iterations // 2, LEAST_HALO)) for depth in depths]
    cost = task.copies(prior) * prior.frames.dtype.itemsize
    budget, grain = budget or task.tile_bytes(prior), task.grain(prior, parameters)
    sizes, rims = layout.choose(axes, tile, depths, cost, budget, grain)
    return Plan(task, array, axes, parameters, overlays, preparation, top, sizes, rims, iterations)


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
