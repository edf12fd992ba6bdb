"""The automatic weight on a graph."""

import numpy as np

from napari_tv.core.frames import Frame
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.solvers.flows import Flows
from napari_tv.core.weights import sure
from napari_tv.core.weights.noise import Noise, white


def graph_weight(
    graph: Graph, frame: Frame, known: float | None, workers: int
) -> tuple[float, Noise]:
    """Return the weight of least estimated error, and the noise, which is taken to be white."""
    degrees, values = graph.degrees(), frame.values
    joined = degrees > 0
    pairs = (graph.tails, graph.heads), (graph.heads, graph.tails)
    sums = np.array([sum(np.bincount(i, f[j], graph.vertices) for i, j in pairs) for f in values])
    count = degrees[joined]
    # Against the mean of its neighbours, a value's noise has variance σ²·(1 + 1/degree).
    surprise = (values[:, joined] - sums[:, joined] / count) / np.sqrt(1 + 1 / count)
    level = float(np.median(np.abs(surprise))) / 0.6745 if joined.any() else 0.0
    level = level if known is None else known / frame.scale
    if level <= frame.rounding or not joined.any():
        return 0.0, Noise.white(0.0)
    data = (values / level).astype(np.float32)
    probe = white(data.shape)[0]

    def risk(weight: float) -> float:
        plain = Flows(graph, data, weight, workers)
        probed = Flows(graph, data + sure.PROBE * probe, weight, workers)
        probed.advance(sure.solve_roughly(plain))
        return sure.stein(plain.image() - data, probed.image() - plain.image(), probe)

    usual = 1.2 * joined.sum() / graph.weights.sum()  # 0.6 on a pixel grid
    return level * frame.scale * sure.minimise(risk, usual), Noise.white(level * frame.scale)
