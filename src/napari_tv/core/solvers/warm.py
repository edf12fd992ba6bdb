"""Starting where the last run on the same data ended, as a preview does when its weight moves."""

import contextvars
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from napari_tv.core.solvers.driver import Solver
from napari_tv.core.solvers.primal_dual import Accelerated, Relaxed
from napari_tv.core.solvers.problem import Denoising

Memory = list[tuple[Denoising, Accelerated | Relaxed]]
_memory: contextvars.ContextVar[Memory | None] = contextvars.ContextVar("memory", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Let the denoising in the block start from `memory`, and leave its own state there."""
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def resumed(solver: Solver, problem: Denoising) -> Solver:
    """Return the solver, moved to the remembered state if that is of the same data."""
    memory = _memory.get()
    if memory is None or not isinstance(solver, Accelerated | Relaxed):
        return solver
    for before, old in memory[-1:]:
        if before.stencil == problem.stencil and np.array_equal(before.data, problem.data):
            solver.resume(old, solver.stride)
    solver.certify = False
    memory[:] = [(problem, solver)]
    return solver
