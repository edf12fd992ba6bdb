"""All that recognises what older releases stored, and gives it the meaning that it had.

Two releases called themselves 0.1.0, and wrote recipes of version 1. Release 0.2.0 wrote version 2,
with its own number and its defaults. A folder run's record had one line in the first release, two
in the second, and has had three since. Up to 0.8.0 a folder's table had no record of its own.
"""

import ast
import codecs
import csv
import io
import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_tv.core.psf.optics import is_optics
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import AnyTask
from napari_tv.io import formats
from napari_tv.io.safety import RECORDS
from napari_tv.io.tables import Row
from napari_tv.pipeline.recipe import Recipe, first_choice

# Recipes of these took the function's default for a model or noise model that they did not name.
# Those of 0.1.0 name no release, and neither do those that were written by hand.
_BEFORE_FIRST_CHOICE = ("", "0.1.0", "0.2.0")
_OUTCOMES = ("done", "failed", "skipped")
_ROWS_AS_IN_FIJI = (0, 9)  # the release since which a DeltaVision file is read top row first
_CLOCK_STEP_NS = 2 * 10**9  # FAT, the coarsest file system, keeps times to 2 seconds


# Recipes


def with_former_models(recipe: Recipe) -> Recipe:
    """Return a stored recipe with the model and noise model that its release took for granted."""
    if recipe.release not in _BEFORE_FIRST_CHOICE:
        return recipe
    return recipe.map_steps(_with_function_defaults)


def _with_function_defaults(step: Recipe) -> Recipe:
    """Return a step that names the function's default for all that would now be chosen."""
    task = task_named(step.task)
    chosen_now = first_choice(task, step.parameters)
    return step.with_defaults(**{name: task.parameters[name].default for name in chosen_now})


def from_version_1(recipe: Recipe, path: Path) -> Recipe:
    """Return a recipe of version 1 with the defaults of the release that wrote it to a path."""
    if _is_of_first_release(recipe, path):
        return recipe.map_steps(_as_in_first_release)
    return recipe


def _is_of_first_release(recipe: Recipe, path: Path) -> bool:
    """Whether the first release wrote a recipe of version 1, beside a result.

    Only the second added the model to the numbers that it found, and a second line to its record.
    """
    numbers = {name for name, value in recipe.parameters.items() if isinstance(value, int | float)}
    result = path.with_name(path.name.removesuffix(".recipe.json"))
    is_beside_result = result != path and formats.ending_of(result) in formats.FORMATS
    if "model" not in recipe.parameters:
        return "weight" in numbers and (is_beside_result or "damping" in numbers)
    record = path.parent / RECORDS / result.name
    return is_beside_result and record.is_file() and b"\n" not in record.read_bytes()


def _as_in_first_release(step: Recipe) -> Recipe:
    """Return a step with the defaults of the first release, where the second changed them."""
    task = task_named(step.task)
    if "bad_pixels" in task.parameters and task.parameters["bad_pixels"].default:
        step = step.with_defaults(bad_pixels=[])
    return step if task.takes_kspace else step.with_defaults(short_axes="depth")


def has_foreign_batch_axes(
    axes: str, scope: str | None, batch_axes: list[int] | None, separate_axis: int | None
) -> bool:
    """Whether a step's `batch_axes` are those of another image than the file with these `axes`.

    The widgets of 0.1.0 saved their own layer's batch axes along with the scope. They are foreign
    if they would smooth along what the file's header calls time or channels.
    """
    if scope is None or batch_axes is None or "Q" in axes:
        return False
    time_and_channels = {axis for axis, letter in enumerate(axes) if letter in "TC"}
    return not time_and_channels <= {*batch_axes, separate_axis}


# Folder runs


def settings_of_short_record(asked: Recipe, *, lists_files: bool) -> Recipe:
    """Return the settings with which a run of 0.1.0 began. Its records do not hold them."""
    settings = asked if lists_files else asked.map_steps(_as_in_first_release)
    return with_former_models(replace(settings, release="0.1.0"))


def is_newer_than_record(modified_ns: int, record: Path) -> bool:
    """Whether a result was changed after a record of one line, which was written last."""
    return modified_ns > record.stat().st_mtime_ns + _CLOCK_STEP_NS


