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
        self.fraction, self._began = 0.0, time.perf_counter()
        self._lock, self._origin = threading.Lock(), self._began
        self._end: float | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Follow the work in a block."""
        token = _scope.set(_Scope(self, None, 1.0))
        try:
            yield
        finally:
            _scope.reset(token)

    def _add(self, share: float, sets_pace: bool) -> None:
        now = time.perf_counter()
        if not self.fraction and not share:  # the pace counts from the start of the first solver
            self._origin = now
        self.fraction += share
        if self._end and not sets_pace:
            self._origin = now - (self._end - self._origin) * self.fraction
        if share and self.fraction > (0.015 if now - self._origin < 30 else 0):
            self._end = self._origin + (now - self._origin) / self.fraction

    @property
    def left(self) -> float | None:
        """The seconds, once the pace is known."""
        now = time.perf_counter()
        least = max(0.02, (1 - self.fraction) / 4)  # a long silence does not mean that it is done
        return self._end and max(self._end - now, least * (now - self._began))

    @property
    def share(self) -> float | None:
        """That of the whole time which has passed. It moves evenly."""
        passed, left = time.perf_counter() - self._began, self.left
        return None if left is None else passed / (passed + left)

    def __str__(self) -> str:
        left, passed = self.left, time.perf_counter() - self._began
        return "" if left is None or left + passed < _LONG else f"About {duration(left)} left."


@dataclass
class _Scope:
    """A part of the work, with the shares of the whole that it has and that it has done."""

    gauge: Gauge
    outer: "_Scope | None"
    weight: float
    done: float = 0.0
    lent: float = 0.0

    def reach(self, done: float, sets_pace: bool = True) -> None:
        with self.gauge._lock:
            more, scope = done - self.done, self
            while scope.outer is not None:
                scope.done, scope = scope.done + more, scope.outer
            scope.done += more
            self.gauge._add(more, sets_pace)


_scope: contextvars.ContextVar[_Scope | None] = contextvars.ContextVar("scope", default=None)


def is_watched() -> bool:
    """Whether anyone wants to know."""
    return _scope.get() is not None


def wants_to_stop() -> bool:
    """Whether whoever watches would rather have the result so far."""
    return (scope := _scope.get()) is not None and scope.gauge.wants_to_stop()


@contextmanager
def portion(share: float) -> Iterator[None]:
    """Count a block as a share of the work around it. A share of 0 hides its reports."""
    outer = _scope.get()
    own = _Scope(outer.gauge, outer, share * outer.weight) if outer and share else None
    token = _scope.set(own)
    try:
        yield
    finally:
        _scope.reset(token)
    if own and outer:
        own.reach(own.weight)
        outer.lent += own.weight


def report(fraction: float, *, sets_pace: bool = True) -> None:
    """Report how much is done of the present work, after its finished portions.

    Unless it `sets_pace`, the time since the last report says nothing of the time to come.
    """
    if scope := _scope.get():
        scope.reach(scope.lent + fraction * (scope.weight - scope.lent), sets_pace)


def iterations(checks: Checks, tol: float, like: Checks | None = None) -> float:
    """Return how many a solver will need in all, from its errors so far.

    It keeps its ratio to a finished solve that was `like` it. Without one, the share that is done
    is at first about a power of the share of the decades that the error has fallen; near the end,
    the last trend goes on.
    """
    done, error = checks[-1]
    if not tol < error < math.inf or not 0 < tol < 1:
        return done if error <= tol else math.inf
    if like and like[-1][1] <= tol:
        counts, errors = np.transpose(like)
        if error >= errors[0] and done < counts[-1]:
            return float(counts[-1])
        falls = -np.log(np.minimum.accumulate(errors).clip(1e-30))
        return float(done * counts[-1] / np.interp(-math.log(error), falls, counts))
    fallen = max(math.log(min(error, 1)) / math.log(tol), 0.02)
    left = done * min(fallen**-1.8 - 1, 6)
    then, before = next((x for x in reversed(checks) if x[0] <= 0.7 * done), checks[0])
    if before > error:
        trend = 1.4 * math.log(error / tol) * (done - then) / math.log(before / error)
        left = min(trend, 6 * done) ** (trust := fallen**0.3) * left ** (1 - trust)
    return done + left
