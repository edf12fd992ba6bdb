"""Niyobuhungiro, Setterqvist, Åström and Baravdish's coordinate descent for graph TV."""

import itertools

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.graphs import kernels
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.problem import AnyProblem
from napari_tv.core.regularisers.penalties import GraphPenalty
from napari_tv.core.solvers.flows import Flows
from napari_tv.core.solvers.primal_dual import is_plain_denoising


class Coordinate(Flows):
    """Minimises over one edge's flow at a time.

    Edges of one colour share no vertex, so they are updated in parallel.
    """

    max_iter = 200_000

    @staticmethod
    def takes(problem: AnyProblem) -> bool:
        """Whether the problem denoises on a graph, or on a grid whose norms are single edges."""
        if not is_plain_denoising(problem):
            return Flows.takes(problem)
        stencil = problem.regulariser.stencil
        return len(stencil.norms) == len(stencil.differences)

    def _arranged(self, problem: AnyProblem) -> tuple[Graph, Array | slice]:
        """Return the graph with its edges sorted by colour, and its vertices as they are.

        Where each colour's edges begin and end is kept in `_colour_bounds`.
        """
        graph = _graph_of(problem)
        colours = np.empty(len(graph.tails), np.uint8)
        kernels.colour(graph.tails, graph.heads, np.zeros(graph.vertices, np.int64), colours)
        edges_per_colour = np.bincount(colours, minlength=kernels.COLOURS + 1)
        self._colour_bounds = np.cumsum([0, *edges_per_colour]).tolist()
        return graph.take(np.argsort(colours, kind="stable")), slice(None)

    def advance(self, count: int) -> None:
        arguments = self._edges, self._g, self._v
        *coloured, rest = itertools.pairwise(self._colour_bounds)
        for _ in range(count):
            for start, stop in coloured:
                if start < stop:
                    self._in_blocks(start, stop, kernels.exchange, *arguments)
            # The edges that fit no colour may share vertices, so one thread takes them.
            kernels.exchange(*arguments, *rest)
        self._descend(1)  # afresh from the flows, so that rounding does not pile up in v


def _graph_of(problem: AnyProblem) -> Graph:
    """Return a problem's graph. That of a stencil joins the pixels of each difference."""
    penalty = problem.regulariser
    if isinstance(penalty, GraphPenalty):
        return penalty.graph
    return Graph.of_grid(penalty.stencil, problem.measurements.shape[1:], penalty.strengths)
