"""Chambolle and Pock's method for ``½‖λ‖² + weight · TV(image − g ∗ λ)``.

The step of λ is preconditioned by the curvature of each coefficient, which makes it a linearised
ADMM. The duality gap comes free with each iteration.
"""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.stripes import StripeBasis, edges_of, gradient_adjoint
from napari_tv.core.runtime.jit import inner, kernel
from napari_tv.core.runtime.threads import checkpoint, spans, spread
from napari_tv.core.solvers.driver import Measure, Solver, relative

_RELAXATION = 1.45
_STEP = 1.6  # the dual step, over the mean length of the gradient


@inner
def _difference(after: Array, before: Array, counts: Array, out: Array) -> None:
    for x in range(len(after)):
        out[x] = (after[x] - before[x]) * counts[x]


@inner
def _propose(step: Array, old: Array, sigma: float, new: Array, products: Array) -> None:
    lengths, sizes, pairs = products[0], products[1], products[2]
    for x in range(len(step)):
        new[x] = old[x] + sigma * step[x]
    for x in range(len(step)):
        lengths[x] += step[x] * step[x]
    for x in range(len(step)):
        sizes[x] += new[x] * new[x]
        pairs[x] += new[x] * step[x]


@inner
def _project(new: Array, shrink: Array, relax: float, old: Array) -> None:
    for x in range(len(new)):
        move = new[x] * shrink[x] - old[x]
        new[x] = old[x] + move + move
        old[x] += relax * move


@kernel
def _ascend(
    u: Array,
    edges: Array,
    p: Array,
    lead: Array,
    sums: Array,
    factors: Array,
    scratch: Array,
    rows: tuple[int, int],
) -> None:
    """Step the dual field, of (channel, axis, y, x), in some rows. Sum their TV and its slack."""
    channels, height, width = u.shape
    sigma, relax, one, zero = factors[0], factors[1], factors[2], factors[3]
    lengths, sizes, pairs, down, right = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for y in range(rows[0], rows[1]):
        for x in range(width):
            lengths[x] = sizes[x] = pairs[x] = zero
        for c in range(channels):
            _difference(u[c, min(y + 1, height - 1)], u[c, y], edges[c, 0, y], down)
            _difference(u[c, y, 1:], u[c, y], edges[c, 1, y], right)
            _propose(down, p[c, 0, y], sigma, lead[c, 0, y], scratch)
            _propose(right, p[c, 1, y], sigma, lead[c, 1, y], scratch)
        total = slack = zero
        for x in range(width):
            sizes[x] = one / np.sqrt(max(sizes[x], one))
            length = np.sqrt(lengths[x])
            total += length
            slack += length - pairs[x] * sizes[x]
        sums[y, 0], sums[y, 1] = total, slack
        for c in range(channels):
            for axis in range(2):
                _project(lead[c, axis, y], sizes, relax, p[c, axis, y])


class Destriping(Solver):
    """Its `image` is the stripes in a plane of (channel, y, x). Only `known` samples count."""

    stride = 1
    max_iter = 2000

    def __init__(
        self, data: Array, known: Array, basis: StripeBasis, weight: float, workers: int
    ) -> None:
        self._data, self._basis, self._weight, self._workers = data, basis, weight, workers
        self._edges = edges_of(known).view(np.uint8)
        self._dual, self._lead = (np.zeros(self._edges.shape, data.dtype) for _ in range(2))
        self._sums, self._stripes = np.zeros((data.shape[1], 2)), np.zeros_like(data)
        kind = np.result_type(data.dtype, np.complex64)
        self._lambda = np.zeros((len(data), *basis.curvature.shape), kind)
        self._force = np.zeros_like(self._lambda)  # the λ that the dual field stands for
        self._last, self._sigma = Measure(np.inf, np.inf), 0.0
        total, _ = self._sweep(data, 0)
        self._sigma = _STEP * int(np.count_nonzero(self._edges[0, 0])) / (total or 1)
        self._steps = _RELAXATION / (1 + weight * self._sigma * basis.curvature)

    def _sweep(self, u: Array, relax: float) -> tuple[float, float]:
        factors = np.array([self._sigma, relax, 1, 0], u.dtype)
        arrays = u, self._edges, self._dual, self._lead, self._sums, factors
        workers = self._workers if u.size > 2**17 else 1

        def ascend(rows: tuple[int, int]) -> None:
            _ascend(*arrays, np.zeros((5, u.shape[2]), u.dtype), rows)

        spread(ascend, spans(u.shape[1], workers), workers)
        total, slack = self._sums.sum(axis=0).tolist()
        return total, slack

    def advance(self, count: int) -> None:
        weight, own, force = self._weight, self._lambda, self._force
        for _ in range(count):
            checkpoint()
            if own.any():
                self._stripes = self._basis.forward(own)
            u = np.subtract(self._data, self._stripes, order="C")
            total, slack = self._sweep(u, _RELAXATION)
            lead = weight * self._basis.adjoint(gradient_adjoint(self._lead))
            change = (lead - force) / 2
            objective = weight * total + _half_square(own)
            gap = weight * slack + _half_square(own - force - change)
            self._last = Measure(objective, relative(gap, objective))
            force += _RELAXATION * change
            own += (lead - own) * self._steps

    def measure(self) -> Measure:
        return self._last

    def image(self) -> Array:
        return self._stripes

    def gap(self, last: Measure) -> float:
        return last.error


def _half_square(values: Array) -> float:
    return float(np.vdot(values, values).real) / 2
