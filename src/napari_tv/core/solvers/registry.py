"""Which solver gets a problem."""

from dataclasses import replace

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.problem import AnyProblem
from napari_tv.core.runtime import forecast
from napari_tv.core.solvers.admm import Admm
from napari_tv.core.solvers.coarse_to_fine import CoarseToFine
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.flows import Flows
from napari_tv.core.solvers.linearised_admm import LinearisedAdmm
from napari_tv.core.solvers.papers.chambolle_pock import ChambollePock, PaperDenoising
from napari_tv.core.solvers.papers.coordinate import Coordinate
from napari_tv.core.solvers.papers.decomposition import ParallelScheme, SequentialScheme
from napari_tv.core.solvers.papers.gradient import Fista, Nesterov
from napari_tv.core.solvers.papers.projection import Chambolle, Projection
from napari_tv.core.solvers.primal_dual import Accelerated, Relaxed, Restarted
from napari_tv.core.solvers.richardson_lucy import RichardsonLucy
from napari_tv.core.solvers.solver import Control, Solution, Solver
from napari_tv.core.solvers.splitting import Balanced, Splitting

# For each value of ``solver=``, its methods. The first that takes a problem gets it, so the fused
# engine comes first, and the method that takes any operator comes last.
SOLVERS: dict[str, tuple[type[Solver], ...]] = {
    "auto": (
        Accelerated,
        Relaxed,
        Restarted,
        Admm,
        CoarseToFine,
        LinearisedAdmm,
        Flows,
        Splitting,
        Balanced,
    ),
    "projection": (Projection,),
    "chambolle": (Chambolle,),
    "chambolle_pock": (PaperDenoising, ChambollePock),
    "coordinate": (Coordinate,),
    "fista": (Fista,),
    "nesterov": (Nesterov,),
    "richardson_lucy": (RichardsonLucy,),
    "sequential": (SequentialScheme,),
    "parallel": (ParallelScheme,),
}


def solver_for(problem: AnyProblem, control: Control, start: Solution | None = None) -> Solver:
    """Return the solver that `control` names, ready to iterate; from a `start` if one is given.

    If none of that name's methods takes the problem, the user is told to use the default. If none
    of the default's does, that is a bug, and so a TypeError.
    """
    for method in SOLVERS[control.solver]:
        if method.takes(problem):
            if start is None:
                return method(problem, control)
            return method.resuming(problem, control, start)
    if control.solver == "auto":
        parts = (problem.operator, problem.likelihood, problem.regulariser)
        raise TypeError(f"No solver takes {', '.join(type(part).__name__ for part in parts)}.")
    template = "{@solver} {solver:choice} cannot solve this problem; use {default}."
    if problem.likelihood.observed is not None:
        template = (
            "{@image} has NaN, infinite, masked or bad samples, which solver {solver:choice} "
            "cannot leave out; use {default}."
        )
    raise InputError(Message(template, solver=control.solver, default=Phrase.DEFAULT_SOLVER))


def minimise(problem: AnyProblem, control: Control, start: Solution | None = None) -> Solution:
    """Solve one problem without reporting progress, as for a trial on part of the data."""
    with forecast.portion(0):  # a solver may start from solves on coarser grids, which report
        solver = solver_for(problem, control, start)
    _, last = solve_quietly(solver, control.tol, control.max_iter)
    return replace(solver.solution(), converged=last.error <= control.tol)
