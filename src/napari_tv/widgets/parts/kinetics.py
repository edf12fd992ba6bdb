"""The input and the result over time, where the user clicks or draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyqtgraph
from napari.components import ViewerModel
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from napari_tv.core.errors import InputError
from napari_tv.core.words import counted
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.viewer.layers.traces import Where, trace
from napari_tv.widgets.parts.fields import plain_label
from napari_tv.widgets.parts.report import Plot

_HINT = "Click on the image, or draw in a Shapes layer."
_CLICK = 4  # pixels on screen; a longer drag pans


class Kinetics(QWidget):
    """The button "Plot over time". While it is down, each click on the canvas redraws a plot."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._time = 0  # the index of the time axis
        self._job: ImageJob | None = None
        self._point: tuple[float, ...] = ()
        self.button = QPushButton("Plot over time")
        self.words = plain_label()
        self.plot = Plot(legend=False)
        self._now = pyqtgraph.InfiniteLine(pen="grey")
        viewer.dims.events.point.connect(self._mark_frame)
        self.button.setCheckable(True)
        self.button.setToolTip(f"Compares the input's brightness with the result's. {_HINT}")
        self.button.toggled.connect(self._toggle)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for part in (self.button, self.plot, self.words):
            column.addWidget(part)
        self._released = QTimer(self)  # a shape is whole only after napari has seen the release
        self._released.setSingleShot(True)
        self._released.timeout.connect(self.draw)
        self._toggle(False)
        self.hide()

    def offer(self, job: Job) -> None:
        """Show the button after a run on a time lapse, and hide it after any other."""
        if not isinstance(job, ImageJob):
            self.forget()
            return
        letters = job.selection.roles.letters
        time_axes = [
            axis
            for axis, size in enumerate(job.selection.shape)
            if letters[axis] == "T" and size > 1
        ]
        if not time_axes:
            self.forget()
            return
        self._job = job
        self._time = time_axes[0]
        self.show()
        self.draw()

    def forget(self) -> None:
        """Let go of the last run."""
        self.button.setChecked(False)
        self._job = None
        self._point = ()
        self.hide()

    def _toggle(self, on: bool) -> None:
        """Start or stop following the mouse on the canvas."""
        callbacks = self._viewer.mouse_drag_callbacks
        if on:
            callbacks.append(self._follow)
        elif self._follow in callbacks:
            callbacks.remove(self._follow)
        self.words.setVisible(on)
        self.plot.hide()
        self.draw()

    def _follow(self, _: ViewerModel, event: Any) -> Iterator[None]:
        """Follow one press of the mouse: note where a click was, and redraw on release."""
        pressed = np.array(event.pos)  # on screen
        position = tuple(event.position)  # in the world
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - pressed).max() < _CLICK:
            self._point = position
        self._released.start()

    def _where(self) -> Where:
        """Return the active Shapes layer if it has shapes, or else the last click's place."""
        active = self._viewer.layers.selection.active
        if active is not None and kind_of(active) == "Shapes" and len(active.data):
            return active
        if len(self._point) != self._viewer.dims.ndim:
            raise InputError(_HINT)
        return self._point

    def draw(self) -> None:
        """Plot the input and the result over time, in the active shapes or at the last click."""
        if (job := self._job) is None or not self.button.isChecked():
            return
        layers = {"Input": job.layers["before"], "Result": job.layers["result"]}
        if not all(is_among(layer, self._viewer.layers) for layer in layers.values()):
            self.forget()
            return
        try:
            axes_and_place = job.selection.roles.letters, self._time, self._where()
            traces = {
                name: trace(self._viewer, layer, *axes_and_place) for name, layer in layers.items()
            }
        except InputError as error:
            self.plot.hide()
            self.words.setText(str(error))
            return
        seconds = job.selection.image.seconds
        self.plot.across = "seconds" if seconds else "frame"
        self.plot.set_theme(self._viewer.theme)
        curves = {
            name: [(frame * (seconds or 1), value) for frame, value in enumerate(series.values)]
            for name, series in traces.items()
        }
        self.plot.draw(curves, "brightness", log=False)
        self.plot.addItem(self._now, ignoreBounds=True)
        self._mark_frame()
        pixels = counted(traces["Input"].pixels, "pixel")
        self.words.setText(f"The input in blue and the result in orange, in {pixels}. {_HINT}")

    def _mark_frame(self, _: object = None) -> None:
        """Move the plot's vertical line to the frame on screen."""
        if self._job is not None and self.button.isChecked():
            frame = self._job.selection.placement.on_screen(self._viewer.dims).get(self._time, 0)
            self._now.setValue(frame * (self._job.selection.image.seconds or 1))
