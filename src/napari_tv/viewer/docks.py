"""Opening one of our widgets as the Plugins menu does."""

from typing import Any

import npe2


def open_tool(viewer: Any, name: str) -> Any:
    """Return a widget, docked under the title by which that menu knows it."""
    manager, title = npe2.PluginManager.instance(), f"{name} (Total Variation)"
    if title not in viewer.window.dock_widgets:
        offered = manager.get_manifest("napari-tv").contributions.widgets or ()
        command = next(widget.command for widget in offered if widget.display_name == name)
        viewer.window.add_dock_widget(manager.commands.execute(command, (viewer,)), name=title)
    return viewer.window.dock_widgets[title]
