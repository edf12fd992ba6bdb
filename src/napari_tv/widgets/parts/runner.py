"""The Run button, its progress bar and its status line."""

from collections.abc import Callable, Iterable, Iterator

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QHBoxLayout, QMenu, QProgressBar, QPushButton, QWidget

from napari_tv.core.errors import InputError
from napari_tv.core.findings import Gravity
from napari_tv.core.message import Message
from napari_tv.core.runtime import threads
from napari_tv.widgets.parts.status import Remark, Status
from napari_tv.widgets.parts.worker import Worker, describe

Work = Callable[[Worker], object]
Finish = Callable[[Worker], Iterator[None]]

_POLL_MS = 15
_DOUBLE_CLICK_MS = 250
_STOPPABLE_MS = 500
_COMPILING = "Compiling for this computer. This happens once, and takes a few seconds…"


class Runner(QWidget):
    """The row with the Run button. It runs one piece of work at a time, on a thread.

    Attributes
    ----------
    status
        The outcome and the warnings, which the owner lays out.
    activity
        What the work is doing; the work may set this from its own thread.
    then
        What to do once, as soon as the present work has been shown.
    report_if_cancelled
        The arguments of `report` that still hold if the present work is cancelled.
    """

    requested = Signal()
    ticked = Signal()
    ended = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.button = QPushButton("Run")
        self.button.setMinimumWidth(80)
        self.button.clicked.connect(self._clicked)
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.status = Status(self.attempt)
        self.stop = QPushButton("Stop and keep")
        self.stop.setToolTip("Ends the run now, and shows the result so far.")
        self.stop.setCheckable(True)
        row = QHBoxLayout(self)
        row.setContentsMargins(6, 0, 6, 0)
        row.addWidget(self.button)
        row.addWidget(self.bar, 1)
        row.addWidget(self.stop)
        self.stop.clicked.connect(self._stop)
        self.more = QPushButton("More ")
        self.more.setMenu(QMenu(self.more))
        self.more.hide()
        row.addWidget(self.more)
        self._can_stop = False
        self._stopping = False
        self.activity = ""
        self.then: Callable[[], None] | None = None
        self.report_if_cancelled: tuple[str, list[Remark], str] | None = None
        self.worker: Worker | None = None
        self._finish: Finish | None = None
        self._steps: Iterator[None] | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._ticks = 0  # polls since the work began
        self._quiet_ticks = 0  # and those before it shows
        self._verb = "Run"
        self._stepping = False  # whether a step of `_finish` is under way
        self._idle()

    def offer(self, text: str, action: Callable[[], object]) -> None:
        """Add an entry to the menu beside the button."""
        self.more.menu().addAction(text).triggered.connect(lambda *_: self.attempt(action))
        self.more.setHidden(False)

    def rename(self, verb: str) -> None:
        """Give the button another word than Run."""
        self._verb = verb
        self.button.setText(verb)

    @property
    def busy(self) -> bool:
        """Whether work is running, or its layers are being added."""
        return self._timer.isActive()

    def require_idle(self) -> None:
        """Refuse other work while some is running."""
        if self.busy:
            raise InputError("Wait for the run to end, or cancel it.")

    def start(self, work: Work, finish: Finish, *, quietly: bool = False) -> None:
        """Run `work` in the background, then a step of `finish` at each turn of the event loop.

        Work that is begun `quietly` leaves the button and the status as they are, unless it lasts.
        """
        self.activity = "Preparing…"
        self.report_if_cancelled = None
        self._ticks = 0
        self._can_stop = False
        self._stopping = False
        self.bar.setValue(0)
        self.worker = Worker(work, after=self.worker)
        self._finish = finish
        self.destroyed.connect(self.worker.cancelled.set)
        self._quiet_ticks = _STOPPABLE_MS // _POLL_MS if quietly else 0
        if not quietly:
            self.button.setText("Cancel")
            self.say(self.activity)
        self._timer.start()

    def cancel(self, why: str = "Cancelled.") -> None:
        """Stop at once. The thread winds down by itself, and its value is dropped.

        If the layers are already being added, the rest of them are added now.
        """
        while self.busy and self._steps is not None and not self._stepping:
            self._poll()
        if self.busy and self.worker and self._steps is None:
            self.worker.cancelled.set()
            self._idle()
            self.say(why)
            if self.report_if_cancelled:
                self.report(*self.report_if_cancelled)

    def say(self, text: str | Message, *, problem: bool = False) -> None:
        """Replace the status by one text. That of a `problem` is marked."""
        self.status.report(text, failed=problem)

    def report(
        self,
        outcome: str,
        remarks: Iterable[Remark | Warning | Message | str],
        details: str | Message = "",
    ) -> None:
        """Replace the status by an outcome and remarks. An outcome with a fault is marked."""
        marked = [remark if isinstance(remark, Remark) else Remark.on(remark) for remark in remarks]
        is_faulty = any(remark.gravity is Gravity.FAULT for remark in marked)
        self.status.report(outcome, marked, details, failed=is_faulty)

    def pulse(self, on: bool) -> None:
        """Show or stop showing that some work goes on beside the runs."""
        if not self.busy:
            self.bar.setMaximum(0 if on else 1000)

    def wants_to_stop(self) -> bool:
        """Offer "Stop and keep", and return whether it was pressed. Any thread may call this."""
        self._can_stop = True
        return self._stopping

    def _stop(self) -> None:
        self._stopping = True

    def attempt(self, action: Callable[[], object]) -> None:
        """Call `action`; if it fails, say why."""
        try:
            action()
        except Exception as error:
            self.say(describe(error), problem=True)

    def _clicked(self) -> None:
        """Ask for a run, or cancel the one that is going on."""
        if not self.busy:
            self.requested.emit()
        elif self._ticks * _POLL_MS > _DOUBLE_CLICK_MS:  # a double click is one Run
            self.cancel()

    def _poll(self) -> None:
        """At each tick, show the work's progress, its failure, or the next step of its result."""
        assert self.worker is not None
        self._ticks += 1
        if not self.worker.done.is_set():
            self._show_progress(self.worker)
        elif self.worker.failure:
            self._idle()
            self.say(self.worker.failure, problem=True)
        else:
            self._take_finishing_step(self.worker)

    def _show_progress(self, worker: Worker) -> None:
        """Update the bar, the Stop button and the status from work that is still running."""
        if self._ticks <= self._quiet_ticks:
            return
        self.button.setText("Cancel")
        gauge = worker.gauge
        self.bar.setMaximum(0 if gauge.share is None else 1000)  # with 0, the bar only pulses
        self.bar.setValue(max(self.bar.value(), int(1000 * (gauge.share or 0))))
        self.stop.setVisible(self._can_stop and self._ticks * _POLL_MS > _STOPPABLE_MS)
        if self._stopping:
            words = "Stopping…"
        elif threads.compiling:
            words = _COMPILING
        else:
            words = f"{self.activity} {gauge}".strip()
        if words != self.status.outcome.text():
            self.say(words)
        if self._ticks % 20 == 0:
            self.ticked.emit()

    def _take_finishing_step(self, worker: Worker) -> None:
        """Take one step of showing finished work. After the last, become idle and call `then`."""
        assert self._finish is not None
        if self._steps is None:
            self._steps = self._finish(worker)
        self._stepping = True
        try:
            next(self._steps)
        except StopIteration:
            self._idle(0 if self._quiet_ticks else 1000)
            then, self.then = self.then, None
            if then:
                then()
        except Exception as error:
            self._idle()
            self.say(describe(error), problem=True)
        self._stepping = False

    def _idle(self, thousandths: int = 0) -> None:
        """Let go of the work and offer Run again, with the bar at some `thousandths`."""
        self._timer.stop()
        self._steps = self._finish = None
        if self.worker:
            self.worker.value = None
        self.button.setText(self._verb)
        self.stop.setChecked(False)
        self.stop.hide()
        self.bar.setRange(0, 1000)
        self.bar.setValue(thousandths)
        self.ended.emit()
