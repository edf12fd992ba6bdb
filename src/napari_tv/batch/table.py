"""The table of a folder run: each file's outcome, values and findings."""

import itertools
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_tv.batch.records import RunRecord
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.tasks.registry import task_named
from napari_tv.io import older_releases
from napari_tv.io.formats import without_ending
from napari_tv.io.safety import RECORDS, exclusive, replacing
from napari_tv.io.tables import Row, as_csv, write_csv
from napari_tv.pipeline.recipe import Recipe

NAME = "napari-tv-table.csv"
_RECORD = "table.json"  # in the hidden folder: the rows, from which the table is written
_FIRST_COLUMNS = ("File", "Outcome")
_FAR = 2.0  # the factor on the median noise beyond which a file is pointed out; set by hand


def values_of(recipe: Recipe) -> Row:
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


def outliers(rows: Sequence[Row]) -> dict[str, str]:
    """Return a sentence for each file whose noise, in any channel, is far from that of the rest."""
    noise = {str(row["File"]): _noise_in(row) for row in rows}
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


def _noise_in(row: Row) -> Array:
    """Return the noise of each channel in a file's row, or none if that cell has no numbers."""
    try:
        return np.array(str(row.get("Noise", "")).split(), float)
    except ValueError:
        return np.zeros(0)


def _factor_from_one(ratio: float) -> float:
    """Return a ratio or its inverse, whichever is larger. That of 0 is merely very large."""
    return max(ratio, 1 / (ratio or 1e-9))


def write(folder: Path, rows: Sequence[Row]) -> None:
    """Add some rows to the record of a folder's table, and write the table from that.

    The rows of other runs' files stay. A table that somebody has edited is set aside, not lost.
    """
    path = folder / NAME
    if _content(path) == as_csv(_merged(_recorded_rows(folder, rows), rows)):
        return  # a finished folder may be read-only
    with exclusive(path, patience=10):
        earlier = _recorded_rows(folder, rows)
        table = _merged(earlier, rows)
        with replacing(folder / RECORDS / _RECORD) as draft:
            draft.write_text(json.dumps(table, default=float), "utf-8")
        if _content(path) not in (b"", as_csv(earlier)):
            _set_aside(path)
        write_csv(path, table)


def is_table(path: Path) -> bool:
    """Whether a file is a run's table, or an edited one that was set aside."""
    return path.name.startswith(Path(NAME).stem) and path.suffix == ".csv"


def _content(path: Path) -> bytes:
    """Return a file's bytes, or none if it is missing."""
    return path.read_bytes() if path.exists() else b""


def _set_aside(path: Path) -> None:
    """Copy an edited table to a new name, and say so. Refuse a file that never was our table."""
    content = path.read_bytes()
    letters = content.replace(b"\0", b"")  # which UTF-16 has between them
    if not all(column.encode() in letters for column in _FIRST_COLUMNS):
        raise InputError(f"{path} is not a table of ours, so it was left as it is.")
    names = (path.with_name(f"{path.stem}.edited-{count}.csv") for count in itertools.count(1))
    copy = next(name for name in names if not name.exists())
    with replacing(copy) as draft:
        draft.write_bytes(content)
    warn(InputWarning(f"The table had been edited, and was written anew. Yours is {copy.name}."))


def _merged(earlier: Sequence[Row], rows: Sequence[Row]) -> list[Row]:
    """Return the whole table, in which new rows replace the earlier ones of their files."""
    by_file = {row["File"]: row for row in earlier}
    for row in rows:
        # A run that fails leaves any earlier result as it is, so the values of that stay too.
        kept = by_file.get(row["File"], {}) if row["Outcome"] == "failed" else {}
        by_file[row["File"]] = kept | row
    far = outliers(list(by_file.values()))
    return [
        row | {"Unusual": "noise far from the rest" if row["File"] in far else ""}
        for row in by_file.values()
    ]


def _recorded_rows(folder: Path, new_rows: Sequence[Row]) -> list[Row]:
    """Return the rows in the record of a folder's table, or else those that can be recovered."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        rows = json.loads((folder / RECORDS / _RECORD).read_bytes())
        return [{"File": row["File"], **row} for row in rows]
    return _recovered_rows(folder, {without_ending(str(row["File"])) for row in new_rows})


def _recovered_rows(folder: Path, new_stems: set[str]) -> list[Row]:
    """Return the rows of a folder whose table has no record, as up to release 0.8.0.

    Each result's own record has its row, but not the name of its input. Only the table has those,
    and the files that failed. The present run has the rows of the files with `new_stems`.
    """
    rows = older_releases.rows_of_table(_content(folder / NAME))
    for path in sorted(folder.glob(f"**/{RECORDS}/*")):
        result = path.parent.parent / path.name
        name = result.relative_to(folder).as_posix()
        is_wanted = result.exists() and without_ending(name) not in new_stems
        record = RunRecord.read(result) if is_wanted else None
        if record is None or not record.row:
            continue
        alike = [row for row in rows if without_ending(str(row["File"])) == without_ending(name)]
        if not alike:
            rows.append({"File": name, **record.row})
        elif len(alike) == 1 and alike[0]["Outcome"] == "done":
            alike[0] |= record.row
    return rows
