"""Denoising values on a graph."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames
from napari_tv.core.errors import InputError
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.result import Result
from napari_tv.core.selection.graph import graph_weight
from napari_tv.core.solvers.driver import Callback, Control, Run
from napari_tv.core.solvers.flows import Flows
from napari_tv.core.solvers.papers.coordinate import Coordinate

SOLVERS = {"auto": Flows, "coordinate": Coordinate}


def denoise_graph(
    values: ArrayLike,
    edges: Any,
    weight: float | str = "auto",
    *,
    edge_weights: ArrayLike | None = None,
    smoothing: float = 1.0,
    noise_level: float | str = "auto",
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Denoise values on a graph: ``½‖u − values‖² + weight · Σ edge_weight · |u_j − u_i|``.

    Parameters
    ----------
    values
        Shape (n,), or (n, c) for vectors, whose components are coupled. A vertex with a NaN
        loses its edges and comes back as NaN.
    edges
        Shape (m, 2) vertex indices, where loops are ignored and repeats add up. Or a
        ``scipy.sparse`` adjacency matrix, where a pair's weight is the larger of its two entries.
    weight
        In the units of `values`; larger is smoother.
    edge_weights
        One number of 0 or more for each row of `edges`. By default 1.
    solver
        ``"auto"``, or ``"coordinate"`` for the edge-wise coordinate descent of the paper.
    smoothing, noise_level, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.denoise_graph([0, 1, 5], [(0, 1)], 0.1, edge_weights=[2], tol=1e-9).data.round(3)
    array([0.2, 0.8, 5. ], dtype=float32)
    """
    given, factor, level = checks.weighting(weight, smoothing, noise_level)
    control = Control.of(["coordinate"], solver, tol, max_iter, callback, workers)
    array = checks.lazy_array("values", values)
    if len(array.shape) > 2:
        raise InputError(
            f"values has shape {array.shape}; give (vertices,) or (vertices, components)."
        )
    axes = Axes.of(array.shape, None, 1 if len(array.shape) == 2 else None, ())
    frames = Frames(array, axes, name="values")
    graph = Graph.of(array.shape[0], edges, edge_weights)
    frame = frames.load(0, control.precision(frames.precision))
    if frame is None:
        raise frames.nothing_known()
    if frame.missing is not None:
        lost = np.logical_or.reduce(frame.missing)
        graph = graph.take(~(lost[graph.tails] | lost[graph.heads]))
    found = []
    if given is None:
        best, noise = graph_weight(graph, frame, level, control.workers)
        given, found = factor * best, noise.findings()
    run = Run(control, np.zeros(array.shape, frames.dtype), 1)
    if given and len(graph.tails) and not frame.is_flat(1):
        method = SOLVERS[solver](graph, frame.values, given / frame.scale, control.workers)
        run.drive(method, 0, frames.writer(frame, frames.part(run.out, 0)), frame.scale)
    else:
        frames.pass_through(0, run.out)
    return run.result(given, {}, found)
