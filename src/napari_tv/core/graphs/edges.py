"""Edge lists, from what users give and from pixel grids."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.grid import Grid

_NEAR = 2**15  # vertices whose numbers differ by less are in the cache together; set by hand


@dataclass(frozen=True)
class Graph:
    """Distinct edges with ``tails < heads`` and positive weights, sorted by tail."""

    vertices: int
    tails: Array
    heads: Array
    weights: Array

    @classmethod
    def merged(cls, vertices: int, ends: Array, weights: Array) -> "Graph":
        """Return the graph of (m, 2) `ends`: loops are dropped, and repeats add up."""
        low = np.minimum(*ends.T)
        high = np.maximum(*ends.T)
        keep = (low < high) & (weights > 0)
        upper = sparse.csr_array((weights[keep], (low[keep], high[keep])), (vertices, vertices))
        tails = np.repeat(np.arange(vertices, dtype=np.uint32), np.diff(upper.indptr))
        return cls(vertices, tails, upper.indices.astype(np.uint32), upper.data)

    @classmethod
    def of(cls, vertices: int, edges: Any, edge_weights: ArrayLike | None) -> "Graph":
        """Validate the `edges` and `edge_weights` of `denoise_graph`, and return their graph.

        An adjacency matrix that is not symmetric counts by the larger of each pair of entries.
        """
        if not sparse.issparse(edges):
            ends = _checked_ends(edges, vertices)
            weights = _checked_weights(edge_weights, ends)
            return cls.merged(vertices, ends, weights)
        if edge_weights is not None:
            raise InputError(
                Message("{@edge_weights} is given, but a sparse matrix holds its own; drop one.")
            )
        if edges.shape != (vertices, vertices):
            template = (
                "{@edges} has shape {shape}, but there are {vertices} values; "
                "give a square adjacency matrix of that size."
            )
            raise InputError(Message(template, shape=edges.shape, vertices=vertices))
        entries = sparse.coo_array(edges)
        _checked_weights(entries.data, np.stack([entries.row, entries.col], axis=1))
        matrix = sparse.csr_array(entries, dtype=float)
        upper = sparse.triu(matrix.maximum(matrix.T), 1, "coo")
        return cls.merged(vertices, np.stack([upper.row, upper.col], axis=1), upper.data)

    @classmethod
    def of_grid(cls, stencil: Stencil, shape: Shape, strengths: Array | None) -> "Graph":
        """Return the edges of a pixel grid, from a stencil of plain differences."""
        index = np.arange(math.prod(shape)).reshape(shape)
        grid = Grid(shape, 1)
        ends = []
        weights = []
        for direction, difference in enumerate(stencil.differences):
            box = grid.where(difference)
            _, offset, factor = difference.taps[0]  # the tap at the neighbour
            neighbours = np.roll(index, np.negative(offset), tuple(range(len(shape))))
            ends.append(np.stack([index[box].ravel(), neighbours[box].ravel()], axis=1))
            strength = np.ones(shape) if strengths is None else strengths[direction]
            weights.append(factor * strength[box].ravel().astype(float))
        return cls.merged(index.size, np.concatenate(ends), np.concatenate(weights))

    def take(self, which: Array) -> "Graph":
        """Return the graph with only some of the edges."""
        return Graph(self.vertices, self.tails[which], self.heads[which], self.weights[which])

    @cached_property
    def localised(self) -> tuple["Graph", Array | slice]:
        """The graph with neighbours numbered close together, and each vertex's old number.

        It is renumbered, by reverse Cuthill-McKee, only if they are too far apart for the cache.
        """
        sampled_edges = slice(None, None, len(self.tails) // 1000 + 1)
        if (
            not len(self.tails)
            or np.median(self.heads[sampled_edges] - self.tails[sampled_edges]) < _NEAR
        ):
            return self, slice(None)
        starts = np.searchsorted(self.tails, np.arange(self.vertices + 1, dtype=np.uint32))
        links = np.ones(len(self.heads), np.int8), self.heads, starts
        order = sparse.csgraph.reverse_cuthill_mckee(sparse.csr_array(links, (self.vertices,) * 2))
        new_numbers = np.empty_like(order)
        new_numbers[order] = np.arange(self.vertices, dtype=order.dtype)
        ends = np.stack([new_numbers[self.tails], new_numbers[self.heads]]).T
        return Graph.merged(self.vertices, ends, self.weights), order

    def degrees(self) -> Array:
        """Return the number of edges at each vertex."""
        return sum(np.bincount(end, minlength=self.vertices) for end in (self.tails, self.heads))  # type: ignore[return-value]


def _checked_ends(edges: Any, vertices: int) -> Array:
    """Validate a list of edges between so many `vertices`, and return it as (m, 2) integers."""
    try:
        ends = np.asarray(edges)
    except ValueError:  # its rows differ in length, and the check of the shape will refuse it
        ends = np.array([None])
    if ends.size == 0:
        return np.zeros((0, 2), int)
    if ends.ndim != 2 or ends.shape[1] != 2 or ends.dtype.kind not in "iuf":
        template = (
            "{@edges} has shape {shape} and type {dtype}; give (m, 2) vertex indices "
            "or a scipy.sparse matrix."
        )
        raise InputError(Message(template, shape=ends.shape, dtype=str(ends.dtype)))
    valid = (ends >= 0) & (ends < vertices)
    if ends.dtype.kind == "f":
        valid &= ends == np.round(ends)
    if not valid.all():
        bad = int(np.argmin(valid.all(axis=1)))
        raise InputError(
            f"edge {bad} is {tuple(ends[bad].tolist())}, but there are {vertices} values; "
            f"indices are whole numbers from 0 to {vertices - 1}."
        )
    return ends.astype(np.int32 if vertices < 2**31 else np.int64, copy=False)


def _checked_weights(edge_weights: ArrayLike | None, ends: Array) -> Array:
    """Validate one weight for each of the edges `ends`, and return them; None gives ones."""
    weights = np.ones(len(ends)) if edge_weights is None else np.asarray(edge_weights)
    if weights.shape != (len(ends),) or weights.dtype.kind not in "biuf":
        template = (
            "{@edge_weights} has shape {shape} and type {dtype}; "
            "give one real number for each of the {count} edges."
        )
        raise InputError(
            Message(template, shape=weights.shape, dtype=str(weights.dtype), count=len(ends))
        )
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
        bad = int(np.argmin(valid))
        raise InputError(
            f"edge {bad}, {tuple(ends[bad].tolist())}, has weight {weights[bad]}; "
            "edge weights are finite and 0 or more."
        )
    return weights.astype(float, copy=False)