def former_requests(asked: Recipe, began_with: Recipe | None) -> Iterator[Recipe]:
    """Yield the recipes that an older release may have made of the same command or form.

    A record holds the hash of one of them. `began_with` are the record's settings, if it has any.
    """
    if "scope" in asked.parameters and "batch_axes" not in asked.parameters:
        for count in range(4):  # the widgets of 0.1.0 always listed them
            for axes in itertools.combinations(range(3), count):
                yield asked.with_values(batch_axes=list(axes))
    if (as_widefield := asked.changed(_with_widefield_by_default)) != asked:
        yield from (as_widefield, *former_requests(as_widefield, began_with))
    if began_with is None:
        began_with = settings_of_short_record(asked, lists_files=True)
    if began_with.release not in _BEFORE_FIRST_CHOICE or len(began_with.steps) != len(asked.steps):
        return
    forms_of_each_step = map(_forms_before_migration, asked.steps, began_with.steps)
    for steps in itertools.product(*forms_of_each_step):
        yield Recipe.chain(steps)
    yield _with_former_scopes(asked, began_with)


def _with_widefield_by_default(_: AnyTask, parameters: dict[str, Any]) -> dict[str, Any]:
    """Return parameters as flags gave them up to 0.4.0: optics of no kind were a widefield's."""
    return {
        name: {"shape": "widefield"} | value
        if name in ("psf", "optics") and is_optics(value)
        else value
        for name, value in parameters.items()
    }


def _forms_before_migration(step: Recipe, began_with: Recipe) -> Iterator[Recipe]:
    """Yield a step, and that step without what `with_former_models` may have added to it."""
    yield step
    for name in step.parameters:
        bare = step.without(name)
        added = _with_function_defaults(bare).parameters.get(name)
        if added is None or added != step.parameters[name]:
            continue
        # A command that named no model chose one, and that is another run.
        if set(np.ravel(began_with.parameters.get(name, added))) == {added}:
            yield bare


def _with_former_scopes(asked: Recipe, began_with: Recipe) -> Recipe:
    """Return a chain that was tried on one slice as 0.2.0 made it: with later steps on "all"."""
    steps = []
    follows_slice = False
    for step, former in zip(asked.steps, began_with.steps, strict=True):
        is_slice = step.parameters.get("scope") == "slice"
        if follows_slice and is_slice:
            scope = former.parameters.get("scope")
            step = step.with_values(scope=scope) if scope else step.without("scope")
        steps.append(step)
        follows_slice = follows_slice or is_slice
    return Recipe.chain(steps)


def step_of_begun_tiles(task: str, noted: str, read_recipe: Callable[[], Recipe]) -> Recipe:
    """Return the automatic values with which 0.1.0 began some tiles.

    The second release `noted` them after the run's hash, as a Python literal. The first noted
    nothing, and kept them in the recipe beside the result.
    """
    if noted:
        return Recipe(task, ast.literal_eval(noted))
    return Recipe(task, task_named(task).pinned(read_recipe().parameters))


def tiles_mark(source: Path) -> str:
    """Return what ends the identity of an input's tiles, so that mirrored ones are solved again."""
    return " top row first" if formats.format_of(source) == "deltavision" else ""


def is_mirrored(source: Path, release: str) -> bool:
    """Whether a release has written an input's result upside down against today's."""
    numbers = tuple(int(part) for part in release.split(".")[:2] if part.isdigit())
    return formats.format_of(source) == "deltavision" and numbers < _ROWS_AS_IN_FIJI


def rows_of_table(content: bytes) -> list[Row]:
    """Return the files' rows in a folder's table, which a spreadsheet may have saved since."""
    lines = io.StringIO(_decoded(content), newline="").readlines()
    first = next((place for place, line in enumerate(lines) if "Outcome" in line), None)
    if first is None:
        return []
    delimiter = max(",;\t", key=lines[first].count)
    rows = []
    with suppress(csv.Error):  # the rows before the fault are kept
        for cells in csv.DictReader(lines[first:], delimiter=delimiter, restval=""):
            if cells.get("File") and cells.get("Outcome") in _OUTCOMES:
                rows.append({column: _value(column, x) for column, x in cells.items() if column})
    return rows


def _decoded(content: bytes) -> str:
    """Return the text of a table in Unicode, or else in the code page of western Windows."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _value(column: str, text: str) -> str | float:
    """Return a cell without the quote that kept it from being a formula; a number as one."""
    if text.startswith("'") and text[1:].lstrip()[:1] in ("=", "+", "-", "@"):
        text = text[1:]
    if column != "File" and text.startswith("-"):  # as text, it would get that quote
        with suppress(ValueError):
            return int(text) if text[1:].isdigit() else float(text)
    return text
