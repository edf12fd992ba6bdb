"""The buttons for judging a result on the canvas: a divider, a flip and the error map."""

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.before_after import Divider, Flip
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.fields import plain_label

FLIP_KEY = "W"
_BUTTONS = {
    "Divider": "Shows the input left of a line that you can drag.",
    f"Flip ({FLIP_KEY})": f"Shows the input instead of the result. So does the key {FLIP_KEY}.",
    "Error map": "Shows or hides the error map.",
}


class Judging(QWidget):
    """Three buttons, of which at most one is down; Freeze; and the error map's legend."""

    pressed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self._runs = viewer, list[dict[str, Layer]]()
        self._legends: list[str] = []
        self._error: Layer = None
        self.line: Divider | None = None
        self._flipped: Flip | None = None
        self.divider, self.flip, self.error = self._buttons = [QPushButton(x) for x in _BUTTONS]
        self.legend, row, column = plain_label(), QHBoxLayout(), QVBoxLayout(self)
        for button, action in zip(
            self._buttons, (self._divide, self._flip, self._map), strict=True
        ):
            button.setCheckable(True)
            button.setToolTip(_BUTTONS[button.text()])
            button.toggled.connect(action)
            row.addWidget(button)
        self.freeze = QPushButton("Freeze")
        self.freeze.setToolTip("Turns all that this run found into typed values, for other images.")
        row.addWidget(self.freeze)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(row)
        column.addWidget(self.legend)
        self.legend.hide()
        self.error.toggled.connect(self.legend.setVisible)
        viewer.layers.events.removed.connect(self._check)
        self.hide()

    def offer(self, runs: list[dict[str, Layer]], legends: list[str], channel: int) -> None:
        """Take each channel's layers by their roles, and show the error map of the input's own."""
        own = runs[channel]
        if own["error"] is not self._error:  # the last map's name and scale would stay on top
            self.error.setChecked(False)
        self.forget()
        self._runs, self._legends, self._error = runs, legends, own["error"]
        self._error.events.visible.connect(self._follow_error)
        self._follow_error()
        alike = all(kind_of(run["before"]) == kind_of(run["result"]) for run in runs)
        self.divider.setEnabled(alike and kind_of(own["result"]) == "Image")
        self.legend.setText(f"Error map: {legends[channel]}")
        self._viewer.bind_key(FLIP_KEY, lambda _: self._runs and self.flip.toggle(), overwrite=True)
        self.show()
        self._check()

    def turn_to(self, layer: Layer) -> int | None:
        """Go over to another channel of the run, and return its place. None if it is not one."""
        for channel, run in enumerate(self._runs):
            if run["error"] is not self._error and is_among(layer, [run["before"]]):
                down = [button for button in self._buttons if button.isChecked()]
                self.offer(self._runs, self._legends, channel)
                for button in down:
                    button.setChecked(True)
                return channel
        return None

    def step_aside(self) -> None:
        """Take the divider away, and undo the flip."""
        self.divider.setChecked(False)
        self.flip.setChecked(False)

    def release(self) -> None:
        """Do that, and hide the error map too."""
        for button in self._buttons:
            button.setChecked(False)

    def forget(self) -> None:
        """Let go of the last run."""
        self.step_aside()
        if self._error is not None:
            self._error.events.visible.disconnect(self._follow_error)
        self._runs, self._error = [], None
        self.hide()

    def _check(self, _: object = None) -> None:
        needed = (run[role] for run in self._runs for role in ("before", "result"))
        if not all(is_among(layer, self._viewer.layers) for layer in needed):
            self.forget()
        self.error.setEnabled(is_among(self._error, self._viewer.layers))

    def _pairs_for(self, button: QPushButton) -> list[tuple[Layer, Layer]]:
        """Release the other buttons, and return each input with its result."""
        for other in self._buttons:
            other.setChecked(other is button)
        self.pressed.emit()
        return [(run["before"], run["result"]) for run in self._runs]

    def _divide(self, on: bool) -> None:
        if (line := self.line) is not None:
            self.line = None
            line.remove()
        if on:
            pairs = self._pairs_for(self.divider)
            for _, result in pairs:
                stage.reveal(self._viewer, result)
            self.line = Divider(self._viewer, pairs)

    def _flip(self, on: bool) -> None:
        if self._flipped is not None:
            self._flipped.undo()
        self._flipped = Flip(self._viewer, self._pairs_for(self.flip)) if on else None

    def _map(self, on: bool) -> None:
        if is_among(self._error, self._viewer.layers):
            if on:
                self._pairs_for(self.error)
                stage.lift(self._viewer, self._error)
            self._error.visible = on

    def _follow_error(self, _: object = None) -> None:
        self.error.setChecked(self._error.visible)
