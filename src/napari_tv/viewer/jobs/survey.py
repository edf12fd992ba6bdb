"""Several restorations of one slice, to choose between: of models, or of weights."""

import time
from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.denoising import Search
from napari_tv.core.tasks import running
from napari_tv.pipeline.image_step import ImageStep
from napari_tv.pipeline.step import Restored
from napari_tv.viewer.canvas.outputs import Output, error_look
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import StepJob
from napari_tv.viewer.jobs.scores import Scores
from napari_tv.viewer.layers.selection import read

_SWEEP = 2 ** np.linspace(-2, 2, 9)  # factors from 1/4 to 4, two for each doubling
_WIDE = np.r_[2.0 ** np.arange(-5, -2), _SWEEP, 2.0 ** np.arange(3, 6)]  # around an unsure weight


def sweep(job: StepJob) -> Output:
    """Return results for a ladder of weights around the job's own, along a new first axis."""
    step = job.make_step()
    choice = step.choose()
    is_unsure = any(finding.kind == findings.UNSURE_NOISE.name for finding in choice.findings)
    factors = _WIDE if is_unsure else _SWEEP
    weights = _ladder(choice.settings.each[0].weight, factors)
    images = [job.rough_result(step, choice, weight) for weight in weights]
    output = job.stacked("sweep", images, step, "weight")
    return replace(output, notes={"weights": weights, "factors": factors.tolist()})


def _ladder(weight: float, factors: Array) -> list[float]:
    """Return a weight times some factors, rounded to three figures."""
    if not weight:
        raise InputError("No noise was found, so there is nothing to sweep; type a weight first.")
    return [float(f"{step:.3g}") for step in factors * weight]


def compare(jobs: list[ImageJob]) -> tuple[list[Output], dict[str, Scores]]:
    """Run each job. Return the input and each result, each result's error map, and the table."""
    pictures = {}
    errors = {}
    rows = {}
    is_relative = False  # whether the error maps are in units of the noise
    for job in jobs:
        checkpoint()
        restored = job.step.run()
        pixels, settings, result = restored
        # Time a second run, which has no weight to search for and nothing to compile.
        began = time.perf_counter()
        running.run(job.task, pixels, settings)
        row: Scores = {"Weight": result.weight, "Seconds": time.perf_counter() - began}
        truth = None if job.reference is None else read(job.reference)
        if truth is None:
            rows[job.title] = {"Est. error": _estimated_error(job.step, restored)} | row
        else:
            rows[job.title] = scores.against(truth, result.data, job.step.roles) | row
        pictures[job.title] = result.data
        errors[job.title] = job.step.error(restored, truth)
        if truth is None:
            job.error_units = "noise"
            noise = job.step.local_noise(restored)
            errors[job.title], is_relative = job.in_error_units(errors[job.title], restored, noise)
    pictures = {"Input": np.ma.filled(pixels.astype(result.data.dtype), np.nan)} | pictures
    return _tiles(jobs[0], pictures, errors, is_relative=is_relative), rows


def _tiles(
    job: ImageJob, pictures: dict[str, Array], errors: dict[str, Array], *, is_relative: bool
) -> list[Output]:
    """Return a layer for each picture and each error map, by name. The maps share one scale."""
    opaque = {"blending": "translucent_no_depth"}
    shared_scale = error_look(np.array(list(errors.values())))
    tiles = [(job.picture("", data), name, opaque) for name, data in pictures.items()]
    tiles += [
        (job.error_map(data, is_relative=is_relative), f"{name} error", shared_scale)
        for name, data in errors.items()
    ]
    return [
        replace(
            tile, role=f"compared {tile.role}".strip(), name=name, keywords=tile.keywords | look
        )
        for tile, name, look in tiles
    ]


def _estimated_error(step: ImageStep, restored: Restored) -> float:
    """Return the rms error that SURE expects of a denoised channel."""
    (settings,) = restored.settings.each
    prior = step.task.prior(restored.source, settings)
    level = None if "noise_level" in settings.was_automatic else settings.noise_level
    (candidate,) = Search(prior.frames, level, workers=1).ranked([prior], settings.weight)
    return max(candidate.error, 0.0)
