"""The table of a folder run: each file's outcome, values and findings."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.tasks.registry import task_named
from napari_tv.io.safety import exclusive
from napari_tv.io.tables import as_cell, write_csv
from napari_tv.pipeline.recipe import Recipe

NAME = "napari-tv-table.csv"
_FIRST = ("File", "Outcome")
_FAR = 2.0  # a factor on the median noise


def values_of(recipe: Recipe) -> Keywords:
    """Return the values that a file's run had, by column. Those of channels share a cell."""
    row = {}
    for count, step in enumerate(steps := recipe.steps, 1):
        prefix = f"{count}. {step.task}: " if steps[1:] else ""
        for name, value in task_named(step.task).pinned(step.parameters).items():
            row[prefix + name] = cell(value)
    return row


def cell(value: object) -> object:
    """Return a number or a word as it is, and several with spaces between them."""
    if not isinstance(value, list):
        return value
    return (
        value[0]
        if len(value) == 1
        else " ".join(f"{x:.6g}" if isinstance(x, float) else str(x) for x in value)
    )


def outliers(rows: Sequence[Keywords]) -> dict[str, str]:
    """Return a sentence for each file whose noise, in any channel, is far from that of the rest."""
    levels = {x["File"]: np.array(str(x.get("Noise", "")).split(), float) for x in rows}
    found = {}
    for count in {len(own) for own in levels.values()} - {0}:
        alike = {name: own for name, own in levels.items() if len(own) == count}
        usual = np.median(list(alike.values()), axis=0)
        for name, own in alike.items() if len(alike) > 2 and usual.all() else ():
            ratio = max(own / usual, key=lambda x: max(x, 1 / (x or 1e-9)))
            if not 1 / _FAR <= ratio <= _FAR:
                found[name] = (
                    f"{name}: its noise is far from the rest, {ratio:.2g} times the median. "
                    "Check that it was taken as they were."
                )
    return found


def write(folder: Path, rows: Sequence[Keywords]) -> None:
    """Write the table, unless it says that already. The rows of other runs' files stay."""
    if _merged(folder / NAME, rows):  # a finished folder may be read-only
        with exclusive(folder / NAME, patience=10):
            if table := _merged(folder / NAME, rows):
                write_csv(folder / NAME, table)


def _merged(path: Path, rows: Sequence[Keywords]) -> list[Keywords]:
    """Return the whole table with some new rows, or nothing if that changes nothing."""
    earlier = []
    if path.exists():
        earlier = list(csv.DictReader(path.read_text("utf-8-sig", "replace").splitlines(True)))
        if earlier and not set(_FIRST) <= earlier[0].keys():
            raise InputError(f"{path} is not a table of ours, so it was left as it is.")
    by_file = {row["File"]: row for row in earlier} | {as_cell(row["File"]): row for row in rows}
    far = outliers(list(by_file.values()))
    table = [
        row | {"Unusual": "noise far from the rest" if row["File"] in far else ""}
        for row in by_file.values()
    ]
    return table if _as_text(table) != _as_text(earlier) else []


def _as_text(rows: list[Keywords]) -> list[dict[str, str]]:
    return [{k: str(as_cell(x)) for k, x in row.items() if x not in ("", None)} for row in rows]
