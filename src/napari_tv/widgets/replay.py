"""A panel's menu for repeating a run: as a script, or from a recipe."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtWidgets import QApplication

from napari_tv.core.errors import InputError
from napari_tv.io.recipes import read_recipe, write_recipe
from napari_tv.viewer import replay
from napari_tv.viewer.layers import KEY, is_layer
from napari_tv.widgets import dialogs

if TYPE_CHECKING:
    from napari_tv.widgets.panel import Panel

_KINDS = "Recipe (*.json)"


class Replay:
    """Adds its entries to the panel's menu.

    Attributes
    ----------
    last
        The layer and the keywords of the last run, with the very slice that it took.
    """

    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        self.last: tuple[Any, dict[str, Any]] | None = None
        panel.runner.offer("Copy as Python", self.copy)
        panel.runner.offer(
            "Save the settings as a recipe…",
            lambda: self.save(dialogs.save_as(panel, "recipe.json", _KINDS)),
        )
        panel.runner.offer("Load a recipe…", lambda: self.load(dialogs.file(panel, _KINDS)))

    def copy(self) -> None:
        """Put a script for the last run on the clipboard."""
        if self.last is None:
            raise InputError("Press Run first; the script repeats the last run.")
        QApplication.clipboard().setText(
            replay.script(self.last[0], self._panel.task, self.last[1])
        )
        self._panel.runner.say("Copied. Paste it into napari's console, or into a file.")

    def save(self, path: Path | None) -> None:
        """Write the form's settings."""
        if path:
            write_recipe(path, replay.recipe(self._panel.task, self._panel.keywords()))
            self._panel.runner.say(f"Saved {path}.")

    def load(self, path: Path | None) -> None:
        """Fill in the form. What the recipe does not mention goes back to its default."""
        if not path:
            return
        panel, recipe = self._panel, read_recipe(path)
        given = dict(recipe.parameters)
        theirs = {name: given.pop(name, "rof1") for name in panel.fixed}
        if recipe.task != panel.task or theirs != panel.fixed:
            tool = recipe.task if recipe.task != panel.task else f"the model {theirs['model']}"
            raise InputError(f"{path.name} is for another tool: {tool}.")
        notes = []
        for name, value in list(given.items()):
            try:
                given[name] = self._as_layer(name, value)
            except InputError as error:
                notes.append(f"The {error}")
                del given[name]
        unused = panel.fill_in(given)
        if unused:
            notes.append(f"Not set here: {', '.join(unused)}.")
        panel.runner.say(" ".join([f"Loaded {path.name}.", *notes]), problem=bool(notes))

    def _as_layer(self, name: str, value: Any) -> Any:
        viewer = self._panel.viewer
        found = replay.resolved(viewer, name, value)
        if isinstance(value, dict) and "values" in value and not is_layer(found):
            notes = {KEY: {"role": name}}
            return viewer.add_image(
                np.array(found, float),
                name=value.get("layer", name),
                visible=False,
                metadata=notes,
                rgb=False,
            )
        return found
