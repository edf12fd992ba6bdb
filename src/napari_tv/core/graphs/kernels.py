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
    """Set an edge's flow to g + step·(head − tail), projected onto the ball of its capacity."""
    square = g.dtype.type(0)
    for c in range(len(g)):
        g[c] += step * (head[c] - tail[c])
        square += g[c] * g[c]
    if square > capacity * capacity:
        for c in range(len(g)):
            g[c] *= capacity / np.sqrt(square)


@kernel
def ascend(
    edges: Edges, shares: Array, g: Array, u: Array, sigma: float, start: int, stop: int
) -> None:
    """Take the dual step on edges `start` to `stop`: move each flow along u's difference.

    The step is `sigma` times the edge's entry of `shares`, and the flow stays within its capacity.
    """
    tails, heads, capacities = edges
    if g.shape[1] == 1:
        for e in range(start, stop):
            flow = g[e, 0] + sigma * shares[e] * (u[heads[e], 0] - u[tails[e], 0])
            g[e, 0] = min(max(flow, -capacities[e]), capacities[e])
    else:
        for e in range(start, stop):
            _push(g[e], u[tails[e]], u[heads[e]], sigma * shares[e], capacities[e])


@kernel
def descend(
    incidence: Incidence, g: Array, f: Array, v: Array, u: Array, pull: float, start: int, stop: int
) -> None:
    """Take the primal step on vertices `start` to `stop`.

    It sets v to the data f plus the inflow of g, and moves u the share `pull` of the way to v.
    """
    starts, edges, signs = incidence
    for i in range(start, stop):
        for c in range(f.shape[1]):
            total = np.float64(f[i, c])
            for k in range(starts[i], starts[i + 1]):
                total += signs[k] * g[edges[k], c]
            v[i, c] = total
            u[i, c] += pull * (v[i, c] - u[i, c])


@kernel
def exchange(edges: Edges, g: Array, v: Array, start: int, stop: int) -> None:
    """Minimise over the flow of each edge from `start` to `stop` in turn, updating v.

    An edge's flow is taken back, and then set to what best evens out the values at its two ends.
    """
    tails, heads, capacities = edges
    for e in range(start, stop):
        tail = v[tails[e]]
        head = v[heads[e]]
        flow = g[e]
        for c in range(len(flow)):
            tail[c] -= flow[c]
            head[c] += flow[c]
            flow[c] = 0
        _push(flow, tail, head, g.dtype.type(0.5), capacities[e])
        for c in range(len(flow)):
            tail[c] += flow[c]
            head[c] -= flow[c]


@kernel
def slack(edges: Edges, g: Array, u: Array, start: int, stop: int) -> tuple[float, float]:
    """Return Σ capacity·|du| and Σ g·du over edges `start` to `stop`.

    du is u at the head less u at the tail. The first sum is the penalty, and what it has over the
    second goes into the duality gap.
    """
    tails, heads, capacities = edges
    penalty = pairing = 0.0
    for e in range(start, stop):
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
        taken = used[tails[e]] | used[heads[e]]
        lowest = 0
        while lowest < COLOURS and taken >> lowest & 1:
            lowest += 1
        colours[e] = lowest
        used[tails[e]] |= 1 << lowest
        used[heads[e]] |= 1 << lowest
