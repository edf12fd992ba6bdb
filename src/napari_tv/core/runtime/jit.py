"""The one way in which kernels are compiled.

Kernels are serial and release the GIL; `threads` spreads them over cores. numba's own
``parallel=True`` aborts the process when two threads enter its workqueue layer at once.

A kernel calls only kernels of its own file, because numba's cache misses edits elsewhere.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from napari_tv.core.runtime import threads

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": True,
    "no_cfunc_wrapper": True,
    # Without reference counts a slice is free, which is what lets every inner loop be a small
    # function over 1-D rows. The price: kernels cannot allocate, so callers pass scratch space.
    "_nrt": False,
}


class _Watcher(event.Listener):
    """Keeps an entry in `threads.compiling` for each compilation that numba has under way."""

    def on_start(self, _: object) -> None:
        threads.compiling.append(None)

    def on_end(self, _: object) -> None:
        del threads.compiling[-1:]


event.register("numba:compile", _Watcher())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache it on disk if any folder is writable."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call. Leaving out its Python wrapper saves seconds."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
