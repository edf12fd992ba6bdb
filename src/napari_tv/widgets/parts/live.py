"""A tool that only looks: it does its work again whenever the slice or a layer changes."""

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QTimer

from napari_tv.viewer.layers.queries import kind_of, notes_of
from napari_tv.widgets.parts.clicks import Clicks
from napari_tv.widgets.parts.shell import Shell

_DELAY_MS = 120  # after a change; a shape is whole only once napari has seen the mouse's release


class LiveShell(Shell):
    """Runs shortly after `run_soon`, which the sliders, the layer list and the rows all call."""

    saves_results = False
    takes_new_images = False

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._soon = QTimer()  # first, as the base's constructor calls `follow_input`
        super().__init__(napari_viewer)
        self._soon.setParent(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._run_when_idle)
        self._clicks = Clicks(self.viewer, self.follow_mouse)
        dims, layers = self.viewer.dims.events, self.viewer.layers.events
        self._events = dims.point, dims.order, dims.ndisplay, layers.inserted, layers.removed
        for event in self._events:
            event.connect(self.update_rows)

    def update_rows(self, _: object = None) -> None:
        self.run_soon()

    def follow_mouse(self, click: tuple[float, ...]) -> None:
        """Answer a release of the mouse on the canvas: a click at a place, or a drag with ()."""

    def run_soon(self, _: object = None) -> None:
        """Run once the changes have paused, and any earlier run has ended."""
        if not self._soon.isActive() and self.is_open:
            self._soon.start(_DELAY_MS)

    def _run_when_idle(self) -> None:
        if self.runner.busy:
            self.run_soon()
        else:
            self.run()

    def closing(self) -> None:
        super().closing()
        self._soon.stop()
        self._clicks.stop()
        for event in self._events:
            event.disconnect(self.update_rows)


def is_result(layer: Layer) -> bool:
    """Whether a layer is an image that one of our tools has restored."""
    return kind_of(layer) == "Image" and notes_of(layer).get("role") == "result"
