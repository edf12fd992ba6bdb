"""Recipes: a task and its settings, in a file of JSON. They are data, and are never executed."""

import json
from pathlib import Path

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.version import __version__
from napari_tv.io import formats
from napari_tv.io.safety import RECORDS, PathLike, reading, replacing
from napari_tv.pipeline.recipe import Recipe, as_in_first_release

FORMAT, VERSION = "napari-tv recipe", 2
_STEP = ("task", "parameters", "defaults")


def read_recipe(path: PathLike) -> Recipe:
    """Read a recipe, in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    path = Path(path)
    with reading(path):
        try:
            content = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
        except UnicodeDecodeError as error:
            raise InputError("its text is not Unicode; save it as UTF-8.") from error
        except json.JSONDecodeError as error:
            line = (error.doc.split("\n")[error.lineno - 1]).strip()
            raise InputError(
                f"line {error.lineno} is not JSON ({error.msg}): {line:.80}"
            ) from error
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError(f"its field format is not {FORMAT!r}, so it is no recipe.")
        if checks.whole("version", content.get("version")) > VERSION:
            raise InputError(f"version is {content['version']}; upgrade napari-tv to read it.")
        recipe = from_data({k: x for k, x in content.items() if k not in ("format", "version")})
        is_first = content["version"] == 1 and _is_of_first_release(path, recipe)
        return recipe.changed(as_in_first_release) if is_first else recipe


def _is_of_first_release(path: Path, recipe: Recipe) -> bool:
    """Whether the first release wrote it beside a result. Both early ones wrote version 1.

    Only the second added the model to the numbers that it found, and a second line to its record.
    """
    found = {k for k, x in recipe.parameters.items() if isinstance(x, int | float)}
    result = path.with_name(path.name.removesuffix(".recipe.json"))
    is_beside = result != path and formats.ending_of(result) in formats.FORMATS
    if "model" not in recipe.parameters:
        return "weight" in found and (is_beside or "damping" in found)
    record = path.parent / RECORDS / result.name
    return is_beside and record.is_file() and b"\n" not in record.read_bytes()


def from_data(content: Keywords) -> Recipe:
    """Undo `as_data`. A default that has changed since the recipe was written stays as it was."""
    last = dict(content)
    before, release = last.pop("before", []), last.pop("release", "")
    if not isinstance(before, list) or not all(isinstance(step, dict) for step in before):
        raise InputError(f"before is {before!r:.60}; give a list of steps.")
    steps = []
    for count, step in enumerate(before, 1):
        try:
            steps.append(_step(step, _STEP))
        except InputError as error:
            raise InputError(f"In step {count} of before: {error}") from None
    return Recipe.chain([*steps, _step(last, (*_STEP, "before", "release"))], str(release))


def _step(content: Keywords, fields: tuple[str, ...]) -> Recipe:
    for name in content:
        checks.choice("A field", name, fields)
    own, then = (Recipe(content.get("task", ""), content.get(name, {})) for name in _STEP[1:])
    declared = task_named(own.task).parameters
    differing = {k: x for k, x in then.parameters.items() if x != declared[k].default}
    return Recipe(own.task, differing | own.parameters)


def as_data(recipe: Recipe) -> Keywords:
    """Return a recipe for JSON, with this release and every default that is in force."""
    *before, last = (
        {
            "task": x.task,
            "parameters": x.parameters,
            "defaults": task_named(x.task).defaults(x.parameters),
        }
        for x in recipe.steps
    )
    return {"release": __version__, **({"before": before} if before else {}), **last}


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
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the field {repeated[0]} is there twice; keep one.")
    return dict(pairs)
