"""The one loop around every solver. It owns stopping, the history and the callbacks."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import ConvergenceWarning, InputError, warn
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message, Phrase
from napari_tv.core.result import Progress, Record, Result
from napari_tv.core.runtime import forecast, threads
from napari_tv.core.runtime.forecast import Checks
from napari_tv.core.solvers.solver import Control, Measure, Solution, Solver
from napari_tv.core.words import counted

Callback = Callable[[Progress], object]
STOP_REASONS = ("converged", "stalled", "max_iter", "cancelled")  # the worst part decides


class _Ending(NamedTuple):
    """How the solve of one part, or of all, has ended."""

    reason: str
    iterations: int
    error: float
    gap: float | None


class Run:
    """Drives the solvers of one task's parts (frames, slices or holes), which write into `out`.

    Attributes
    ----------
    cancelled
        Whether the callback has asked to stop. Later parts then keep their first guess.
    """

    def __init__(
        self, control: Control, out: Array, parts: int, callback: Callback | None = None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback is {callback!r}; give a function of one argument.")
        self.control = control
        self.out = out
        self.parts = parts
        self.cancelled = False
        self._callback = callback
        self._began = time.perf_counter()
        self._lock = threading.Lock()
        self._fraction = 0.0
        self._history: list[Record] = []
        self._endings: list[_Ending] = []
        self._errors_of_last_part = Checks()

    def each(self, solve: Callable[[int, int], None], samples: int) -> None:
        """Call ``solve(part, workers)`` for every part, each of about `samples` samples.

        Several parts may run at once, on threads that divide the workers between them.
        """
        at_once = max(1, self.control.at_once(self.parts, samples))
        workers = self.control.workers // at_once

        def solve_as_a_portion(part: int) -> None:
            with forecast.portion(1 / self.parts):
                solve(part, workers)

        threads.spread(solve_as_a_portion, range(self.parts), at_once)

    def drive(
        self,
        solver: Solver,
        part: int,
        store: Callable[[Array], None],
        scale: float,
        pilot: Checks | None = None,
    ) -> Solution:
        """Run the solver of one part to its end, `store` its image, and return its solution.

        The objective is reported in the input's units, which are `scale` times the solver's. The
        time left goes by the errors of a `pilot` solve, or else by those of the last part.
        """

        def snapshot() -> Array:
            store(solver.image())
            return self.out.copy()

        records, last = self._iterate_and_report(solver, part, scale, snapshot, pilot)
        reason = self._reason_to_stop(last)
        solution = replace(solver.solution(), converged=reason == "converged")
        store(solution.image)
        iterations = records[-1].iteration if records else 0
        gap = solver.gap(last) if iterations and self.control.proves_gap else None
        with self._lock:
            self._history.extend(records)
            self._errors_of_last_part = [(record.iteration, record.error) for record in records]
            self._endings.append(_Ending(reason, iterations, last.error, gap))
        return solution

    def _iterate_and_report(
        self,
        solver: Solver,
        part: int,
        scale: float,
        snapshot: Callable[[], Array],
        pilot: Checks | None,
    ) -> tuple[list[Record], Measure]:
        """Iterate until done or cancelled. Return all checks and the last measure.

        If the run was cancelled before, there are no checks, and the measure is infinite.
        """
        tol = self.control.tol
        limit = self.control.max_iter or solver.max_iter
        records: list[Record] = []
        errors = Checks()
        measure = Measure(math.inf, math.inf)

        def schedule(checks: Checks) -> int:
            done = checks[-1][0] if checks else 0
            return min(_until_next_check(checks, tol, solver.stride), limit - done)

        forecast.report(0)
        if self.cancelled:
            return records, measure
        for done, measure in _iterate(solver, tol, limit, schedule):
            seconds = time.perf_counter() - self._began
            objective = measure.objective * scale * scale
            records.append(Record(done, objective, measure.error, seconds, part))
            errors.append((done, measure.error))
            if self._callback or forecast.is_watched():
                expected = forecast.iterations(errors, tol, pilot or self._errors_of_last_part)
                share = measure.share or done / min(expected, limit)
                # A large solve begins slowly, while the system hands out its memory.
                forecast.report(share, sets_pace=not pilot or len(records) > 1)
                self._call_back(records[-1], share, snapshot)
            if self.cancelled:
                break
        return records, measure

    def _reason_to_stop(self, last: Measure) -> str:
        """Return which of `STOP_REASONS` ended a solve. Reaching `tol` outranks a cancellation."""
        if last.error <= self.control.tol:
            return "converged"
        if self.cancelled:
            return "cancelled"
        return "stalled" if _has_stalled(last) else "max_iter"

    def _call_back(self, last: Record, share: float, snapshot: Callable[[], Array]) -> None:
        """Tell the callback of a check, at which a `share` of its part is done.

        If it answers True, the run is `cancelled`; a value that is merely truthy does not count.
        The fraction that it is told never falls, though parts on several threads report in any
        order.
        """
        if self._callback is None:
            return
        with self._lock:
            self._fraction = max(self._fraction, (len(self._endings) + share) / self.parts)
            answer = self._callback(Progress(*last, self.parts, self._fraction, snapshot))
            self.cancelled |= isinstance(answer, bool | np.bool_) and bool(answer)

    def result(self, parameters: Mapping[str, object], found: Sequence[Finding] = ()) -> Result:
        """Sum up the parts as a `Result`, and warn if one of them did not converge."""
        ending = _worst(self._endings)
        was_meant_to_stop = ending.reason == "max_iter" and self.control.stops_early
        if ending.reason != "converged" and not was_meant_to_stop:
            warn(ConvergenceWarning(_not_converged(ending, self.control.tol)))
        return Result(
            data=self.out,
            weight=parameters["weight"],
            iterations=ending.iterations,
            converged=ending.reason == "converged",
            stop_reason=ending.reason,
            gap=ending.gap,
            history=tuple(sorted(self._history, key=lambda record: record.part)),
            parameters=dict(parameters),
            noise_level=findings.noise_level(found),
        ).with_findings(found)


def _worst(endings: list[_Ending]) -> _Ending:
    """Return the worst of each figure over all parts. A run that needed no solver has converged."""
    if not endings:
        return _Ending("converged", 0, 0.0, 0.0)
    reasons, iterations, errors, gaps = zip(*endings, strict=True)
    reason = max(reasons, key=STOP_REASONS.index)
    return _Ending(reason, max(iterations), max(errors), None if None in gaps else max(gaps))


def _not_converged(ending: _Ending, tol: float) -> Message:
    """Return the warning about a run that stopped short of its tolerance, with what to do."""
    templates = {
        "max_iter": "{not_converged} {raise_the_limits}",
        "stalled": "{stalled} Try {default_solver}.",
        "cancelled": "{cancelled}",
    }
    return Message(
        templates[ending.reason],
        not_converged=Phrase.NOT_CONVERGED,
        stalled=Phrase.STALLED,
        cancelled=Phrase.CANCELLED,
        raise_the_limits=Phrase.RAISE_THE_LIMITS,
        default_solver=Phrase.DEFAULT_SOLVER,
        iterations=counted(ending.iterations, "iteration"),
        error=f"{ending.error:.2g}",
        tol=f"{tol:g}",
    )


def _iterate(
    solver: Solver, tol: float, limit: int, schedule: Callable[[Checks], int]
) -> Iterator[tuple[int, Measure]]:
    """Run a solver to its end. At each check, yield the iterations done and the measure.

    Given the checks so far, the `schedule` says how many iterations come before the next.
    """
    done = 0
    checks = Checks()
    while True:
        threads.checkpoint()
        count = schedule(checks)
        solver.advance(count)
        done += count
        measure = solver.measure()
        yield done, measure
        if measure.error <= tol or _has_stalled(measure) or done >= limit:
            return
        checks.append((done, measure.error))


def _has_stalled(measure: Measure) -> bool:
    return measure.stalled or not math.isfinite(measure.objective)


def _until_next_check(checks: Checks, tol: float, stride: int) -> int:
    """Return the iterations until the next check: as many as the error's trend says are left.

    It depends on the errors alone, never on time or workers, so that runs repeat exactly.
    """
    if stride == 1:  # every iteration is worth a check
        return 1
    if len(checks) < 2:
        return stride if tol else 4 * stride  # without a tolerance, no check can end the run
    (done_before, error_before), (done, error) = checks[-2:]
    longest_wait = max(2 * stride, done // 4)
    if not 0 < tol < error < error_before < math.inf:  # no falling trend to extrapolate
        return longest_wait
    # The error is taken to fall as a power of the iterations, and at least as their inverse.
    power = math.log(error_before / error) / math.log(done / done_before)
    iterations_left = done * ((error / tol) ** (1 / max(power, 1.0)) - 1)
    wait = min(max(iterations_left + 1, stride / 2), longest_wait)
    return 2 * math.ceil(wait / 2)  # rounded up to an even count


def solve_quietly(
    solver: Solver, tol: float, max_iter: int | None = None, *, at_fixed_counts: bool = False
) -> tuple[int, Measure]:
    """Run a solver without reporting progress, and return its iterations and its last measure.

    With `at_fixed_counts`, the errors do not decide when to check. Runs on similar data
    then stop at similar counts, so that they can be compared.
    """

    def schedule(checks: Checks) -> int:
        if at_fixed_counts:
            return max(solver.stride, checks[-1][0] // 4 if checks else 0)
        return _until_next_check(checks, tol, solver.stride)

    *_, last = _iterate(solver, tol, max_iter or solver.max_iter, schedule)
    return last


def iterate_quietly(solver: Solver, count: int) -> None:
    """Run a solver for exactly so many iterations, without measuring its error."""
    for first, last in threads.spans(count, count // solver.stride):
        threads.checkpoint()
        solver.advance(last - first)


def error_history(solver: Solver, tol: float, max_iter: int | None) -> Checks:
    """Run a long solve that prepares another, and return its error at each check.

    It counts towards the time left, and ends early if the user wants the result so far.
    """
    limit = max_iter or solver.max_iter
    checks = Checks()
    schedule = partial(_until_next_check, tol=tol, stride=solver.stride)
    forecast.report(0)
    for done, measure in _iterate(solver, tol, limit, schedule):
        checks.append((done, measure.error))
        forecast.report(done / min(forecast.iterations(checks, tol), limit))
        if forecast.wants_to_stop():
            break
    return checks
