"""Graph TV by flows along the edges, which are its dual variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from napari_tv.core.arrays.types import Array
from napari_tv.core.graphs import kernels
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.identity import Identity
from napari_tv.core.problem import AnyProblem
from napari_tv.core.regularisers.penalties import GraphPenalty
from napari_tv.core.runtime.threads import checkpoint, spans, spread
from napari_tv.core.solvers.solver import OPEN_ENDED, Control, Measure, Solver, relative

_BLOCK = 2**15  # edges or vertices that a thread takes at a time


class Flows(Solver):
    """The default: the accelerated primal-dual method of images, with a step for each edge.

    The data have shape (channel, ...), with one entry for each vertex after the first axis. Its
    state is the flows, so an image is no use to it as a start.
    """

    def __init__(self, problem: AnyProblem, control: Control = OPEN_ENDED) -> None:
        super().__init__(problem)
        values = problem.measurements
        weight = problem.regulariser.weight
        self._done = 0
        graph, self._order = self._arranged(problem)
        # The data f, the iterate u, and v = f − div g for the flows g; all as (vertex, channel).
        self._f = np.ascontiguousarray(values.reshape(len(values), -1).T[self._order])
        self._u, self._v = self._f.copy(), self._f.copy()
        edge_count = len(graph.tails)
        dtype = values.dtype
        self._g = np.zeros((edge_count, len(values)), dtype)
        self._edges = graph.tails, graph.heads, (weight * graph.weights).astype(dtype)
        # With these shares of the step, the scaled incidence matrix has a norm of at most 1.
        degrees = graph.degrees().astype(dtype)
        self._shares = 1 / (degrees[graph.tails] + degrees[graph.heads])
        # The incidence matrix has 1 at an edge's tail and −1 at its head. It is built by edges, and
        # then stored by vertices, which is how `kernels.descend` goes through it.
        ends = np.stack([graph.tails, graph.heads], axis=1).ravel()
        by_edge = (
            np.tile(np.array([1, -1], np.int8), edge_count),
            ends,
            np.arange(0, 2 * edge_count + 1, 2),
        )
        matrix = sparse.csc_array(by_edge, (graph.vertices, edge_count)).tocsr()
        self._incidence = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.uint32),
            matrix.data,
        )

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        return (
            isinstance(problem.operator, Identity)
            and isinstance(problem.likelihood, Squares)
            and problem.likelihood.observed is None
            and isinstance(problem.regulariser, GraphPenalty)
            and not problem.terms
        )

    def _arranged(self, problem: AnyProblem) -> tuple[Graph, Array | slice]:
        """Return the graph in the order in which it is swept, and its vertices' given numbers."""
        return problem.regulariser.graph.localised

    def advance(self, count: int) -> None:
        real = self._f.dtype.type
        for _ in range(count):
            self._done += 1
            # The rule of `steps.accelerated`, for a matrix of norm 1.
            tau = 10 / (self._done + 1)
            sigma = real(0.95 * (4 + 2 * tau) / tau)
            self._in_blocks(
                0, len(self._g), kernels.ascend, self._edges, self._shares, self._g, self._u, sigma
            )
            self._descend(tau / (1 + tau))

    def _descend(self, pull: float) -> None:
        """Find v from the flows, and move u a share `pull` of the way to it."""
        arrays = self._incidence, self._g, self._f, self._v, self._u
        self._in_blocks(0, len(self._f), kernels.descend, *arrays, self._f.dtype.type(pull))

    def _in_blocks(
        self, start: int, stop: int, kernel: Callable[..., Any], *arguments: object
    ) -> list[Any]:
        """Run a kernel on a range of edges or vertices in blocks, and return what each gives."""
        checkpoint()
        blocks = spans(stop - start, (stop - start) // _BLOCK)
        return spread(
            lambda block: kernel(*arguments, start + block[0], start + block[1]),
            blocks,
            self.problem.workers,
        )

    def measure(self) -> Measure:
        """Return the objective and the relative duality gap, with a margin for rounding.

        The gap is what the penalty has over its pairing with the flows, plus ``½‖u − v‖²``.
        """
        sums = self._in_blocks(0, len(self._g), kernels.slack, self._edges, self._g, self._u)
        penalty, pairing = np.sum(sums, axis=0)
        misfit, lag = (np.square(self._u - x).sum(dtype=float) / 2 for x in (self._f, self._v))
        primal = float(misfit + penalty)
        rounding = 2 * float(np.finfo(self._f.dtype).eps)
        return Measure(primal, relative(float(penalty - pairing + lag), primal) + rounding)

    def gap(self, last: Measure) -> float:
        return last.error

    def image(self) -> Array:
        """Return u with the vertices in their given order, in the shape of the data."""
        u = np.empty_like(self._u)
        u[self._order] = self._u
        return u.T.reshape(self.problem.measurements.shape)
