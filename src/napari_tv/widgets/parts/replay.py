"""A panel's menu for repeating a run: as a script, in words for a paper, or from a recipe."""

from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QApplication

from napari_tv.core.errors import InputError
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.types import Keywords
from napari_tv.io.recipes import read_recipe, write_recipe
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import with_inputs
from napari_tv.viewer import replay
from napari_tv.viewer.files import image_layer
from napari_tv.viewer.layers import KEY, is_layer, notes_of
from napari_tv.viewer.methods import methods_text
from napari_tv.viewer.relations import is_among
from napari_tv.viewer.script import script
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.form import TaskForm

_KINDS = "Recipe (*.json)"


class Replay:
    """Adds its entries to the panel's menu.

    Attributes
    ----------
    last
        The layers and the keywords of the last run, with the very slice that it took.
    """

    def __init__(self, panel: TaskForm) -> None:
        self._panel, self._report, self._said = panel, "", ""
        self.last: tuple[list[Layer], Keywords] | None = None
        panel.runner.offer("Copy as Python", self.copy)
        panel.runner.offer("Copy the methods text", self.copy_methods)
        panel.runner.offer(
            "Save the settings as a recipe…",
            lambda: self.save(dialogs.save_as(panel, "recipe.json", _KINDS)),
        )
        panel.runner.offer("Load a recipe…", lambda: self.load(dialogs.file(panel, _KINDS)))

    def copy(self) -> None:
        """Put a script for the last run on the clipboard."""
        if self.last is None:
            raise InputError("Press Run first; the script repeats the last run.")
        panel, (layers, keywords) = self._panel, self.last
        if not all(
            is_among(x, panel.viewer.layers) for x in (*layers, *keywords.values()) if is_layer(x)
        ):
            raise InputError("A layer of the last run has been removed; press Run again.")
        text, lacking = script(panel.viewer, layers, panel.task.name, keywords)
        words = ", or into a file."
        if lacking:
            words = f". As a file it cannot run, since {lacking[0]!r} was not opened from a file."
        self._to_clipboard(text, f"Paste it into napari's console{words}")

    def copy_methods(self) -> None:
        """Put the last run's settings and citations on the clipboard, in sentences."""
        if not self._panel.finished:
            raise InputError("Press Run first; the methods text describes the last run.")
        self._to_clipboard(methods_text(self._panel.finished), "Paste it into your manuscript.")

    def _to_clipboard(self, text: str, advice: str) -> None:
        """Copy a text, and say so below the run's own report."""
        QApplication.clipboard().setText(text)
        runner = self._panel.runner
        if runner.status.text() != self._said:
            self._report = runner.status.text()
        self._said = f"{self._report}\nCopied. {advice}".lstrip()
        runner.say(self._said)

    def save(self, path: Path | None) -> None:
        """Write the form's settings."""
        if path:
            panel = self._panel
            write_recipe(path, replay.recipe(panel.viewer, panel.task, panel.keywords()))
            self._panel.runner.say(f"Saved {path}.")

    def load(self, path: Path | None) -> None:
        """Fill in the form. What the recipe does not mention goes back to its default."""
        if not path:
            return
        panel, recipe = self._panel, read_recipe(path)
        given = dict(recipe.parameters)
        theirs = {
            name: given.pop(name, panel.task.parameters[name].default) for name in panel.fixed
        }
        is_same = task_named(recipe.task) is panel.task
        if not is_same or theirs != panel.fixed:
            tool = " ".join(f"the {k} {v}" for k, v in theirs.items()) if is_same else recipe.task
            raise InputError(f"{path.name} is for another tool: {tool}.")
        notes = []
        for name, value in list(given.items()):
            try:
                found = with_inputs({name: value}, self._as_layer)[name]
                given[name] = (
                    found[0] if panel.task.holds(name) and isinstance(found, list) else found
                )
            except InputError as error:
                notes.append(f"The {error}")
                del given[name]
        unused = panel.fill_in(given)
        if unused:
            notes.append(f"Not set here: {', '.join(unused)}.")
        panel.runner.say(" ".join([f"Loaded {path.name}.", *notes]), problem=bool(notes))

    def _as_layer(self, name: str, entry: Keywords) -> Any:
        viewer = self._panel.viewer
        found = replay.resolved(viewer, self._panel.task, name, entry)
        if "values" not in entry or is_layer(found):
            return found
        image = found if isinstance(found, Image) else Image.of(found)
        data, keywords, _ = image_layer(image, entry.get("layer", name))
        look = {"visible": False, "blending": "additive", "colormap": _next_colour(viewer, name)}
        return viewer.add_image(data, **keywords | look | {"metadata": {KEY: {"role": name}}})


def _next_colour(viewer: ViewerModel, role: str) -> str:
    """Return another colour for each layer of a role, so that they count as its channels."""
    colours = ("magenta", "green", "cyan", "yellow", "red", "blue")
    return colours[sum(notes_of(x).get("role") == role for x in viewer.layers) % len(colours)]
