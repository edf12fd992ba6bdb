import gc

import npe2
import pytest
from qtpy.QtCore import QCoreApplication, QEvent, QMimeData
from qtpy.QtWidgets import QApplication


@pytest.fixture(autouse=True)
def clipboard(monkeypatch):
    """Give each test a clipboard of its own: the screen's is shared by tests that run at once."""
    own = QMimeData()
    monkeypatch.setattr(QApplication, "clipboard", lambda: own)
    return own


@pytest.fixture(autouse=True)
def _older_objects_frozen():
    """Let the checks for leaks search only what the test made, and not every imported module."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def viewer(make_napari_viewer):
    viewer = make_napari_viewer()
    manager = npe2.PluginManager.instance()
    if "napari-tv" not in manager:
        manager.register("napari-tv")
    yield viewer
    # A panel that a test has removed would else pass for a leak, whenever the collector is late.
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()


@pytest.fixture
def tool(viewer):
    """Open a widget through the manifest, as the Plugins menu does."""
    return lambda name: viewer.window.add_plugin_dock_widget("napari-tv", name)[1]


@pytest.fixture
def finish(qtbot):
    """Wait for a panel's work to end, and return its status line."""

    def wait(panel):
        qtbot.waitUntil(lambda: not panel.runner.busy, timeout=120_000)
        return panel.runner.status.text()

    return wait


@pytest.fixture
def run(finish):
    """Fill in a panel's fields, press Run, and return the status line."""

    def press(panel, **values):
        for name, value in values.items():
            panel.fields[name].value = value
        panel.runner.button.click()
        return finish(panel)

    return press


@pytest.fixture
def settled(qtbot):
    """Wait for a panel's preview."""
    return lambda panel: qtbot.waitUntil(lambda: not panel.preview.busy, timeout=120_000)


@pytest.fixture
def canvas(viewer, qtbot):
    """Open the window at a laptop's size. Return a function that gives the canvas's pixels."""
    viewer.show()
    viewer.window.resize(1366, 768)
    qtbot.wait(50)

    def pixels():
        qtbot.wait(10)
        return viewer.screenshot(flash=False)[..., :3].astype(int)

    return pixels
