"""The one loop around every solver: it owns stopping, history, callbacks and the Result."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, DType, Keywords
from napari_tv.core.errors import ConvergenceWarning, InputError, warn
from napari_tv.core.findings import Finding
from napari_tv.core.result import Progress, Record, Result
from napari_tv.core.runtime import forecast, threads
from napari_tv.core.runtime.forecast import Checks

Callback = Callable[[Progress], object]

_MAX_ITER = 20_000
_SINGLE_PRECISION_TOL = 1e-5  # below this, the rounding of float32 iterates shows in the gap
_LARGE_PART = 2**21  # from here on, all workers share one part instead of taking one each
STOP_REASONS = ("converged", "stalled", "max_iter", "cancelled")  # the worst part decides


class Measure(NamedTuple):
    """A solver's objective, and its relative error or an estimate of that.

    One that cannot tell its error yet may know the `share` of its work that is done.
    """

    objective: float
    error: float
    stalled: bool = False
    share: float | None = None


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
    """The checked arguments that say how to solve.

    A solver that `stops_early` is meant to end at a count of iterations, far from a minimum.
    """

    solver: str
    tol: float
    max_iter: int | None
    callback: Callback | None
    workers: int
    stops_early: bool = False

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
            checks.number("tol", tol),
            None if max_iter is None else checks.whole("max_iter", max_iter),
            callback,
            threads.cores() if workers is None else checks.whole("workers", workers),
        )

    def precision(self, of_input: DType) -> DType:
        """Return the type to compute in: single, unless the input or `tol` needs double."""
        return np.dtype(np.float64) if 0 < self.tol < _SINGLE_PRECISION_TOL else of_input

    def at_once(self, parts: int, samples: int) -> int:
        """Return how many parts of this size are solved at the same time."""
        return 1 if samples > _LARGE_PART else min(parts, self.workers)


class _End(NamedTuple):
    """How one part ended."""

    reason: str
    iterations: int
    error: float
    gap: float | None


class Run:
    """Drives the parts of one task (frames, slices or holes), which write into `out`."""

    def __init__(self, control: Control, out: Array, parts: int) -> None:
        self.control, self.out, self.parts = control, out, parts
        self._began = time.perf_counter()
        self._lock, self._fraction = threading.Lock(), 0.0
        self._history: list[Record] = []
        self._ends, self._last = list[_End](), Checks()
        self.cancelled, self._unfinished = False, set[int]()

    def each(self, solve: Callable[[int, int], threads.Value], samples: int) -> list[threads.Value]:
        """Call ``solve(part, workers)`` for every part, of about `samples` samples each."""
        at_once = max(1, self.control.at_once(self.parts, samples))
        workers = self.control.workers // at_once

        def one(part: int) -> threads.Value:
            with forecast.portion(1 / self.parts):
                return solve(part, workers)

        return threads.spread(one, range(self.parts), at_once)

    def drive(
        self,
        solver: Solver,
        part: int,
        store: Callable[[Array], None],
        scale: float,
        like: Checks | None = None,
    ) -> None:
        """Run a solver to its end, and `store` its image. Its units are `scale` of the image's.

        The forecast goes by a solve that was `like` it: by default, the last part's.
        """
        tol, limit = self.control.tol, self.control.max_iter or solver.max_iter
        records, so_far = list[Record](), Checks()
        done, measure = 0, Measure(math.inf, math.inf)

        def snapshot() -> Array:
            store(solver.image())
            return self.out.copy()

        def schedule(checks: Checks) -> int:
            return min(_by_trend(checks, tol, solver.stride), limit - done)

        forecast.report(0)
        for done, measure in () if self.cancelled else _iterate(solver, tol, limit, schedule):
            seconds = time.perf_counter() - self._began
            objective = measure.objective * scale * scale
            records.append(Record(done, objective, measure.error, seconds, part))
            so_far.append((done, measure.error))
            if self.control.callback or forecast.is_watched():
                expected = forecast.iterations(so_far, tol, like or self._last)
                share = measure.share or done / min(expected, limit)
                # A large solve begins slowly, while the system hands out its memory.
                forecast.report(share, sets_pace=not like or len(records) > 1)
                self._report(records[-1], share, snapshot)
            if self.cancelled:
                break
        if measure.error <= tol:
            reason = "converged"
        elif self.cancelled:
            reason = "cancelled"
        else:
            reason = "stalled" if _has_stalled(measure) else "max_iter"
        store(solver.image())
        gap = solver.gap(measure) if done else None
        with self._lock:
            self._history.extend(records)
            self._last = so_far
            self._ends.append(_End(reason, done, measure.error, gap))
            if reason != "converged":
                self._unfinished.add(part)

    def has_converged(self, part: int) -> bool:
        """Whether a part that has ended reached the tolerance, or needed no solver."""
        return part not in self._unfinished

    def _report(self, last: Record, share: float, snapshot: Callable[[], Array]) -> None:
        if self.control.callback is None:
            return
        with self._lock:
            self._fraction = fraction = max(self._fraction, (len(self._ends) + share) / self.parts)
            answer = self.control.callback(Progress(*last, self.parts, fraction, snapshot))
            self.cancelled |= isinstance(answer, bool | np.bool_) and bool(answer)

    def result(self, weight: float, parameters: Keywords, found: Sequence[Finding] = ()) -> Result:
        """Sum up the parts, and warn if one of them did not converge."""
        control = self.control
        ends = self._ends or [_End("converged", 0, 0.0, 0.0)]
        reasons, counts, errors, gaps = zip(*ends, strict=True)
        reason = max(reasons, key=STOP_REASONS.index)
        if reason != "converged" and not (reason == "max_iter" and control.stops_early):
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
            noise_level=next((x.values["level"] for x in found if x.kind == "noise"), None),
        ).with_findings(found)


def _iterate(
    solver: Solver, tol: float, limit: int, schedule: Callable[[Checks], int]
) -> Iterator[tuple[int, Measure]]:
    """Run a solver to its end. At each check, yield the iterations done and the measure."""
    done, checks = 0, Checks()
    while True:
        threads.checkpoint()
        solver.advance(count := schedule(checks))
        done, measure = done + count, solver.measure()
        yield done, measure
        if measure.error <= tol or _has_stalled(measure) or done >= limit:
            return
        checks.append((done, measure.error))


def _has_stalled(measure: Measure) -> bool:
    return measure.stalled or not math.isfinite(measure.objective)


def _by_trend(checks: Checks, tol: float, stride: int) -> int:
    """Return the iterations until the next check: as many as the trend says are left.

    It depends on the errors alone, never on time or workers, so that runs repeat exactly.
    """
    if stride == 1:
        return 1
    if len(checks) < 2:
        return stride if tol else 4 * stride  # without a tolerance, no check can end the run
    (then, before), (done, error) = checks[-2:]
    most = max(2 * stride, done // 4)
    if not 0 < tol < error < before < math.inf:
        return most
    power = math.log(before / error) / math.log(done / then)
    left = done * ((error / tol) ** (1 / max(power, 1.0)) - 1)
    return 2 * math.ceil(min(max(left + 1, stride / 2), most) / 2)


def settle(
    solver: Solver, tol: float, most: int | None = None, *, evenly: bool = False
) -> tuple[int, Measure]:
    """Run a solver that serves another, silently, and return its iterations and its last measure.

    Checked `evenly`, runs on like data stop at like counts, so that they can be compared.
    """

    def schedule(checks: Checks) -> int:
        if evenly:
            return max(solver.stride, checks[-1][0] // 4 if checks else 0)
        return _by_trend(checks, tol, solver.stride)

    *_, last = _iterate(solver, tol, most or solver.max_iter, schedule)
    return last


def course(solver: Solver, tol: float, most: int | None) -> Checks:
    """Run a long solver that serves another, and return its checks. The forecast can stop it."""
    limit, checks = most or solver.max_iter, Checks()
    schedule = partial(_by_trend, tol=tol, stride=solver.stride)
    forecast.report(0)
    for done, measure in _iterate(solver, tol, limit, schedule):
        checks.append((done, measure.error))
        forecast.report(done / min(forecast.iterations(checks, tol), limit))
        if forecast.wants_to_stop():
            break
    return checks


def relative(gap: float, objective: float) -> float:
    """Return a gap over its objective, which may be 0."""
    return max(gap, 0.0) / objective if objective else 0.0
