"""Work on a background thread that the interface polls.

The thread touches no Qt object, so a dock or the viewer can close under it at any moment.
"""

import atexit
import logging
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_tv.core.errors import CancelledError, InputError, collected
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.runtime import threads
from napari_tv.core.runtime.forecast import Gauge
from napari_tv.core.tasks.running import warm_up
from napari_tv.core.tasks.task import AnyTask
from napari_tv.viewer.layers.queries import kind_of, levels_of, notes_of

_warmed_up: set[str] = set()
_running: set["Worker"] = set()


class Worker:
    """Calls ``function(worker)`` once the worker `after` has ended.

    Attributes
    ----------
    value, failure, warnings, findings
        What came of it; read them once `done` is set.
    """

    def __init__(
        self, function: Callable[["Worker"], object], after: "Worker | None" = None
    ) -> None:
        self.value: Any = None
        self.failure: str | Message | None = None
        self.warnings: list[Warning] = []
        self.findings: list[Finding] = []
        self.seconds, self.gauge = 0.0, Gauge()
        self.done = threading.Event()
        self.cancelled = threading.Event()
        _running.add(self)
        threads.start(lambda: self._run(function, after))

    def _run(self, function: Callable[["Worker"], object], after: "Worker | None") -> None:
        if after is not None:
            after.done.wait()
        began = time.perf_counter()
        try:
            with threads.cancellable(self.cancelled), collected() as notes, self.gauge.watching():
                threads.checkpoint()
                self.value = function(self)
            said = (getattr(note, "message", None) for note in notes)
            self.findings = [message for message in said if isinstance(message, Finding)]
            self.warnings = list({str(note): note for note in notes}.values())  # each once
        except CancelledError:
            self.failure = "Cancelled."
        except Exception as error:
            self.failure = describe(error)
        finally:
            self.seconds = time.perf_counter() - began
            self.done.set()
            _running.discard(self)


def warm_up_once(task: AnyTask, layer: Layer, keywords: Mapping[str, object]) -> None:
    """Have the kernels that a task needs for a layer compiled in the background."""
    double = False
    if layer is not None and kind_of(layer) == "Image":
        scan = notes_of(layer).get("kspace")
        double = (levels_of(layer)[0] if scan is None else scan.data).dtype.char in "dD"
    if (key := repr((task.name, double, keywords))) not in _warmed_up:
        _warmed_up.add(key)
        Worker(lambda _: warm_up(task, np.dtype("float64" if double else "float32"), keywords))


def describe(error: Exception) -> Message:
    """Return what to tell the user of an error. An unexpected one's traceback goes to the log."""
    if isinstance(error, InputError):  # the error itself would keep the run's arrays alive
        return Message("{reason}", reason=error.message)
    logging.getLogger("napari_tv").error("A run failed", exc_info=error)
    return Message("The run failed: {kind}: {text}", kind=type(error).__name__, text=str(error))


@atexit.register
def _end_all() -> None:
    for worker in list(_running):
        worker.cancelled.set()
        worker.done.wait(2)
