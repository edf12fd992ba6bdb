"""A job on a layer that is lazy or too large: computed while browsing, or into a file."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.runtime import forecast
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.uncertainty import SHARE_OF_TIME
from napari_tv.core.tiling.sampling import Sample
from napari_tv.core.words import size
from napari_tv.pipeline.image import Image
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Finished

_BROWSING_BYTES = 1e8  # small tiles, since the viewer waits for those on screen


class Tiled(NamedTuple):
    """A result that is solved in tiles, as a layer to be, and the run that it stands for."""

    output: Output
    finished: Finished
    uncertainty: Output | None


def estimate(job: ImageJob) -> tuple[bool, str]:
    """Return whether the job fits in memory, and its size in words."""
    needed = job.memory()
    free = checks.free_memory()
    words = (
        f"The result has {size(job.step.output_bytes())}. Solving it at once needs about "
        f"{size(needed)}; {size(free)} are free."
    )
    return needed < free, words


def browsed(job: ImageJob, coarser: list[Sliceable]) -> Tiled:
    """Return a lazy layer. Zoomed out it shows the input's `coarser` levels, which cost nothing."""
    tiled = job.step.tiled(budget=_BROWSING_BYTES)
    image = tiled.image
    levels = [image.data]
    if job.selection.is_whole:  # the coarser levels cover the whole layer, and fit no part of it
        dtype = image.data.dtype
        levels += [level.astype(dtype) if hasattr(level, "astype") else level for level in coarser]
    uncertainty = tiled.uncertainty().data if job.keywords.get("uncertainty") else None
    return _as_layers(job, tiled.settings, levels, uncertainty)


def stored(job: ImageJob, path: Path, progress: Callable[[int, int], None]) -> Tiled:
    """Solve in tiles into an OME-Zarr file, and return that as a multiscale layer.

    If the same job was stopped before, it resumes. `progress` gets the tiles done, and their total.
    An uncertainty that is asked for goes into a second file beside it.
    """
    from napari_tv.io import formats, images, zarr_writer
    from napari_tv.io.safety import exclusive

    tiled = job.step.tiled()
    identity = _identity(job, tiled.settings)

    def written(image: Image, target: Path) -> Image:
        letters = job.step.roles.letters
        if len(set(letters)) == len(letters):  # roles may repeat a letter, and a file's axes not
            image = replace(image, axes=letters)
        with exclusive(target):
            zarr_writer.write(target, image, identity, progress)
        return images.read_image(target)

    uncertainty, share_left = None, 1.0
    if job.keywords.get("uncertainty"):
        if (beside := formats.uncertainty_beside(path)).exists():
            raise InputError(f"{beside} exists; choose another name, or remove it first.")
        share_left -= SHARE_OF_TIME
    with forecast.portion(share_left):
        result = written(tiled.image, path)
    if job.keywords.get("uncertainty"):
        with forecast.portion(SHARE_OF_TIME):
            uncertainty = written(tiled.uncertainty(), beside).data
    return _as_layers(job, tiled.settings, [result.data, *result.levels], uncertainty)


def _identity(job: ImageJob, settings: ChannelSettings[Any]) -> str:
    """Return the hash by which a stopped job knows its own tiles; "" if it must start afresh.

    A layer has no time stamp, so a sample of its pixels stands for it. A mask may have been
    painted on since, so a job with one cannot go on.
    """
    digest = hashlib.sha256(repr((job.name, job.selection.box, settings.recorded())).encode())
    for pixels, channel in zip(settings.channels_of(job.step.pixels), settings.each, strict=True):
        overlays = [getattr(channel, name) for name in job.task.inputs_of_kind("overlay")]
        if not all(isinstance(overlay, str | None) for overlay in overlays):
            return ""
        found = channel.found_inputs()
        names = job.task.inputs_of_kind("psf")
        psfs = [np.asarray(found.get(name, getattr(channel, name))).tolist() for name in names]
        digest.update(repr((overlays, psfs, job.task.used_by("input", job.asked))).encode())
        digest.update(
            np.ascontiguousarray(Sample.of(job.step.task, pixels, channel).image).tobytes()
        )
    return digest.hexdigest()


def _as_layers(
    job: ImageJob,
    settings: ChannelSettings[Any],
    levels: list[Sliceable],
    uncertainty: Sliceable | None,
) -> Tiled:
    """Return the levels of a tiled result as a layer that remembers its settings."""
    finished = Finished(job, settings, job.step.findings, converged=None)
    output = job.like_input("result", levels if len(levels) > 1 else levels[0])
    notes = output.notes | {"parameters": settings.recorded()} | finished.notes()
    expected = None if uncertainty is None else job.uncertainty_layer(job.step, uncertainty)
    return Tiled(replace(output, notes=notes), finished, expected)
