"""Hosseini and Esfahani's algorithms: Chambolle and Pock's method, with fixed steps."""

import math

import numpy as np

from napari_tv.core.operators.identity import Identity
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.solvers import certificate
from napari_tv.core.solvers.primal_dual import is_plain_denoising
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, relative
from napari_tv.core.solvers.splitting import LEAST_WEIGHT, Dualised, SplitProblem
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine

_STEP = 1 / math.sqrt(19)  # the paper's σ and τ


class ChambollePock(Dualised):
    """Their Algorithm 2, which dualises the regulariser and all terms.

    σ is shorter than the paper's where the step condition needs that.
    """

    stride = 10

    def __init__(self, problem: SplitProblem, control: Control = OPEN_ENDED) -> None:
        regulariser, start = problem.regulariser, problem.first_guess()
        differences = regulariser.differences(start, problem.workers)
        engine = Engine(differences, max(regulariser.weight, LEAST_WEIGHT))
        engine.image[...] = start
        super().__init__(problem, engine)
        bound = steps.norm(regulariser.stencil) + sum(term.operator.bound for term in self._terms)
        self._sigma = min(_STEP, 1 / (_STEP * bound))

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return (
            Dualised.takes(problem)
            and not isinstance(problem.operator, Identity)
            and problem.regulariser.strengths is None
            and problem.regulariser.seams is None
            and problem.floor is None
        )

    def advance(self, count: int) -> None:
        """Step the image here, the other fields in the engine, and then the terms' duals."""
        engine, operator = self.engine, self.engine.operator
        taus = np.full(count, _STEP)
        for row in steps.rows(operator.stencil, taus, self._sigma, tau_auxiliary=_STEP, theta=1):
            checkpoint()
            move = -_STEP * (self._force + self._regulariser_force())
            self._u += move
            leading = np.add(self._u, move, out=operator.grid.view(engine.leading[0]))
            if operator.stencil.auxiliaries:
                engine.half_step(row, dual=False)
            engine.half_step(row, dual=True)
            self._step_duals(leading, [self._sigma] * len(self._terms), 1.0)
        engine.image[...] = self._u
        self._done += count


class PaperDenoising(ChambollePock):
    """Their Algorithm 3: the same steps for denoising, where the duality gap can be proven."""

    max_iter = 200_000

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return is_plain_denoising(problem) and problem.regulariser.strengths is None

    def gap(self, last: Measure) -> float:
        """Return the relative gap to a proven lower bound. That overwrites the dual fields."""
        bound = certificate.lower_bound(self.engine, self.problem.measurements)
        return relative(last.objective - bound, last.objective)
