"""The tool that compares MRI models over patterns, rates and slices."""

from collections.abc import Iterator
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.batch.study import METRICS, Study, study
from napari_tv.core.errors import InputError
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.regularisers import MODELS
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.tasks.reconstruct.settings import ZERO_FILLED
from napari_tv.core.words import counted, duration
from napari_tv.viewer.files.scans import as_read
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import levels_of, notes_of
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import (
    Button,
    Dropdown,
    Field,
    LayerChoice,
    Numbers,
    Ticks,
    row_for,
)
from napari_tv.widgets.parts.pane import form
from napari_tv.widgets.parts.report import Plot, Table
from napari_tv.widgets.parts.shell import Shell
from napari_tv.widgets.parts.worker import Worker

_FIGURES = "PNG (*.png);;PDF (*.pdf);;SVG (*.svg)"


class MriStudy(Shell):
    """The tool "MRI study": a table and curves of scores over models, patterns and rates."""

    purpose = "Undersamples a full scan or an image in several ways, and scores each model."

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the rows for what the study varies, and folded, its seeds and noise."""
        self.layer = LayerChoice("layer", "Input", "Full k-space, or an image.", extras={})
        self.layer.gives_keyword = False
        models = {model.name: model.title for model in (ZERO_FILLED, *MODELS.values())}
        rates = Numbers(
            "rates", "Rates", "The shares of k-space to keep, up to 1.", unit="of k-space"
        )
        rates.value = [0.1, 0.2, 0.3, 0.4]
        slices = Numbers("slices", "Slices", "Their numbers, from 0.", empty=None, whole=True)
        slices.widget.native.setPlaceholderText("the one on screen")
        return [
            self.layer,
            Ticks("models", "Models", models, ["zero_filled", "rof1", "tvdis"]),
            Ticks("patterns", "Patterns", PATTERNS | TRAJECTORIES, ["variable_density"]),
            rates,
            slices,
        ], [
            Numbers("seeds", "Seeds", "Each gives other random masks.", 0, whole=True),
            row_for(RECONSTRUCT.parameters["noise"]),
        ]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self.study: Study | None = None
        self.plot = Plot("rate")
        self.table = Table()
        self._total = 0  # the runs that the study has if it is not stopped
        self.metric = Dropdown(
            "metric", "Plot", "Its mean over slices and seeds.", {name: name for name in METRICS}
        )
        self.shown = Dropdown(
            "shown", "Figure of", "The samples whose images the figure shows.", {}
        )
        figure = Button("figure", "Export the figure…", "As PNG, PDF or SVG.", self._ask_for_figure)
        self._controls = form([self.metric, self.shown, figure])
        super().__init__(napari_viewer)
        for part in (self._controls, self.plot, self.table):
            self.column.addWidget(part)
            part.hide()
        self.metric.on_change(self._draw)
        self.viewer.events.theme.connect(self._draw)
        self.runner.more.menu().clear()  # it makes no layer to save
        self.offer_export("study.csv", lambda: self.study.rows if self.study else [])
        self.runner.offer("Export the figure…", self._ask_for_figure)

    def update_rows(self) -> None:
        """Offer simulated noise only for an image, as a scan has its own."""
        self.show_rows(
            self.layer.value is None or "kspace" not in notes_of(self.layer.value), "noise"
        )

    def begin(self) -> None:
        """Run the study in the background, on the typed slices or else on the one on screen."""
        layer = as_read(self.viewer, self.input(), {})
        keywords = self.keywords()
        if layer.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        if keywords["slices"] is None:
            keywords["slices"] = self._slice_on_screen(layer)
        for name in ("rates", "slices", "seeds"):
            if not isinstance(keywords[name], list):
                keywords[name] = [keywords[name]]
        source = notes_of(layer).get("kspace") or levels_of(layer)[0]

        def progress(done: int, total: int) -> bool:
            """Note which run is next, and return whether the user wants to stop."""
            self._total = total
            self.runner.activity = f"Run {done + 1} of {total}…"
            return self.runner.wants_to_stop()

        self.start([layer], lambda _: study(source, progress=progress, **keywords), self._show)

    def _slice_on_screen(self, layer: Layer) -> int:
        """Return the number of a layer's slice on screen, counted through all its leading axes."""
        scan = notes_of(layer).get("kspace")
        leading_axes = len(scan.batch_axes) if scan else layer.ndim - 2
        shape = levels_of(layer)[0].shape
        indices = Placement.of(layer).on_screen(self.viewer.dims)
        number = 0
        for axis in range(leading_axes):
            index = min(max(indices.get(axis, 0), 0), shape[axis] - 1)
            number = number * shape[axis] + index
        return number

    def _show(self, worker: Worker) -> Iterator[None]:
        """Show a finished study's plot and table, and warn if it was stopped early."""
        self.study = worker.value
        rows = worker.value.rows
        self.shown.offer(
            {
                (pattern, rate): f"{pattern}, {100 * rate:g}%"
                for _, pattern, rate in worker.value.images
            }
        )
        self._controls.show()
        self._draw()
        first_columns = dict.fromkeys(("Model", "Rate", *METRICS))  # only their order counts
        numbered = {str(number): first_columns | row for number, row in enumerate(rows, 1)}
        self.table.fill(numbered, scrolls=True)
        warnings: list[Warning | str] = list(worker.warnings)
        if len(rows) < self._total:
            warnings.insert(
                0, f"Stopped after {len(rows)} of {self._total} runs, so curves may lack points."
            )
        outcome = (
            f"{counted(len(rows), 'run')} in {duration(worker.seconds)}. More exports the table."
        )
        self.runner.report(outcome, warnings)
        yield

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
            if self.study is None:
                raise InputError("Press Run first.")
            if path := dialogs.save_as(self, "study.png", _FIGURES):
                self.export_figure(path)

        self.runner.attempt(ask)

    def export_figure(self, path: Path) -> None:
        """Write the last study's figure, in the background."""
        finished = self.study
        pattern, rate = self.shown.value
        assert finished is not None
        self.runner.require_idle()

        def say(_: Worker) -> Iterator[None]:
            self.runner.say(f"Saved {path}.")
            yield

        self.runner.start(lambda _: finished.write_figure(path, pattern=pattern, rate=rate), say)
