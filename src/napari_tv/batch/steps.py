"""A recipe's steps made ready for a file: with their inputs read, and laid on its image or scan."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import AnyTask
from napari_tv.io import formats, images, kspace, older_releases
from napari_tv.pipeline.chain import step_for
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.recipe import InputEntry, Recipe, from_entry, with_inputs
from napari_tv.pipeline.step import Step

Loader = Callable[[], Image | KSpace]


class LoadedStep(NamedTuple):
    """A step's task, and its keywords with the files that they name read."""

    task: AnyTask
    keywords: dict[str, Any]

    @classmethod
    def of(cls, task: AnyTask, parameters: Mapping[str, object]) -> "LoadedStep":
        """Read the inputs among some parameters, and drop those that are only for display."""
        for_display = task.used_by("display", parameters)
        given = {
            name: value
            for name, value in parameters.items()
            if value is not None and name not in for_display
        }
        for name in task.used_by("layers", given):
            template = "{name:keyword} is for layers in the viewer; take it out of the recipe."
            raise InputError(Message(template, name=name))
        return cls(task, with_inputs(given, partial(_read_input, task)))

    def on(self, source: Image | KSpace) -> Step:
        """Return the step on a file's image or scan, or on what the steps before made of that."""
        keywords = dict(self.keywords)
        if isinstance(source, Image) and not self.task.takes_kspace:
            axes = (keywords.get(name) for name in ("scope", "batch_axes", "separate_axis"))
            if older_releases.has_foreign_batch_axes(source.axes, *axes):
                del keywords["batch_axes"]
        return step_for(source, self.task, keywords)


def loaded_step(step: Recipe) -> LoadedStep:
    """Return one step of a recipe with its inputs read."""
    return LoadedStep.of(task_named(step.task), step.parameters)


def _read_input(task: AnyTask, name: str, entry: InputEntry) -> Image | KSpace | None:
    """Return the array that a recipe's input stands for."""
    if "values" in entry:
        return from_entry(name, entry)
    if "file" not in entry:
        template = "{name:keyword} is the layer {layer!r}; {advice}."
        advice = Phrase.GIVE_AS_A_FILE
        raise InputError(Message(template, name=name, layer=entry["layer"], advice=advice))
    if task.holds(name) == "trajectory":
        return None  # it is read with the scan
    read = kspace.read_companion if task.holds(name) == "kspace" else images.read_image
    return read(Path(entry["file"]))


def scan_in(path: Path, task: AnyTask, parameters: Mapping[str, Any]) -> Loader | None:
    """Return what reads a file as k-space for a step, or None if the file is to be an image."""
    is_image = formats.format_of(path) is not None
    if not task.takes_kspace or (is_image and not kspace.is_kspace(path)):
        return None
    given = {name: parameters.get(name) for name in ("coil_axis", "batch_axes", "shape")}
    given |= task.used_by("reader", parameters)
    if isinstance(trajectory := parameters.get("trajectory"), dict):
        given["trajectory"] = trajectory.get("file")
    roles = {name: value for name, value in given.items() if value is not None}
    return partial(kspace.read_kspace, path, **roles)
