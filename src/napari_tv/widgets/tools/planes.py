"""The tool that shows three planes through a volume, with one crosshair."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QPushButton, QWidget

from napari_tv.core.errors import InputError
from napari_tv.viewer.canvas import orientation
from napari_tv.viewer.jobs.planes import Plane, PlanesJob
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import by_id, is_among
from napari_tv.widgets.parts.fields import Field, LayerChoice
from napari_tv.widgets.parts.live import LiveShell, is_result
from napari_tv.widgets.parts.plane_view import PlaneView
from napari_tv.widgets.parts.worker import Worker

_COLUMNS = ("Input", "Result", "Error")
_PLANES = 3


class ThreePlanes(LiveShell):
    """The tool "Three planes". The crosshair is the point at which the viewer's sliders stand.

    Attributes
    ----------
    views, buttons
        The pictures, by their plane's place and their column; and the button above each plane.
    """

    purpose = "Shows three planes through one point of a volume, its result and its error."

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the row of the volume."""
        self.layer = LayerChoice("layer", "Layer", "A volume, or a result of one.", extras={})
        return [self.layer], []

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._job: PlanesJob | None = None
        self._sheet = QWidget()
        grid = QGridLayout(self._sheet)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        self._titles = {name: QLabel(name) for name in _COLUMNS}
        for column, title in enumerate(self._titles.values()):
            grid.addWidget(title, 0, column, Qt.AlignmentFlag.AlignCenter)
        self.buttons = [QPushButton() for _ in range(_PLANES)]
        self.views = {(row, name): PlaneView() for row in range(_PLANES) for name in _COLUMNS}
        for row, button in enumerate(self.buttons):
            button.setToolTip("Shows this plane on the canvas.")
            button.clicked.connect(partial(self._show_on_canvas, row))
            grid.addWidget(button, 1 + 2 * row, 0, 1, len(_COLUMNS))
        for (row, name), view in self.views.items():
            view.pointed.connect(partial(self._move_crosshair, row))
            grid.addWidget(view, 2 + 2 * row, _COLUMNS.index(name))
        self.column.addWidget(self._sheet)
        self._sheet.hide()
        self._planes: list[Plane] = []
        self.runner.rename("Show")
        self.viewer.layers.events.inserted.connect(self._take_new_result)
        for layer in filter(is_result, self.viewer.layers):
            self.layer.value = layer
        self.run_soon()

    def _take_new_result(self, event: Any) -> None:
        if is_result(layer := event.value):
            self.layer.value = layer

    def _layers(self) -> dict[str, Layer]:
        """Return the chosen layer; or if it is a result, that with its input and its error map."""
        layer, layers = self.input(), self.viewer.layers
        if not is_result(layer):
            return {"Input": layer}
        notes = notes_of(layer)
        # They are found by their own notes, since the run may still be adding layers.
        of_run = {
            theirs.get("role"): other
            for other in layers
            if (theirs := notes_of(other)).get("source") == notes["source"]
            and theirs.get("tool") in (None, notes.get("tool"))
            and "in_kspace" not in theirs
        }
        source = by_id(layers, notes["source"])
        is_image = source is not None and "kspace" not in notes_of(source)
        before = source if is_image else of_run.get("zero-filled")
        found = {"Input": before, "Result": layer, "Error": of_run.get("error")}
        return {name: other for name, other in found.items() if is_among(other, layers)}

    def begin(self) -> None:
        """Read the three planes in the background."""
        layers = self._layers()
        for layer in layers.values():
            for name in ("data", "contrast_limits", "gamma", "colormap"):
                layer.events[name].connect(self.run_soon)
        try:
            self._job = job = PlanesJob(self.viewer, next(iter(layers.values())), layers)
        except InputError:
            self._sheet.hide()  # it is of another layer
            raise
        self.runner.start(lambda _: job.compute(), self._show, quietly=True)

    def _show(self, worker: Worker) -> Iterator[None]:
        """Draw the planes, with a column for each layer."""
        self._planes = list(worker.value.values())
        for button, name in zip(self.buttons, worker.value, strict=True):
            button.setText(name)
        for (row, name), view in self.views.items():
            is_there = name in self._planes[row].pictures
            view.setVisible(is_there)
            self._titles[name].setVisible(is_there)
            if is_there:
                view.draw(self._planes[row], name)
        self._sheet.show()
        self.runner.say("Click in a plane, or on the canvas, to move the crosshair.")
        yield

    def _show_on_canvas(self, row: int, _: object = None) -> None:
        orientation.show_plane(self.viewer, self._planes[row].view)

    def _move_crosshair(self, row: int, down: float, right: float) -> None:
        if self._job is not None:
            point = self._job.point_at(self._planes[row].view, down, right)
            self.viewer.dims.set_point(list(point), list(point.values()))

    def follow_mouse(self, click: tuple[float, ...]) -> None:
        """Move the crosshair to a click on the canvas."""
        dims = self.viewer.dims
        if len(click) == dims.ndim and dims.ndisplay == 2:
            dims.set_point(dims.displayed, [click[axis] for axis in dims.displayed])

    def closing(self) -> None:
        super().closing()
        self.viewer.layers.events.inserted.disconnect(self._take_new_result)
