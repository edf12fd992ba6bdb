"""The record beside each result: which input and settings it came from, and that it is whole.

Its first line is a hash of those. The second lists the finished files with their sizes and times,
as JSON; it is empty while they are being written. The third has the settings in force, with the
release that began the run, and the file's row of the table.
"""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from napari_tv.batch.process import BegunTiles, Item
from napari_tv.core.version import __version__
from napari_tv.io import older_releases
from napari_tv.io.recipes import as_data, as_json, from_data, read_recipe
from napari_tv.io.safety import RECORDS, replacing
from napari_tv.io.tables import Row
from napari_tv.pipeline.recipe import Recipe


class Fingerprint(NamedTuple):
    """The bytes in a file or folder, and when it last changed. Both are 0 if it is missing."""

    size: int
    modified_ns: int


class RunRecord(NamedTuple):
    """The record of one result. What an earlier release did not write is None."""

    identity: str
    files: dict[str, Fingerprint] | None = None
    settings: Recipe | None = None
    row: Row | None = None

    @classmethod
    def read(cls, target: Path) -> "RunRecord | None":
        """Return the record of a result, if there is one that can be read."""
        try:
            identity, *rest = _record_path(target).read_text("utf-8").split("\n")
            lines = [json.loads(line) for line in rest if line]
            if not lines:
                return cls(identity)
            files = {name: Fingerprint(*numbers) for name, numbers in lines[0].items()}
            if len(lines) == 1:
                return cls(identity, files)
            return cls(identity, files, from_data(lines[1]["settings"]), lines[1]["row"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    @classmethod
    def of_same_run(cls, item: Item) -> "RunRecord | None":
        """Return the record of an item's result, if it is of the same input and command."""
        record = cls.read(item.target)
        if record is None:
            return None
        former = older_releases.former_requests(item.recipe, record.settings)
        requests = itertools.chain([item.recipe], former)
        return record if record.identity in _identities(item, requests) else None

    def write(self, target: Path) -> None:
        """Store the record for a result."""
        assert self.settings is not None
        settings = as_data(self.settings) | {"release": self.settings.release or __version__}
        third_line = as_json({"settings": settings, "row": self.row})
        path = _record_path(target)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text("\n".join([self.identity, as_json(self.files), third_line]), "utf-8")

    def settings_in_force(self, asked: Recipe) -> Recipe:
        """Return the settings with which the recorded run began."""
        if self.settings is not None:
            return self.settings
        return older_releases.settings_of_short_record(asked, lists_files=self.files is not None)

    def begun_tiles(self, item: Item) -> BegunTiles | None:
        """Return how the recorded run began an item's tiles, if it has left them unfinished."""
        from napari_tv.io import zarr_writer

        identity = zarr_writer.begun(item.target).removesuffix(
            older_releases.tiles_mark(item.source)
        )
        if not identity.startswith(self.identity):
            return None
        noted = identity.removeprefix(self.identity)
        try:
            if noted.startswith("["):
                pairs = zip(item.recipe.steps, json.loads(noted), strict=True)
                return BegunTiles(identity, [Recipe(step.task, values) for step, values in pairs])
            read = partial(read_recipe, item.recipe_path)
            step = older_releases.step_of_begun_tiles(item.task.name, noted, read)
            return BegunTiles(identity, [step])
        except (ValueError, SyntaxError):
            return None

    def changed_outputs(self, target: Path, outputs: list[Path]) -> list[Path]:
        """Return the outputs that are no longer as the recorded run left them."""
        return [path for path in outputs if self._has_changed(target, path)]

    def _has_changed(self, target: Path, output: Path) -> bool:
        now = fingerprint(output)
        if self.files is not None:
            return bool(self.files) and self.files.get(output.name) != now
        record = _record_path(target)
        return not now.size or older_releases.is_newer_than_record(now.modified_ns, record)


def _record_path(target: Path) -> Path:
    return target.parent / RECORDS / target.name


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    """Return the name, size and time of a file, or of each file below a folder."""
    files = (
        [file for file in sorted(path.rglob("*")) if file.is_file()] if path.is_dir() else [path]
    )
    statuses = {str(file): file.stat() for file in files if file.exists()}
    return [(name, status.st_size, status.st_mtime_ns) for name, status in statuses.items()]


def fingerprint(path: Path) -> Fingerprint:
    """Return the size of a file or folder, and when it last changed."""
    stamps = _stamps(path)
    size = sum(size for _, size, _ in stamps)
    return Fingerprint(size, max((time for _, _, time in stamps), default=0))


def identity_of(item: Item) -> str:
    """Return the hash of an item's input files and of what was asked for."""
    return next(_identities(item, [item.recipe]))


def _identities(item: Item, requests: Iterable[Recipe]) -> Iterator[str]:
    """Yield the hash of an item with each of some recipes. Stored records rely on its form."""
    stamps = [_stamps(path) for path in item.inputs]
    for recipe in requests:
        parameters = recipe.without("workers").parameters
        facts: list[object] = [recipe.task, parameters, item.keep_type, item.tile, stamps]
        if recipe.before or item.freeze:
            facts += [[(step.task, step.parameters) for step in recipe.before], item.freeze]
        yield hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
