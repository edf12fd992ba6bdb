"""Tables for spreadsheets."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from napari_tv.io.safety import replacing

Row = dict[str, str | float]  # a table's cells, by column


def as_cell(value: object) -> object:
    """Return a value, with a quote before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if risky else value


def as_csv(rows: Sequence[Mapping[str, object]]) -> bytes:
    """Return rows as the content of a CSV file, with a column for each key that any of them has."""
    text = io.StringIO(newline="")
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows({name: as_cell(value) for name, value in row.items()} for row in rows)
    # The byte-order mark is what makes Excel read UTF-8.
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows as a CSV file. An existing one is replaced only when the new one is whole."""
    with replacing(path) as draft:
        draft.write_bytes(as_csv(rows))
