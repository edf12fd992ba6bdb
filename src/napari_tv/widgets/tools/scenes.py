"""The list of a file's scenes."""

from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import (
    QAbstractItemView,
    QListWidget,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_tv.messages.panel import PanelWording
from napari_tv.viewer.files.scenes import open_scene
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts.fields import plain_label
from napari_tv.widgets.parts.worker import describe

_MOST_ROWS = 4  # in view; the list scrolls to the others


class SceneList(QWidget):
    """The tool "Scenes", which lists and opens those in the file of the selected layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self._path = ""
        self.words = plain_label("Open a microscope's file that holds several scenes.")
        self.list = QListWidget()
        self.button = QPushButton("Open the selected scenes")
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.hide()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        column = QVBoxLayout(self)
        for part in (self.words, self.list, self.button):
            column.addWidget(part)
        self.list.itemDoubleClicked.connect(self._open)
        self.button.clicked.connect(self._open)
        self.viewer.layers.selection.events.active.connect(self._follow_selection)
        self._follow_selection()

    def _follow_selection(self, _: object = None) -> None:
        self.follow(self.viewer.layers.selection.active)

    def follow(self, layer: Layer) -> None:
        """List the scenes of a layer's file, if it has several."""
        titles = [] if layer is None else notes_of(layer).get("scenes", [])
        if len(titles) > 1 and layer.source.path and layer.source.path != self._path:
            self._path = layer.source.path
            self.words.setText(
                f"{Path(self._path).name} holds {len(titles)} scenes. Double-click to open one."
            )
            self.list.clear()
            self.list.addItems(titles)
            self.list.setCurrentRow(notes_of(layer)["scene"])
            rows = min(len(titles), _MOST_ROWS) * self.list.sizeHintForRow(0)
            self.list.setFixedHeight(rows + 2 * self.list.frameWidth() + 2)
            self.list.show()

    def _open(self, _: object = None) -> None:
        """Open the selected scenes unless they are open, and hide the file's others."""
        already_open = {
            notes_of(other).get("scene"): other
            for other in self.viewer.layers
            if other.source.path == self._path
        }
        try:
            numbers = sorted(index.row() for index in self.list.selectedIndexes())
            layers = [
                already_open[number]
                if number in already_open
                else open_scene(self.viewer, self._path, number)
                for number in numbers
            ]
        except Exception as error:
            self.words.setText(PanelWording().say(describe(error)))
            return
        if layers:
            for layer in already_open.values():  # scenes often lie on each other
                layer.visible = any(layer is chosen for chosen in layers)
            self.viewer.layers.selection.active = layers[-1]
            if all(layer.ndim == self.viewer.dims.ndim for layer in layers):
                self.viewer.reset_view(layers=layers)
