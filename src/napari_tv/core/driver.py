"""The one loop around every solver: it owns stopping, history, callbacks and the Result."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core import checks, threads
from napari_tv.core.errors import ConvergenceWarning, InputError, warn
from napari_tv.core.result import Progress, Record, Result
from napari_tv.core.types import Array

Callback = Callable[[Progress], object]

_MAX_ITER = 20_000
_SINGLE_PRECISION_TOL = 1e-5  # below this, the rounding of float32 iterates shows in the gap
_LARGE_PART = 2**21  # from here on, all workers share one part instead of taking one each
_COUNTED = "richardson_lucy"  # it is meant to stop at a count of iterations, far from a minimum
STOP_REASONS = ("converged", "stalled", "max_iter", "cancelled")  # the worst part decides


class Measure(NamedTuple):
    """A solver's objective, and its relative error or an estimate of that."""

    objective: float
    error: float
    stalled: bool = False


class Solver(ABC):
    """A method with its state.

    Attributes
    ----------
    stride
        Iterations that are worth one call of `measure`.
    max_iter
        The limit when the caller sets none.
    """

    stride = 8
    max_iter = _MAX_ITER

    @abstractmethod
    def advance(self, count: int) -> None:
        """Run `count` iterations."""

    @abstractmethod
    def measure(self) -> Measure:
        """Say how far from the minimum the present image is."""

    @abstractmethod
    def image(self) -> Array:
        """Return the present image."""

    def gap(self, last: Measure) -> float | None:
        """Return a proven bound on the relative error, if there is one. It is the last call."""
        return None


