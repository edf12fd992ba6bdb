"""The panel that every tool is. A tool declares its inputs and parameters."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from napari_tv.core.result import Progress, Result
from napari_tv.viewer.apply import prepare
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers import kind_of
from napari_tv.widgets.extent import Extent
from napari_tv.widgets.fields import (
    Choice,
    Field,
    LayerChoice,
    Number,
    Tick,
)
from napari_tv.widgets.large import Large
from napari_tv.widgets.replay import Replay
from napari_tv.widgets.report import Plot, Table
from napari_tv.widgets.shell import Shell
from napari_tv.widgets.worker import Worker

_SOLVER_NAMES = {"auto": "Fastest", "chambolle_pock": "Chambolle-Pock", "fista": "FISTA"}


class Panel(Shell):
    """Inputs, what to process, parameters, Run, and a report.

    Attributes
    ----------
    task
        The task of `tv.apply`.
    kinds
        The kinds of layer that it takes.
    """

    task: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ("Image",)

    @property
    def fixed(self) -> dict[str, Any]:
        """The keywords that the user cannot change."""
        return {}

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

    def rows(self) -> tuple[list[Field], list[Field]]:
        self.layer = LayerChoice("layer", "Input", "The layer to restore.", self.kinds, {})
        self.extent = Extent()
        self.keep = Tick("keep", "Keep earlier results", "Add new layers instead of updating.")
        self.layer.gives_keyword = self.keep.gives_keyword = False
        tooltip = "Optional: the true image, to measure the result against. It never changes it."
        reference = LayerChoice("reference", "Reference", tooltip, self.kinds)
        main = [self.layer, *self.inputs(), reference, *self.extent.fields, *self.parameters()]
        self.replay = Replay(self)
        self.large = Large(self)
        main += self.large.fields
        return main, [*self.settings(), *_solver_settings(), self.keep]

    def __init__(self, napari_viewer: Any) -> None:
        self.result: Result | None = None
        self._job: Job | None = None
        self._curve: list[tuple[float, float]] = []
        self.plot, self.table = Plot(), Table()
        super().__init__(napari_viewer)
        self._defaults = {
            name: field.value
            for name, field in self.fields.items()
            if field.gives_keyword
            and field not in self.extent.fields
            and not isinstance(field, LayerChoice)
            and getattr(field, "options", True)
        }
        for part in (self.plot, self.table):
            self.column.addWidget(part)
            part.hide()
        self.runner.ticked.connect(self.draw_progress)
        self.viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()

    def update_rows(self) -> None:
        names = ("auto", *self.solvers())
        self.fields["solver"].offer({name: _SOLVER_NAMES.get(name, name.title()) for name in names})
        self.large.follow()

    def reset_choices(self, _: object = None) -> None:
        super().reset_choices()
        present = {str(layer.unique_id) for layer in self.viewer.layers}
        if self._job and self._job.origin["source"] not in present:
            self.runner.cancel("Cancelled: the input layer was removed.")

    def follow_input(self) -> None:
        layer = self.layer.value
        self.extent.follow(layer)
        for part in (self.plot, self.table):
            part.hide()  # they speak of another layer
        if layer is not None and kind_of(layer) == "Surface" and layer.ndim > 2:
            self.viewer.dims.ndisplay = 3  # in 2-D, napari shows next to nothing of a mesh
        self.fields["reference"].value = None
        super().follow_input()

    def _follow_theme(self, _: object = None) -> None:
        self.plot.set_theme(self.viewer.theme)

    def keywords(self) -> dict[str, Any]:
        """Return what the form says, as keywords of `tv.apply`."""
        return self.fixed | super().keywords()

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Do the reverse of `keywords`, and return the names that have no row."""
        values = self._defaults | keywords
        for name in sorted(self.fields, key=lambda name: name == "solver"):  # it depends on others
            field = self.fields[name]
            if name in values and (field.shown or field not in self.extent.fields):
                field.value = values[name]
        ours = {*self.fields, "spacing", "channel_axis", "coil_axis"}  # the layer gives these three
        return [name for name in keywords if name not in ours]

    def job(self, **changes: Any) -> Job:
        """Return the run that the form describes."""
        return prepare(self.viewer, self.input(), self.task, **self.keywords() | changes)

    def run(self) -> None:
        """Start a run, unless one is going."""
        if not self.runner.busy:
            self.runner.attempt(lambda: self.start(self.job()))

    def start(self, job: Job) -> None:
        """Compute a job in the background, and show its outcome."""
        self._job, self._curve = job, []
        self.replay.last = self.layer.value, self.keywords() | job.extent()
        if self.large.chosen and isinstance(job, ImageJob):
            self.large.start(job)
            return
        runner, curve = self.runner, self._curve

        def watch(progress: Progress) -> None:
            runner.fraction = progress.fraction
            of_parts = f"Part {progress.part + 1} of {progress.parts}, " * (progress.parts > 1)
            runner.activity = f"{of_parts}iteration {progress.iteration}…".capitalize()
            if progress.part == 0:
                curve.append((progress.iteration, progress.error))
            self.observe(progress)

        runner.start(lambda _: job.compute(watch), lambda worker: self._finish(job, worker))

    def observe(self, progress: Progress) -> None:
        """Look at the run so far. This is called on its thread, so it must not touch Qt."""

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


def _solver_settings() -> list[Field]:
    return [
        Choice("solver", "Solver", "The others are the papers' methods, for comparison.", {}),
        Number("tol", "Tolerance", "How close to the exact optimum to get, relatively.", 1e-3),
        Number("max_iter", "Iterations", "Stop after this many at most.", empty=None, whole=True),
        Number("workers", "Threads", "Cores to use.", blank="all", empty=None, whole=True),
    ]


def _summary(result: Result, seconds: float) -> str:
    ending = "converged" if result.converged else "not converged"
    time = f"{seconds:.2f}\N{NO-BREAK SPACE}s"
    line = f"Weight {result.weight:.4g}, {result.iterations} iterations, {ending}, {time}."
    return f"{line}\nFound {result.noise}." if result.noise else line
