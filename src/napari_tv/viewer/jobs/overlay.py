"""A picture of how inpainting cuts up its work."""

import itertools

import numpy as np

from napari_tv.core.arrays.types import Box, Shape
from napari_tv.core.runtime.threads import spans
from napari_tv.core.solvers.papers.subdomains import USUAL_COUNT, USUAL_OVERLAP, Layout
from napari_tv.core.solvers.solver import Control
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs.image import ImageJob


def overlay(job: ImageJob) -> Output:
    """Return the subdomains as labels; each overlap has a colour of its own."""
    space = job.step.roles.space
    shape = tuple(side if axis in space else 1 for axis, side in enumerate(job.selection.shape))
    sides = tuple(shape[axis] for axis in space if shape[axis] > 1) or (1,)
    boxes = _boxes(sides, job.step.plain_settings().each[0].control)
    labels = np.zeros(sides, np.uint16)
    for number, box in enumerate(boxes, 1):
        # A label's digits, in base len(boxes) + 1, are the numbers of the boxes that cover it.
        labels[box] = labels[box] * (len(boxes) + 1) + number
    data = np.broadcast_to(labels.reshape(shape), job.selection.shape)
    place = job.selection.placement.keywords | {"opacity": 0.3}
    return Output("subdomains", f"{job.name} subdomains", data, place, "Labels")


def _boxes(sides: Shape, control: Control) -> list[Box]:
    """Return the paper's subdomains; or the default solver's slabs across the longest axis."""
    if control.solver != "auto":
        overlap = USUAL_OVERLAP if control.overlap is None else control.overlap
        return Layout(control.subdomains or USUAL_COUNT, overlap).boxes(sides)
    across = int(np.argmax(sides[:-1] or sides))  # the last axis is never cut, unless it is alone
    count = control.subdomains or control.workers
    cuts = [spans(side, count if axis == across else 1) for axis, side in enumerate(sides)]
    return [tuple(slice(*span) for span in box) for box in itertools.product(*cuts)]
