"""Tools as tabs of one dock, where one above the other would leave neither enough room."""

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from napari_tv.widgets.parts.shell import Shell


def _dock_of(widget: QWidget | None) -> QDockWidget | None:
    while widget is not None and not isinstance(widget, QDockWidget):
        widget = widget.parentWidget()
    return widget


def bring_forward(tool: QWidget) -> None:
    """Show a tool, also if it is hidden or behind another tab."""
    if (dock := _dock_of(tool)) is not None:
        dock.show()
        dock.raise_()


def share_a_dock(tool: QWidget) -> None:
    """Make a new tool a tab beside another of ours, as soon as napari has docked it."""

    def join() -> None:
        dock = _dock_of(tool)
        if dock is None or not isinstance(window := dock.parentWidget(), QMainWindow):
            return
        for other in map(_dock_of, window.findChildren(Shell)):
            if other not in (None, dock) and other.isVisible() and not other.isFloating():
                window.tabifyDockWidget(other, dock)
                bring_forward(tool)
                return

    timer = QTimer(tool)
    timer.setSingleShot(True)
    timer.timeout.connect(join)
    timer.start(0)
