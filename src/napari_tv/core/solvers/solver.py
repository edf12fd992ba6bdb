"""The interface of a solver, what it is told, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from napari_tv.core.arrays.types import Array, DType
from napari_tv.core.problem import AnyProblem
from napari_tv.core.stencils.engine import Engine

_SINGLE_PRECISION_TOL = 1e-5  # below this, the rounding of float32 iterates shows in the gap
_LARGE_PART = 2**21  # samples; from here on, all workers share one part instead of taking one each


@dataclass(frozen=True)
class Control:
    """How to solve: by which method, how far, and on how many threads.

    Attributes
    ----------
    tol, max_iter
        When to stop. Without `max_iter`, the solver's own limit holds.
    stops_early
        The method is meant to end at a count of iterations, far from a minimum.
    proves_gap
        Whether the duality gap is wanted at the end, which may cost some iterations.
    subdomains, overlap
        For the methods that cut the image into pieces; None leaves it to them.
    """

    tol: float
    solver: str = "auto"
    max_iter: int | None = None
    workers: int = 1
    stops_early: bool = False
    proves_gap: bool = True
    subdomains: int | None = None
    overlap: int | None = None

    def precision(self, of_input: DType) -> DType:
        """Return the type to compute in: single, unless the input or `tol` needs double."""
        return np.dtype(np.float64) if 0 < self.tol < _SINGLE_PRECISION_TOL else of_input

    def at_once(self, parts: int, samples: int) -> int:
        """Return how many of some parts, each of so many samples, are solved at the same time."""
        return 1 if samples > _LARGE_PART else min(parts, self.workers)


OPEN_ENDED = Control(tol=0.0)  # for a solver whose caller decides by itself when to stop


class Measure(NamedTuple):
    """A solver's objective, and its relative error or an estimate of that.

    One that cannot tell its error yet may know the `share` of its work that is done.
    """

    objective: float
    error: float
    stalled: bool = False
    share: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a solver has ended. Another solve can start from it.

    Attributes
    ----------
    problem
        The problem as it was solved. A solver may have moved it to a smaller domain.
    engine
        The primal and dual fields, if the stencil engine solved it alone.
    """

    problem: AnyProblem
    image: Array
    engine: Engine | None = field(default=None, repr=False)
    converged: bool = False

    def predicted(self) -> Array:
        """Return the measurements that the image explains, also those that were left out."""
        return self.problem.predict(self.image)


class Solver(ABC):
    """A method, with its state on one problem.

    Attributes
    ----------
    stride
        Iterations that are worth one call of `measure`.
    max_iter
        The limit when the caller sets none.
    """

    stride = 8
    max_iter = 20_000

    def __init__(self, problem: AnyProblem, control: Control = OPEN_ENDED) -> None:
        self.problem = problem

    @staticmethod
    @abstractmethod
    def takes(problem: AnyProblem) -> bool:
        """Whether this method can solve a problem."""

    @classmethod
    def resuming(cls, problem: AnyProblem, control: Control, earlier: Solution) -> Self:
        """Return a solver that starts from the solution of a similar problem."""
        return cls(replace(problem, start=earlier.image), control)

    @abstractmethod
    def advance(self, count: int) -> None:
        """Run `count` iterations."""

    @abstractmethod
    def measure(self) -> Measure:
        """Say how far from the minimum the present image is."""

    @abstractmethod
    def image(self) -> Array:
        """Return the present image."""

    def solution(self) -> Solution:
        """Return the present image, with all that a later solve can start from."""
        return Solution(self.problem, self.image())

    def gap(self, last: Measure) -> float | None:
        """Return a proven bound on the relative error, if there is one. No iteration may follow.

        It may overwrite the solver's state, but for its image. `last` is the final `measure`.
        """
        return None


def relative(gap: float, objective: float) -> float:
    """Return a duality gap as a share of its objective, which may be 0."""
    return max(gap, 0.0) / objective if objective else 0.0
