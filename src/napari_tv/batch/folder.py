"""A recipe on many files, such that nothing is lost and a stopped run can go on."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_tv.batch import freezing, records, table
from napari_tv.batch.listing import OUTPUT_ENDINGS, entries, result_name
from napari_tv.batch.process import Item, process
from napari_tv.batch.records import RunRecord
from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import (
    BusyError,
    CancelledError,
    InputError,
    InputWarning,
    collected,
    warn,
)
from napari_tv.core.findings import Finding
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.version import __version__
from napari_tv.io import cfl, formats, images
from napari_tv.io.recipes import read_recipe
from napari_tv.io.safety import DRAFT, ELSEWHERE, RECORDS, exclusive
from napari_tv.pipeline.recipe import Recipe

_EARLIER = (
    "Release {} began this run. Its settings were kept, but this release chose the automatic "
    "weight; to have all files alike, give --overwrite."
)
_STATES = {"done": "done", "kept": "done before", "failed": "failed", "skipped": "skipped"}


class Report(NamedTuple):
    """What became of one file: "done", "kept" from an earlier run, "failed" or "skipped"."""

    source: Path
    state: str
    notes: tuple[str | Finding, ...] = ()
    row: Keywords = {}  # noqa: RUF012
    is_another_s: bool = False  # another run has it in hand, and will write its row


def summary(reports: Sequence[Report]) -> str:
    """Return how many files there are of each state."""
    counts = Counter(report.state for report in reports)
    return ", ".join(f"{counts[state]} {words}" for state, words in _STATES.items())


@dataclass(frozen=True)
class Batch:
    """The files to process, and where each result goes.

    Attributes
    ----------
    names
        What the table calls each file, also those that are skipped.
    folder
        Where the table goes, unless the output is one file.
    implied
        Parameters that the command chose, for a run that is not going on from an earlier one.
    """

    items: list[Item]
    overwrite: bool
    skipped: list[Report]
    names: dict[Path, str]
    folder: Path | None
    implied: Keywords

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        inputs: Sequence[Path],
        output: Path,
        *,
        ending: str | None = None,
        overwrite: bool = False,
        subfolders: bool = False,
        implied: Keywords | None = None,
        **options: Any,
    ) -> "Batch":
        """List the work. `output` is a folder, or for one input a file with a known ending."""
        task = task_named(recipe.steps[0].task)
        found = {x.path: x for path in inputs for x in entries(path, task, output, subfolders)}
        sources = [x for x in found.values() if not x.reason]
        skipped = [
            Report(x.path, "skipped", (f"skipped: {x.reason}",)) for x in found.values() if x.reason
        ]
        if not sources:
            names = ", ".join(x.name for x in found)
            others = f" These cannot be read: {names}. {ELSEWHERE}" if found else ""
            raise InputError(
                f"There is no file to {task.name} in {', '.join(map(str, inputs))}.{others}"
            )
        if is_file := formats.ending_of(output) in OUTPUT_ENDINGS:
            if len(sources) > 1:
                raise InputError(
                    f"There are {len(sources)} inputs, so the output must be a folder."
                )
            targets = [output]
        else:
            targets = [output / x.within / result_name(x.path, ending) for x in sources]
        items = [
            Item(recipe, x.path.absolute(), target.absolute(), is_listed=not is_file, **options)
            for x, target in zip(sources, targets, strict=True)
        ]
        labels = {
            x.path.absolute(): (x.within / x.path.resolve().name).as_posix() for x in found.values()
        }
        return cls(items, overwrite, skipped, labels, None if is_file else output, implied or {})

    def run(self, progress: Callable[[float], object], client: Any = None) -> Iterator[Report]:
        """Process each file and report on it. `progress` gets the number that are done."""
        rows = []
        try:
            for report in self._reports(progress, client):
                facts = {"Outcome": report.state, "Findings": " ".join(map(str, report.notes))}
                name = {"File": self.names[report.source.absolute()], "Outcome": ""}
                row = name | (report.row or facts)
                if not report.is_another_s:
                    rows.append(row)
                yield report._replace(row=row)
        finally:
            if self.folder is not None and self.folder.is_dir():
                try:
                    table.write(self.folder, rows)
                except (InputError, OSError) as error:
                    warn(InputWarning(f"The table was not written: {error}"))

    def _settings(self) -> Recipe:
        """Return those that the run began with, so that no output has two methods; or new ones."""
        asked = self.items[0].recipe
        for item in () if self.overwrite else self.items:
            if record := RunRecord.own(item):
                return record.in_force(asked)
        settings = replace(asked, parameters=self.implied | asked.parameters, release="")
        return freezing.frozen(settings, self.items) if self.items[0].freeze else settings

    def _reports(self, progress: Callable[[float], object], client: Any) -> Iterator[Report]:
        with forecast.portion(0):
            guard, settings = _Guard(self.items), self._settings()
        sizes = {x.source: _work_in(x, self.overwrite) for x in self.items}
        total = sum(sizes.values()) or 1
        remote, done, drafts = [], 0, _drafts(self.items)
        yield from self.skipped
        for item in self.items:
            checkpoint()
            how = guard.refusal(item), self.overwrite, drafts[item.target]
            if client is not None and not item.is_tiled:  # a worker takes a whole file
                single = settings.changed(lambda _, own: own | {"workers": 1})
                remote.append(
                    client.submit(
                        _attempt, replace(item, settings=single, announce=None), *how, pure=False
                    )
                )
                continue

            with forecast.portion(sizes[item.source] / total):
                report = _attempt(replace(item, settings=settings), *how, client)
            yield report
            progress(done := done + 1)
        for future in remote:
            yield future.result()
            forecast.report((done + 1) / len(self.items))
            progress(done := done + 1)


def _work_in(item: Item, overwrite: bool) -> int:
    """Return a file's bytes and some for handling it; or 0 if it seems to be done."""
    if not overwrite and item.target.exists():
        return 0
    return 2**20 + sum(records.fingerprint(path)[0] for path in cfl.files_of(item.source))


