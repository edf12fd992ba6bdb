"""A task as a lazy dask array: checking the arguments, and choosing what they leave open."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.lazy import portable
from napari_tv.core.arrays.types import Array, Sliceable
from napari_tv.core.errors import InputError, InputWarning, collected
from napari_tv.core.tasks import named_axes
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.registry import TASKS
from napari_tv.core.tasks.running import run_channel
from napari_tv.core.tasks.settings import ImageSettings
from napari_tv.core.tasks.task import AnyImageTask, ImageTask
from napari_tv.core.tasks.windows import LEAST_HALO, Survey
from napari_tv.core.tiling import layout
from napari_tv.core.tiling.layout import Tile
from napari_tv.core.tiling.plan import Plan
from napari_tv.core.tiling.sampling import Sample, overlays_of


def tiled(
    task: str, array: object, *, tile: Tile = "auto", halo: int | str = "auto", **parameters: Any
) -> Any:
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
        With ``uncertainty=True`` it returns a pair of lazy arrays: the result and its uncertainty.

    Examples
    --------
    >>> import napari_tv as tv, numpy as np
    >>> tv.tiled("denoise", np.random.default_rng(0).random((300, 200)), tile=128).chunks
    ((128, 128, 44), (128, 72))
    """
    offered = {
        name: candidate for name, candidate in TASKS.items() if isinstance(candidate, ImageTask)
    }
    image_task = offered[checks.choice("task", task, offered)]
    if parameters.pop("callback", None) is not None:
        raise InputError("callback cannot follow tiles; use dask's progress bar instead.")
    array, parameters, _ = named_axes.unlabelled(image_task, array, parameters)
    source = checks.lazy_array("array", array)
    settings = image_task.settings_for(source.shape, parameters)
    request = TileRequest(tile, halo, keeps_tol="tol" in parameters)
    plans = plan_for(image_task, source, settings, request)
    if settings.each[0].wants_uncertainty:
        return plans.graph(), plans.for_uncertainty().graph()
    return plans.graph()


class TileRequest(NamedTuple):
    """How an image is to be tiled.

    Attributes
    ----------
    tile, halo
        As in `tiled`.
    keeps_tol
        Whether the settings' `tol` was given. If not, tiles take the task's own, tighter one.
    budget
        The bytes that an automatic tile may take to solve; by default the task's own.
    """

    tile: Tile = "auto"
    halo: int | str = "auto"
    keeps_tol: bool = False
    budget: float | None = None


class Plans(NamedTuple):
    """A plan for each channel, and the settings that all their tiles use."""

    each: list[Plan]
    settings: ChannelSettings[ImageSettings]

    def graph(self) -> da.Array:
        """Return the lazy result. Its tiles are the same in every channel."""
        graphs = [plan.graph() for plan in self.each]
        separation = self.settings.separation
        return graphs[0] if separation is None else da.stack(graphs, separation.axis)

    def for_uncertainty(self) -> "Plans":
        """Return the plans for the result's uncertainty. A channel's tiles share its noise."""
        plans = []
        for plan, settings in zip(self.each, self.settings.each, strict=True):
            noise = settings.measured_noise
            if noise is None:
                sample = Sample.of(plan.task, plan.source, settings)
                adapted = sample.adapted(settings)
                loaded = plan.task.load(sample.image, adapted)
                noise = plan.task.with_noise(loaded, adapted).measured_noise
            with_noise = replace(plan.settings, measured_noise=noise)
            plans.append(replace(plan, settings=with_noise, gives_uncertainty=True))
        return self._replace(each=plans)


def plan_for(
    task: AnyImageTask,
    array: Sliceable,
    settings: ChannelSettings[ImageSettings],
    request: TileRequest,
) -> Plans:
    """Choose each channel's settings from a sample of the image, and lay out its tiles."""
    settings = task.surveyed(array, settings)
    channels = settings.channels_of(array if settings.separation is None else portable(array))
    planned = [
        _plan(task, channel, asked, request)
        for channel, asked in zip(channels, settings.each, strict=True)
    ]
    # The channels' results are stacked, so all take one tile: the smallest, which fits each.
    smallest = min((plan.tile for plan, _ in planned), key=math.prod)
    plans = [replace(plan, tile=smallest) for plan, _ in planned]
    return Plans(plans, settings.with_each([resolved for _, resolved in planned]))


