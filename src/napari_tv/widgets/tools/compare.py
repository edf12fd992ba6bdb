"""The tool that compares the denoising models."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.findings import Gravity
from napari_tv.core.regularisers import MODELS
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.viewer.canvas.tiles import Tiles
from napari_tv.viewer.jobs import survey
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.scores import AGAINST_REFERENCE, Scores
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.fields import Button, Field, LayerChoice, Tick, row_for
from napari_tv.widgets.parts.pane import form
from napari_tv.widgets.parts.report import Table
from napari_tv.widgets.parts.shell import Shell
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker, warm_up_once


def _merit(scores: Scores) -> float:
    """Return a model's PSNR, or without a reference minus its estimated error. More is better."""
    return scores.get("PSNR", -scores.get("Est. error", 0))


class Compare(Shell):
    """The tool "Compare models": one slice, denoised by several models, in a grid."""

    purpose = "Denoises the slice on screen with several models, and lays the results side by side."

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the rows of the input, the reference and the noise, and a tick a model."""
        self.layer = LayerChoice("layer", "Input", "The layer to restore.", extras={})
        return [
            self.layer,
            LayerChoice("reference", "Reference", "Optional. Without it, the error is estimated."),
            row_for(replace(DENOISE.parameters["noise_level"], per_channel=False)),
            *(Tick(name, model.title, "Run this model.", True) for name, model in MODELS.items()),
        ], []

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self.tiles: Tiles | None = None
        self.errors = Tick("errors", "Show the error maps", "They share one colour scale.")
        self.errors.on_change(self._choose_tiles)
        back = Button("back", "Back to one view", "Takes the tiles away.", self.step_aside)
        self.table = Table()
        self._name = ""  # of the layer that the table is for
        self._controls = form([self.errors, back])
        super().__init__(napari_viewer)
        self.column.addWidget(self._controls)
        self.column.addWidget(self.table)
        for part in (self._controls, self.table):
            part.hide()
        self.offer_export("comparison.csv", self._rows)

    def follow_input(self) -> None:
        """Drop the last comparison, and compile each model for the new input."""
        self.step_aside()
        self.table.hide()
        for name in MODELS:
            warm_up_once(DENOISE, self.layer.value, {"model": name})

    def step_aside(self) -> None:
        """Remove the tiles, and go back to one view."""
        tiles, self.tiles = self.tiles, None
        if tiles is not None:
            tiles.remove()
            self._controls.hide()
            self.runner.say("")

    def _choose_tiles(self) -> None:
        """Show the results or their error maps in the tiles, as the tick says."""
        if self.tiles is not None:
            self.tiles.show("compared error" if self.errors.value else "compared")

    def begin(self) -> None:
        """Denoise the slice on screen with each ticked model, and show the results as tiles."""
        layer = self.input()
        shared = {name: self.fields[name].value for name in ("reference", "noise_level")}
        jobs = [
            ImageJob(
                self.viewer, layer, DENOISE, scope="slice", one_channel=True, model=name, **shared
            )
            for name in MODELS
            if self.fields[name].value
        ]
        if not jobs or len(jobs[0].step.roles.space) > 2:
            raise InputError("Tick at least one model, and show the image in 2-D.")
        legend = DENOISE.words.legend if shared["reference"] is None else AGAINST_REFERENCE
        show = partial(self._show_tiles, layer, jobs[0].name, legend)
        self.start([layer], lambda _: survey.compare(jobs), show)

    def _show_tiles(self, layer: Layer, name: str, legend: str, worker: Worker) -> Iterator[None]:
        """Add a tile at each step, and then show the scores and name the best model.

        `name` is that of the input `layer` when the run began; `legend` explains the error maps.
        """
        outputs, rows = worker.value
        self.step_aside()
        tiles = Tiles(self.viewer, layer)
        self.errors.value = False
        self.tiles = tiles
        for output in outputs:
            if self.tiles is not tiles:  # they were taken away between two steps
                return
            tiles.add(output)
            yield
        if self.tiles is not tiles or not is_among(self.layer.value, [layer]):
            self.step_aside()
            return
        tiles.lay_out()
        best = max(rows, key=lambda model: _merit(rows[model]))
        best_tile = 1 + list(rows).index(best)  # the first tile is the input
        self.made = tiles.layers[best_tile : best_tile + 1]
        self._name = name
        self.table.fill(rows)
        self._controls.show()
        self.runner.report(
            f"{best} does best. Drag or zoom any tile, and all follow.",
            [*worker.warnings, Remark(f"Error maps: {legend}", Gravity.NOTE)],
        )

    def _rows(self) -> list[dict[str, str | float]]:
        """Return the table for export: the layer, the model and its scores in each row."""
        rows = self.table.rows.items()
        return [{"Layer": self._name, "Model": model, **scores} for model, scores in rows]
