"""The record beside each result: which input and settings it came from, and that it is whole.

Its first line is a hash of those. The second lists the finished files with their sizes and times,
as JSON; it is empty while they are being written. Release 0.1.0 wrote the first line alone.
"""

import hashlib
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from napari_tv.batch.process import Item
from napari_tv.core.types import Keywords
from napari_tv.io.safety import RECORDS, replacing


class RunRecord(NamedTuple):
    """A record. `files` is None in one of release 0.1.0."""

    identity: str
    files: dict[str, list[int]] | None

    @classmethod
    def of(cls, target: Path) -> "RunRecord | None":
        """Read it, if there is one that can be read."""
        try:
            identity, _, files = _path(target).read_text("utf-8").partition("\n")
            return cls(identity, json.loads(files) if files else None)
        except (OSError, ValueError):
            return None

    def write(self, target: Path) -> None:
        """Store it."""
        _path(target).parent.mkdir(parents=True, exist_ok=True)
        with replacing(_path(target)) as draft:
            draft.write_text(f"{self.identity}\n{json.dumps(self.files)}", "utf-8")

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
        facts = item.recipe.task, variant, item.keep_type, item.tile, stamps
        yield hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
