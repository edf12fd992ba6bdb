"""Niyobuhungiro, Setterqvist, Åström and Baravdish's coordinate descent for graph TV."""

import itertools

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.graphs import kernels
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.solvers.flows import Flows


class Coordinate(Flows):
    """Minimises over one edge's flow at a time.

    Edges of one colour share no vertex, so they are updated in parallel.
    """

    max_iter = 200_000

    def _arranged(self, graph: Graph) -> tuple[Graph, Array | slice]:
        colours = np.empty(len(graph.tails), np.uint8)
        kernels.colour(graph.tails, graph.heads, np.zeros(graph.vertices, np.int64), colours)
        self._classes = np.cumsum(
            [0, *np.bincount(colours, minlength=kernels.COLOURS + 1)]
        ).tolist()
        return graph.take(np.argsort(colours, kind="stable")), slice(None)

    def advance(self, count: int) -> None:
        arguments = self._edges, self._g, self._v
        *coloured, rest = itertools.pairwise(self._classes)
        for _ in range(count):
            for start, stop in coloured:
                if start < stop:
                    self._over(start, stop, kernels.exchange, *arguments)
            kernels.exchange(*arguments, *rest)
        self._descend(1)  # afresh from the flows, so that rounding does not pile up in v
