"""Recipes: a task and its settings, in a file of JSON. They are data, and are never executed."""

import json
from pathlib import Path

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.io.safety import PathLike, reading, replacing
from napari_tv.pipeline.recipe import Recipe

FORMAT, VERSION = "napari-tv recipe", 1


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
        for name in content:
            checks.choice("A field", name, ("format", "version", "task", "parameters"))
        return Recipe(content.get("task", ""), content.get("parameters", {}))


def write_recipe(path: PathLike, recipe: Recipe) -> None:
    """Write a recipe. An existing file is replaced only when the new one is whole."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "task": recipe.task,
        "parameters": recipe.parameters,
    }
    text = json.dumps(content, indent=2, allow_nan=False, default=lambda x: np.asarray(x).tolist())
    with replacing(Path(path)) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the field {repeated[0]} is there twice; keep one.")
    return dict(pairs)
