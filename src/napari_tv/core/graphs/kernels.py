"""Compiled loops over edges and vertices.

Values have shape (vertex, channel) and flows (edge, channel). An edge's flow g is at most its
capacity, and ``v = f + inflow``: g enters at the tail and leaves at the head.
"""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.jit import inner, kernel

COLOURS = 63  # edges that fit none of these share a last class, which one thread works through
Edges = tuple[Array, Array, Array]  # tails, heads, capacities
Incidence = tuple[Array, Array, Array]  # a CSR matrix of vertices by edges, with entries ±1


@inner
def _push(g: Array, tail: Array, head: Array, step: float, capacity: float) -> None:
    """G ← the projection of g + step·(head - tail) onto the ball of its capacity."""
    square = g.dtype.type(0)
    for c in range(len(g)):
        g[c] += step * (head[c] - tail[c])
        square += g[c] * g[c]
    if square > capacity * capacity:
        for c in range(len(g)):
            g[c] *= capacity / np.sqrt(square)


@kernel
def ascend(edges: Edges, shares: Array, g: Array, u: Array, sigma: float, a: int, b: int) -> None:
    """Move the flows of edges a to b along the differences of u."""
    tails, heads, capacities = edges
    if g.shape[1] == 1:
        for e in range(a, b):
            flow = g[e, 0] + sigma * shares[e] * (u[heads[e], 0] - u[tails[e], 0])
            g[e, 0] = min(max(flow, -capacities[e]), capacities[e])
    else:
        for e in range(a, b):
            _push(g[e], u[tails[e]], u[heads[e]], sigma * shares[e], capacities[e])


@kernel
def descend(
    incidence: Incidence, g: Array, f: Array, v: Array, u: Array, pull: float, a: int, b: int
) -> None:
    """Find v for vertices a to b, and move u towards it."""
    starts, edges, signs = incidence
    for i in range(a, b):
        for c in range(f.shape[1]):
            total = np.float64(f[i, c])
            for k in range(starts[i], starts[i + 1]):
                total += signs[k] * g[edges[k], c]
            v[i, c] = total
            u[i, c] += pull * (v[i, c] - u[i, c])


@kernel
def exchange(edges: Edges, g: Array, v: Array, a: int, b: int) -> None:
    """Minimise over the flow of each edge from a to b in turn, keeping v up to date."""
    tails, heads, capacities = edges
    for e in range(a, b):
        tail, head, flow = v[tails[e]], v[heads[e]], g[e]
        for c in range(len(flow)):
            tail[c] -= flow[c]
            head[c] += flow[c]
            flow[c] = 0
        _push(flow, tail, head, g.dtype.type(0.5), capacities[e])
        for c in range(len(flow)):
            tail[c] += flow[c]
            head[c] -= flow[c]


@kernel
def slack(edges: Edges, g: Array, u: Array, a: int, b: int) -> tuple[float, float]:
    """Return Σ capacity·|du| and Σ g·du over edges a to b."""
    tails, heads, capacities = edges
    penalty = pairing = 0.0
    for e in range(a, b):
        square = 0.0
        for c in range(u.shape[1]):
            step = np.float64(u[heads[e], c] - u[tails[e], c])
            square += step * step
            pairing += step * g[e, c]
        penalty += capacities[e] * np.sqrt(square)
    return penalty, pairing


@kernel
def colour(tails: Array, heads: Array, used: Array, colours: Array) -> None:
    """Give each edge the lowest colour that neither of its ends has; `used` holds their bits."""
    for e in range(len(tails)):
        taken, k = used[tails[e]] | used[heads[e]], 0
        while k < COLOURS and taken >> k & 1:
            k += 1
        colours[e] = k
        used[tails[e]] |= 1 << k
        used[heads[e]] |= 1 << k
