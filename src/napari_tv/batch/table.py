"""The table of a folder run: each file's outcome, values and findings."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.core.tasks.registry import task_named
from napari_tv.io.safety import exclusive
from napari_tv.io.tables import as_cell, write_csv
from napari_tv.pipeline.recipe import Recipe

NAME = "napari-tv-table.csv"
_FIRST_COLUMNS = ("File", "Outcome")
_FAR = 2.0  # the factor on the median noise beyond which a file is pointed out; set by hand


def values_of(recipe: Recipe) -> dict[str, str | float]:
    """Return the values that a file's run had, by column. Those of channels share a cell."""
    row = {}
    for count, step in enumerate(recipe.steps, 1):
        prefix = f"{count}. {step.task}: " if recipe.before else ""
        for name, value in task_named(step.task).pinned(step.parameters).items():
            row[prefix + name] = cell(value)
    return row


def cell(value: str | float | list[str] | list[float]) -> str | float:
    """Return a number or a word as it is, and several with spaces between them."""
    if not isinstance(value, list):
        return value
    if len(value) == 1:
        return value[0]
    return " ".join(f"{entry:.6g}" if isinstance(entry, float) else str(entry) for entry in value)


def outliers(rows: Sequence[dict[str, str | float]]) -> dict[str, str]:
    """Return a sentence for each file whose noise, in any channel, is far from that of the rest."""
    noise = {str(row["File"]): np.array(str(row.get("Noise", "")).split(), float) for row in rows}
    sentences = {}
    for channel_count in {len(levels) for levels in noise.values()} - {0}:
        alike = {name: levels for name, levels in noise.items() if len(levels) == channel_count}
        median = np.median(list(alike.values()), axis=0)
        if len(alike) <= 2 or not median.all():
            continue
        for name, levels in alike.items():
            ratio = max(levels / median, key=_factor_from_one)
            if not 1 / _FAR <= ratio <= _FAR:
                sentences[name] = (
                    f"{name}: its noise is far from the rest, {ratio:.2g} times the median. "
                    "Check that it was taken as they were."
                )
    return sentences


def _factor_from_one(ratio: float) -> float:
    """Return a ratio or its inverse, whichever is larger. That of 0 is merely very large."""
    return max(ratio, 1 / (ratio or 1e-9))


def write(folder: Path, rows: Sequence[dict[str, str | float]]) -> None:
    """Write the table, unless it says that already. The rows of other runs' files stay."""
    if _merged(folder / NAME, rows):  # a finished folder may be read-only
        with exclusive(folder / NAME, patience=10):
            if table := _merged(folder / NAME, rows):
                write_csv(folder / NAME, table)


def _merged(path: Path, rows: Sequence[dict[str, str | float]]) -> list[dict[str, str | float]]:
    """Return the whole table with some new rows, or nothing if that changes nothing."""
    earlier: list[dict[str, str | float]] = []
    if path.exists():
        lines = path.read_text("utf-8-sig", "replace").splitlines(keepends=True)
        earlier = [dict(row) for row in csv.DictReader(lines)]
        if earlier and not set(_FIRST_COLUMNS) <= earlier[0].keys():
            raise InputError(f"{path} is not a table of ours, so it was left as it is.")
    by_file = {row["File"]: row for row in earlier} | {as_cell(row["File"]): row for row in rows}
    far = outliers(list(by_file.values()))
    table = [
        row | {"Unusual": "noise far from the rest" if row["File"] in far else ""}
        for row in by_file.values()
    ]
    return table if _as_text(table) != _as_text(earlier) else []


def _as_text(rows: list[dict[str, str | float]]) -> list[dict[str, str]]:
    """Return rows as they read back from the file, without their empty cells."""
    return [
        {column: str(as_cell(value)) for column, value in row.items() if value not in ("", None)}
        for row in rows
    ]
