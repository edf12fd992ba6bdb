"""The two dual methods that El Mourabit, El Rhabi and Hakim compare.

Both keep ``u = f − Kᵀy`` and move y along K·u, within ``|y| ≤ weight``. The paper's fixed steps
suit only its own weights; ours follow from ‖K‖².
"""

import numpy as np

from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers.primal_dual import Accelerated, EngineSolver
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.operator import lengths

_EXACT = 1e20  # a primal step so long that it lands on u = f − Kᵀy


class Projection(EngineSolver):
    """Projected gradient: ``y ← project(y + σ·K·u)``, which converges for σ < 2/‖K‖²."""

    max_iter = 200_000

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return Accelerated.takes(problem)

    def advance(self, count: int) -> None:
        stencil = self.engine.operator.stencil
        rows = steps.rows(stencil, np.full(count, _EXACT), 1.95 / stencil.bound)
        self.engine.iterate(rows)
        # Bring u up to date with the last y.
        self.engine.half_step(rows[0], dual=False)


class Chambolle(Projection):
    """Chambolle's fixed point: ``y ← (y + σ·K·u) / (1 + σ·|K·u| / weight)``.

    He proved convergence for σ ≤ 1/‖K‖², and observed it up to twice that, which is usual.
    """

    def advance(self, count: int) -> None:
        engine, operator = self.engine, self.engine.operator
        sigma = 1.95 / operator.stencil.bound
        row = steps.rows(operator.stencil, np.array([_EXACT]), sigma)[0]
        slope = operator.dual()
        for _ in range(count):
            checkpoint()
            operator.forward(engine.x, slope)
            slope *= sigma
            engine.y += slope
            engine.y /= 1 + lengths(slope) / engine.weight
            engine.half_step(row, dual=False)
