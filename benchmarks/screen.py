"""Driving a real viewer."""

import itertools
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from benchmarks.harness import MissingError


def spin(
    seconds: float = 0.3, until: Callable[[], bool] | None = None
) -> list[tuple[float, float]]:
    """Run the event loop for a time or until something holds; return its pauses with their ends."""
    from qtpy.QtCore import QEventLoop, Qt, QTimer

    loop, timer, turns = QEventLoop(), QTimer(), [time.perf_counter()]

    def turn() -> None:
        turns.append(time.perf_counter())
        if until() if until else turns[-1] - turns[0] > seconds:
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(turn)
    timer.start(1)
    loop.exec()
    timer.stop()
    return [(end, end - start) for start, end in itertools.pairwise(turns)]


def new_viewer(theme: str = "dark") -> Any:
    """Return a viewer in a window of 1366×768."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise MissingError("a display (try xvfb-run)")
    import napari

    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(1366, 768)
    spin()
    return viewer


def _choose(menu: Any, text: str) -> bool:
    """Click the entry with a text in a menu or below it."""
    menu.aboutToShow.emit()
    for action in menu.actions():
        if action.text().replace("&", "") == text:
            action.trigger()
            return True
        if action.menu() and _choose(action.menu(), text):
            return True
    return False


def open_sample(viewer: Any, title: str) -> None:
    """Open a sample from the File menu."""
    if not _choose(viewer.window.file_menu, title):
        raise LookupError(f"The File menu has no {title!r}.")
    spin()


def open_tool(viewer: Any, name: str) -> Any:
    """Dock one of our widgets, from the Plugins menu."""
    title = f"{name} (Total Variation)"
    if title not in viewer.window.dock_widgets:
        _choose(viewer.window.plugins_menu, title)
    return viewer.window.dock_widgets[title]


def press_run(panel: Any) -> list[tuple[float, float]]:
    """Run to the end, and return the pauses."""
    panel.runner.button.click()
    return spin(until=lambda: not panel.runner.busy)
