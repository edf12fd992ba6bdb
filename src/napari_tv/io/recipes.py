"""Recipes: a task and its settings, in a file of JSON. They are data, and are never executed."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.version import __version__
from napari_tv.io import older_releases
from napari_tv.io.safety import PathLike, reading, replacing
from napari_tv.pipeline.recipe import InputEntry, Recipe, first_choice, with_inputs

FORMAT = "napari-tv recipe"
VERSION = 2
_STEP_FIELDS = ("task", "parameters", "defaults")


def read_recipe(path: PathLike) -> Recipe:
    """Read a recipe, in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    path = Path(path)
    with reading(path):
        content = _parsed(path.read_bytes())
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise InputError(f"its field format is not {FORMAT!r}, so it is no recipe.")
        version = checks.whole("version", content.pop("version", None))
        if version > VERSION:
            raise InputError(f"version is {version}; upgrade napari-tv to read it.")
        recipe = _read_chain(**content)
        if version == 1:
            recipe = older_releases.from_version_1(recipe, path)
        return older_releases.with_former_models(recipe)


def read_recipe_for_files(path: Path) -> Recipe:
    """Read a recipe, with full paths for the files that it names relative to its own folder."""
    return read_recipe(path).map_steps(partial(_with_absolute_paths, path.parent))


def _with_absolute_paths(folder: Path, step: Recipe) -> Recipe:
    """Return a step whose files, which lie relative to a folder, have full paths."""

    def located(_: str, entry: InputEntry) -> InputEntry:
        if "file" not in entry:
            return entry
        return entry | {"file": str((folder / entry["file"]).absolute())}

    return Recipe(step.task, with_inputs(step.parameters, located))


def _parsed(text: bytes) -> object:
    """Return what some JSON holds, or say in which line it is wrong."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise InputError("its text is not Unicode; save it as UTF-8.") from error
    except json.JSONDecodeError as error:
        line = error.doc.split("\n")[error.lineno - 1].strip()
        raise InputError(f"line {error.lineno} is not JSON ({error.msg}): {line:.80}") from error


def from_data(content: dict[str, Any]) -> Recipe:
    """Return the recipe in parsed JSON. A default that has since changed stays as it was."""
    return older_releases.with_former_models(_read_chain(**content))


def _read_chain(
    before: object = (), release: object = "", note: object = "", **last: Any
) -> Recipe:
    """Return the recipe with some stored fields; those of its last step stand at the top."""
    if not isinstance(before, list | tuple) or not all(isinstance(step, dict) for step in before):
        raise InputError(f"before is {before!r:.60}; give a list of steps.")
    steps = []
    for count, step in enumerate(before, 1):
        try:
            steps.append(_read_step(_STEP_FIELDS, **step))
        except InputError as error:
            message = Message("In step {count} of before: {cause}", count=count, cause=error)
            raise InputError(message) from None
    steps.append(_read_step((*_STEP_FIELDS, "before", "release", "note"), **last))
    return Recipe.chain(steps, str(release), str(note))


def _read_step(allowed: tuple[str, ...], /, **fields: Any) -> Recipe:
    """Return a stored step, with those of its defaults that are no longer the ones in force."""
    for name in fields:
        checks.choice("A field", name, allowed)
    step = Recipe(fields.get("task", ""), fields.get("parameters", {}))
    defaults_then = Recipe(step.task, fields.get("defaults", {})).parameters
    task = task_named(step.task)
    chosen = first_choice(task, step.parameters)
    changed = {
        name: value
        for name, value in defaults_then.items()
        if value != chosen.get(name, task.parameters[name].default)
    }
    return step.with_defaults(**changed)


def as_data(recipe: Recipe) -> dict[str, Any]:
    """Return a recipe for JSON, with this release and every default that is in force."""
    steps = []
    for step in recipe.steps:
        task = task_named(step.task)
        defaults = task.defaults(step.parameters) | first_choice(task, step.parameters)
        steps.append({"task": step.task, "parameters": step.parameters, "defaults": defaults})
    *before, last = steps
    optional = {"note": recipe.note, "before": before}
    return {"release": __version__, **{key: x for key, x in optional.items() if x}, **last}


def as_json(content: object, indent: int | None = None) -> str:
    """Return plain data, which may hold numpy's numbers, as text."""
    return json.dumps(
        content, indent=indent, allow_nan=False, default=lambda x: np.asarray(x).tolist()
    )


def write_recipe(path: PathLike, recipe: Recipe) -> None:
    """Write a recipe. An existing file is replaced only when the new one is whole."""
    text = as_json({"format": FORMAT, "version": VERSION, **as_data(recipe)}, indent=2)
    with replacing(Path(path)) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Return the fields of a JSON object, and refuse one that is there twice."""
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the field {repeated[0]} is there twice; keep one.")
    return dict(pairs)
