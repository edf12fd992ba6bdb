"""The panel that every tool is. A tool declares its inputs and parameters."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_tv.core.errors import InputError
from napari_tv.core.result import Progress, Result
from napari_tv.viewer.apply import prepare
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.outputs import notes_of
from napari_tv.viewer.selection import kind_of
from napari_tv.widgets.extent import Extent
from napari_tv.widgets.fields import (
    Choice,
    Field,
    Fold,
    LayerChoice,
    Number,
    Tick,
    form,
    plain_label,
)
from napari_tv.widgets.report import Plot, Table
from napari_tv.widgets.runner import Runner
from napari_tv.widgets.worker import Worker

_SOLVER_NAMES = {"auto": "Fastest", "chambolle_pock": "Chambolle-Pock", "fista": "FISTA"}


class Panel(QScrollArea):
    """Inputs, what to process, parameters, Run, and a report.

    Attributes
    ----------
    task, fixed
        The arguments of `tv.apply` that the user cannot change.
    purpose
        One sentence on what the tool is for.
    kinds
        The kinds of layer that it takes.
    """

    task: ClassVar[str]
    purpose: ClassVar[str]
    fixed: ClassVar[dict[str, Any]] = {}
    kinds: ClassVar[tuple[str, ...]] = ("Image",)

    def inputs(self) -> list[Field]:
        """Return the rows for the tool's other input layers."""
        return []

    def parameters(self) -> list[Field]:
        """Return the rows for the few parameters that matter."""
        return []

    def settings(self) -> list[Field]:
        """Return the tool's own rows among the folded settings."""
        return []

    def solvers(self) -> Sequence[str]:
        """Return the solvers that the present choices allow, besides the default."""
        return ()

    def update_rows(self) -> None:
        """Show the rows that apply to the present choices."""
        names = ("auto", *self.solvers())
        self.fields["solver"].offer({name: _SOLVER_NAMES.get(name, name.title()) for name in names})

    def show_rows(self, shown: bool, *names: str) -> None:
        """Show or hide some rows."""
        for name in names:
            self.fields[name].show(shown)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.layer = LayerChoice("layer", "Input", "The layer to restore.", self.kinds, {})
        self.extent = Extent()
        self.keep = Tick("keep", "Keep earlier results", "Add new layers instead of updating.")
        self.layer.gives_keyword = self.keep.gives_keyword = False
        reference = LayerChoice(
            "reference",
            "Reference",
            "Optional: the true image, to measure the result against. It never affects the result.",
            self.kinds,
        )
        main = [self.layer, *self.inputs(), reference, *self.extent.fields, *self.parameters()]
        folded = [*self.settings(), *_solver_settings(), self.keep]
        self.fields: dict[str, Any] = {field.name: field for field in main + folded}
        self.runner, self.plot, self.table = Runner(), Plot(), Table()
        self.result: Result | None = None
        self._job: Job | None = None
        self._curve: list[tuple[float, float]] = []

        self.fold = Fold("Solver settings", form(folded))
        body = QWidget()
        self.column = QVBoxLayout(body)
        self.column.setContentsMargins(6, 2, 6, 2)
        self.column.setSpacing(5)
        for part in (plain_label(self.purpose), form(main), self.fold, self.runner):
            self.column.addWidget(part)
        for part in (self.plot, self.table):
            self.column.addWidget(part)
            part.hide()
        self.column.addStretch()
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(320)

        self.runner.requested.connect(self.run)
        self.runner.ticked.connect(self.draw_progress)
        self.layer.on_change(self._follow_input)
        for field in self.fields.values():
            field.on_change(self.update_rows)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self.reset_choices)
        self.viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()
        self._known: set[str] = set()
        self.reset_choices()
        active = self.viewer.layers.selection.active
        if active is not None and self._is_raw_input(active):
            self.layer.value = active
        self._follow_input()

    def sizeHint(self) -> QSize:
        return QSize(340, 620)

    def reset_choices(self, _: object = None) -> None:
        """Follow the layer list. A layer that the user has just opened becomes the input."""
        layers = list(self.viewer.layers)
        for field in self.fields.values():
            if isinstance(field, LayerChoice):
                field.refresh(layers)
        new = [layer for layer in layers if str(layer.unique_id) not in self._known]
        self._known = {str(layer.unique_id) for layer in layers}
        if self._job and self._job.origin["source"] not in self._known:
            self.runner.cancel("Cancelled: the input layer was removed.")
        opened = [layer for layer in new if self._is_raw_input(layer)]
        current = self.layer.value
        sample = opened and any(notes_of(layer).get("of") == opened[-1].name for layer in layers)
        if opened and (
            sample or current is None or current in new or not self._is_raw_input(current)
        ):
            self.layer.value = opened[-1]

    def _is_raw_input(self, layer: Any) -> bool:
        return str(layer.unique_id) in self.layer.options and "role" not in notes_of(layer)

    def _follow_input(self) -> None:
        """Suit the rows to the input, and pick the layers that a sample brought for it."""
        layer = self.layer.value
        self.extent.follow(layer)
        if layer is not None and kind_of(layer) == "Surface" and layer.ndim > 2:
            self.viewer.dims.ndisplay = 3  # in 2-D, napari shows next to nothing of a mesh
        self.fields["reference"].value = None
        for other in self.viewer.layers if layer is not None else ():
            field = self.fields.get(notes_of(other).get("role", ""))
            if notes_of(other).get("of") == layer.name and isinstance(field, LayerChoice):
                field.refresh(self.viewer.layers)
                if str(other.unique_id) in field.options:
                    field.value = other
        self.update_rows()

    def _follow_theme(self, _: object = None) -> None:
        self.plot.set_theme(self.viewer.theme)

    def keywords(self) -> dict[str, Any]:
        """Return what the form says, as keywords of `tv.apply`."""
        rows = (field for field in self.fields.values() if field.shown and field.gives_keyword)
        return self.fixed | {field.name: field.value for field in rows}

    def job(self, **changes: Any) -> Job:
        """Return the run that the form describes."""
        if self.layer.value is None:
            raise InputError("Open an image first, or try File > Open Sample > Total Variation.")
        return prepare(self.viewer, self.layer.value, self.task, **self.keywords() | changes)

    def run(self) -> None:
        """Start a run, unless one is going."""
        if not self.runner.busy:
            self.runner.attempt(lambda: self.start(self.job()))

    def start(self, job: Job) -> None:
        """Compute a job in the background, and show its outcome."""
        self._job, self._curve = job, []
        runner, curve = self.runner, self._curve

        def watch(progress: Progress) -> None:
            runner.fraction = progress.fraction
            of_parts = f"Part {progress.part + 1} of {progress.parts}, " * (progress.parts > 1)
            runner.activity = f"{of_parts}iteration {progress.iteration}…".capitalize()
            if progress.part == 0:
                curve.append((progress.iteration, progress.error))

        runner.start(lambda _: job.compute(watch), lambda worker: self._finish(job, worker))

    def draw_progress(self) -> None:
        """Show the run so far."""
        self.plot.draw({"error": list(self._curve)}, "error", log=True)

    def _finish(self, job: Job, worker: Worker) -> Iterator[None]:
        outcome: Outcome = worker.value
        yield from job.show(self.viewer, outcome, keep=self.keep.value)
        yield
        self.result = outcome.result
        self.report(job, outcome)
        lines = [_summary(outcome.result, worker.seconds), *worker.warnings]
        self.runner.say("\n".join(lines), problem=bool(worker.warnings))

    def report(self, job: Job, outcome: Outcome) -> None:
        """Fill the plot and the table."""
        history = outcome.result.history
        slowest = max(history, key=lambda record: record.iteration).part if history else 0
        self._curve = [(r.iteration, r.error) for r in history if r.part == slowest]
        self.draw_progress()
        self.table.fill(outcome.scores)

    def event(self, event: Any) -> bool:
        # Closing a dock takes the widget out of it.
        closing = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if closing or event.type() == QEvent.Type.Close:
            self.runner.cancel()
        return super().event(event)


def _solver_settings() -> list[Field]:
    return [
        Choice("solver", "Solver", "The others are the papers' methods, for comparison.", {}),
        Number("tol", "Tolerance", "How close to the exact optimum to get, relatively.", 1e-3),
        Number("max_iter", "Iterations", "Stop after this many at most.", empty=None, whole=True),
        Number("workers", "Threads", "Cores to use.", blank="all", empty=None, whole=True),
    ]


def _summary(result: Result, seconds: float) -> str:
    ending = "converged" if result.converged else "not converged"
    line = f"Weight {result.weight:.4g}, {result.iterations} iterations, {ending}, {seconds:.2f}\u00a0s."
    return f"{line}\nFound {result.noise}." if result.noise else line
