"""Opening one of our widgets as the Plugins menu does."""

from typing import Any

import npe2


def open_tool(viewer: Any, name: str) -> Any:
    """Return the widget of a name, and dock it as the Plugins menu would if it is not open."""
    manager = npe2.PluginManager.instance()
    title = f"{name} (Total Variation)"
    if title not in viewer.window.dock_widgets:
        offered = manager.get_manifest("napari-tv").contributions.widgets or ()
        command = next(widget.command for widget in offered if widget.display_name == name)
        viewer.window.add_dock_widget(manager.commands.execute(command, (viewer,)), name=title)
    return viewer.window.dock_widgets[title]
