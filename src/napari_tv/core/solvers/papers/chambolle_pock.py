"""Hosseini and Esfahani's algorithms: Chambolle and Pock's method, with fixed steps."""

import math
from collections.abc import Sequence

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.mask import Mask
from napari_tv.core.operators.terms import Term
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.driver import Measure, relative
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.solvers.splitting import Dualised
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.operator import StencilOperator

_STEP = 1 / math.sqrt(19)  # the paper's σ and τ


class ChambollePock(Dualised):
    """Dualises the regulariser and all terms. σ is shorter than the paper's where it must be."""

    stride = 10

    def __init__(
        self, operator: StencilOperator, weight: float, start: Array, terms: Sequence[Term]
    ) -> None:
        engine = Engine(operator, max(weight, 1e-9))
        engine.image[...] = start
        super().__init__(engine, engine.weight, terms)
        bound = steps.norm(operator.stencil) + sum(term.operator.bound for term in terms)
        self._sigma = min(_STEP, 1 / (_STEP * bound))

    def advance(self, count: int) -> None:
        engine, operator = self.engine, self.engine.operator
        taus = np.full(count, _STEP)
        for row in steps.rows(operator.stencil, taus, self._sigma, tau_auxiliary=_STEP, theta=1):
            checkpoint()
            move = -_STEP * (self._force + self._pulled())
            self._u += move
            leading = np.add(self._u, move, out=operator.grid.view(engine.leading[0]))
            if operator.stencil.auxiliaries:
                engine.half_step(row, dual=False)
            engine.half_step(row, dual=True)
            self._step_duals(leading, [self._sigma] * len(self._terms), 1.0)
        engine.image[...] = self._u
        self._done += count


class PaperDenoising(ChambollePock):
    """Their Algorithm 3, which dualises the misfit too."""

    max_iter = 200_000

    def __init__(self, problem: Denoising) -> None:
        self._problem, misfit = problem, Term(Mask(), Squares(problem.data))
        super().__init__(problem.operator(), problem.weight, problem.data, [misfit])

    def gap(self, last: Measure) -> float:
        bound = certificate.lower_bound(self.engine, self._problem.data)
        return relative(last.objective - bound, last.objective)
