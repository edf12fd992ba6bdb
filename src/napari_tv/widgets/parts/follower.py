"""A layer that is worked out again in the background whenever the view or the settings change."""

import time
from collections.abc import Callable

from napari.layers import Layer
from qtpy.QtCore import QObject, Qt, QTimer, Signal

from napari_tv.core.message import Message
from napari_tv.viewer.canvas.outputs import Output, Transient
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker

_PATIENCE = 0.2  # seconds; a request that has run for longer gives way to a newer one


class Follower(QObject):
    """Keeps one layer up to date. Requests that come while one runs collapse into the newest.

    Attributes
    ----------
    began
        When the part of the work began that may be given up, or None before that.
    """

    showing = Signal()
    shown = Signal()

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self.panel = panel
        self._layer = Transient(panel.viewer)
        self.on = False
        self._wanted = False  # whether a request is waiting
        self.began: float | None = None
        self._worker: Worker | None = None
        self._source: Layer | None = None
        self._last_key = ""
        self._status_text = ""  # what this last put into the status
        self._earlier_status: tuple[str, list[Remark], str] = "", [], ""
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.setInterval(2)
        self._timer.timeout.connect(self._poll)
        events = panel.viewer.dims.events
        for event in (events.point, events.order, events.ndisplay):
            event.connect(self.follow_view)

    def start(self) -> None:
        """Look at the settings and the view, and `submit` the work."""
        raise NotImplementedError

    @property
    def busy(self) -> bool:
        """Whether a request is running or waiting."""
        return self._timer.isActive()

    def switch(self, on: bool) -> None:
        """Start or stop following. Either way, the present layer is removed."""
        self.on = on
        self.clear()
        self.request()

    def clear(self) -> None:
        """Cancel the work, remove the layer and restore the status, until the next request."""
        if self._worker:
            self._worker.cancelled.set()
        self._layer.remove()
        self._wanted = False
        self._last_key = ""
        if self._status_text and self.panel.runner.status.text() == self._status_text:
            self.panel.runner.status.report(*self._earlier_status)

    def follow_view(self, _: object = None) -> None:
        """Request a new layer, as the slice or the axes on screen have changed."""
        self.request()

    def request(self) -> None:
        """Ask for the layer of the present settings and view."""
        if self.on:
            self._wanted = True
            self._timer.start()

    def submit(
        self, key: str, source: Layer, work: Callable[[Worker], tuple[Output, str | Message]]
    ) -> None:
        """Start the work for a layer made of `source`, unless the last had the same key."""
        if key == self._last_key:
            return
        if self._worker:
            self._worker.cancelled.set()
        self._last_key = key
        self._source = source
        self.began = None
        self._worker = Worker(work, after=self._worker)

    def _poll(self) -> None:
        """Show work that has ended, and start a waiting request if none runs or it is slow."""
        if (worker := self._worker) is not None and worker.done.is_set():
            self._worker = None
            if not worker.cancelled.is_set():
                self.panel.runner.attempt(lambda: self._show(worker))
        overdue = self.began is not None and time.perf_counter() - self.began > _PATIENCE
        if self._wanted and (self._worker is None or overdue):
            self._wanted = False
            self.panel.runner.attempt(self.start)
        if self._worker is None and not self._wanted:
            self._timer.stop()
        self.panel.runner.pulse(self.busy)

    def _show(self, worker: Worker) -> None:
        """Show a worker's layer or its failure, and keep the status that this replaces."""
        runner = self.panel.runner
        output, words = (None, worker.failure) if worker.failure else worker.value
        if not is_among(self._source, self.panel.viewer.layers):
            return
        if output is None:
            self._layer.remove()
        else:
            self.panel.take_canvas()
            self.showing.emit()
            self._layer.show(output, self._source)
            self.shown.emit()
        if not runner.busy:
            if runner.status.text() != self._status_text:
                status = runner.status
                self._earlier_status = status.outcome.text(), status.remarks, status.details.text()
            runner.say(words, problem=bool(worker.failure))
            self._status_text = runner.status.text()
