"""The solver for a pattern over a scene: ``½‖x‖² + weight · Σ |K·(data − A·x)|``.

A is any operator that makes images, such as stripes. The method is Chambolle and Pock's, with
steps for x from the operator's `gradient_bound`, which makes it a linearised ADMM.
The duality gap comes free with each iteration.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.scene import SceneVariation
from napari_tv.core.operators.operator import Operator
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.regularisers.penalties import RidgePenalty
from napari_tv.core.runtime.jit import inner, kernel
from napari_tv.core.runtime.threads import checkpoint, spans, spread
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver, relative

# These two were set by hand, and affect only the speed.
_RELAXATION = 1.45
_STEP = 1.6  # the dual step, over the mean length of the scene's gradient
_CHUNK = 1024  # samples that the kernel takes at a time, so that its sums stay in the cache
_SHARED_FROM = 2**17  # samples; a smaller image is not worth a second thread


@inner
def _propose(slopes: Array, dual: Array, sigma: float, sums: Array) -> None:
    """Turn one component of K·u into ``dual + σ·K·u``, and add to three sums over components."""
    slope_squares, proposal_squares, products = sums[0], sums[1], sums[2]
    for i in range(len(slopes)):
        slope_squares[i] += slopes[i] * slopes[i]
    for i in range(len(slopes)):
        slope = slopes[i]
        proposal = dual[i] + sigma * slope
        proposal_squares[i] += proposal * proposal
        products[i] += proposal * slope
        slopes[i] = proposal


@inner
def _project(proposal: Array, shrink: Array, relax: float, dual: Array) -> None:
    """Relax the dual towards its shrunk proposal, which becomes the extrapolated dual."""
    for i in range(len(proposal)):
        move = proposal[i] * shrink[i] - dual[i]
        proposal[i] = dual[i] + move + move
        dual[i] += relax * move


@kernel
def _ascend(
    slopes: Array,
    dual: Array,
    totals: Array,
    numbers: Array,
    scratch: Array,
    chunks: tuple[int, int],
) -> None:
    """Step the dual field of (component, sample) within the unit ball, in a range of chunks.

    `slopes` comes as K·u and leaves as the extrapolated dual field. `totals` gets each chunk's
    Σ|K·u|, and by how much that exceeds ⟨K·u, projected dual⟩.
    """
    sigma, relax, one, zero = numbers[0], numbers[1], numbers[2], numbers[3]
    slope_squares, shrink, products = scratch[0], scratch[1], scratch[2]
    for chunk in range(chunks[0], chunks[1]):
        start = chunk * _CHUNK
        stop = min(start + _CHUNK, slopes.shape[1])
        for i in range(stop - start):
            slope_squares[i] = shrink[i] = products[i] = zero
        for component in range(len(slopes)):
            _propose(slopes[component, start:stop], dual[component, start:stop], sigma, scratch)
        variation = slack = zero
        for i in range(stop - start):
            shrink[i] = one / np.sqrt(max(shrink[i], one))
            length = np.sqrt(slope_squares[i])
            variation += length
            slack += length - products[i] * shrink[i]
        totals[chunk, 0], totals[chunk, 1] = variation, slack
        for component in range(len(slopes)):
            _project(slopes[component, start:stop], shrink, relax, dual[component, start:stop])


class LinearisedAdmm(Solver):
    """Its `image` is x, the pattern's coefficients. The pattern itself is A·x."""

    stride = 1
    max_iter = 2000

    def __init__(
        self,
        problem: Problem[Operator, SceneVariation, RidgePenalty],
        control: Control = OPEN_ENDED,
    ) -> None:
        super().__init__(problem)
        operator, likelihood = problem.operator, problem.likelihood
        workers = problem.workers if likelihood.data.size > _SHARED_FROM else 1
        self._differences = differences = likelihood.differences(workers)
        self._counted = likelihood.counted(differences)
        self._flat_image = differences.primal(1)
        self._dual, self._leading = differences.dual(), differences.dual()
        chunk_count = -(-differences.grid.length // _CHUNK)  # rounded up
        self._totals = np.zeros((chunk_count, 2))
        self._x = self._next_x = problem.first_guess()
        self._dual_x = np.zeros_like(self._x)  # the x that the dual field stands for
        self._last = Measure(np.inf, np.inf)
        self._sigma = 0.0
        # A step of 0 moves nothing, and only measures the scene's variation, which sets the step.
        variation, _ = self._step_dual(self._pattern(self._x), relax=0.0)
        self._sigma = _STEP * self._edge_count() / (variation or 1)
        curvature = operator.gradient_bound
        if curvature is None:  # then ‖A‖² · ‖K‖² bounds it for every entry alike
            curvature = np.asarray(operator.bound * likelihood.stencil.bound, differences.dtype)
        self._step = _step_under(likelihood.weight * self._sigma * curvature)

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return (
            isinstance(problem.likelihood, SceneVariation)
            and isinstance(problem.regulariser, RidgePenalty)
            and not problem.terms
            and problem.floor is None
        )

    def _edge_count(self) -> int:
        """Return how many of the stencil's first differences count, in one channel."""
        exists = self._differences.exists[0]
        counted = exists if self._counted is None else exists * self._counted[0, 0]
        return int(np.count_nonzero(counted))

    def _pattern(self, x: Array) -> Array | float:
        return self.problem.operator.forward(x) if x.any() else 0.0

    def _step_dual(self, pattern: Array | float, relax: float) -> tuple[float, float]:
        """Step the dual field at the scene that a pattern leaves. Return the kernel's totals."""
        differences = self._differences
        scene = differences.grid.view(self._flat_image[0])
        np.subtract(self.problem.measurements, pattern, out=scene)
        differences.forward(self._flat_image, self._leading)
        if self._counted is not None:
            self._leading *= self._counted
        fields = [field.reshape(-1, field.shape[-1]) for field in (self._leading, self._dual)]
        # The kernel gets 1 and 0 too, so that they are in the fields' precision.
        numbers = np.array([self._sigma, relax, 1, 0], differences.dtype)

        def ascend(chunks: tuple[int, int]) -> None:
            scratch = np.empty((3, _CHUNK), differences.dtype)
            _ascend(*fields, self._totals, numbers, scratch, chunks)

        spread(ascend, spans(len(self._totals), differences.workers), differences.workers)
        variation, slack = self._totals.sum(axis=0).tolist()
        return variation, slack

    def _force(self) -> Array:
        """Return ``weight · AᵀKᵀ`` of the extrapolated dual field: the x that it asks for."""
        differences = self._differences
        if self.problem.likelihood.strengths is not None:
            self._leading *= self._counted
        pull = differences.grid.view(differences.adjoint(self._leading, self._flat_image)[0])
        return self.problem.likelihood.weight * self.problem.operator.adjoint(pull)

    def advance(self, count: int) -> None:
        """Step the dual field at x, measure the gap there, and prepare the next x.

        The new x waits in `_next_x`, so that `image` gives the one that `measure` speaks of.
        """
        weight = self.problem.likelihood.weight
        for _ in range(count):
            checkpoint()
            self._x = x = self._next_x
            variation, slack = self._step_dual(self._pattern(x), _RELAXATION)
            force = self._force()
            # The extrapolated dual field is two moves ahead, so this is what one move does to x.
            change = (force - self._dual_x) / 2
            objective = weight * variation + _half_square(x)
            gap = weight * slack + _half_square(x - self._dual_x - change)
            self._last = Measure(objective, relative(gap, objective))
            self._dual_x += _RELAXATION * change
            self._next_x = x + self._step(force - x)

    def measure(self) -> Measure:
        return self._last

    def image(self) -> Array:
        return self._x

    def gap(self, last: Measure) -> float:
        return last.error


def _step_under(curvature: Array | sparse.sparray) -> Callable[[Array], Array]:
    """Return the relaxed inverse of 1 plus a curvature, which is a diagonal or a sparse matrix."""
    if not sparse.issparse(curvature):
        steps = _RELAXATION / (1 + curvature)
        return lambda residual: residual * steps
    factors = splu(sparse.csc_array(sparse.eye_array(curvature.shape[0]) + curvature))
    return lambda residual: _RELAXATION * factors.solve(residual.T).T


def _half_square(values: Array) -> float:
    return float(np.vdot(values, values).real) / 2
