"""A proven lower bound on the minimum of a denoising problem with auxiliary fields.

The iterates' dual fields are slightly infeasible, so they are repaired first. Any repair gives a
valid bound; a better one gives a closer bound.
"""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine

_POLISH = 30


def lower_bound(engine: Engine, data: Array) -> float:
    """Return the dual objective of the repaired fields. This uses up the engine's state."""
    operator, stencil, y = engine.operator, engine.operator.stencil, engine.y
    # With the image held at zero, the method's only aim is to make y feasible.
    engine.x[...] = 0
    engine.iterate(steps.relaxed(stencil, _POLISH, 1e-12, 1.0))
    pull = operator.adjoint(y, engine.x)
    groups = list(zip(stencil.auxiliary_fields, stencil.auxiliaries, strict=True))
    for fields, group in groups:
        if not group.factor:
            for field in fields:
                # A free field needs Kᵀy = 0 exactly: solve for the one row that holds it alone.
                row, factor = stencil.home_of(field)
                y[row] -= pull[field] * operator.exists[row] / factor
    pull = operator.grid.view(operator.adjoint(y, pull))
    balls = [(pull[k.start : k.stop], group.factor) for k, group in groups if group.factor]
    for rows, norm in zip(stencil.norm_rows, stencil.norms, strict=True):
        balls.append((y[rows.start : rows.stop], norm.factor))
    longest = max(
        np.sqrt(np.einsum("ab...,ab...->...", part, part).max()) / factor for part, factor in balls
    )
    room = float(engine.weight / max(longest, engine.weight)) * (
        1 - 4 * float(np.finfo(y.dtype).eps)
    )
    linear, square = (float((pull[0] * other).sum(dtype=float)) for other in (data, pull[0]))
    return room * linear - room**2 * square / 2
