"""A panel's ways with much data: layers that are lazy or too large."""

import time
from collections.abc import Iterator

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.viewer import stage
from napari_tv.viewer.jobs import large
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Finished
from napari_tv.viewer.layers import kind_of, levels_of
from napari_tv.viewer.outputs import publish
from napari_tv.viewer.scores import weights_in_words
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import Choice, Field, Note
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.worker import Worker

_ROUTES = {"memory": "In memory", "browse": "As I browse", "file": "Into an OME-Zarr file"}
_BROWSING = (
    "Tiles are computed as you browse. napari waits for them, unless Render Layers "
    "Asynchronously is on in its experimental preferences."
)
_SMALL = 2**24  # samples that surely fit


class Large:
    """The rows that offer tiles, and the runs behind them."""

    def __init__(self, panel: TaskForm) -> None:
        self._panel = panel
        tooltip = "Browsing computes only the tiles on screen. A file gets all, and can be resumed."
        self.route, self._note = Choice("route", "Compute", tooltip, _ROUTES), Note("estimate")
        self.route.gives_keyword = False
        self.fields: list[Field] = [self.route, self._note]

    def follow(self) -> None:
        """Offer what suits the input and the settings."""
        layer, words = self._panel.layer.value, ""
        if layer is not None and kind_of(layer) == "Image":
            data = levels_of(layer)[0]
            lazy = type(data) is not np.ndarray
            try:
                job = self._panel.job() if lazy or data.size > _SMALL else None
            except InputError:
                job = None  # Run will say why
            if isinstance(job, ImageJob):
                fits, words = large.estimate(job)
                self.route.offer({k: v for k, v in _ROUTES.items() if fits or k != "memory"})
                words = words if lazy or not fits else ""
        self._note.value = words
        for field in self.fields:
            field.show(bool(words))

    @property
    def chosen(self) -> bool:
        """Whether Run should go through tiles."""
        return self.route.shown and self.route.value != "memory"

    def start(self, job: ImageJob) -> None:
        """Make the lazy layer, or ask for a file and write it."""
        panel, runner, path = self._panel, self._panel.runner, None
        if self.route.value == "file":
            if not (path := dialogs.save_as(panel, "result.ome.zarr", "OME-Zarr (*.zarr)")):
                return
            path = path if path.suffix == ".zarr" else path.with_name(f"{path.name}.ome.zarr")
            if path.exists():
                raise InputError(f"{path} exists; choose another name, or remove it first.")
        coarser = levels_of(panel.layer.value)[job.selection.level + 1 :]
        first: list[tuple[int, float]] = []

        def progress(done: int, total: int) -> None:
            first.extend([] if first else [(done, time.perf_counter())])
            pace = (time.perf_counter() - first[0][1]) / max(done - first[0][0], 1)
            left = (
                f", about {pace * (total - done) / 60:.1f} min left" if done > first[0][0] else ""
            )
            runner.fraction, runner.activity = done / total, f"Tile {done} of {total}{left}…"

        def show(worker: Worker) -> Iterator[None]:
            panel.made = [publish(panel.viewer, worker.value, job.origin, keep=panel.keep.value)]
            stage.reveal(panel.viewer, panel.made[0])
            used = worker.value.notes["parameters"]
            panel.finished = [Finished(job, used, converged=None)]
            where = f"Saved {path}." if path else _BROWSING
            runner.say(
                " ".join([f"{weights_in_words(used['weight'])}. {where}", *worker.warnings]),
                problem=bool(worker.warnings),
            )
            yield

        panel.start(
            [panel.layer.value],
            lambda _: large.stored(job, path, progress) if path else large.browsed(job, coarser),
            show,
        )
