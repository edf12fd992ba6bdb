"""Graph TV on the pixel grid: R(u) = Σ over edges of strength · |u_j − u_i| / length."""

import itertools
import math

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.stencils.algebra import Difference, Norm, Stencil


def _stencil(steps: Steps, diagonal: bool = False) -> Stencil:
    """Return a norm for each direction of edge: the axes, and with `diagonal` all others."""
    image = Difference.of(0, len(steps))
    norms = []
    for offset in itertools.product((1, 0, -1), repeat=len(steps)):
        is_forward = offset > (0,) * len(steps)  # one of each pair of opposite offsets
        if is_forward and (diagonal or np.count_nonzero(offset) == 1):
            length = math.hypot(*np.multiply(offset, steps))
            norms.append(Norm(((image.shifted(offset) - image) * (1 / length),)))
    return Stencil(tuple(norms))


def edge_strengths(
    stencil: Stencil, guide: Array | None, guide_scale: float, regions: Array | None
) -> Array:
    """Return each edge's factor, with shape (direction, *space).

    It is ``exp(−(step in the guide / guide_scale)² / 2)``, and 0 between two regions. Both
    arrays have shape (channel, *space).
    """
    strengths = []
    for difference in stencil.differences:
        back = [-step for step in difference.taps[0].offset]
        space = tuple(range(1, len(back) + 1))
        strength: Array = np.ones(1, np.float32)
        if guide is not None:
            step = (np.roll(guide, back, space).astype(np.float32) - guide) / guide_scale
            strength = np.exp(-np.nan_to_num(np.mean(step * step, axis=0)) / 2)
        if regions is not None:
            strength = strength * np.all(np.roll(regions, back, space) == regions, axis=0)
        strengths.append(strength)
    return np.array(strengths, np.float32)


def typical_step(guide: Array, axis: int) -> float:
    """Return a `guide_scale` above the guide's noise and below its edges.

    It is three times the median step along an `axis`, or where the guide is mostly flat, 1.5 times
    the mean step. These factors were set by hand. A guide without any step gives 1.
    """
    lines = np.moveaxis(guide, axis, -1)
    stride = math.ceil((lines.size / 2**18) ** (1 / max(1, lines.ndim - 1)))  # for 2¹⁸ samples
    some_lines = lines[(slice(None, None, stride),) * (lines.ndim - 1)]
    steps = np.abs(np.diff(some_lines.astype(float)))
    steps = steps[np.isfinite(steps)]
    if not len(steps):
        return 1.0
    return float(3 * max(np.median(steps), steps.mean() / 2)) or 1.0


GRAPH = Model(
    "graph",
    "Graph TV",
    _stencil,
    weight_per_sigma=0.6,
    solvers=("coordinate",),
    options=("diagonal", "guide", "guide_scale", "regions"),
    description="total variation on a graph",
    source='Niyobuhungiro, Setterqvist, Åström and Baravdish (2019), "Iterative TV minimization '
    'on the graph"',
)
