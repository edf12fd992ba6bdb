"""A picture of how inpainting cuts up its work."""

import itertools

import numpy as np

from napari_tv.core.arrays.types import Box
from napari_tv.core.runtime import threads
from napari_tv.core.runtime.threads import spans
from napari_tv.core.solvers.papers.subdomains import USUAL_OVERLAP, Layout
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs.image import ImageJob


def overlay(job: ImageJob) -> Output:
    """Return the subdomains as labels; each overlap has a colour of its own."""
    space, get = job.work.roles.space, job.work.parameters.get
    shape = tuple(n if a in space else 1 for a, n in enumerate(job.selection.shape))
    sides = [shape[axis] for axis in space if shape[axis] > 1] or [1]
    layout = Layout.of(get("subdomains", "auto"), get("overlap", "auto"), USUAL_OVERLAP)
    boxes: list[Box] = layout.boxes(tuple(sides))
    if get("solver", "auto") == "auto":  # slabs across the longest axis but the last
        count = (
            get("workers") or threads.cores()
            if get("subdomains", "auto") == "auto"
            else layout.subdomains
        )
        across = int(np.argmax(sides[:-1] or sides))
        cuts = [spans(n, count if axis == across else 1) for axis, n in enumerate(sides)]
        boxes = [tuple(slice(*span) for span in box) for box in itertools.product(*cuts)]
    labels = np.zeros(sides, np.uint16)
    for number, box in enumerate(boxes, 1):
        labels[box] = labels[box] * (len(boxes) + 1) + number
    data = np.broadcast_to(labels.reshape(shape), job.selection.shape)
    place = job.selection.placement.keywords | {"opacity": 0.3}
    return Output("subdomains", f"{job.name} subdomains", data, place, "Labels")
