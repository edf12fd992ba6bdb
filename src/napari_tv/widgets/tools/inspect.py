"""The tool that measures a result in regions, along a line and over time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.findings import Gravity
from napari_tv.core.words import counted
from napari_tv.io.tables import write_csv
from napari_tv.viewer.canvas.outlines import add_outlines
from napari_tv.viewer.jobs.job import history_of
from napari_tv.viewer.jobs.measuring import Curves, Measured, MeasuringJob, time_axis
from napari_tv.viewer.layers.queries import KEY, is_layer, kind_of, notes_of
from napari_tv.viewer.layers.relations import made_for
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import Buttons, Dropdown, Field, LayerChoice
from napari_tv.widgets.parts.live import LiveShell, is_result
from napari_tv.widgets.parts.report import Band, Plot, Table
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker

_PLOTS = {"line": "Along the line", "time": "Over time"}
_ROWS = 200  # of the table, in the panel
_PLOT_HEIGHT = 190
_SIDE_BY_SIDE = 3  # regions that fit the dock as columns
_BAND = 2  # uncertainties on either side
_NOTHING_MARKED = "Draw a line or a region in this slice, or choose a Shapes or Labels layer."
_NO_INTERVAL = "For an interval, press Uncertainty in the tool that made the result."
_DOUBTFUL_INTERVAL = "The run gave a warning, so the intervals may be too narrow."


class Inspect(LiveShell):
    """The tool "Inspect". It measures again whenever the slice, a layer or a region changes.

    Attributes
    ----------
    measured
        What it shows.
    """

    purpose = "Measures a result beside its input: in regions, along a line, or over time."

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the rows of the layers, the buttons for drawing, and the choice of the plot."""
        self.layer = LayerChoice("layer", "Result", "The restored image.", extras={})
        draw = {
            "Draw a line": partial(self.draw, "add_line"),
            "Draw a region": partial(self.draw, "add_ellipse"),
        }
        regions = "Each closed shape or label is measured, and a line gives a profile."
        return [
            self.layer,
            LayerChoice("before", "Input", "What it was made from."),
            LayerChoice("reference", "Reference", "Optional: the true image."),
            LayerChoice("regions", "Regions", regions, ("Shapes", "Labels")),
            Buttons(
                "draw", {text: partial(self.runner.attempt, act) for text, act in draw.items()}
            ),
            Dropdown(
                "plot", "Plot", "Over time, it follows a click or the selected region.", _PLOTS
            ),
        ], []

    def __init__(self, napari_viewer: ViewerModel) -> None:
        # These come first, as the base's constructor calls `follow_input`.
        self.measured = Measured({}, None, "")
        self._click: tuple[float, ...] = ()
        super().__init__(napari_viewer)
        self.plot = Plot(height=_PLOT_HEIGHT)
        self.table = Table()
        for part in (self.plot, self.table):
            self.column.addWidget(part)
            part.hide()
        self.runner.rename("Measure")
        self.offer_export("regions.csv", self._rows)
        self.runner.offer("Export the plot as CSV…", self._ask_where_for_the_plot)
        self.viewer.layers.events.inserted.connect(self._take_new_layer)
        self.take_result(self.viewer.layers.selection.active)

    def take_result(self, layer: Layer | None) -> None:
        """Inspect a layer if it is a result, or else the topmost result that there is."""
        results = [x for x in (*self.viewer.layers, layer) if x is not None and is_result(x)]
        if results:
            self.layer.value = results[-1]
        self.follow_input()

    def _take_new_layer(self, event: Any) -> None:
        """Follow a result or a layer of regions that has just been added."""
        layer = event.value
        if is_result(layer):
            self.layer.value = layer
        elif self._is_drawn(layer):
            self.fields["regions"].value = layer
        self.update_rows()

    def _is_drawn(self, layer: Layer) -> bool:
        """Whether a layer could hold regions, and is no mask that a tool has made."""
        is_offered = str(layer.unique_id) in self.fields["regions"].options
        return is_offered and "role" not in notes_of(layer)

    def follow_input(self) -> None:
        """Choose the input and the reference of the result's run, and the topmost regions."""
        layers, result = list(self.viewer.layers), self.layer.value
        history = () if result is None else history_of(result)
        for row, layer in (history[-1].job.compared_with(layers) if history else {}).items():
            if layer is None or str(layer.unique_id) in self.fields[row].options:
                self.fields[row].value = layer
        regions = self.fields["regions"]
        drawn = list(filter(self._is_drawn, layers))
        if drawn and not regions.holds_layer:
            regions.value = drawn[-1]
        self._click = ()
        super().follow_input()
        if "time" in self.fields["plot"].options:
            self.fields["plot"].value = "time"

    def update_rows(self, _: object = None) -> None:
        """Offer the plot over time if there is time, follow the layers' data, and measure soon."""
        result = self.layer.value
        has_time = result is not None and time_axis(self.viewer, result) is not None
        self.fields["plot"].offer(_PLOTS if has_time else {"line": _PLOTS["line"]})
        for layer in filter(is_layer, (result, self.fields["regions"].value)):
            for name in {"data", "paint", "selected_label"}.intersection(layer.events):
                layer.events[name].connect(self._follow_edit)
        self.run_soon()

    def _follow_edit(self, _: object = None) -> None:
        """Measure what was drawn or changed, in the place of an earlier click."""
        self._click = ()
        self.run_soon()

    def _number_the_shapes(self) -> None:
        """Write each shape's number on it, if this tool has made their layer."""
        shapes = self.fields["regions"].value
        if shapes is not None and notes_of(shapes).get("is_numbered"):
            numbers = [str(index + 1) for index in range(shapes.nshapes)]
            if numbers and shapes.text.values.tolist() != numbers:
                shapes.text = {"string": numbers, "color": "cyan", "anchor": "upper_left"}

    def follow_mouse(self, click: tuple[float, ...]) -> None:
        """Follow a click, unless it was to draw or to select a region."""
        active = self.viewer.layers.selection.active
        is_drawing = active is not None and kind_of(active) != "Image" and active.mode != "pan_zoom"
        self._click = () if is_drawing else click or self._click
        self.run_soon()

    def draw(self, mode: str) -> None:
        """Put the chosen Shapes layer, or a new one, into one of napari's modes for drawing."""
        result, shapes = self.input(), self.fields["regions"].value
        if shapes is None or kind_of(shapes) != "Shapes":
            shapes = add_outlines(self.viewer, result, "regions")
            shapes.metadata[KEY] = {"is_numbered": True}
            self.fields["regions"].value = shapes
        self.viewer.layers.selection.active = shapes
        shapes.mode = mode

    def _uncertainty(self) -> Layer | None:
        """Return the layer of the result's uncertainty, if it has one."""
        result = self.layer.value
        made = [] if result is None else made_for(self.viewer.layers, result)
        return next((x for x in made if notes_of(x).get("role") == "uncertainty"), None)

    def begin(self) -> None:
        """Measure the slice on screen in the background."""
        others = {
            "Input": self.fields["before"].value,
            "Reference": self.fields["reference"].value,
            "Uncertainty": self._uncertainty(),
        }
        present = {name: layer for name, layer in others.items() if layer is not None}
        where, plotted = self.fields["regions"].value, self.fields["plot"].value
        try:
            job = MeasuringJob(self.viewer, self.input(), present, where, plotted, self._click)
        except InputError:
            self._draw(Measured({}, None, ""))  # no figures stay that are of another slice
            raise
        self.runner.start(lambda _: job.compute(), self._show, quietly=True)

    def _show(self, worker: Worker) -> Iterator[None]:
        """Show what was measured, and say what it is."""
        rows, curves, slices = worker.value
        self._draw(worker.value)
        self._number_the_shapes()
        words = []
        if curves is not None:
            band = f" The band is ±{_BAND} uncertainties." if "Uncertainty" in curves.values else ""
            words.append(f"The plot is of {curves.subject}.{band}")
        elif self.fields["plot"].value == "time":
            words.append("Click on the image to follow a pixel over time.")
        if rows:
            shown = f"; the first {_ROWS} are shown" if len(rows) > _ROWS else ""
            words.append(
                f"{counted(len(rows), 'region')}{f' in {slices}' if slices else ''}{shown}."
            )
        self.runner.report(" ".join(words) or _NOTHING_MARKED, self._on_the_intervals())
        yield

    def _on_the_intervals(self) -> list[Remark]:
        """Say how to get intervals if the table lacks them, or why they may be wrong."""
        history, rows = history_of(self.input()), self.measured.rows
        if not history or not rows:
            return []
        run = history[-1]
        if not any("± (95%)" in row for row in rows.values()):
            return [Remark(_NO_INTERVAL, Gravity.NOTE)] if run.job.has_uncertainty else []
        has_warning = any(finding.level == "warning" for finding in run.findings)
        return [Remark(_DOUBTFUL_INTERVAL, Gravity.DOUBT)] if has_warning else []

    def _draw(self, measured: Measured) -> None:
        """Fill the table and the plot."""
        self.measured = measured
        rows = dict(list(measured.rows.items())[:_ROWS])
        self.table.fill(rows, scrolls=len(rows) > _SIDE_BY_SIDE)
        if measured.curves is None:
            self.plot.draw({}, "", log=False)
        else:
            self._draw_curves(measured.curves)

    def _draw_curves(self, curves: Curves) -> None:
        """Plot the images, with a band around the result and a mark at the frame on screen."""
        values = dict(curves.values)
        band = None
        if (uncertainty := values.pop("Uncertainty", None)) is not None:
            margin = _BAND * uncertainty
            band = Band(
                "Result", curves.places, values["Result"] - margin, values["Result"] + margin
            )
        self.plot.across = curves.unit
        self.plot.set_theme(self.viewer.theme)
        points = {name: np.c_[curves.places, each].tolist() for name, each in values.items()}
        self.plot.draw(points, "value", log=False, band=band, mark=curves.now)

    def _rows(self) -> list[dict[str, str | float]]:
        """Return the table for export, with the layer and the slice in each row."""
        origin = {"Layer": self.input().name, "Slice": self.measured.slices}
        return [origin | {"Region": name} | row for name, row in self.measured.rows.items()]

    def _ask_where_for_the_plot(self) -> None:
        if self.measured.curves is None:
            raise InputError("There is no plot; draw a line first.")
        if path := dialogs.save_as(self, "plot.csv", "Table (*.csv)"):
            self.export_plot(path)

    def export_plot(self, path: Path) -> None:
        """Write the plot's curves as CSV, with a row for each point."""
        curves = self.measured.curves
        assert curves is not None
        columns = {curves.unit: curves.places, **curves.values}
        points = zip(*(column.tolist() for column in columns.values()), strict=True)
        write_csv(Path(path), [dict(zip(columns, point, strict=True)) for point in points])
        self.runner.say(f"Saved {path}.")

    def closing(self) -> None:
        super().closing()
        self.viewer.layers.events.inserted.disconnect(self._take_new_layer)
