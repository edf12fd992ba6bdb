"""The subspace corrections of Fornasier, Langer and Schönlieb: their schemes (4) to (6).

Each subdomain in turn, or all at once, lowers the energy with the rest of the image held still.
That can end short of the minimum, with overlap too. So the error is measured against a global
solve, and a scheme that stops moving away from it is reported as stalled.
"""

from collections.abc import Callable

import numpy as np

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.operator import Operator
from napari_tv.core.runtime.threads import spread
from napari_tv.core.solvers.driver import Measure, Solver, relative, settle
from napari_tv.core.solvers.papers.subdomains import Layout, partition_of_unity
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils import steps
from napari_tv.core.stencils.engine import Engine
from napari_tv.core.stencils.kernels import FIXED, OBSERVED

_SURROGATES = 4  # the paper's L and M
_PATIENCE = 20  # sweeps


class _Subdomain:
    """One subdomain and a ring of pixels around it, which is all that its solves see.

    The paper enforces the ring with a Lagrange multiplier η, found by an inner iteration. Here
    each primal-dual step uses the exact η for its dual field, which leaves the ring unmoved.
    """

    def __init__(self, problem: Denoising, box: Box) -> None:
        shape = problem.data.shape
        ring = [
            slice(max(0, s.start - 1), min(n, s.stop + 1))
            for s, n in zip(box, shape[1:], strict=True)
        ]
        own = [slice(s.start - r.start, s.stop - r.start) for s, r in zip(box, ring, strict=True)]
        self.box, self.ring, self._own = ((slice(None), *sides) for sides in (box, ring, own))
        status = np.full(problem.data[self.ring].shape, FIXED, np.uint8)
        status[self._own] = OBSERVED
        if problem.status is not None:
            status[problem.status[self.ring] == FIXED] = FIXED
        local = Denoising(problem.stencil, problem.data[self.ring], problem.weight, status)
        self._engine = local.engine(extrapolate=True)

    def correction(self, image: Array, slope: Callable[[Array], Array]) -> Array:
        """Return the change on the subdomain that a few surrogate problems make.

        Each is to denoise ``u − Tᵀ(T·u − g)``. Its energy is above the true one and touches it
        at u, so whatever lowers it lowers the true one.
        """
        engine, now = self._engine, image[self.ring].copy()
        rows = steps.relaxed(engine.operator.stencil, 20, 0.1, 1.0)
        for _ in range(_SURROGATES):
            engine.operator.grid.view(engine.data)[...] = now - slope(now)
            engine.image[...] = now
            before = sum(engine.sums()[:2])
            for _ in range(5):
                engine.iterate(rows)
                if sum(engine.sums()[:2]) < before:
                    now = engine.image.copy()
                    break
        return (now - image[self.ring])[self._own]


class Decomposition(Solver):
    """Minimises ``½‖T·u − g‖² + weight · Σ|∇u|``, starting at the problem's data.

    Parameters
    ----------
    problem
        Its status marks the samples that must stay fixed.
    operator, data
        T and g.
    reference
        A global solver of the same problem, for the check of optimality.
    """

    stride = 1
    max_iter = 2000

    def __init__(
        self,
        problem: Denoising,
        operator: Operator,
        data: Array,
        layout: Layout,
        scheme: str,
        reference: Solver,
        tol: float,
    ) -> None:
        self._operator, self._misfit, self._pull = operator, Squares(data), operator.adjoint(data)
        self._parallel, self._workers = scheme == "parallel", problem.workers
        self._u = problem.data.copy()
        boxes = layout.boxes(self._u.shape[1:])
        scaled = Denoising(
            problem.stencil, problem.data, problem.weight / operator.bound, problem.status
        )
        self._parts = [_Subdomain(scaled, box) for box in boxes]
        self._shares = [
            x.astype(self._u.dtype) for x in partition_of_unity(boxes, self._u.shape[1:])
        ]
        self._meter = Engine(problem.operator(), problem.weight, extrapolate=False)
        _, best = settle(reference, max(tol, 1e-7) / 10)
        self._least = best.objective * (1 - min(2 * best.error, 1))  # its error is an estimate
        self._energies: list[float] = []

    def advance(self, count: int) -> None:
        for _ in range(count):
            u, parts = self._u, self._parts
            pieces = [share * u[part.box] for part, share in zip(parts, self._shares, strict=True)]
            if self._parallel:
                changes = spread(lambda part: self._correction(part, self._u), parts, self._workers)
                changes = [change / len(parts) for change in changes]
            else:
                changes = []
                for part in parts:
                    changes.append(self._correction(part, u))
                    u[part.box] += changes[-1]
            self._u = np.zeros_like(u)
            for part, piece, change in zip(parts, pieces, changes, strict=True):
                self._u[part.box] += piece + change

    def _correction(self, part: _Subdomain, image: Array) -> Array:
        def slope(local: Array) -> Array:
            normal = self._operator.normal_within(part.ring, local, image)
            return (normal - self._pull[part.ring]) / self._operator.bound

        return part.correction(image, slope)

    def measure(self) -> Measure:
        self._meter.image[...] = self._u
        energy = self._meter.sums().penalty + self._misfit.value(self._operator.forward(self._u))
        self._energies.append(energy)
        gained = self._energies[-_PATIENCE:][0] - energy
        stalled = len(self._energies) >= _PATIENCE and gained < 0.005 * (energy - self._least)
        return Measure(energy, relative(energy - self._least, energy), stalled)

    def image(self) -> Array:
        return self._u
