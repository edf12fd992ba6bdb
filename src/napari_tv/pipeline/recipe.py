"""A task with its settings, as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import AnyTask
from napari_tv.pipeline.image import Image


@dataclass(frozen=True)
class Recipe:
    """A task and its keywords, for ``tv.apply(viewer, layer, task, **parameters)``.

    Attributes
    ----------
    before
        In a chain, the steps that come first. ``tv.apply(viewer, layer, recipe)`` runs them all.
    release
        The version of napari-tv that wrote it, if it was read from a file that says.
    note
        Words for whoever loads it, such as that it cannot repeat the run that it was saved from.
    """

    task: str
    parameters: dict[str, Any]
    before: tuple["Recipe", ...] = ()
    release: str = field(default="", compare=False)
    note: str = field(default="", compare=False)

    @classmethod
    def chain(cls, steps: Sequence["Recipe"], release: str = "", note: str = "") -> "Recipe":
        """Return the recipe that runs some others in turn."""
        *before, last = (step for recipe in steps for step in recipe.steps)
        return cls(last.task, last.parameters, tuple(before), release, note)

    @property
    def steps(self) -> list["Recipe"]:
        """The single steps of the chain, in their order."""
        earlier = [step for recipe in self.before for step in recipe.steps]
        return [*earlier, Recipe(self.task, self.parameters)]

    def map_steps(self, change: Callable[["Recipe"], "Recipe"]) -> "Recipe":
        """Return the chain with ``change(step)`` in the place of each step."""
        return Recipe.chain([change(step) for step in self.steps], self.release, self.note)

    def changed(self, change: Callable[[AnyTask, dict[str, Any]], dict[str, Any]]) -> "Recipe":
        """Return the chain with ``change(task, parameters)`` as the parameters of each step."""
        return self.map_steps(
            lambda step: Recipe(step.task, change(task_named(step.task), step.parameters))
        )

    def with_values(self, /, **values: object) -> "Recipe":
        """Return the recipe with some parameters of its last step set."""
        return replace(self, parameters=self.parameters | values)

    def with_defaults(self, /, **values: object) -> "Recipe":
        """Return the recipe with values for parameters that its last step leaves out."""
        return replace(self, parameters=values | self.parameters)

    def without(self, *names: str) -> "Recipe":
        """Return the recipe with some parameters of its last step left out."""
        kept = {name: value for name, value in self.parameters.items() if name not in names}
        return replace(self, parameters=kept)

    def __post_init__(self) -> None:
        """Refuse an unknown task, and parameters that it does not declare or that are invalid."""
        declared = task_named(self.task).parameters
        if not isinstance(self.parameters, dict):
            raise InputError(f"parameters is {self.parameters!r:.60}; give names and values.")
        for name, value in self.parameters.items():
            parameter = declared[checks.choice("A field of parameters", name, declared)]
            parameter.check(f"parameters.{name}", value)


def first_choice(task: AnyTask, parameters: dict[str, Any]) -> dict[str, str]:
    """Return the model or noise model that a run gets because its parameters leave that open.

    Widgets, `tv.apply`, recipes and commands all ask here, and so give the same pixels. A value
    of ``"auto"`` or None leaves as much open as no value. But a PSF that is "auto" is to be found,
    where without one the file's optics would be taken.
    """
    typed = {
        name: value
        for name, value in parameters.items()
        if not _is_left_open(value) or (task.holds(name) == "psf" and value is not None)
    }
    choice = task.first_choice(typed)
    return {name: value for name, value in choice.items() if name not in parameters}


def _is_left_open(value: object) -> bool:
    """Whether a value is None, or is "auto" for every channel."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_left_open, value))
    return value is None or (isinstance(value, str) and value == "auto")


def with_first_choice(step: Recipe) -> Recipe:
    """Return a step that names its `first_choice`."""
    return step.with_defaults(**first_choice(task_named(step.task), step.parameters))


class InputEntry(TypedDict, total=False):
    """What stands for an array in a recipe: a layer's name, a file's path, or the values."""

    layer: str
    file: str
    values: list[Any]
    axes: str
    spacing: list[float]
    unit: str


def is_input(value: object) -> bool:
    """Whether a parameter's value stands for an array: a layer, a file, or its values."""
    return isinstance(value, dict) and bool(value.keys() & {"layer", "file", "values"})


def with_inputs(
    parameters: dict[str, Any],
    change: Callable[[str, Any], object],
    which: Callable[[object], bool] = is_input,
) -> dict[str, Any]:
    """Return the parameters with ``change(name, entry)`` for each input, in lists too.

    `which` tells whether a value is an input.
    """

    def changed(name: str, value: object) -> object:
        if isinstance(value, list | tuple) and any(map(which, value)):
            return [changed(name, entry) for entry in value]
        return change(name, value) if which(value) else value

    return {name: changed(name, value) for name, value in parameters.items()}


def as_entry(image: Image) -> InputEntry:
    """Return a small image, such as a PSF, as an input that travels in its recipe."""
    grey = image.grey()
    entry = InputEntry(values=checks.lazy_array("psf", grey.data)[...].astype(float).tolist())
    if "C" in grey.axes:
        entry["axes"] = grey.axes
    if grey.is_sized:
        entry["spacing"] = list(grey.sides)
        entry["unit"] = grey.unit
    return entry


def found_entries(channels: Sequence[ChannelSettings[Any]]) -> dict[str, object]:
    """Return the inputs that runs on the channels of one image have found, as a recipe holds them.

    That is one entry for a single channel, and else a list.
    """
    entries: dict[str, object] = {}
    for name in channels[0].found_inputs():
        arrays = [array for settings in channels for array in settings.found_inputs()[name]]
        listed = [InputEntry(values=array.tolist()) for array in arrays]
        entries[name] = listed if len(listed) > 1 else listed[0]
    return entries


def from_entry(name: str, entry: InputEntry) -> Image:
    """Return the image whose values an input holds, with its axes and pixel size."""
    values = np.asarray(checks.lazy_array(name, entry["values"]))
    axes = checks.letters(f"{name}.axes", entry["axes"]) if "axes" in entry else ""
    sides = entry.get("spacing", [1] * values.ndim)
    spacing = [checks.number(f"{name}.spacing", side) for side in sides]
    if (axes and len(axes) != values.ndim) or len(spacing) != values.ndim:
        raise InputError(
            Message(
                "{name:keyword} has {count} axes; give axes and spacing for as many.",
                name=name,
                count=values.ndim,
            )
        )
    unit = str(entry.get("unit", ""))
    return Image(
        values,
        Image.of(values, axes).axes,
        tuple(spacing),
        (0.0,) * values.ndim,
        (unit,) * values.ndim,
    )
