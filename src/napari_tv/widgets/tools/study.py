"""The tool that compares MRI models over patterns, rates and slices."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

from napari_tv.core import findings
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Gravity
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.words import counted, duration, listed
from napari_tv.studies.contenders import TITLES
from napari_tv.studies.record import ALL_PATTERNS, METRICS, Study
from napari_tv.studies.study import usual_pattern
from napari_tv.viewer.canvas.outlines import add_outlines
from napari_tv.viewer.files.scans import as_read
from napari_tv.viewer.jobs.study import StudyJob
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import (
    Button,
    Dropdown,
    Field,
    LayerChoice,
    Numbers,
    Tick,
    Ticks,
    row_for,
)
from napari_tv.widgets.parts.pane import form
from napari_tv.widgets.parts.report import Plot, Table
from napari_tv.widgets.parts.shell import Shell
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker

_FIGURES = "PNG (*.png);;PDF (*.pdf);;SVG (*.svg)"
_MARKS = ("Shapes", "Labels")
_WITHIN = {"": "The whole image", "object": "The object"}
_OTHER = "Optional: another program's image of the same samples. Keep one pattern, rate and slice."


class MriStudy(Shell):
    """The tool "MRI study": a table and curves of scores over models, patterns and rates."""

    purpose = "Undersamples a full scan or an image in several ways, and scores each model."

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the rows for what the study varies, and folded, its seeds and noise."""
        self.layer = LayerChoice("layer", "Input", "Full k-space, or an image.", extras={})
        self.layer.gives_keyword = False
        rates = Numbers(
            "rates", "Rates", "The shares of k-space to keep, up to 1.", unit="of k-space"
        )
        rates.value = [0.1, 0.2, 0.3, 0.4]
        slices = Numbers("slices", "Slices", "Their numbers, from 0.", empty=None, whole=True)
        slices.widget.native.setPlaceholderText("the one on screen")
        return [
            self.layer,
            Ticks("models", "Models", TITLES, ["zero_filled", "rof1", "tvdis"]),
            Ticks("patterns", "Patterns", ALL_PATTERNS, ["variable_density"]),
            rates,
            slices,
            Tick("tune", "Tune each weight on the truth", "That takes about eight times as long."),
            LayerChoice("within", "Score in", "Where the scores count.", _MARKS, _WITHIN),
            LayerChoice("other", "Other result", _OTHER),
        ], [
            LayerChoice("reference", "Reference", "The true image, if the scan is undersampled."),
            Numbers("seeds", "Seeds", "Each gives other random masks.", 0, whole=True),
            row_for(RECONSTRUCT.parameters["noise"]),
        ]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self.study: Study | None = None
        self._job: StudyJob | None = None
        self.plot = Plot("rate")
        self.table = Table()
        self._usual_patterns = ["variable_density"]
        self._total = 0  # the runs that the study has if it is not stopped
        self.metric = Dropdown(
            "metric", "Plot", "Its mean over slices and seeds.", {name: name for name in METRICS}
        )
        self.shown = Dropdown(
            "shown", "Figure of", "The samples whose images the figure shows.", {}
        )
        self.detail = LayerChoice(
            "detail",
            "Detail",
            "Draw a rectangle to choose it.",
            ("Shapes",),
            {"": "Largest errors"},
        )
        draw = Button("draw", "Draw the detail", "Drag a rectangle on the image.", self.draw_detail)
        figure = Button("figure", "Export the figure…", "As PNG, PDF or SVG.", self._ask_for_figure)
        self._controls = form([self.metric, self.shown, self.detail, draw, figure])
        super().__init__(napari_viewer)
        for part in (self._controls, self.plot, self.table):
            self.column.addWidget(part)
            part.hide()
        self.metric.on_change(self._draw)
        self.viewer.events.theme.connect(self._draw)
        self.runner.more.menu().clear()  # it makes no layer to save
        self.offer_export("study.csv", lambda: self.study.rows if self.study else [])
        self.runner.offer("Export the figure…", self._ask_for_figure)
        self.runner.offer("Copy the methods text", lambda: self._copy(self._finished()[1].methods))
        self.runner.offer("Copy as Python", self.copy_script)
        self.table.cellClicked.connect(
            lambda row, _: self.runner.attempt(partial(self.show_row, row))
        )

    def reset_choices(self, _: object = None) -> None:
        super().reset_choices()
        self.detail.refresh(self.viewer.layers)

    def follow_input(self) -> None:
        """Tick the pattern that suits a new input, unless the user has chosen others."""
        if self.layer.value is not None and self.fields["patterns"].value == self._usual_patterns:
            self._usual_patterns = [usual_pattern(notes_of(self.layer.value).get("kspace"))]
            self.fields["patterns"].value = self._usual_patterns
        super().follow_input()

    def update_rows(self) -> None:
        """Offer simulated noise only for an image, as a scan has its own."""
        self.show_rows(
            self.layer.value is None or "kspace" not in notes_of(self.layer.value), "noise"
        )

    def begin(self) -> None:
        """Run the study in the background, on the typed slices or else on the one on screen."""
        layer = as_read(self.viewer, self.input(), {})
        job = StudyJob(self.viewer, layer, self.keywords())

        def progress(done: int, total: int) -> bool:
            """Note which run is next, and return whether the user wants to stop."""
            self._total = total
            self.runner.activity = f"Run {done + 1} of {total}…"
            return self.runner.wants_to_stop()

        self.start([layer], lambda _: job.compute(progress), partial(self._show, job))

    def _show(self, job: StudyJob, worker: Worker) -> Iterator[None]:
        """Show a finished study's plot and table, and warn if it was stopped early."""
        self._job = job
        self.study = worker.value
        rows = worker.value.rows
        self.shown.offer(
            {
                (pattern, rate): f"{pattern}, {100 * rate:.3g}%"
                for pattern, rate in ((row["Pattern"], row["Rate"]) for row in rows)
            }
        )
        self._controls.show()
        self._draw()
        first_columns = dict.fromkeys(("Model", "Rate", *METRICS))  # only their order counts
        numbered = {str(number): first_columns | row for number, row in enumerate(rows, 1)}
        self.table.fill(numbered, scrolls=True)
        found = worker.value.findings
        warnings: list[Any] = [Remark(finding.message, finding.gravity) for finding in found]
        warnings += findings.not_among(found, worker.warnings)
        if len(rows) < self._total:
            warnings.insert(
                0, f"Stopped after {len(rows)} of {self._total} runs, so curves may lack points."
            )
        outcome = (
            f"{counted(len(rows), 'run')} in {duration(worker.seconds)}. Click a row to see it."
        )
        self.runner.report(outcome, warnings)
        yield

    def _finished(self) -> tuple[StudyJob, Study]:
        if self._job is None or self.study is None:
            raise InputError("Press Run first.")
        return self._job, self.study

    def show_row(self, number: int) -> None:
        """Put a row's images on the canvas, and have the figure be of its samples."""
        job, found = self._finished()
        self.take_canvas()
        self.viewer.layers.selection.active = job.show_row(found, number)
        self.shown.value = found.rows[number]["Pattern"], found.rows[number]["Rate"]

    def draw_detail(self) -> None:
        """Show an image of the study, and let the user drag a rectangle on it."""

        def prepare() -> None:
            self.show_row(max(self.table.currentRow(), 0))
            if not self.detail.holds_layer:
                self.detail.value = add_outlines(self.viewer, self.input(), "detail")
            self.viewer.layers.selection.active = shapes = self.detail.value
            shapes.mode = "add_rectangle"

        self.runner.attempt(prepare)

    def copy_script(self) -> None:
        """Put Python that repeats the last study on the clipboard."""
        text, lacking = self._finished()[0].script(self._figure_keywords())
        self._copy(text, f" Outside napari it cannot open {listed(lacking)}." if lacking else "")

    def _copy(self, text: str, remark: str = "") -> None:
        QApplication.clipboard().setText(text)
        self.runner.status.add(Remark(f"Copied.{remark}", Gravity.NOTE))

    def _draw(self, _: object = None) -> None:
        """Plot the chosen metric over the rate, with a curve for each model and pattern."""
        if self.study:
            curves = {
                ", ".join(key): curve for key, curve in self.study.curves(self.metric.value).items()
            }
            self.plot.set_theme(self.viewer.theme)
            self.plot.draw(curves, self.metric.value, log=False)

    def _ask_for_figure(self) -> None:
        """Ask where to save the last study's figure, and save it there."""

        def ask() -> None:
            """Ask for a file and export the figure; raise if there is no study yet."""
            self._finished()
            if path := dialogs.save_as(self, "study.png", _FIGURES):
                self.export_figure(path)

        self.runner.attempt(ask)

    def _figure_keywords(self) -> dict[str, Any]:
        """Return those of `Study.write_figure` that the rows and the view ask for."""
        job, found = self._finished()
        pattern, rate = self.shown.value
        return {"pattern": pattern, "rate": rate} | job.figure_keywords(found, self.detail.value)

    def export_figure(self, path: Path) -> None:
        """Write the last study's figure, in the background."""
        finished, keywords = self._finished()[1], self._figure_keywords()
        self.runner.require_idle()

        def say(_: Worker) -> Iterator[None]:
            self.runner.say(f"Saved {path}.")
            yield

        self.runner.start(lambda _: finished.write_figure(path, **keywords), say)
