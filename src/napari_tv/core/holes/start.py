"""A first fill, from coarse to fine: the solvers move information one pixel an iteration."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.problem import DenoisingProblem
from napari_tv.core.runtime.threads import spans, spread
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.primal_dual import Restarted

_COARSE_TOL, _COARSE_ITERATIONS = 3e-3, 200  # set by hand; a start need not be exact
_SLAB = 2**18  # samples that one thread takes at a time


def first_fill(problem: DenoisingProblem) -> Array:
    """Return the data with its missing samples taken from the solution at half the size.

    Missing samples must be 0 in the data. The half size is filled in the same way, and is then
    solved only if it still has a wide hole.
    """
    data, observed = problem.measurements, problem.likelihood.observed
    if observed is None or observed.all() or max(data.shape[1:]) == 1:
        return data
    coarse = _at_half_size(problem)
    coarse_fill = first_fill(coarse)
    if _has_wide_hole(coarse.observed):
        solver = Restarted(replace(coarse, start=coarse_fill))
        solve_quietly(solver, _COARSE_TOL, _COARSE_ITERATIONS)
        coarse_fill = solver.image()
    filled = np.empty_like(data)

    def fill_slab(boxes: tuple[Box, Box]) -> None:
        coarse_box, fine_box = boxes
        guess = coarse_fill[coarse_box]
        for axis in range(data.ndim - 1, 0, -1):
            guess = guess.repeat(2, axis)
        guess = guess[tuple(map(slice, filled[fine_box].shape))]  # an odd side has one too many
        filled[fine_box] = data[fine_box] + guess * ~observed[fine_box]

    spread(fill_slab, _slabs(data), problem.workers)
    return filled


def _at_half_size(problem: DenoisingProblem) -> DenoisingProblem:
    """Return the problem for the means of the observed samples in blocks of two a side.

    The weight is halved, since halving the sides shrinks the misfit twice as much as the TV.
    """
    data, observed = problem.measurements, problem.observed
    half_shape = (len(data), *(-(-side // 2) for side in data.shape[1:]))
    means = np.empty(half_shape, data.dtype)
    any_observed = np.empty(half_shape, bool)

    def bin_slab(boxes: tuple[Box, Box]) -> None:
        coarse_box, fine_box = boxes
        counts = _halved(observed[fine_box].astype(data.dtype), np.add)
        means[coarse_box] = _halved(data[fine_box], np.add) / np.maximum(counts, 1)
        any_observed[coarse_box] = counts > 0

    spread(bin_slab, _slabs(data), problem.workers)
    return replace(
        problem,
        likelihood=problem.likelihood.with_data(means, any_observed),
        regulariser=replace(problem.regulariser, weight=problem.regulariser.weight / 2),
    )


def _slabs(data: Array) -> list[tuple[Box, Box]]:
    """Cut the first spatial axis into slabs, each as its box at half size and at full size."""
    return [
        ((slice(None), slice(start, stop)), (slice(None), slice(2 * start, 2 * stop)))
        for start, stop in spans(-(-data.shape[1] // 2), data.size // _SLAB)
    ]


def _halved(values: Array, combine: np.ufunc) -> Array:
    """Combine pairs along each spatial axis; an odd last sample counts twice."""
    for axis in range(1, values.ndim):
        along = values.swapaxes(axis, 0)
        if len(along) % 2:
            along = np.concatenate([along, along[-1:]])
        values = combine(along[::2], along[1::2]).swapaxes(axis, 0)
    return values


def _has_wide_hole(observed: Array) -> bool:
    """Whether some block of four samples a side has none that is observed."""
    return not _halved(_halved(observed, np.logical_or), np.logical_or).all()
