"""A job on a layer that is lazy or too large: computed while browsing, or into a file."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Keywords, Sliceable
from napari_tv.core.tiling.sampling import Sample
from napari_tv.core.words import size
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Finished

_BROWSING_BYTES = 1e8  # small tiles, since the viewer waits for those on screen


def estimate(job: ImageJob) -> tuple[bool, str]:
    """Return whether the job fits in memory, and its size in words."""
    needed, free = job.work.memory(), checks.free_memory()
    words = (
        f"The result has {size(job.work.prior().frames.output_bytes)}. Solving it at once needs "
        f"about {size(needed)}; {size(free)} are free."
    )
    return needed < free, words


def _output(job: ImageJob, used: Keywords, levels: list[Sliceable]) -> Output:
    output = job.like_input("result", levels if len(levels) > 1 else levels[0])
    return replace(
        output, notes=output.notes | {"parameters": used} | Finished(job, used, None).notes()
    )


def browsed(job: ImageJob, coarser: list[Sliceable]) -> Output:
    """Return a lazy layer. Zoomed out it shows the input's `coarser` levels, which cost nothing."""
    image, used = job.work.tiled(budget=_BROWSING_BYTES)
    levels = [x.astype(image.data.dtype) if hasattr(x, "astype") else x for x in coarser]
    return _output(job, used, [image.data, *levels] if job.selection.is_whole else [image.data])


def stored(job: ImageJob, path: Path, progress: Callable[[int, int], None]) -> Output:
    """Write OME-Zarr, and return it as a multiscale layer. A stopped job goes on."""
    from napari_tv.io import images, zarr_writer
    from napari_tv.io.safety import exclusive

    image, used = job.work.tiled()
    letters = job.work.roles.letters
    image = replace(image, axes=letters if len(set(letters)) == len(letters) else image.axes)
    # A layer has no time stamp, so a sample of its pixels stands for it. A mask may have been
    # painted on since, so a run with one starts afresh.
    keywords = job.work.keywords()
    on_image = job.task.holding("overlay")
    plain = keywords | dict.fromkeys(["spacing", *on_image])
    seen = np.ascontiguousarray(Sample.of(job.task, job.selection.image.data, plain).image)
    psf = [np.asarray(x).tolist() for x in keywords.get("psf", ())]
    words = {k: keywords[k] for k in on_image if isinstance(keywords.get(k), str)}
    words |= job.task.used_by("input", keywords)
    facts = repr((job.name, job.selection.box, used, psf, words)).encode() + seen.tobytes()
    painted = any(hasattr(keywords.get(name), "shape") for name in on_image)
    with exclusive(path):
        zarr_writer.write(
            path, image, "" if painted else hashlib.sha256(facts).hexdigest(), progress
        )
    written = images.read_image(path)
    return _output(job, used, [written.data, *written.levels])
