"""Spreading work over cores, and cancelling it."""

import contextvars
import itertools
import math
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import CancelledError

Item = TypeVar("Item")
Value = TypeVar("Value")

_STACK_BYTES = 32 * 2**20  # numba's compiler has overflowed the 512 KB that macOS gives a thread
_SAMPLES_PER_THREAD = 2**15  # fewer do not pay for waking a thread; set by hand
_SAMPLES_PER_SLAB = 2**16  # so many fit the cache with their temporaries; set by hand
compiling: list[None] = []  # has entries while numba compiles; readable without importing numba
_stack_lock = threading.Lock()
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []
_idle: list[queue.SimpleQueue[Callable[[], None]]] = []
_cancel: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "cancel", default=None
)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a forked child inherits no threads


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers_for(samples: int, most: int) -> int:
    """Return how many threads, up to `most`, are worth waking for an array of `samples`."""
    return max(1, min(most, samples // _SAMPLES_PER_THREAD))


def start(target: Callable[[], None]) -> threading.Thread:
    """Start a daemon thread whose stack is large enough to compile on."""
    thread = threading.Thread(target=target, name="napari-tv", daemon=True)
    with _stack_lock:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            thread.start()
        finally:
            threading.stack_size(usual)
    return thread


def _borrow() -> queue.SimpleQueue[Callable[[], None]]:
    """Return the inbox of an idle thread. The pool grows, so nested use cannot deadlock."""
    try:
        return _idle.pop()
    except IndexError:
        inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

        def serve() -> None:
            while True:
                inbox.get()()

        start(serve)
        return inbox


def spread(function: Callable[[Item], Value], items: Sequence[Item], workers: int) -> list[Value]:
    """Map `function` over `items` on `workers` threads, the caller's among them, in order."""
    if min(workers, len(items)) <= 1:
        return [function(item) for item in items]
    values: list[Any] = [None] * len(items)
    failures: list[BaseException] = []
    tickets = itertools.count()  # each thread draws the index of its next item from here
    finished: queue.SimpleQueue[None] = queue.SimpleQueue()

    def work() -> None:
        try:
            while not failures and (index := next(tickets)) < len(items):
                values[index] = function(items[index])
        except BaseException as failure:
            failures.append(failure)
        finished.put(None)

    helpers = [_borrow() for _ in range(min(workers, len(items)) - 1)]
    for inbox in helpers:
        # In a copy of the caller's context, so that Cancel and progress reach the helper.
        inbox.put(partial(contextvars.copy_context().run, work))
    work()
    for _ in range(len(helpers) + 1):
        finished.get()
    _idle.extend(helpers)
    if failures:
        raise failures[0]
    return values


def spans(size: int, count: int) -> list[tuple[int, int]]:
    """Cut ``range(size)`` into at most `count` nearly equal (start, stop) pairs."""
    count = max(1, min(count, size))
    return list(itertools.pairwise(size * k // count for k in range(count + 1)))


def slabs(shape: Shape) -> list[Box]:
    """Cut (channel, *space) into boxes that fit the cache, so that temporaries stay in it."""
    boxes: list[Box] = [(slice(None),)]
    for size in shape[1:3]:
        parts = spans(size, math.prod(shape) // len(boxes) // _SAMPLES_PER_SLAB)
        boxes = [(*box, slice(*ends)) for box in boxes for ends in parts]
    return boxes


def in_slabs(function: Callable[..., Value], *arrays: Array, workers: int) -> list[Value]:
    """Call a pointwise `function` on matching `slabs` of arrays."""

    def on_slab(box: Box) -> Value:
        return function(*(array[box] for array in arrays))

    return spread(on_slab, slabs(arrays[0].shape), workers)


_pools = cache(ThreadpoolController)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. After each small product, its others would spin on our cores."""
    with _blas_lock:
        _blas_limits.append(_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:  # whoever leaves last restores what the first found
            _blas_limits.pop().restore_original_limits()


@contextmanager
def cancellable(event: threading.Event) -> Iterator[None]:
    """Make every `checkpoint` inside the block raise once `event` is set."""
    token = _cancel.set(event)
    try:
        yield
    finally:
        _cancel.reset(token)


@contextmanager
def pool() -> Iterator[ThreadPoolExecutor]:
    """Yield threads for dask, whose work is cancelled if the block ends early, as on Ctrl-C."""
    import dask.config

    stop = _cancel.get() or threading.Event()
    count = dask.config.get("num_workers", None) or cores()
    with ThreadPoolExecutor(count, "napari-tv", _cancel.set, (stop,)) as threads:
        try:
            yield threads
        except KeyboardInterrupt:
            stop.set()
            raise


def checkpoint() -> None:
    """Raise `CancelledError` if the surrounding `cancellable` block was cancelled."""
    event = _cancel.get()
    if event is not None and event.is_set():
        raise CancelledError
