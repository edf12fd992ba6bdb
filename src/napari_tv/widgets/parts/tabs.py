"""Tools as tabs of one dock, where one above the other would leave neither enough room."""

from collections.abc import Iterable

from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget


def _dock_of(widget: QWidget | None) -> QDockWidget | None:
    while widget is not None and not isinstance(widget, QDockWidget):
        widget = widget.parentWidget()
    return widget


def bring_forward(tool: QWidget) -> None:
    """Show a tool, also if it is hidden or behind another tab."""
    if (dock := _dock_of(tool)) is not None:
        dock.show()
        dock.raise_()


def share_a_dock(tool: QWidget, others: Iterable[QWidget]) -> None:
    """Make a tool that napari has just docked a tab beside one of some others, and show it."""
    dock = _dock_of(tool)
    if dock is None or not isinstance(window := dock.parentWidget(), QMainWindow):
        return
    for other in map(_dock_of, others):
        if other is None or other is dock or other.isHidden() or other.isFloating():
            continue
        window.tabifyDockWidget(other, dock)
        bring_forward(tool)
        return
