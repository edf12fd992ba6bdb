"""A proven lower bound on the minimum of a denoising problem with auxiliary fields.

The iterates' dual fields are slightly infeasible, so they are repaired first. Any repair gives a
valid bound; a better one gives a closer bound.
"""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine

_POLISH = 30  # iterations, set by hand; more give a closer bound


def lower_bound(engine: Engine, data: Array) -> float:
    """Return a lower bound on the minimum: the dual objective of the repaired dual fields.

    It overwrites the engine's dual and auxiliary fields; only its image is kept.
    """
    image = engine.image.copy()
    force = _repair(engine)
    shrink = _shrink_into_balls(engine, force)
    linear = float((force[0] * data).sum(dtype=float))
    square = float((force[0] * force[0]).sum(dtype=float))
    engine.image[...] = image
    return shrink * linear - shrink**2 * square / 2


def _repair(engine: Engine) -> Array:
    """Make the dual fields y nearly feasible, and return Kᵀy as (field, channel, *space)."""
    operator = engine.operator
    stencil = operator.stencil
    y = engine.y
    # With the image held at zero, the method's only aim is to make y feasible.
    engine.x[...] = 0
    engine.iterate(steps.relaxed(stencil, _POLISH, tau=1e-12, roughness=1.0))
    force = operator.adjoint(y, engine.x)
    for fields, group in zip(stencil.auxiliary_fields, stencil.auxiliaries, strict=True):
        if not group.factor:
            for field in fields:
                # A free field needs Kᵀy = 0 exactly: solve for the one row that holds it alone.
                row, factor = stencil.home_of(field)
                y[row] -= force[field] * operator.exists[row] / factor
    return operator.grid.view(operator.adjoint(y, force))


def _shrink_into_balls(engine: Engine, force: Array) -> float:
    """Return the factor that brings y, and its `force` on the auxiliary fields, within bounds."""
    stencil = engine.operator.stencil
    y = engine.y
    groups = zip(stencil.auxiliary_fields, stencil.auxiliaries, strict=True)
    # Each entry holds vectors that may be no longer than the weight times its factor.
    balls = [
        (force[fields.start : fields.stop], group.factor)
        for fields, group in groups
        if group.factor
    ]
    for rows, norm in zip(stencil.norm_rows, stencil.norms, strict=True):
        balls.append((y[rows.start : rows.stop], norm.factor))
    longest = max(
        np.sqrt(np.einsum("ab...,ab...->...", part, part).max()) / factor for part, factor in balls
    )
    margin_for_rounding = 1 - 4 * float(np.finfo(y.dtype).eps)
    return float(engine.weight / max(longest, engine.weight)) * margin_for_rounding
