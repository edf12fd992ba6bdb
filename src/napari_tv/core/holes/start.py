"""A first fill, from coarse to fine: the solvers move information one pixel an iteration."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import spans, spread
from napari_tv.core.solvers.driver import settle
from napari_tv.core.solvers.primal_dual import Restarted
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils.kernels import MISSING


def first_fill(problem: Denoising) -> Array:
    """Return the data with its missing samples taken from the solution at half the size."""
    data, status = problem.data, problem.status
    assert status is not None
    if status.all() or max(data.shape[1:]) == 1:
        return data
    half = (len(data), *(-(-n // 2) for n in data.shape[1:]))
    means, states = np.empty(half, data.dtype), np.empty(half, np.uint8)
    filled = np.empty_like(data)
    slabs = [
        ((slice(None), slice(a, b)), (slice(None), slice(2 * a, 2 * b)))
        for a, b in spans(half[1], data.size // 2**18)
    ]

    def restrict(slab: tuple[tuple[slice, ...], tuple[slice, ...]]) -> None:
        small, large = slab
        counts = _halved((status[large] != MISSING).astype(data.dtype), np.add)
        means[small] = _halved(data[large], np.add) / np.maximum(counts, 1)
        states[small] = _halved(status[large], np.maximum)

    spread(restrict, slabs, problem.workers)
    coarse = replace(problem, data=means, status=states, weight=problem.weight / 2)
    solved = first_fill(coarse)
    if _has_wide_hole(states):
        solver = Restarted(coarse, solved)
        settle(solver, 3e-3, 200)
        solved = solver.image()

    def prolong(slab: tuple[tuple[slice, ...], tuple[slice, ...]]) -> None:
        small, large = slab
        guess = solved[small]
        for axis in range(data.ndim - 1, 0, -1):
            guess = guess.repeat(2, axis)
        guess = guess[tuple(map(slice, filled[large].shape))]
        filled[large] = data[large] + guess * (status[large] == MISSING)

    spread(prolong, slabs, problem.workers)
    return filled


def _halved(values: Array, combine: np.ufunc) -> Array:
    """Combine pairs along each spatial axis; an odd last sample counts twice."""
    for axis in range(1, values.ndim):
        along = values.swapaxes(axis, 0)
        if len(along) % 2:
            along = np.concatenate([along, along[-1:]])
        values = combine(along[::2], along[1::2]).swapaxes(axis, 0)
    return values


def _has_wide_hole(status: Array) -> bool:
    return not _halved(_halved(status, np.maximum), np.maximum).all()
