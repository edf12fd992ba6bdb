"""The subspace corrections of Fornasier, Langer and Schönlieb: their schemes (4) to (6).

Each subdomain in turn, or all at once, lowers the energy with the rest of the image held still.
That can end short of the minimum, with overlap too. So the error is measured against a global
solve, and a scheme that stops moving away from it is reported as stalled.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.mask import Mask
from napari_tv.core.operators.operator import Operator
from napari_tv.core.problem import AnyProblem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.runtime.threads import spread
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.papers.subdomains import Layout, partition_of_unity
from napari_tv.core.solvers.primal_dual import Restarted, fits_the_engine, status_of
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver, relative
from napari_tv.core.solvers.splitting import Splitting
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.kernels import FIXED, OBSERVED

_SURROGATES = 4  # the paper's L and M
_PATIENCE = 20  # sweeps in which a scheme that has not stalled gains 0.5% of its error; set by hand


class _Subdomain:
    """One subdomain and a ring of pixels around it, which is all that its solves see.

    The paper enforces the ring with a Lagrange multiplier η, found by an inner iteration. Here
    each primal-dual step uses the exact η for its dual field, which leaves the ring unmoved.
    """

    def __init__(
        self, penalty: StencilPenalty, image: Array, fixed: Array | None, box: Box
    ) -> None:
        ring = [
            slice(max(0, side.start - 1), min(size, side.stop + 1))
            for side, size in zip(box, image.shape[1:], strict=True)
        ]
        inside = [
            slice(side.start - wider.start, side.stop - wider.start)
            for side, wider in zip(box, ring, strict=True)
        ]
        self.box, self.ring, self._inside = ((slice(None), *sides) for sides in (box, ring, inside))
        local = image[self.ring]
        status = np.full(local.shape, FIXED, np.uint8)
        status[self._inside] = OBSERVED
        if fixed is not None:
            status[fixed[self.ring]] = FIXED
        self._engine = Engine(penalty.differences(local), penalty.weight, local, status=status)

    def correction(self, image: Array, slope: Callable[[Array], Array]) -> Array:
        """Return the change on the subdomain that a few surrogate problems make.

        Each is to denoise ``u − Tᵀ(T·u − g)``. Its energy is above the true one and touches it
        at u, so whatever lowers it lowers the true one.
        """
        engine = self._engine
        local = image[self.ring].copy()
        rows = steps.relaxed(engine.operator.stencil, count=20, tau=0.1, roughness=1.0)
        for _ in range(_SURROGATES):
            engine.operator.grid.view(engine.data)[...] = local - slope(local)
            engine.image[...] = local
            before = sum(engine.sums()[:2])  # the energy: the misfit plus the penalty
            # Iterate until that has fallen. If it never does, this surrogate changes nothing.
            for _ in range(5):
                engine.iterate(rows)
                if sum(engine.sums()[:2]) < before:
                    local = engine.image.copy()
                    break
        return (local - image[self.ring])[self._inside]


class Decomposition(Solver):
    """Minimises ``½‖T·u − g‖² + weight · Σ|∇u|``, for inpainting or for Cartesian k-space."""

    stride = 1
    max_iter = 2000

    def __init__(self, problem: AnyProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        self._operator, data, fixed = _in_the_papers_form(problem)
        self._misfit = Squares(data)
        self._back_projected = self._operator.adjoint(data)
        self._u = problem.first_guess().copy()
        shape, penalty = self._u.shape[1:], problem.regulariser
        boxes = Layout(control.subdomains or 1, control.overlap or 0).boxes(shape)
        # A surrogate lies above the energy only if ‖T‖ ≤ 1, so the energy is divided by ‖T‖².
        scaled = replace(penalty, weight=penalty.weight / self._operator.bound)
        self._subdomains = [_Subdomain(scaled, self._u, fixed, box) for box in boxes]
        self._shares = [share.astype(self._u.dtype) for share in partition_of_unity(boxes, shape)]
        differences = penalty.differences(self._u, problem.workers)
        # This engine never iterates. It only evaluates the penalty of the whole image.
        self._meter = Engine(differences, penalty.weight, extrapolate=False)
        self._least_energy = _least_energy(problem, control.tol)
        self._energies: list[float] = []

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        is_complete_scan = (
            Splitting.takes(problem)
            and problem.likelihood.is_quadratic
            and problem.likelihood.observed is None
            and not problem.terms
            and problem.floor is None
        )
        if not (fits_the_engine(problem) or is_complete_scan):
            return False
        penalty = problem.regulariser  # the ring of a subdomain is one pixel wide
        return penalty.stencil.reach == 1 and penalty.strengths is None and penalty.seams is None

    @abstractmethod
    def _corrections(self) -> list[Array]:
        """Return the change that one sweep makes on each subdomain."""

    def advance(self, count: int) -> None:
        """Sweep: split the image by the partition of unity, correct each piece, and add them up."""
        for _ in range(count):
            pairs = zip(self._subdomains, self._shares, strict=True)
            pieces = [share * self._u[subdomain.box] for subdomain, share in pairs]
            changes = self._corrections()
            self._u = np.zeros_like(self._u)
            for subdomain, piece, change in zip(self._subdomains, pieces, changes, strict=True):
                self._u[subdomain.box] += piece + change

    def _correction(self, subdomain: _Subdomain) -> Array:
        """Return the change on one subdomain that lowers the energy of the present image."""

        def slope(local: Array) -> Array:
            normal = self._operator.normal_within(subdomain.ring, local, self._u)
            return (normal - self._back_projected[subdomain.ring]) / self._operator.bound

        return subdomain.correction(self._u, slope)

    def measure(self) -> Measure:
        """Return the energy, its excess over a global solve's, and whether it has stalled."""
        self._meter.image[...] = self._u
        energy = self._meter.sums().penalty + self._misfit.value(self._operator.forward(self._u))
        self._energies.append(energy)
        excess = energy - self._least_energy
        gained = self._energies[-_PATIENCE:][0] - energy
        stalled = len(self._energies) >= _PATIENCE and gained < 0.005 * excess
        return Measure(energy, relative(excess, energy), stalled)

    def image(self) -> Array:
        return self._u


class SequentialScheme(Decomposition):
    """Each subdomain sees the changes of those before it."""

    def _corrections(self) -> list[Array]:
        changes = []
        for subdomain in self._subdomains:
            changes.append(self._correction(subdomain))
            self._u[subdomain.box] += changes[-1]
        return changes


class ParallelScheme(Decomposition):
    """All subdomains see the same image, and their changes are averaged."""

    def _corrections(self) -> list[Array]:
        changes = spread(self._correction, self._subdomains, self.problem.workers)
        return [change / len(changes) for change in changes]


def _in_the_papers_form(problem: AnyProblem) -> tuple[Operator, Array, Array | None]:
    """Return T and g, and the samples that must stay as they are, if any must."""
    if not fits_the_engine(problem):
        return problem.operator, problem.measurements, None
    status = status_of(problem.likelihood)
    if status is None:
        return problem.operator, problem.measurements, None
    observed = status == OBSERVED
    return Mask(observed), problem.measurements * observed, status == FIXED


def _least_energy(problem: AnyProblem, tol: float) -> float:
    """Return a value just below the minimum, from a solver that sees the whole image."""
    solver = Restarted(problem) if fits_the_engine(problem) else Splitting(problem)
    _, best = solve_quietly(solver, max(tol, 1e-7) / 10)
    return best.objective * (1 - min(2 * best.error, 1))  # its error is an estimate
