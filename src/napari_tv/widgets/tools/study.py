"""The tool that compares MRI models over patterns, rates and slices."""

from collections.abc import Iterator
from pathlib import Path

from napari.components import ViewerModel

from napari_tv.batch.study import METRICS, Study, study
from napari_tv.core.errors import InputError
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.regularisers import MODELS
from napari_tv.core.tasks.reconstruct import RECONSTRUCT, ZERO_FILLED
from napari_tv.core.words import duration
from napari_tv.viewer.files.scans import as_read
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import levels_of, notes_of
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import (
    Button,
    Choice,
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
    """MRI study."""

    purpose = "Undersamples a full scan or an image in several ways, and scores each model."

    def rows(self) -> tuple[list[Field], list[Field]]:
        self.layer = LayerChoice("layer", "Input", "Full k-space, or an image.", extras={})
        self.layer.gives_keyword = False
        models = {x.name: x.title for x in (ZERO_FILLED, *MODELS.values())}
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
        self.plot, self.table, self._total = Plot("rate"), Table(), 0
        self.metric = Choice(
            "metric", "Plot", "Its mean over slices and seeds.", {x: x for x in METRICS}
        )
        self.shown = Choice("shown", "Figure of", "The samples whose images the figure shows.", {})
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
        self.show_rows(
            self.layer.value is None or "kspace" not in notes_of(self.layer.value), "noise"
        )

    def begin(self) -> None:
        layer, keywords = as_read(self.viewer, self.input(), {}), self.keywords()
        scan, data = notes_of(layer).get("kspace"), levels_of(layer)[0]
        if layer.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        if keywords["slices"] is None:
            places, keywords["slices"] = Placement.of(layer).on_screen(self.viewer.dims), 0
            for axis in range(len(scan.batch_axes) if scan else layer.ndim - 2):
                place = min(max(places.get(axis, 0), 0), data.shape[axis] - 1)
                keywords["slices"] = keywords["slices"] * data.shape[axis] + place
        for name in ("rates", "slices", "seeds"):
            keywords[name] = (
                keywords[name] if isinstance(keywords[name], list) else [keywords[name]]
            )

        def progress(done: int, total: int) -> bool:
            self._total, self.runner.activity = total, f"Run {done + 1} of {total}…"
            return self.runner.wants_to_stop()

        self.start(
            [layer], lambda _: study(scan or data, progress=progress, **keywords), self._show
        )

    def _show(self, worker: Worker) -> Iterator[None]:
        self.study = found = worker.value
        self.shown.offer({key[1:]: f"{key[1]}, {100 * key[2]:g}%" for key in found.images})
        self._controls.show()
        self._draw()
        first = dict.fromkeys(("Model", "Rate", *METRICS))
        self.table.fill({str(k + 1): first | row for k, row in enumerate(found.rows)}, scrolls=True)
        outcome = f"{len(found.rows)} runs in {duration(worker.seconds)}. More exports the table."
        stopped = (
            f"Stopped after {len(found.rows)} of {self._total} runs, so curves may lack points."
        )
        self.runner.report(outcome, [stopped] * (len(found.rows) < self._total) + worker.warnings)
        yield

    def _draw(self, _: object = None) -> None:
        if self.study:
            curves = {", ".join(key): x for key, x in self.study.curves(self.metric.value).items()}
            self.plot.set_theme(self.viewer.theme)
            self.plot.draw(curves, self.metric.value, log=False)

    def _ask_for_figure(self) -> None:
        def ask() -> None:
            if self.study is None:
                raise InputError("Press Run first.")
            if path := dialogs.save_as(self, "study.png", _FIGURES):
                self.export_figure(path)

        self.runner.attempt(ask)

    def export_figure(self, path: Path) -> None:
        """Write the last study's figure, in the background."""
        found, (pattern, rate) = self.study, self.shown.value
        assert found is not None
        self.runner.require_idle()

        def say(_: Worker) -> Iterator[None]:
            self.runner.say(f"Saved {path}.")
            yield

        self.runner.start(lambda _: found.write_figure(path, pattern=pattern, rate=rate), say)
