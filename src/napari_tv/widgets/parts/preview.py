"""Restoring what is on screen while the user moves a slider, steps through slices or pans."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Qt, QTimer, Signal

from napari_tv.core.result import Result
from napari_tv.core.tiling.sampling import numbers_of
from napari_tv.viewer import scores
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.outputs import Output, Transient
from napari_tv.viewer.placement import Placement, displayed
from napari_tv.viewer.relations import is_among
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.worker import Worker

_PATIENCE = 0.2  # seconds; a request that has run for longer gives way to a newer one
_MARGIN, _DEPTH = 24, 5  # pixels and slices solved around what is shown, so that it looks final


class Preview(QObject):
    """Keeps one layer up to date. Requests that come while one runs collapse into the newest."""

    showing, shown = Signal(), Signal()

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self._panel, self._layer = panel, Transient(panel.viewer)
        self._on = self._wanted = self._solving = False
        self._worker: Worker | None = None
        self._began = 0.0
        self._source: Any = None
        self._memory: list[Any] = []
        self._trials: dict[str, Result] = {}
        self._asked = ""
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.setInterval(2)
        self._timer.timeout.connect(self._poll)
        viewer = panel.viewer
        for event in (
            viewer.dims.events.point,
            viewer.dims.events.order,
            viewer.dims.events.ndisplay,
        ):
            event.connect(self.request)
        for event in (viewer.scene.camera.events.center, viewer.scene.camera.events.zoom):
            event.connect(self._request_after_drawing)

    @property
    def busy(self) -> bool:
        """Whether a request is running or waiting."""
        return self._timer.isActive()

    def switch(self, on: bool) -> None:
        """Turn it on, or off, which takes its layer away."""
        self._on, self._asked = on, ""
        if self._worker:
            self._worker.cancelled.set()
        self._wanted = False
        self._layer.remove()
        self._memory, self._trials = [], {}
        self.request()

    def clear(self) -> None:
        """Take its layer away, until the next request."""
        self._layer.remove()

    def request(self, _: object = None) -> None:
        """Ask for the preview of the present settings and view."""
        if self._on:
            self._wanted = True
            self._timer.start()
            if self._worker and self._solving and time.perf_counter() - self._began > _PATIENCE:
                self._worker.cancelled.set()
                self._asked = ""

    def _request_after_drawing(self, _: object) -> None:
        if self._on:  # a layer learns which of its pixels are in view when it is drawn
            QTimer.singleShot(60, self.request)

    def _poll(self) -> None:
        if (worker := self._worker) is not None:
            if not worker.done.is_set():
                return
            self._worker = None
            if not worker.cancelled.is_set():
                self._panel.runner.attempt(lambda: self._show(worker))
        if self._wanted:
            self._wanted = False
            self._panel.runner.attempt(self._start)
        if self._worker is None and not self._wanted:
            self._timer.stop()

    def _show(self, worker: Worker) -> None:
        if not is_among(self._source, [self._panel.layer.value] * self._panel.layer.holds_layer):
            return
        if not worker.failure:
            output, words = worker.value
            self._panel.take_canvas()
            self.showing.emit()
            self._layer.show(output, self._source)
            self.shown.emit()
        if not self._panel.runner.busy:
            self._panel.runner.say(worker.failure or words, problem=bool(worker.failure))

    def _start(self) -> None:
        panel = self._panel
        whole = None if panel.layer.value is None else panel.job(reference=None, smoothing=1.0)
        if not isinstance(whole, ImageJob):
            self._layer.remove()
            return
        inner, outer = self._in_view(whole)
        keywords = panel.keywords()
        smoothing = keywords.pop("smoothing", 1.0)
        key = repr((whole.origin, id(whole.selection.data), whole.selection.box, keywords))
        if (asked := repr((key, smoothing, inner))) == self._asked:
            return
        self._asked, self._source = asked, panel.layer.value
        fixed = whole.selection.roles.keywords | {"reference": None, "solver": "auto"}
        shown, solved = (panel.job(region=region, **fixed) for region in (inner, outer))
        assert isinstance(shown, ImageJob)
        assert isinstance(solved, ImageJob)
        crop = tuple(
            slice(a - start, b - start) for (a, b), (start, _) in zip(inner, outer, strict=True)
        )

        def work(_: Worker) -> tuple[Output, str]:
            from napari_tv.core.solvers import warm  # it loads the compiler, so not on Qt's thread

            if key not in self._trials:
                self._trials = {key: whole.work.trial()}
            trial = self._trials[key]
            numbers = numbers_of(trial.parameters)
            if (axis := whole.work.roles.separate) is not None:  # only one channel is on screen
                channel = inner[axis][0] - whole.selection.box[axis].start
                numbers = {k: x[channel] if isinstance(x, list) else x for k, x in numbers.items()}
            solved.work.parameters |= numbers | {"weight": smoothing * numbers["weight"]}
            self._solving, self._began = True, time.perf_counter()
            with warm.remembering(self._memory):
                result = solved.work.run().result
            found = f" Found {trial.noise}." if trial.noise else ""
            output = replace(
                shown.picture("preview", result.data[crop]), name=f"{shown.name} preview"
            )
            return output, " ".join(
                [f"Preview at weight {result.weight:.4g}.{found}", *trial.notes]
            )

        self._solving, self._worker = False, Worker(work)

    def _in_view(self, job: ImageJob) -> tuple[list[list[int]], list[list[int]]]:
        """Return the region on screen, and the one with a margin around it."""
        layer, selection, dims = self._panel.layer.value, job.selection, self._panel.viewer.dims
        sizes = np.array(selection.data.shape[: layer.ndim])
        factors = np.array(selection.image.binning or [1] * layer.ndim)
        corners = np.add(layer.corner_pixels, [[0], [1]])
        corners = corners * layer.downsample_factors[layer.data_level] / factors
        if dims.ndisplay == 3:
            corners = np.array([0 * sizes, sizes])
        for axis, index in Placement.of(layer).on_screen(dims).items():
            corners[:, axis] = np.floor(index / factors[axis]) + np.arange(2)
        low = np.clip(corners[0], 0, sizes - 1).astype(int)
        high = np.clip(np.ceil(corners[1]), low + 1, sizes).astype(int)
        middle = scores.centre(tuple((high - low).tolist()))
        low, high = low + [side.start for side in middle], low + [side.stop for side in middle]
        on_screen = displayed(dims, layer.ndim)
        margin = [
            (_MARGIN if a in on_screen else _DEPTH) * (a in selection.roles.space)
            for a in range(layer.ndim)
        ]
        outer = np.maximum(low - margin, 0), np.minimum(high + margin, sizes)
        return np.transpose([low, high]).tolist(), np.transpose(outer).tolist()
