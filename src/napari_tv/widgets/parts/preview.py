"""Restoring what is on screen while the user moves a slider, steps through slices or pans."""

import time
from dataclasses import replace
from typing import Any, cast

import numpy as np
from qtpy.QtCore import QTimer

from napari_tv.core import findings
from napari_tv.core.message import Message, joined
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.running import WarmStart
from napari_tv.core.tasks.settings import Choice, ImageSettings
from napari_tv.core.tiling.sampling import REGIONS
from napari_tv.core.words import number
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.reconstruct import ReconstructJob
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.widgets.parts.follower import Follower
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.worker import Worker

_MARGIN = 24  # pixels solved around what is shown, so that it looks final
_DEPTH = 5  # and slices to either side
_FRAMES = 16  # and frames to either side, if they are used
_DRAWING_MS = 60  # the wait for napari to draw, after the camera has moved


class Preview(Follower):
    """The live preview."""

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self._warm = WarmStart()
        self._choices: dict[str, Choice[ChannelSettings[Any]]] = {}  # the latest, by its key
        self._resting = False  # whether it has given way to a result
        camera = panel.viewer.scene.camera
        for event in (camera.events.center, camera.events.zoom):
            event.connect(self._follow_after_drawing)

    def switch(self, on: bool) -> None:
        """Start or stop previewing, and forget the last solution and the chosen settings."""
        self._warm = WarmStart()
        self._choices = {}
        super().switch(on)

    def give_way(self) -> None:
        """Leave the canvas to a result, until a setting changes or the view leaves that result."""
        self.clear()
        self._resting = True

    def request(self) -> None:
        self._resting = False
        super().request()

    def follow_view(self, _: object = None) -> None:
        """Request a new preview, unless it has given way to a result that is still on screen."""
        made = self.panel.made if self._resting else []
        if not any(stage.has_slice(self.panel.viewer, layer) for layer in made):
            self.request()

    def _follow_after_drawing(self, _: object) -> None:
        if self.on:  # a layer learns which of its pixels are in view when it is drawn
            QTimer.singleShot(_DRAWING_MS, self.follow_view)

    def start(self) -> None:
        """Preview a whole slice for MRI, or else what is in view. Only images have a preview."""
        panel = self.panel
        layer = panel.layer.value
        if layer is None or kind_of(layer) != "Image":
            self.clear()
        elif panel.task.takes_kspace:
            self._preview_slice(cast(ReconstructJob, panel.job(reference=None, scope="slice")))
        else:
            # The slider's factor is applied later, so that moving it needs no new choice.
            self._preview_view(self._job(smoothing=1.0, solver="auto"))

    def _job(self, **changes: Any) -> ImageJob:
        """Return the form's job on an image, with some changes and without a reference."""
        return cast(ImageJob, self.panel.job(reference=None, **changes))

    def _preview_slice(self, job: ReconstructJob) -> None:
        """Reconstruct the slice on screen. Any part of its image needs all of its k-space."""

        def work(_: Worker) -> tuple[Output, Message]:
            self.began = time.perf_counter()
            output, result = job.previewed()
            outcome = f"Preview at weight {number(result.weight)}."
            return output, joined([outcome, *findings.noted(result.findings)])

        key = repr((job.origin, job.selection.box, self.panel.keywords()))
        self.submit(key, self.panel.layer.value, work)

    def _preview_view(self, whole: ImageJob) -> None:
        """Restore what is in view, with the settings that a run on the `whole` would choose."""
        inner, outer = self._in_view(whole)
        keywords = self.panel.keywords()
        smoothing = keywords.pop("smoothing", 1.0)
        key = repr((whole.origin, id(whole.selection.data), whole.selection.box, keywords))
        # The parts get the whole's roles, as a small region might have its axes guessed otherwise.
        same_axes = whole.selection.roles.keywords | {"solver": "auto"}
        shown = self._job(region=inner, **same_axes)
        # What is solved, by whether the task needs whole frames under the settings that it chooses.
        space = whole.selection.roles.space
        planes = [[0, whole.selection.data.shape[axis]] for axis in range(len(outer))]
        planes = [planes[axis] if axis in space else span for axis, span in enumerate(outer)]
        regions = {False: outer, True: planes}
        solved = {key: self._job(region=region, **same_axes) for key, region in regions.items()}
        channel = 0  # only one is on screen
        if (axis := whole.step.roles.separate) is not None:
            channel = inner[axis][0] - whole.selection.box[axis].start

        def work(_: Worker) -> tuple[Output, Message]:
            """Choose on the whole if need be, solve the outer region, and show the inner one."""
            # A region may have been redrawn without any change to the key.
            if key not in self._choices or any(keywords.get(name) for name in REGIONS):
                self._choices = {key: whole.step.choose()}
            choice = self._choices[key]
            settings = _smoothed(choice.settings.each[channel].for_a_preview(), smoothing)
            is_whole = whole.step.task.needs_whole_frames(settings)
            self.began = time.perf_counter()
            step = solved[is_whole].step
            result = step.run(chosen=[settings], warm=self._warm).result
            crop = tuple(
                slice(start - corner, stop - corner)
                for (start, stop), (corner, _) in zip(inner, regions[is_whole], strict=True)
            )
            output = shown.picture("preview", result.data[crop])
            which = f" of {shown.name} alone" if whole.step.image.channel else ""
            sentences = [f"Preview{which} at weight {number(result.weight)}."]
            if noise := findings.noise_line(choice.findings):
                sentences.append(f"Found {noise}.")
            words = joined([*sentences, *findings.noted(choice.findings)])
            return replace(output, name=f"{shown.name} preview"), words

        self.submit(repr((key, smoothing, inner)), self.panel.layer.value, work)

    def _in_view(self, job: ImageJob) -> tuple[list[list[int]], list[list[int]]]:
        """Return the region on screen, and the one with a margin around it.

        Each has [start, stop] for every axis, at the job's level. A huge view keeps its middle.
        """
        layer = self.panel.layer.value
        selection = job.selection
        dims = self.panel.viewer.dims
        sizes = np.array(selection.data.shape[: layer.ndim])
        factors = np.array(selection.image.binning or [1] * layer.ndim)
        # napari gives the first and the last pixel in view, at the level that it draws.
        corners = np.add(layer.corner_pixels, [[0], [1]])
        corners = corners * layer.downsample_factors[layer.data_level] / factors
        if dims.ndisplay == 3:
            corners = np.array([0 * sizes, sizes])
        # Along each axis with a slider, only one slice is in view.
        for axis, index in Placement.of(layer).on_screen(dims).items():
            corners[:, axis] = np.floor(index / factors[axis]) + np.arange(2)
        low = np.clip(corners[0], 0, sizes - 1).astype(int)
        high = np.clip(np.ceil(corners[1]), low + 1, sizes).astype(int)
        middle = scores.centre(tuple((high - low).tolist()))
        high = low + [side.stop for side in middle]
        low = low + [side.start for side in middle]
        on_screen = displayed(dims, layer.ndim)
        margin = [
            (_MARGIN if axis in on_screen else _DEPTH) * (axis in selection.roles.space)
            + _FRAMES * (axis == selection.roles.time)
            for axis in range(layer.ndim)
        ]
        outer = np.maximum(low - margin, 0), np.minimum(high + margin, sizes)
        rows = list(selection.roles.space[-2:-1])
        outer[0][rows] -= outer[0][rows] % 2  # so that odd rows stay odd
        return np.transpose([low, high]).tolist(), np.transpose(outer).tolist()


def _smoothed(settings: ImageSettings, factor: float) -> ImageSettings:
    """Return chosen settings with their automatic weights multiplied by the slider's factor."""
    automatic = settings.was_automatic & {"weight", "time_weight"}
    return replace(settings, **{name: factor * getattr(settings, name) for name in automatic})
