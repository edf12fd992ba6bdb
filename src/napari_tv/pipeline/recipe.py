"""A task with its settings, as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import Task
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
    """

    task: str
    parameters: Keywords
    before: tuple["Recipe", ...] = ()
    release: str = field(default="", compare=False)

    @classmethod
    def chain(cls, steps: Sequence["Recipe"], release: str = "") -> "Recipe":
        """Return the recipe that runs some others in turn."""
        *before, last = (step for recipe in steps for step in recipe.steps)
        return cls(last.task, last.parameters, tuple(before), release)

    @property
    def steps(self) -> list["Recipe"]:
        """Its single steps, in their order."""
        return [*(x for one in self.before for x in one.steps), Recipe(self.task, self.parameters)]

    def changed(self, change: Callable[[Task, Keywords], Keywords]) -> "Recipe":
        """Return it with ``change(task, parameters)`` as the parameters of each step."""
        steps = [Recipe(x.task, change(task_named(x.task), x.parameters)) for x in self.steps]
        return Recipe.chain(steps, self.release)

    def __post_init__(self) -> None:
        declared = task_named(self.task).parameters
        if not isinstance(self.parameters, dict):
            raise InputError(f"parameters is {self.parameters!r:.60}; give names and values.")
        for name, value in self.parameters.items():
            parameter = declared[checks.choice("A field of parameters", name, declared)]
            parameter.check(f"parameters.{name}", value)


def as_in_first_release(task: Task, parameters: Keywords) -> Keywords:
    """Return parameters with the defaults of the first release, where those have since changed."""
    then: Keywords = {} if task.takes_kspace else {"short_axes": "depth"}
    if "bad_pixels" in task.parameters and task.parameters["bad_pixels"].default:
        then["bad_pixels"] = []
    return then | parameters


def is_input(value: object) -> bool:
    """Whether a parameter's value stands for an array: a layer, a file, or its values."""
    return isinstance(value, dict) and bool(value.keys() & {"layer", "file", "values"})


def with_inputs(
    parameters: Keywords,
    change: Callable[[str, Any], object],
    which: Callable[[object], bool] = is_input,
) -> Keywords:
    """Return the parameters with ``change(name, entry)`` for each input, in lists too."""

    def changed(name: str, value: object) -> object:
        if isinstance(value, list | tuple) and any(map(which, value)):
            return [changed(name, entry) for entry in value]
        return change(name, value) if which(value) else value

    return {name: changed(name, value) for name, value in parameters.items()}


def as_entry(image: Image) -> Keywords:
    """Return a small image, such as a PSF, as an input that travels in its recipe."""
    grey = image.grey()
    entry = {"values": checks.lazy_array("psf", grey.data)[...].astype(float).tolist()}
    entry |= {"axes": grey.axes} if "C" in grey.axes else {}
    return entry | ({"spacing": list(grey.sides), "unit": grey.unit} if grey.is_sized else {})


def from_entry(name: str, entry: Keywords) -> Image:
    """Return the image that `as_entry` wrote down."""
    values = np.asarray(checks.lazy_array(name, entry["values"]))
    axes = checks.letters(f"{name}.axes", entry["axes"]) if "axes" in entry else ""
    spacing = [checks.number(f"{name}.spacing", x) for x in entry.get("spacing", [1] * values.ndim)]
    if {len(axes) or values.ndim, len(spacing)} != {values.ndim}:
        raise InputError(f"{name} has {values.ndim} axes; give axes and spacing for as many.")
    unit = str(entry.get("unit", ""))
    return Image(
        values,
        Image.of(values, axes).axes,
        tuple(spacing),
        (0.0,) * values.ndim,
        (unit,) * values.ndim,
    )
