"""The buttons for judging a result: a divider, a flip, the error map and the uncertainty."""

from functools import partial

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from napari_tv.viewer.canvas import stage
from napari_tv.viewer.canvas.before_after import Divider, Flip
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.fields import Dropdown, plain_label
from napari_tv.widgets.parts.pane import form

FLIP_KEY = "W"
_BUTTONS = {
    "Divider": "Shows the input left of a line that you can drag.",
    f"Flip ({FLIP_KEY})": f"Shows the input instead of the result. So does the key {FLIP_KEY}.",
    "Error map": "Shows or hides the error map.",
    "Uncertainty": "Shows how far off each pixel may be. At first that takes several runs' time.",
}
_UNCERTAINTY_LEGEND = (
    "Uncertainty: the rms error to expect of each pixel, in the image's units. In the result, "
    "trust a spot only if it stands out by three times this value."
)


class Judging(QWidget):
    """Four buttons, of which at most one is down; Inspect and Freeze; and a map's legend.

    Attributes
    ----------
    wants_uncertainty
        Is emitted if that button is pressed before there is such a layer.
    """

    pressed = Signal()
    wants_uncertainty = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._runs: list[dict[str, Layer]] = []  # for each channel, its layers by their roles
        self._current: dict[str, Layer] = {}  # those of the channel whose maps the buttons show
        self._legends: list[str] = []
        self._legend_of: dict[str, str] = {}
        self._has_uncertainty = False
        self.line: Divider | None = None
        self._flipped: Flip | None = None
        self._buttons = [QPushButton(text) for text in _BUTTONS]
        self.divider, self.flip, self.error, self.uncertainty = self._buttons
        self._map_buttons = {"error": self.error, "uncertainty": self.uncertainty}
        self.inspect = QPushButton("Inspect")
        self.inspect.setToolTip(
            "Opens the tool that measures in regions, along a line or over time."
        )
        self.freeze = QPushButton("Freeze")
        self.freeze.setToolTip("Turns all that this run found into typed values, for other images.")
        self.against = Dropdown("against", "Compare with", "What Divider and Flip show.", {})
        self.against.on_change(self._compare_anew)
        self.legend = plain_label()
        self._lay_out()
        toggle_maps = (partial(self._toggle_map, role) for role in self._map_buttons)
        actions = self._toggle_divider, self._toggle_flip, *toggle_maps
        for button, action in zip(self._buttons, actions, strict=True):
            button.setCheckable(True)
            button.setToolTip(_BUTTONS[button.text()])
            button.toggled.connect(action)
        viewer.layers.events.removed.connect(self._follow_removals)
        self.hide()

    def _lay_out(self) -> None:
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        for buttons in (self._buttons, [self.inspect, self.freeze]):
            row = QHBoxLayout()
            column.addLayout(row)
            for button in buttons:
                row.addWidget(button)
        column.addWidget(form([self.against]))
        column.addWidget(self.legend)
        self.legend.hide()

    def offer(
        self,
        runs: list[dict[str, Layer]],
        legends: list[str],
        channel: int,
        *,
        has_uncertainty: bool,
    ) -> None:
        """Show the buttons for a run, given each channel's layers by role and its legend.

        The buttons for the maps act on those of `channel`.
        """
        current = runs[channel]
        for role, button in self._map_buttons.items():
            if current.get(role) is not self._current.get(role):
                button.setChecked(False)  # the last map's name and scale would stay on top
        self.forget()
        self._runs = runs
        self._current = current
        self._legends = legends
        self._has_uncertainty = has_uncertainty
        self._legend_of = {
            "error": f"Error map: {legends[channel]}",
            "uncertainty": _UNCERTAINTY_LEGEND,
        }
        self._follow_maps()
        same_kinds = all(kind_of(run["before"]) == kind_of(run["result"]) for run in runs)
        is_image = kind_of(current["result"]) == "Image"
        self.divider.setEnabled(same_kinds and is_image)
        self.inspect.setEnabled(is_image)
        self.uncertainty.setVisible(has_uncertainty)
        self._viewer.bind_key(FLIP_KEY, lambda _: self._runs and self.flip.toggle(), overwrite=True)
        self.show()
        self._follow_removals()

    def turn_to(self, layer: Layer) -> int | None:
        """Switch to the run's channel whose input is `layer`, and return its index.

        Return None if the layer is no other channel of the run.
        """
        for channel, run in enumerate(self._runs):
            if run is not self._current and is_among(layer, [run["before"]]):
                down = [button for button in self._buttons if button.isChecked()]
                self.offer(
                    self._runs, self._legends, channel, has_uncertainty=self._has_uncertainty
                )
                for button in down:
                    button.setChecked(True)
                return channel
        return None

    def show_uncertainty(self) -> None:
        """Show the layer of the uncertainty, which has just been added to the run's layers."""
        self._follow_maps()
        self.uncertainty.setChecked(self._map("uncertainty") is not None)

    def step_aside(self) -> None:
        """Take the divider away, and undo the flip."""
        self.divider.setChecked(False)
        self.flip.setChecked(False)

    def release(self) -> None:
        """Release all four buttons: no divider, no flip and no map."""
        for button in self._buttons:
            button.setChecked(False)

    def forget(self) -> None:
        """Let go of the last run."""
        self.step_aside()
        for role in self._map_buttons.keys() & self._current.keys():
            self._current[role].events.visible.disconnect(self._follow_maps)
        self._runs = []
        self._current = {}
        self.hide()

    def _map(self, role: str) -> Layer | None:
        """Return the run's layer of some role, if it is in the viewer."""
        layer = self._current.get(role)
        return layer if is_among(layer, self._viewer.layers) else None

    def _follow_removals(self, _: object = None) -> None:
        """Forget the run if an input or result is gone; without its error map, disable that."""
        needed = (run[role] for run in self._runs for role in ("before", "result"))
        if not all(is_among(layer, self._viewer.layers) for layer in needed):
            self.forget()
        self.error.setEnabled(self._map("error") is not None)
        self._offer_comparisons()
        self._follow_maps()

    def _offer_comparisons(self) -> None:
        """Offer those of the input, the truth and another program's result that the run has."""
        current = self._current
        if not current:
            return
        before = "The zero-filled image" if "zero-filled" in current else "The input"
        titles = {"before": before, "truth": "The truth", "other": "The other result"}
        kind = kind_of(current["result"])
        self.against.offer(
            {
                role: title
                for role, title in titles.items()
                if role == "before" or (self._map(role) and kind_of(current[role]) == kind)
            }
        )

    def _compare_anew(self) -> None:
        """Have the divider or the flip show what has just been chosen."""
        for button in (self.divider, self.flip):
            if button.isChecked():
                button.setChecked(False)
                button.setChecked(True)

    def _pairs_for(self, button: QPushButton) -> list[tuple[Layer, Layer]]:
        """Release the other buttons, and return each input with its result."""
        for other in self._buttons:
            if other is not button:
                other.setChecked(False)
        self.pressed.emit()
        return [(run.get(self.against.value, run["before"]), run["result"]) for run in self._runs]

    def _toggle_divider(self, on: bool) -> None:
        """Remove any divider, and if `on`, lay a new one over the results."""
        if (line := self.line) is not None:
            self.line = None
            line.remove()
        if on:
            pairs = self._pairs_for(self.divider)
            for _, result in pairs:
                stage.reveal(self._viewer, result)
            label = "before" if self.against.value in ("before", None) else "compared"
            self.line = Divider(self._viewer, pairs, label)

    def _toggle_flip(self, on: bool) -> None:
        """Undo any flip, and if `on`, show the inputs instead of the results."""
        if self._flipped is not None:
            self._flipped.undo()
        self._flipped = Flip(self._viewer, self._pairs_for(self.flip)) if on else None

    def _toggle_map(self, role: str, on: bool) -> None:
        """Show a map on top of all images, or hide it. Ask for an uncertainty that is lacking."""
        button = self._map_buttons[role]
        if (layer := self._map(role)) is not None:
            layer.visible = on
            if on:
                self._pairs_for(button)
                stage.lift(self._viewer, layer)
                layer.visible = True  # undoing a flip may have hidden it again
        elif on and role == "uncertainty":
            button.setChecked(False)
            self.wants_uncertainty.emit()
        down = [role for role, button in self._map_buttons.items() if button.isChecked()]
        self.legend.setText(self._legend_of.get(down[0], "") if down else "")
        self.legend.setVisible(bool(down))

    def _follow_maps(self, _: object = None) -> None:
        """Keep each map's button down for as long as its layer is visible."""
        for role, button in self._map_buttons.items():
            if (layer := self._map(role)) is not None:
                layer.events.visible.connect(self._follow_maps)
            button.setChecked(layer is not None and layer.visible)
