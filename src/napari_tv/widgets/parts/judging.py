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
        self._viewer = viewer
        self._runs: list[dict[str, Layer]] = []  # for each channel, its layers by their roles
        self._legends: list[str] = []
        self._error: Layer = None
        self.line: Divider | None = None
        self._flipped: Flip | None = None
        self._buttons = [QPushButton(text) for text in _BUTTONS]
        self.divider, self.flip, self.error = self._buttons
        self.legend = plain_label()
        row = QHBoxLayout()
        column = QVBoxLayout(self)
        actions = self._toggle_divider, self._toggle_flip, self._toggle_error_map
        for button, action in zip(self._buttons, actions, strict=True):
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
        viewer.layers.events.removed.connect(self._follow_removals)
        self.hide()

    def offer(self, runs: list[dict[str, Layer]], legends: list[str], channel: int) -> None:
        """Show the buttons for a run, given each channel's layers by role and its legend.

        The button for the error map acts on that of `channel`.
        """
        current = runs[channel]
        if current["error"] is not self._error:  # the last map's name and scale would stay on top
            self.error.setChecked(False)
        self.forget()
        self._runs = runs
        self._legends = legends
        self._error = current["error"]
        self._error.events.visible.connect(self._follow_error)
        self._follow_error()
        same_kinds = all(kind_of(run["before"]) == kind_of(run["result"]) for run in runs)
        self.divider.setEnabled(same_kinds and kind_of(current["result"]) == "Image")
        self.legend.setText(f"Error map: {legends[channel]}")
        self._viewer.bind_key(FLIP_KEY, lambda _: self._runs and self.flip.toggle(), overwrite=True)
        self.show()
        self._follow_removals()

    def turn_to(self, layer: Layer) -> int | None:
        """Switch to the run's channel whose input is `layer`, and return its index.

        Return None if the layer is no other channel of the run.
        """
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
        """Release all three buttons: no divider, no flip and no error map."""
        for button in self._buttons:
            button.setChecked(False)

    def forget(self) -> None:
        """Let go of the last run."""
        self.step_aside()
        if self._error is not None:
            self._error.events.visible.disconnect(self._follow_error)
        self._runs = []
        self._error = None
        self.hide()

    def _follow_removals(self, _: object = None) -> None:
        """Forget the run if an input or result is gone; without its map, disable that."""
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

    def _toggle_divider(self, on: bool) -> None:
        """Remove any divider, and if `on`, lay a new one over the results."""
        if (line := self.line) is not None:
            self.line = None
            line.remove()
        if on:
            pairs = self._pairs_for(self.divider)
            for _, result in pairs:
                stage.reveal(self._viewer, result)
            self.line = Divider(self._viewer, pairs)

    def _toggle_flip(self, on: bool) -> None:
        """Undo any flip, and if `on`, show the inputs instead of the results."""
        if self._flipped is not None:
            self._flipped.undo()
        self._flipped = Flip(self._viewer, self._pairs_for(self.flip)) if on else None

    def _toggle_error_map(self, on: bool) -> None:
        """Show the error map on top of all images, or hide it."""
        if is_among(self._error, self._viewer.layers):
            if on:
                self._pairs_for(self.error)
                stage.lift(self._viewer, self._error)
            self._error.visible = on

    def _follow_error(self, _: object = None) -> None:
        """Keep the error map's button down for as long as its layer is visible."""
        self.error.setChecked(self._error.visible)