@dataclass(frozen=True)
class Control:
    """The checked arguments that say how to solve."""

    solver: str
    tol: float
    max_iter: int | None
    callback: Callback | None
    workers: int

    @classmethod
    def of(
        cls,
        solvers: Collection[str],
        solver: str,
        tol: float,
        max_iter: int | None,
        callback: Callback | None,
        workers: int | None,
    ) -> "Control":
        """Check them, given the solvers that the task offers besides ``"auto"``."""
        if callback is not None and not callable(callback):
            raise InputError(f"callback is {callback!r}; give a function of one argument.")
        return cls(
            checks.choice("solver", solver, ("auto", *solvers)),
            checks.number("tol", tol) * (solver != _COUNTED),
            None if max_iter is None else checks.whole("max_iter", max_iter),
            callback,
            threads.cores() if workers is None else checks.whole("workers", workers),
        )

    def precision(self, of_input: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type to compute in: single, unless the input or `tol` needs double."""
        return np.dtype(np.float64) if 0 < self.tol < _SINGLE_PRECISION_TOL else of_input

    def at_once(self, parts: int, samples: int) -> int:
        """Return how many parts of this size are solved at the same time."""
        return 1 if samples > _LARGE_PART else min(parts, self.workers)


class Run:
    """Drives the parts of one task (frames, slices or holes), which write into `out`."""

    def __init__(self, control: Control, out: Array, parts: int) -> None:
        self.control, self.out, self.parts = control, out, parts
        self._began = time.perf_counter()
        self._lock = threading.Lock()
        self._history: list[Record] = []
        self._ends: list[tuple[str, int, float, float | None]] = []
        self._cancelled, self._unfinished = False, set[int]()

    def each(self, solve: Callable[[int, int], Any], samples: int) -> list[Any]:
        """Call ``solve(part, workers)`` for every part, of about `samples` samples each."""
        at_once = max(1, self.control.at_once(self.parts, samples))
        workers = self.control.workers // at_once
        return threads.spread(lambda part: solve(part, workers), range(self.parts), at_once)

    def drive(
        self, solver: Solver, part: int, store: Callable[[Array], None], scale: float
    ) -> None:
        """Run a solver to its end, and `store` its image. Its units are `scale` of the image's."""
        tol, limit = self.control.tol, self.control.max_iter or solver.max_iter
        records: list[Record] = []
        done, measure = 0, Measure(math.inf, math.inf)
        reason = "cancelled" if self._cancelled else ""

        def snapshot() -> Array:
            store(solver.image())
            return self.out.copy()

        while not reason:
            threads.checkpoint()
            count = min(_next_count(records, tol, solver.stride), limit - done)
            solver.advance(count)
            done += count
            measure = solver.measure()
            seconds = time.perf_counter() - self._began
            objective = measure.objective * scale * scale
            records.append(Record(done, objective, measure.error, seconds, part))
            self._report(records, limit, snapshot)
            if measure.error <= tol:
                reason = "converged"
            elif self._cancelled:
                reason = "cancelled"
            elif measure.stalled or not math.isfinite(measure.objective):
                reason = "stalled"
            elif done >= limit:
                reason = "max_iter"
        store(solver.image())
        gap = solver.gap(measure) if done else None
        with self._lock:
            self._history.extend(records)
            self._ends.append((reason, done, measure.error, gap))
            self._unfinished |= set() if reason == "converged" else {part}

    def has_converged(self, part: int) -> bool:
        """Whether a part that has ended reached the tolerance, or needed no solver."""
        return part not in self._unfinished

    def _report(self, records: list[Record], limit: int, snapshot: Callable[[], Array]) -> None:
        if self.control.callback is None:
            return
        last, tol = records[-1], self.control.tol
        # First-order errors fall about as 1/k², so this is near the share of iterations done.
        share = max(math.sqrt(tol / last.error) if last.error > tol else 1, last.iteration / limit)
        with self._lock:
            fraction = (len(self._ends) + share) / self.parts
            answer = self.control.callback(Progress(*last, self.parts, fraction, snapshot))
            self._cancelled |= isinstance(answer, bool | np.bool_) and bool(answer)

    def result(
        self,
        weight: float,
        parameters: dict[str, Any],
        noise: object = None,
        notes: Sequence[str] = (),
    ) -> Result:
        """Sum up the parts, and warn if one of them did not converge."""
        control = self.control
        reasons, counts, errors, gaps = zip(
            *(self._ends or [("converged", 0, 0, 0.0)]), strict=True
        )
        reason = max(reasons, key=STOP_REASONS.index)
        if reason != "converged" and (reason, control.solver) != ("max_iter", _COUNTED):
            advice = {"max_iter": " Raise max_iter or tol.", "stalled": " Try solver='auto'."}
            message = (
                f"Not converged ({reason}) after {max(counts)} iterations: the error is "
                f"{max(errors):.2g} and tol is {control.tol:g}.{advice.get(reason, '')}"
            )
            warn(ConvergenceWarning(message))
        how = {"solver": control.solver, "tol": control.tol, "max_iter": control.max_iter}
        return Result(
            data=self.out,
            weight=weight,
            iterations=max(counts),
            converged=reason == "converged",
            stop_reason=reason,
            gap=None if None in gaps else max(gaps),
            history=tuple(sorted(self._history, key=lambda record: record.part)),
            parameters={"weight": weight, **parameters, **how},
            noise=None if noise is None else str(noise),
            notes=tuple(notes),
        )


def _next_count(records: list[Record], tol: float, stride: int) -> int:
    """Return the iterations until the next check: as many as the trend says are left.

    It depends on the errors alone, never on time or workers, so that runs repeat exactly.
    """
    if stride == 1:
        return 1
    if len(records) < 2:
        return stride if tol else 4 * stride  # without a tolerance, no check can end the run
    before, last = records[-2:]
    most = max(2 * stride, last.iteration // 4)
    if not 0 < tol < last.error < before.error < math.inf:
        return most
    power = math.log(before.error / last.error) / math.log(last.iteration / before.iteration)
    left = last.iteration * ((last.error / tol) ** (1 / max(power, 1.0)) - 1)
    return 2 * math.ceil(min(max(left + 1, stride / 2), most) / 2)


def settle(solver: Solver, tol: float, most: int | None = None) -> Measure:
    """Run a solver that serves another, without history, callback or warning."""
    records: list[Record] = []
    while True:
        done = records[-1].iteration if records else 0
        count = _next_count(records, tol, solver.stride)
        solver.advance(count)
        measure = solver.measure()
        if measure.error <= tol or done + count >= (most or solver.max_iter):
            return measure
        records.append(Record(done + count, measure.objective, measure.error, 0.0, 0))


def relative(gap: float, objective: float) -> float:
    """Return a gap over its objective, which may be 0."""
    return max(gap, 0.0) / objective if objective else 0.0
