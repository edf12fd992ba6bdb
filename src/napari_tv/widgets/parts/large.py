"""A panel's ways with much data: layers that are lazy or too large."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.words import size
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import publish
from napari_tv.viewer.jobs import large
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job
from napari_tv.viewer.jobs.scores import weights_in_words
from napari_tv.viewer.layers.queries import kind_of, levels_of
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import Dropdown, Field, Note
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.worker import Worker

_ROUTES = {"memory": "In memory", "browse": "As I browse", "file": "Into an OME-Zarr file"}
_BROWSING = (
    "Tiles are computed as you browse. napari waits for them, unless Render Layers "
    "Asynchronously is on in its experimental preferences."
)
_SMALL = 2**16  # samples that surely take little memory


class Large:
    """The rows that say what a run will take and offer tiles, and the runs behind them."""

    def __init__(self, panel: TaskForm) -> None:
        self._panel = panel
        tooltip = "Browsing computes only the tiles on screen. A file gets all, and can be resumed."
        self.route = Dropdown("route", "Compute", tooltip, _ROUTES)
        self._note = Note("estimate")
        self.route.gives_keyword = False
        self.route.beside_run = self._note.beside_run = True
        self.fields: list[Field] = [self.route, self._note]

    def follow(self) -> None:
        """Say what a run will take if that is much, and offer tiles for a lazy or too large image.

        "In memory" is offered only if the run fits. K-space is never tiled.
        """
        layer = self._panel.layer.value
        words = ""
        in_tiles = False
        if layer is not None and kind_of(layer) == "Image":
            data = levels_of(layer)[0]
            lazy = type(data) is not np.ndarray
            with suppress(InputError):  # Run will say why
                job = self._panel.job() if lazy or data.size > _SMALL else None
                if job and (needed := job.memory()) > checks.NOTABLE_MEMORY:
                    words = f"This needs about {size(needed)} of memory."
                if job and not self._panel.task.takes_kspace:
                    fits, sizes = large.estimate(cast(ImageJob, job))
                    routes = dict(_ROUTES)
                    if not fits:
                        del routes["memory"]
                    self.route.offer(routes)
                    in_tiles = lazy or not fits
                    if in_tiles:
                        words = sizes
        self._note.value = words
        self._note.show(bool(words))
        self.route.show(in_tiles)

    @property
    def chosen(self) -> bool:
        """Whether Run should go through tiles."""
        return self.route.shown and self.route.value != "memory"

    def start(self, job: Job) -> None:
        """Make the lazy layer, or ask for a file and write it."""
        job = cast(ImageJob, job)  # tiles are offered for no other
        panel = self._panel
        runner = panel.runner
        path = None  # of the file, unless the result is to be browsed
        if self.route.value == "file":
            if not (path := dialogs.save_as(panel, "result.ome.zarr", "OME-Zarr (*.zarr)")):
                return
            path = path if path.suffix == ".zarr" else path.with_name(f"{path.name}.ome.zarr")
            if path.exists():
                raise InputError(f"{path} exists; choose another name, or remove it first.")
        coarser = levels_of(panel.layer.value)[job.selection.level + 1 :]

        def progress(done: int, total: int) -> None:
            runner.activity = f"Tile {done} of {total}…"

        def show(worker: Worker) -> Iterator[None]:
            """Add the tiled layer as the panel's result, and report its weights."""
            output, finished, uncertainty = worker.value
            panel.made = [publish(panel.viewer, output, job.origin, keep=panel.keep.value)]
            job.layers = {"result": panel.made[0]}
            job.show_uncertainty(panel.viewer, uncertainty)
            stage.reveal(panel.viewer, panel.made[0])
            panel.finished = [finished]
            weights = weights_in_words([channel.weight for channel in finished.settings.each])
            where = f"Saved {path}." if path else _BROWSING
            runner.report(f"{weights}. {where}", worker.warnings)
            yield

        panel.start(
            [panel.layer.value],
            lambda _: large.stored(job, path, progress) if path else large.browsed(job, coarser),
            show,
        )
