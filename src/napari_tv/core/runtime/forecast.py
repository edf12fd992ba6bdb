"""The time that is left of some work, from its pace so far.

Work divides itself with `portion` and tells of itself with `report`. Both do nothing unless a
`Gauge` is watching, so only the outermost caller needs to know of it.
"""

import contextvars
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from napari_tv.core.words import duration

_LONG = 5.0  # seconds; shorter runs need no forecast
Checks = list[tuple[int, float]]  # the iterations done and the error, at each check so far


class Gauge:
    """The share of some work that is done, and from its pace the time that is left.

    Attributes
    ----------
    wants_to_stop
        Its owner may set this, to cut short the work that comes before a solver's callbacks.
    """

    def __init__(self) -> None:
        self.wants_to_stop: Callable[[], bool] = lambda: False
        self.fraction = 0.0  # of the work, that is done
        self._lock = threading.Lock()
        self._began = time.perf_counter()
        self._origin = self._began  # when the work would have begun, at its present pace
        self._end: float | None = None  # and when it will end

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Have the `portion` and `report` calls inside a block count towards this gauge."""
        token = _scope.set(_Scope(self, None, 1.0))
        try:
            yield
        finally:
            _scope.reset(token)

    def _add(self, share: float, sets_pace: bool) -> None:
        """Count a further `share` of the work as done, and forecast the end anew.

        Unless it `sets_pace`, the time since the last call is left out of the pace.
        """
        now = time.perf_counter()
        if not self.fraction and not share:  # the pace counts from the start of the first solver
            self._origin = now
        self.fraction += share
        if self._end and not sets_pace:
            self._origin = now - (self._end - self._origin) * self.fraction
        # The first 1.5% of the work say little of its pace, unless they take 30 s. Set by hand.
        least_fraction = 0.015 if now - self._origin < 30 else 0
        if share and self.fraction > least_fraction:
            self._end = self._origin + (now - self._origin) / self.fraction

    @property
    def left(self) -> float | None:
        """The seconds that are left, or None until the pace is known."""
        now = time.perf_counter()
        least = max(0.02, (1 - self.fraction) / 4)  # a long silence does not mean that it is done
        return self._end and max(self._end - now, least * (now - self._began))

    @property
    def share(self) -> float | None:
        """The share of the whole time that has passed, or None until the pace is known.

        Unlike `fraction`, it moves evenly.
        """
        passed = time.perf_counter() - self._began
        left = self.left
        return None if left is None else passed / (passed + left)

    def __str__(self) -> str:
        left = self.left
        passed = time.perf_counter() - self._began
        return "" if left is None or left + passed < _LONG else f"About {duration(left)} left."


@dataclass
class _Scope:
    """A part of the work. Its three numbers are shares of the whole work.

    Attributes
    ----------
    weight
        How much this part is.
    done
        How much of it is done.
    in_portions
        How much of that was done in finished portions of it.
    """

    gauge: Gauge
    outer: "_Scope | None"
    weight: float
    done: float = 0.0
    in_portions: float = 0.0

    def reach(self, done: float, sets_pace: bool = True) -> None:
        """Set how much of this part is done, and pass the gain on to the parts around it."""
        with self.gauge._lock:
            more = done - self.done
            scope: _Scope | None = self
            while scope is not None:
                scope.done += more
                scope = scope.outer
            self.gauge._add(more, sets_pace)


_scope: contextvars.ContextVar[_Scope | None] = contextvars.ContextVar("scope", default=None)


def is_watched() -> bool:
    """Whether a `Gauge` is following the present work."""
    return _scope.get() is not None


def wants_to_stop() -> bool:
    """Whether the owner of the watching `Gauge` would rather have the result so far."""
    return (scope := _scope.get()) is not None and scope.gauge.wants_to_stop()


@contextmanager
def portion(share: float) -> Iterator[None]:
    """Count a block as a share of the work around it. A share of 0 hides its reports."""
    outer = _scope.get()
    inner = _Scope(outer.gauge, outer, share * outer.weight) if outer and share else None
    token = _scope.set(inner)
    try:
        yield
    finally:
        _scope.reset(token)
    if inner and outer:
        inner.reach(inner.weight)
        outer.in_portions += inner.weight


def report(fraction: float, *, sets_pace: bool = True) -> None:
    """Report how much is done of the present work, after its finished portions.

    Unless it `sets_pace`, the time since the last report says nothing of the time to come.
    """
    if scope := _scope.get():
        scope.reach(scope.in_portions + fraction * (scope.weight - scope.in_portions), sets_pace)


def iterations(checks: Checks, tol: float, like: Checks | None = None) -> float:
    """Estimate how many iterations a solver will need in all to reach `tol`, from its `checks`.

    `like` has the checks of a similar solve, which is the guide if it converged.
    """
    done, error = checks[-1]
    if not tol < error < math.inf or not 0 < tol < 1:
        return done if error <= tol else math.inf
    if like and like[-1][1] <= tol:
        return _total_by_comparison(done, error, like)
    return done + _left_by_extrapolation(checks, tol)


def _total_by_comparison(done: int, error: float, finished: Checks) -> float:
    """Estimate a solve's total iterations from those of a similar, `finished` solve.

    It is taken to stay as many times slower as it was in reaching its present `error`.
    """
    counts, errors = np.transpose(finished)
    if error >= errors[0] and done < counts[-1]:
        return float(counts[-1])
    falls = -np.log(np.minimum.accumulate(errors).clip(1e-30))
    return float(done * counts[-1] / np.interp(-math.log(error), falls, counts))


def _left_by_extrapolation(checks: Checks, tol: float) -> float:
    """Estimate the iterations that a solve still needs, from its own errors so far.

    At first, the share of the iterations that is done is about a power of the share of the decades
    that the error has fallen. Near the end, the last trend goes on. The numbers were set by hand.
    """
    done, error = checks[-1]
    fallen = max(math.log(min(error, 1)) / math.log(tol), 0.02)
    by_power_law = done * min(fallen**-1.8 - 1, 6)
    earlier_checks = (check for check in reversed(checks) if check[0] <= 0.7 * done)
    earlier_done, earlier_error = next(earlier_checks, checks[0])
    if not earlier_error > error:
        return by_power_law
    by_trend = 1.4 * math.log(error / tol) * (done - earlier_done) / math.log(earlier_error / error)
    trust_in_trend = fallen**0.3
    return min(by_trend, 6 * done) ** trust_in_trend * by_power_law ** (1 - trust_in_trend)