def _drafts(items: list[Item]) -> dict[Path, list[Path]]:
    """Return what killed runs have left, by their results. Each folder is read once."""
    found, targets = defaultdict(list), {item.target for item in items}
    for folder in {target.parent for target in targets}:
        for draft in (x for place in (folder, folder / RECORDS) for x in place.glob(f"{DRAFT}*")):
            name = re.sub(rf"^({re.escape(DRAFT)}.{{8}}-)+|\.recipe\.json$", "", draft.name)
            if folder / name not in targets:  # one of a pair, or of several scenes
                name = re.sub(r"-\d+(?=\.[a-z.]+$)", "", re.sub(r"\.hdr$", ".cfl", name))
            found[folder / name].append(draft)
    return found


class _Guard:
    """Says why a result cannot go where it should, whatever --overwrite says."""

    def __init__(self, items: list[Item]) -> None:
        self._inputs = {path.resolve() for item in items for path in item.inputs}
        # By file and not by name, which sees through hard links and systems that ignore case.
        held = {x for path in self._inputs if path.exists() for x in (path, *path.parents)}
        self._held = set(map(_file_id, held))
        self._taken: set[Path] = set()

    def refusal(self, item: Item) -> str | None:
        """Return the reason, or None; then the item's target counts as taken."""
        target = item.target.resolve()
        for written in cfl.files_of(target):
            within_input = self._inputs & {written, *written.parents}
            if within_input or (written.exists() and _file_id(written) in self._held):
                return f"{item.target} would be written over an input; choose another output."
        if target in self._taken:
            return f"another input also gives {item.target}; rename one of them."
        self._taken.add(target)
        return None


def _file_id(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino


def _attempt(
    item: Item, refusal: str | None, overwrite: bool, drafts: list[Path], *how: Any
) -> Report:
    try:
        if refusal or not item.source.exists():
            raise InputError(refusal or "it does not exist.")
        if not overwrite and not drafts and (kept := _kept(item)):  # the folder may be read-only
            return kept
        with exclusive(item.target):
            for draft in drafts:
                draft.unlink(missing_ok=True)
            return (not overwrite and _kept(item)) or _carry_out(item, overwrite, *how)
    except CancelledError:
        raise
    except Exception as error:
        words = f"{type(error).__name__}: {error}"
        if isinstance(error, InputError):
            words = str(error)
        elif not isinstance(error, OSError | MemoryError):
            words = f"napari-tv failed on it, by a fault of its own ({words})."
        words = words.removeprefix(str(item.source)).lstrip(": ")
        return Report(item.source, "failed", (words,), is_another_s=isinstance(error, BusyError))


def _kept(item: Item) -> Report | None:
    """Return the report on a result that an earlier run has finished."""
    target, ours = item.target, RunRecord.own(item)
    if not ours or ours.files == {}:
        return None
    outputs = [target.with_name(name) for name in ours.files or ()] or cfl.files_of(target)
    if changed := ours.changed(target, outputs):
        for path in (path for path in changed if records.fingerprint(path)[0]):
            raise InputError(f"{path} has changed since its run; remove it, or give --overwrite.")
        return None
    row = ours.row or {"Outcome": "done"}
    if not ours.row:
        with suppress(InputError):
            row |= table.values_of(read_recipe(item.recipe_path))
    return Report(item.source, "kept", (), row)


def _carry_out(item: Item, overwrite: bool, *how: Any) -> Report:
    with collected() as said:
        began, done = time.perf_counter(), _written(item, overwrite, *how)
    notes = tuple({str(x): x.args[0] for x in said}.values())
    row = {"Outcome": "done", **table.values_of(done.recipe), "Noise": table.cell(done.noise)}
    row |= {"Seconds": round(time.perf_counter() - began, 2), "Release": __version__}
    row["Findings"] = " ".join(map(str, notes))
    files = {path.name: records.fingerprint(path) for path in done.outputs}
    RunRecord(done.identity, files, item.settings, row).write(item.target)
    return Report(item.source, "done", notes, row)


class _Written(NamedTuple):
    recipe: Recipe
    noise: list[float]
    identity: str
    outputs: list[Path]


def _written(item: Item, overwrite: bool, *how: Any) -> _Written:
    target, record, ours = item.target, RunRecord.of(item.target), RunRecord.own(item)
    scenes = item.scenes()
    outputs = [x for path in images.paths_for(target, len(scenes)) for x in cfl.files_of(path)]
    present = [path for path in outputs if path.exists()]
    if item.recipe_path.exists() and record is None:
        present.append(item.recipe_path)
    if present and not (overwrite or ours):
        raise InputError(
            f"{present[0]} exists; choose another output, remove it, or give --overwrite."
        )
    if {path.resolve() for path in outputs} & {path.resolve() for path in item.inputs}:
        raise InputError(f"{target} would be written over an input; choose another output.")
    item = replace(item, identity=ours.identity if ours else next(records.identities(item)))
    if ours and item.is_tiled and not overwrite:
        item = replace(item, begun=ours.begun(item))
    if not present and not item.begun:  # else the earlier record stays true of the earlier result
        RunRecord(item.identity, {}, item.settings).write(target)
    assert item.settings is not None
    is_automatic = any(x.parameters.get("weight", "auto") == "auto" for x in item.settings.steps)
    if item.settings.release not in ("", __version__) and is_automatic and not item.begun:
        warn(InputWarning(_EARLIER.format(item.settings.release)))
    return _Written(*process(item, scenes, *how), item.identity, outputs)
