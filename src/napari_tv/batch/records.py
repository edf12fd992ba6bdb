"""The record beside each result: which input and settings it came from, and that it is whole.

Its first line is a hash of those. The second lists the finished files with their sizes and times,
as JSON; it is empty while they are being written. The third has the settings in force, with the
release, and the file's row of the table. The first release wrote one line, and the second two.
"""

import ast
import hashlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari_tv.batch.process import Item
from napari_tv.core.arrays.types import Keywords
from napari_tv.io.recipes import as_data, as_json, from_data, read_recipe
from napari_tv.io.safety import RECORDS, replacing
from napari_tv.pipeline.recipe import Recipe, as_in_first_release


class RunRecord(NamedTuple):
    """A record. What an earlier release did not write is None."""

    identity: str
    files: dict[str, list[int]] | None = None
    settings: Recipe | None = None
    row: Keywords | None = None

    @classmethod
    def of(cls, target: Path) -> "RunRecord | None":
        """Read it, if there is one that can be read."""
        try:
            identity, *lines = _path(target).read_text("utf-8").split("\n")
            found = list(map(json.loads, filter(None, lines)))
            more = (from_data(found[1]["settings"]), found[1]["row"]) if found[1:] else ()
            return cls(identity, found[0] if found else None, *more)
        except (OSError, ValueError, LookupError):
            return None

    @classmethod
    def own(cls, item: Item) -> "RunRecord | None":
        """Read it, if it is of the same input and the same command."""
        record = cls.of(item.target)
        return record if record and record.identity in identities(item) else None

    def write(self, target: Path) -> None:
        """Store it."""
        assert self.settings is not None
        lines = self.files, {"settings": as_data(self.settings), "row": self.row}
        _path(target).parent.mkdir(parents=True, exist_ok=True)
        with replacing(_path(target)) as draft:
            draft.write_text("\n".join([self.identity, *map(as_json, lines)]), "utf-8")

    def in_force(self, asked: Recipe) -> Recipe:
        """Return the settings with which its run began."""
        if self.settings is not None:
            return self.settings
        return replace(
            asked.changed(as_in_first_release) if self.files is None else asked, release="0.1.0"
        )

    def begun(self, item: Item) -> tuple[str, list[Keywords]] | None:
        """Return `Item.begun`. The first release kept the values in the result's recipe."""
        from napari_tv.io import zarr_writer

        identity = zarr_writer.begun(item.target)
        if not identity.startswith(self.identity):
            return None
        try:
            if not (values := identity.removeprefix(self.identity)):
                return identity, [item.task.pinned(read_recipe(item.recipe_path).parameters)]
            return identity, json.loads(values) if values[0] == "[" else [ast.literal_eval(values)]
        except (ValueError, SyntaxError):
            return None

    def changed(self, target: Path, outputs: list[Path]) -> list[Path]:
        """Return the outputs that are no longer as their run left them."""
        if self.files is not None:
            return [x for x in outputs if self.files and self.files.get(x.name) != fingerprint(x)]
        written = _path(target).stat().st_mtime_ns + 2 * 10**9  # the record came last
        return [x for x in outputs if not (found := fingerprint(x))[0] or found[1] > written]


def _path(target: Path) -> Path:
    return target.parent / RECORDS / target.name


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = [x for x in sorted(path.rglob("*")) if x.is_file()] if path.is_dir() else [path]
    return [(str(x), (found := x.stat()).st_size, found.st_mtime_ns) for x in files if x.exists()]


def fingerprint(path: Path) -> list[int]:
    """Return the size of a file or folder, and when it last changed."""
    stamps = _stamps(path)
    return [sum(size for _, size, _ in stamps), max((time for _, _, time in stamps), default=0)]


def identities(item: Item) -> Iterator[str]:
    """Yield the hash of the input and the settings, then those that release 0.1.0 gave them."""
    settings: Keywords = {k: v for k, v in item.recipe.parameters.items() if k != "workers"}
    stamps, variants = [*map(_stamps, item.inputs)], [settings]
    if "scope" in settings and "batch_axes" not in settings:  # its forms always listed those
        lists = (x for count in range(4) for x in itertools.combinations(range(3), count))
        variants += [settings | {"batch_axes": axes} for axes in lists]
    for variant in variants:
        facts: list[object] = [item.recipe.task, variant, item.keep_type, item.tile, stamps]
        if item.recipe.before or item.freeze:
            facts += [[(x.task, x.parameters) for x in item.recipe.before], item.freeze]
        yield hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
