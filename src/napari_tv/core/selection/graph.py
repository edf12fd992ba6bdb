"""The automatic weight on a graph."""

import numpy as np

from napari_tv.core.arrays.frames import Frame
from napari_tv.core.arrays.types import Array
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.identity import Identity
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.penalties import GraphPenalty
from napari_tv.core.selection import sure, variance
from napari_tv.core.selection.noise import SILENT, ChannelNoise, Noise, white
from napari_tv.core.solvers.flows import Flows

_NOISE_VERTICES = 2**15


def graph_weight(
    graph: Graph, frame: Frame, known: float | None, workers: int
) -> tuple[float, Noise]:
    """Return the weight of least estimated error, and the noise, taken to be uncorrelated."""
    degrees, values = graph.degrees(), frame.values * np.float64(frame.scale)
    joined = degrees > 0
    if not joined.any():
        return 0.0, Noise.white(0.0)
    sums = [np.array([_around(graph, f**power) for f in values]) for power in (1, 2)]
    signal = (values + sums[0]) / (degrees + 1)
    noise = Noise.white(known or 0.0, len(values))
    if known is None:
        some = np.flatnonzero(joined)[:: np.count_nonzero(joined) // _NOISE_VERTICES + 1]
        rows = zip(values[:, some], sums[0][:, some], sums[1][:, some], strict=True)
        noise = Noise(tuple(_channel(*row, degrees[some]) for row in rows))
    if noise.level <= frame.rounding * frame.scale:
        return 0.0, Noise.white(0.0)
    pairs = zip(noise.channels, values, signal, strict=True)
    sizes, excess = np.swapaxes([channel.around(f, mean) for channel, f, mean in pairs], 0, 1)
    data = (values / noise.level).astype(np.float32)
    probe = (white(data.shape) * sizes / noise.level).astype(np.float32)

    def estimate(weight: float) -> sure.Stein:
        problem = Problem(Identity(), Squares(data), GraphPenalty(graph, weight), workers=workers)
        plain = Flows(problem)
        probed = Flows(problem.with_measurements(data + sure.PROBE * probe))
        probed.advance(sure.solve_roughly(plain))
        image = plain.image()
        return sure.Stein.of(image - data, probed.image() - image, probe, probe * excess)

    usual = 0.8 * joined.sum() / graph.weights.sum()  # 0.4 on a pixel grid
    return noise.level * sure.minimise(estimate, usual).weight, noise


def _around(graph: Graph, values: Array) -> Array:
    """Return the sum over each vertex's neighbours."""
    pairs = (graph.tails, graph.heads), (graph.heads, graph.tails)
    return np.sum([np.bincount(own, values[other], graph.vertices) for own, other in pairs], axis=0)


def _channel(values: Array, sums: Array, squares: Array, degrees: Array) -> ChannelNoise:
    """Return the noise from each value against its neighbours, where those agree."""
    # Against the mean of its neighbours, a value's noise has variance σ²·(1 + 1/degree).
    fine = (values - sums / degrees) ** 2 / (1 + 1 / degrees)
    if not (unit := float(np.quantile(fine, 0.9))):
        return SILENT
    scatter = np.maximum(squares - sums**2 / degrees, 0) / np.maximum(degrees - 1, 1)
    coarse = np.where(degrees > 1, scatter, np.median(fine))
    means = (values + sums) / (degrees + 1)
    return ChannelNoise.of(variance.fit(means, coarse / unit, fine / unit, freedom=1), means, unit)
