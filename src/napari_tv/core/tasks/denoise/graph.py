"""Denoising values on a graph."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frame, Frames
from napari_tv.core.errors import InputError
from napari_tv.core.graphs.edges import Graph
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.identity import Identity
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.graph import GRAPH
from napari_tv.core.regularisers.penalties import GraphPenalty
from napari_tv.core.result import Result
from napari_tv.core.selection.graph import graph_weight
from napari_tv.core.solvers.driver import Callback, Run
from napari_tv.core.solvers.registry import solver_for
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.checking import Evidence
from napari_tv.core.tasks.denoise.settings import DenoiseSettings
from napari_tv.core.tasks.running import Completed, faults
from napari_tv.core.tasks.settings import Choice, Chooser, chosen, given

_DEFAULTS: Any = DenoiseSettings()


def denoise_graph(
    values: ArrayLike,
    edges: Any,
    weight: float | str = _DEFAULTS.weight,
    *,
    edge_weights: ArrayLike | None = None,
    smoothing: float = _DEFAULTS.smoothing,
    noise_level: float | str = _DEFAULTS.noise_level,
    solver: str = _DEFAULTS.solver,
    tol: float = _DEFAULTS.tol,
    max_iter: int | None = _DEFAULTS.max_iter,
    callback: Callback | None = None,
    workers: int | None = _DEFAULTS.workers,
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
    arguments = dict(locals())
    return run_on_graph(**arguments).result


def run_on_graph(
    values: ArrayLike,
    edges: Any,
    *,
    edge_weights: ArrayLike | None = None,
    callback: Callback | None = None,
    **arguments: object,
) -> Completed[DenoiseSettings]:
    """Do the work of `denoise_graph`, and return the settings as they were used too."""
    inspect.signature(denoise_graph).bind(values, edges, **arguments)  # no others have a meaning
    settings = DenoiseSettings.of(model=GRAPH.name, **arguments)
    frames, frame, graph = _load(values, edges, edge_weights, settings)
    choice = _choose(frame, graph, settings)
    control, chosen_weight = settings.control, chosen(choice.settings.weight)
    run = Run(control, np.zeros(frames.axes.shape, frames.dtype), 1, callback)
    if chosen_weight and len(graph.tails) and not frame.is_flat(1):
        penalty = GraphPenalty(graph, chosen_weight / frame.scale)
        problem = Problem(Identity(), Squares(frame.values), penalty, workers=control.workers)
        store = frames.writer(frame, frames.part(run.out, 0))
        run.drive(solver_for(problem, control), 0, store, frame.scale)
    else:
        frames.pass_through(0, run.out)
    recorded = choice.settings.recorded()
    parameters = {name: recorded[name] for name in ("weight", "solver", "tol", "max_iter")}
    found = [
        *choice.findings,
        *([] if run.cancelled else faults(Evidence(frames, run.out), choice)),
    ]
    return Completed(run.result(parameters, found), ChannelSettings((choice.settings,)))


def _load(
    values: ArrayLike, edges: Any, edge_weights: ArrayLike | None, settings: DenoiseSettings
) -> tuple[Frames, Frame, Graph]:
    """Check the values and the graph. A vertex with a missing component loses its edges."""
    array = checks.lazy_array("values", values)
    if len(array.shape) > 2:
        raise InputError(
            f"values has shape {array.shape}; give (vertices,) or (vertices, components)."
        )
    axes = Axes.of(array.shape, None, 1 if len(array.shape) == 2 else None, ())
    frames = Frames(array, axes, name="values")
    graph = Graph.of(array.shape[0], edges, edge_weights)
    frame = frames.load(0, settings.control.precision(frames.precision))
    if frame is None:
        raise frames.nothing_known()
    if frame.missing is not None:
        lost = np.logical_or.reduce(frame.missing)
        graph = graph.take(~(lost[graph.tails] | lost[graph.heads]))
    return frames, frame, graph


def _choose(frame: Frame, graph: Graph, settings: DenoiseSettings) -> Choice[DenoiseSettings]:
    """Find the weight by SURE, unless it is given."""
    if given(settings.weight) is not None:
        return Choice(settings.resolved(Chooser.USER))
    best, noise = graph_weight(graph, frame, given(settings.noise_level), settings.control.workers)
    resolved = settings.resolved(
        Chooser.SURE, weight=settings.smoothing * best, noise_level=noise.level
    )
    return Choice(resolved, noise.findings())