def _plan(
    task: AnyImageTask, array: Sliceable, asked: ImageSettings, request: TileRequest
) -> tuple[Plan, ImageSettings]:
    """Return the plan for one channel, and its settings with nothing left automatic.

    Neighbouring tiles must agree. So they all run the count of iterations that the sample takes, if
    the solver's steps do not depend on the data; otherwise they get the task's tighter `tol`,
    unless the user gave one or the method is meant to stop early.
    """
    asked = task.for_tiles(asked)
    sample = Sample.of(task, array, asked)
    contrast, top = _range_of(sample.image)
    choice = sample.choose(task, asked)
    findings.issue(choice.findings)
    settings = choice.settings
    prior = task.prior(array, settings)
    iterations = None
    if task.in_lockstep(prior, settings):
        iterations = _shared_iterations(task, sample.in_a_row(prior.frames.axes.space[0]), settings)
    elif not request.keeps_tol and not settings.control.stops_early:
        settings = replace(settings, tol=task.tile_tol(prior))
    overlays = overlays_of(task, array, settings)
    depths = _halo(task, Survey(prior, overlays, contrast), settings, request.halo, iterations)
    tile, halo = layout.choose(
        prior.frames.axes,
        request.tile,
        depths,
        task.copies(prior) * prior.frames.dtype.itemsize,
        request.budget or task.tile_bytes(prior),
        task.grain(prior, settings),
    )
    # The settings travel to every tile, which fills in its own window of each overlay.
    no_overlays: Any = dict.fromkeys(overlays)
    without_overlays = replace(settings, **no_overlays)
    plan = Plan(
        task, array, prior.frames.axes, without_overlays, overlays, top, tile, halo, iterations
    )
    return plan, settings


def _shared_iterations(task: AnyImageTask, sample: Sample, settings: ImageSettings) -> int:
    """Return how many iterations a sample takes as one image, as a whole solve would stop."""
    with collected(but=InputWarning):
        adapted = replace(sample.adapted(settings), is_for_a_sample=True)
        result, _ = run_channel(task, sample.image, adapted, is_tile=True)
    return result.iterations


def _halo(
    task: AnyImageTask,
    survey: Survey,
    settings: ImageSettings,
    asked: int | str,
    iterations: int | None,
) -> list[int]:
    """Return the halo along each axis that is solved: as it was asked for, or the task's own.

    If the tiles share a count of `iterations`, the task's halo is cut to what that count can reach.
    """
    if asked != "auto":
        return [checks.whole("halo", asked, 0)] * len(survey.prior.frames.axes.solved)
    depths = np.array(task.halo(survey, settings))
    if iterations and not task.grain(survey.prior, settings):
        farthest = max(iterations // 2, LEAST_HALO)  # that so many carry the effect of a cut
        depths = np.minimum(depths, farthest)
    return list(map(int, depths + task.displacement(survey, settings)))


def _range_of(sample: Array) -> tuple[float, float]:
    """Return a sample's contrast without its outliers, and its maximum.

    The contrast is the range of the middle 99% of the values, or if those are all equal, of all.
    Complex values count by their magnitude.
    """
    known = np.ma.compressed(sample)
    known = known[is_known(known)]
    if not len(known):
        raise InputError("array has no finite value in the parts that were looked at.")
    known = np.abs(known) if np.iscomplexobj(known) else known
    stride = len(known) // 2**16 | 1  # leaves about 2**16 values; odd, and so never 0
    low, high = np.percentile(known[::stride].astype(float), (0.5, 99.5))
    top = float(known.max())
    return float(high - low or top - float(known.min())), top
