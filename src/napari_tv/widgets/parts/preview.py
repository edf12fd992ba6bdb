"""Restoring what is on screen while the user moves a slider, steps through slices or pans."""

import time
from dataclasses import replace

import numpy as np
from qtpy.QtCore import QTimer

from napari_tv.core.result import Result
from napari_tv.core.solvers import warm
from napari_tv.core.words import number
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.reconstruct import ReconstructJob
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.widgets.parts.follower import Follower
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.worker import Worker

_MARGIN, _DEPTH = 24, 5  # pixels and slices solved around what is shown, so that it looks final
_FRAMES = 16  # and frames to either side, if they are used


class Preview(Follower):
    """The live preview."""

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self._memory: warm.Memory = []
        self._trials: dict[str, Result] = {}
        self._resting = False
        camera = panel.viewer.scene.camera
        for event in (camera.events.center, camera.events.zoom):
            event.connect(self._follow_after_drawing)

    def switch(self, on: bool) -> None:
        self._memory, self._trials = [], {}
        super().switch(on)

    def give_way(self) -> None:
        """Leave the canvas to a result, until a setting changes or the view leaves that result."""
        self.clear()
        self._resting = True

    def request(self) -> None:
        self._resting = False
        super().request()

    def follow_view(self, _: object = None) -> None:
        made = self.panel.made if self._resting else []
        if not any(stage.has_slice(self.panel.viewer, layer) for layer in made):
            self.request()

    def _follow_after_drawing(self, _: object) -> None:
        if self.on:  # a layer learns which of its pixels are in view when it is drawn
            QTimer.singleShot(60, self.follow_view)

    def start(self) -> None:
        panel = self.panel
        whole = None if panel.layer.value is None else panel.job(reference=None, smoothing=1.0)
        if isinstance(whole, ImageJob):
            self._restore(whole)
        elif isinstance(whole, ReconstructJob):
            self._reconstruct()
        else:
            self.clear()

    def _reconstruct(self) -> None:
        job = self.panel.job(reference=None, scope="slice")
        assert isinstance(job, ReconstructJob)

        def work(_: Worker) -> tuple[Output, str]:
            self.began = time.perf_counter()
            output, result = job.previewed()
            return output, " ".join([f"Preview at weight {number(result.weight)}.", *result.notes])

        key = repr((job.origin, job.selection.box, self.panel.keywords()))
        self.submit(key, self.panel.layer.value, work)

    def _restore(self, whole: ImageJob) -> None:
        panel = self.panel
        inner, outer = self._in_view(whole)
        keywords = panel.keywords()
        smoothing = keywords.pop("smoothing", 1.0)
        key = repr((whole.origin, id(whole.selection.data), whole.selection.box, keywords))
        fixed = whole.selection.roles.keywords | {"reference": None, "solver": "auto"}
        shown, solved = (panel.job(region=region, **fixed) for region in (inner, outer))
        assert isinstance(shown, ImageJob)
        assert isinstance(solved, ImageJob)
        crop = tuple(
            slice(a - start, b - start) for (a, b), (start, _) in zip(inner, outer, strict=True)
        )

        def work(_: Worker) -> tuple[Output, str]:

            if key not in self._trials or keywords.get("noise_region"):  # it may have been redrawn
                self._trials = {key: whole.work.trial()}
            trial = self._trials[key]
            numbers = whole.task.pinned(trial.parameters)
            if (axis := whole.work.roles.separate) is not None:  # only one channel is on screen
                channel = inner[axis][0] - whole.selection.box[axis].start
                numbers = {k: x[channel] if isinstance(x, list) else x for k, x in numbers.items()}
            automatic = (x for x in ("weight", "time_weight") if keywords.get(x, "auto") == "auto")
            scaled = {name: smoothing * numbers[name] for name in automatic if name in numbers}
            solved.work.parameters |= numbers | scaled
            self.began = time.perf_counter()
            with warm.remembering(self._memory):
                result = solved.work.run().result
            found = f" Found {trial.noise}." if trial.noise else ""
            which = f" of {shown.name} alone" if whole.work.image.channel else ""
            output = replace(
                shown.picture("preview", result.data[crop]), name=f"{shown.name} preview"
            )
            return output, " ".join(
                [f"Preview{which} at weight {number(result.weight)}.{found}", *trial.notes]
            )

        self.submit(repr((key, smoothing, inner)), panel.layer.value, work)

    def _in_view(self, job: ImageJob) -> tuple[list[list[int]], list[list[int]]]:
        """Return the region on screen, and the one with a margin around it."""
        layer, selection, dims = self.panel.layer.value, job.selection, self.panel.viewer.dims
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
            + _FRAMES * (a == selection.roles.time)
            for a in range(layer.ndim)
        ]
        outer = np.maximum(low - margin, 0), np.minimum(high + margin, sizes)
        return np.transpose([low, high]).tolist(), np.transpose(outer).tolist()
