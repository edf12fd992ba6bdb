"""Several denoisings of one slice, to choose between: of models, or of weights."""

import time
from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError, collected
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.denoising import Search
from napari_tv.pipeline.reconstruction import magnitude
from napari_tv.viewer.canvas.outputs import Output, error_look
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.reconstruct import PREVIEW_TOL, ReconstructJob
from napari_tv.viewer.jobs.scores import Scores
from napari_tv.viewer.layers.selection import read

_SWEEP = 2 ** np.linspace(-2, 2, 9)
_WIDE = np.r_[2.0 ** np.arange(-5, -2), _SWEEP, 2.0 ** np.arange(3, 6)]  # around an unsure weight


def sweep(job: ImageJob | ReconstructJob) -> Output:
    """Return results for a ladder of weights around the job's own, along a new first axis."""
    factors = _SWEEP
    if isinstance(job, ReconstructJob):
        work = job.prepared()
        with collected():
            weights = _ladder(work.run(max_iter=1).weight, factors)
            results = [magnitude(work.run(weight=w, tol=PREVIEW_TOL).data) for w in weights]
        middle, place = (
            job.picture("sweep", results[len(results) // 2], work),
            job.place(results[0].shape),
        )
    else:
        (image, arguments), trial = job.work.read(), job.work.trial()
        if any(x.kind == findings.UNSURE_NOISE.name for x in trial.findings):
            factors = _WIDE
        weights = _ladder(trial.weight, factors)
        arguments |= job.task.pinned(trial.parameters)
        results = [job.task.run(image, **arguments | {"weight": w}).data for w in weights]
        middle, place = job.picture("sweep", results[len(results) // 2]), job.selection.placement
        results = [job.work.image_of(result).data for result in results]
    keywords = middle.keywords | place.stacked("weight").keywords
    notes = {"weights": weights, "factors": factors.tolist()}
    return replace(middle, data=np.array(results), keywords=keywords, notes=notes)


def _ladder(weight: float, factors: Array) -> list[float]:
    if not weight:
        raise InputError("No noise was found, so there is nothing to sweep; type a weight first.")
    return [float(f"{step:.3g}") for step in factors * weight]


def compare(jobs: list[ImageJob]) -> tuple[list[Output], dict[str, Scores]]:
    """Return the input and each result, each result's error map, and the table."""
    first, rows = jobs[0], {}
    pictures, errors = {}, {}
    for job in jobs:
        checkpoint()
        image, arguments, result = job.work.run()
        began = time.perf_counter()  # again, without the search for the weight or any compiling
        arguments = arguments | {"weight": result.weight}
        job.task.run(image, **arguments)
        row: Scores = {"Weight": result.weight, "Seconds": time.perf_counter() - began}
        if job.reference is None:
            errors[job.title] = image - result.data
            rows[job.title] = {"Est. error": _estimated_error(job, image, result.weight)} | row
        else:
            errors[job.title] = result.data - (truth := read(job.reference))
            rows[job.title] = scores.against(truth, result.data, job.work.roles) | row
        pictures[job.title] = result.data
    pictures = {"Input": np.ma.filled(image.astype(result.data.dtype), np.nan)} | pictures
    scale = error_look(np.ma.filled(np.array(list(errors.values())), np.nan))

    def tile(output: Output, name: str, look: Keywords) -> Output:
        role = f"compared {output.role}".strip()
        return replace(output, role=role, name=name, keywords=output.keywords | look)

    opaque = {"blending": "translucent_no_depth"}
    outputs = [tile(first.picture("", data), name, opaque) for name, data in pictures.items()]
    for name, data in errors.items():
        outputs.append(tile(first.error_map(np.ma.filled(data, np.nan)), f"{name} error", scale))
    return outputs, rows


def _estimated_error(job: ImageJob, image: Array, weight: float) -> float:
    prior, level = (
        job.task.prior(image, job.work.parameters),
        job.work.parameters.get("noise_level"),
    )
    search = Search(prior.frames, None if level == "auto" else level, 1)
    return max(search.ranked([prior], weight)[0].error, 0.0)
