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
from napari_tv.batch.process import Item, Processed, process
from napari_tv.batch.records import RunRecord
from napari_tv.core.errors import (
    BusyError,
    CancelledError,
    InputError,
    InputWarning,
    collected,
    warn,
)
from napari_tv.core.findings import Finding, gravity_of, headlines
from napari_tv.core.message import FileMessage, Message, Phrase
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.version import __version__
from napari_tv.core.words import counted, listed
from napari_tv.io import cfl, formats, images, older_releases
from napari_tv.io.recipes import read_recipe
from napari_tv.io.safety import DRAFT, ELSEWHERE, RECORDS, exclusive
from napari_tv.io.tables import Row
from napari_tv.pipeline.recipe import Recipe, with_first_choice

_BEGUN_EARLIER = (
    "Release {release} began this run. Its settings were kept, but this release chose the "
    "automatic weight; to have all files alike, {advice}."
)
_MIRRORED = (
    "An earlier release wrote its result upside down against Fiji and this release; to have all "
    "files alike, {advice}."
)
_OVER_AN_INPUT = "would be written over an input; choose another output."
_STATES = {"done": "done", "kept": "done before", "failed": "failed", "skipped": "skipped"}
_HANDLING_BYTES = 2**20  # added to each size for the progress bar; set by hand


class Report(NamedTuple):
    """What became of one file: "done", "kept" from an earlier run, "failed" or "skipped".

    Attributes
    ----------
    notes
        Its warnings and findings, or why it failed, for a `Wording` to put into words.
    row
        Its row of the table.
    is_taken_by_another
        Another run has it in hand, and will write its row.
    """

    source: Path
    state: str
    notes: tuple[str | Message | Finding | InputError, ...] = ()
    row: Row = {}  # noqa: RUF012
    is_taken_by_another: bool = False

    @property
    def faults(self) -> list[str]:
        """What was seen to be wrong with its result, in a few words each."""
        return headlines(note for note in self.notes if isinstance(note, Finding))


def summary(reports: Sequence[Report]) -> str:
    """Return how many files there are of each state, and what is wrong with their results."""
    counts = Counter(report.state for report in reports)
    states = ", ".join(f"{counts[state]} {words}" for state, words in _STATES.items())
    faults = Counter(fault for report in reports for fault in report.faults)
    wrong = [f"in {counted(count, 'file')} {fault}" for fault, count in faults.items()]
    return f"{states}, but {listed(wrong)}" if wrong else states


@dataclass(frozen=True)
class Batch:
    """The files to process, and where each result goes.

    Attributes
    ----------
    names
        What the table calls each file, also those that are skipped.
    folder
        Where the table goes, unless the output is one file.
    """

    items: list[Item]
    overwrite: bool
    skipped: list[Report]
    names: dict[Path, str]
    folder: Path | None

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
        **options: Any,
    ) -> "Batch":
        """List the work. `output` is a folder, or for one input a file with a known ending."""
        task = task_named(recipe.steps[0].task)
        listed = {
            entry.path: entry
            for path in inputs
            for entry in entries(path, task, output, subfolders)
        }
        sources = [entry for entry in listed.values() if not entry.reason]
        if not sources:
            unreadable = ", ".join(path.name for path in listed)
            others = f" These cannot be read: {unreadable}. {ELSEWHERE}" if listed else ""
            raise InputError(
                f"There is no file to {task.name} in {', '.join(map(str, inputs))}.{others}"
            )
        is_file = formats.ending_of(output) in OUTPUT_ENDINGS
        if is_file and len(sources) > 1:
            raise InputError(f"There are {len(sources)} inputs, so the output must be a folder.")
        items = []
        for entry in sources:
            source = entry.path.absolute()
            target = output if is_file else output / entry.within / result_name(entry.path, ending)
            items.append(Item(recipe, source, target.absolute(), is_listed=not is_file, **options))
        skipped = [
            Report(entry.path, "skipped", (f"skipped: {entry.reason}",))
            for entry in listed.values()
            if entry.reason
        ]
        names = {
            path.absolute(): (entry.within / path.resolve().name).as_posix()
            for path, entry in listed.items()
        }
        return cls(items, overwrite, skipped, names, None if is_file else output)

    def run(self, progress: Callable[[float], object], client: Any = None) -> Iterator[Report]:
        """Process each file and report on it. `progress` gets the number that are done."""
        rows = []
        try:
            for report in self._reports(progress, client):
                row = self._row(report)
                if not report.is_taken_by_another:
                    rows.append(row)
                yield report._replace(row=row)
        finally:
            if self.folder is not None and self.folder.is_dir():
                try:
                    table.write(self.folder, rows)
                except (InputError, OSError) as error:
                    warn(InputWarning(Message("The table was not written: {cause}", cause=error)))

    def _row(self, report: Report) -> Row:
        """Return a file's whole row of the table, which begins with its name and its outcome."""
        name = self.names[report.source.absolute()]
        cells = report.row or {"Findings": " ".join(map(str, report.notes))}
        return {"File": name, "Outcome": report.state, **cells}

    def _settings(self) -> Recipe:
        """Return the settings for all files: those that the run began with, if it goes on."""
        asked = self.items[0].recipe
        if not self.overwrite:
            for item in self.items:
                if record := RunRecord.of_same_run(item):
                    return record.settings_in_force(asked)
        settings = replace(asked.map_steps(with_first_choice), release="")
        return freezing.frozen(settings, self.items) if self.items[0].freeze else settings

    def _reports(self, progress: Callable[[float], object], client: Any) -> Iterator[Report]:
        """Attempt each file, here or on a cluster, and yield what became of it."""
        with forecast.portion(0):
            guard = _Guard(self.items)
            settings = self._settings()
        on_one_thread = settings.map_steps(lambda step: step.with_values(workers=1))
        sizes = {item.source: _work_in(item, self.overwrite) for item in self.items}
        total_size = sum(sizes.values()) or 1
        drafts = _drafts(self.items)
        futures = []
        done = 0
        yield from self.skipped
        for item in self.items:
            checkpoint()
            conditions = guard.refusal(item), self.overwrite, drafts[item.target]
            if client is not None and not item.is_tiled:  # a worker takes a whole file
                remote_item = replace(item, settings=on_one_thread, announce=None)
                futures.append(client.submit(_attempt, remote_item, *conditions, pure=False))
                continue
            with forecast.portion(sizes[item.source] / total_size):
                report = _attempt(replace(item, settings=settings), *conditions, client)
            yield report
            done += 1
            progress(done)
        for future in futures:
            yield future.result()
            done += 1
            forecast.report(done / len(self.items))
            progress(done)


def _work_in(item: Item, overwrite: bool) -> int:
    """Return a file's bytes and some for handling it; or 0 if it seems to be done."""
    if not overwrite and item.target.exists():
        return 0
    sizes = (records.fingerprint(path).size for path in cfl.files_of(item.source))
    return _HANDLING_BYTES + sum(sizes)


def _drafts(items: list[Item]) -> dict[Path, list[Path]]:
    """Return the drafts that killed runs have left, by their results. Each folder is read once."""
    drafts = defaultdict(list)
    targets = {item.target for item in items}
    for folder in {target.parent for target in targets}:
        for draft in (*folder.glob(f"{DRAFT}*"), *(folder / RECORDS).glob(f"{DRAFT}*")):
            name = re.sub(rf"^({re.escape(DRAFT)}.{{8}}-)+|\.recipe\.json$", "", draft.name)
            if folder / name not in targets:  # one of a pair, or of several scenes
                name = re.sub(r"-\d+(?=\.[a-z.]+$)", "", re.sub(r"\.hdr$", ".cfl", name))
            drafts[folder / name].append(draft)
    return drafts


class _Guard:
    """Says why a result cannot go where it should, whatever --overwrite says."""

    def __init__(self, items: list[Item]) -> None:
        self._inputs = {path.resolve() for item in items for path in item.inputs}
        # By file and not by name, which sees through hard links and systems that ignore case.
        held = {x for path in self._inputs if path.exists() for x in (path, *path.parents)}
        self._held = set(map(_file_id, held))
        self._taken: set[Path] = set()

    def refusal(self, item: Item) -> str | Message | None:
        """Return why an item's result cannot be written, or else count its target as taken."""
        for target in item.targets:
            for written in cfl.files_of(target.resolve()):
                within_input = self._inputs & {written, *written.parents}
                if within_input or (written.exists() and _file_id(written) in self._held):
                    return FileMessage(target, _OVER_AN_INPUT)
            if target.resolve() in self._taken:
                return f"another input also gives {target}; rename one of them."
        self._taken.update(target.resolve() for target in item.targets)
        return None


def _file_id(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _attempt(
    item: Item,
    refusal: str | Message | None,
    overwrite: bool,
    drafts: list[Path],
    client: Any = None,
) -> Report:
    """Process one file unless it is finished, and turn any failure into its report."""
    try:
        if refusal or not item.source.exists():
            raise InputError(refusal or "it does not exist.")
        if not overwrite and not drafts and (kept := _kept(item)):  # the folder may be read-only
            return kept
        with exclusive(item.target):
            for draft in drafts:
                draft.unlink(missing_ok=True)
            if not overwrite and (kept := _kept(item)):
                return kept
            return _carry_out(item, overwrite, client)
    except CancelledError:
        raise
    except Exception as error:
        _release_frames(error)
        note = _reason_for(error, item.source)
        return Report(item.source, "failed", (note,), {}, isinstance(error, BusyError))


def _release_frames(error: BaseException | None) -> None:
    """Drop an error's tracebacks, which would keep a failed file's pixels alive in its report."""
    while error is not None:
        error.__traceback__ = None
        error = error.__context__


def _reason_for(error: Exception, source: Path) -> str | Message | InputError:
    """Return why a file failed, without the file's own path in front."""
    if isinstance(error, OSError | MemoryError):
        return f"{type(error).__name__}: {error}"
    if not isinstance(error, InputError):
        return f"napari-tv failed on it, by a fault of its own ({type(error).__name__}: {error})."
    if isinstance(error.message, FileMessage) and error.message.path == source:
        return error.message.statement
    return error


def _kept(item: Item) -> Report | None:
    """Return the report on a result that an earlier run has finished."""
    record = RunRecord.of_same_run(item)
    if record is None or record.files == {}:
        return None
    target = item.target
    outputs = [target.with_name(name) for name in record.files or ()] or cfl.files_of(target)
    changed = record.changed_outputs(target, outputs)
    for path in changed:
        if records.fingerprint(path).size:
            template = "{path} has changed since its run; {advice}."
            raise InputError(Message(template, path=path, advice=Phrase.REMOVE_OR_OVERWRITE))
    if changed:  # they are missing or empty, so nothing is lost by making them again
        return None
    row = record.row or {"Outcome": "done"}
    if not record.row:
        with suppress(InputError):
            row |= table.values_of(read_recipe(item.recipe_path))
    is_mirrored = older_releases.is_mirrored(item.source, str(row.get("Release", "")))
    notes = (Message(_MIRRORED, advice=Phrase.REDO_ALL_FILES),) if is_mirrored else ()
    return Report(item.source, "kept", notes, row)


def _carry_out(item: Item, overwrite: bool, client: Any) -> Report:
    """Solve one file, write its result and its record, and return its report."""
    began = time.perf_counter()
    with collected() as warnings:
        scenes = item.scenes()
        paths = [path for target in item.targets for path in images.paths_for(target, len(scenes))]
        outputs = [file for path in paths for file in cfl.files_of(path)]
        item = _claimed(item, outputs, overwrite)
        _warn_if_begun_earlier(item)
        if (
            not item.uncertainty_path
            and (stale := formats.uncertainty_beside(item.target)).exists()
        ):
            warn(
                InputWarning(
                    f"{stale.name} is of an earlier result; remove it, or ask for a new one."
                )
            )
        processed = process(item, scenes, client)
    distinct = list({str(warning): warning for warning in warnings}.values())
    distinct.sort(key=gravity_of, reverse=True)
    notes = tuple(getattr(warning, "message", str(warning)) for warning in distinct)
    row = _finished_row(processed, time.perf_counter() - began, " ".join(map(str, notes)))
    files = {path.name: records.fingerprint(path) for path in outputs}
    RunRecord(item.identity, files, item.settings, row).write(item.target)
    return Report(item.source, "done", notes, row)


def _finished_row(processed: Processed, seconds: float, findings: str) -> Row:
    return {
        "Outcome": "done",
        **table.values_of(processed.recipe),
        "Noise": table.cell(processed.noise),
        "Seconds": round(seconds, 2),
        "Release": __version__,
        "Findings": findings,
    }


def _claimed(item: Item, outputs: list[Path], overwrite: bool) -> Item:
    """Check that one input of a folder run may write its outputs, and return its `Item`.

    The returned item holds its run's identity and tiles. A new run is recorded as begun.
    """
    record = RunRecord.of_same_run(item)
    present = [path for path in outputs if path.exists()]
    if item.recipe_path.exists() and RunRecord.read(item.target) is None:
        present.append(item.recipe_path)
    if present and not (overwrite or record):
        advice = Phrase.CHOOSE_ANOTHER_OUTPUT
        raise InputError(Message("{path} exists; {advice}.", path=present[0], advice=advice))
    if {path.resolve() for path in outputs} & {path.resolve() for path in item.inputs}:
        raise InputError(FileMessage(item.target, _OVER_AN_INPUT))
    item = replace(item, identity=record.identity if record else records.identity_of(item))
    if record and item.is_tiled and not overwrite:
        item = replace(item, begun=record.begun_tiles(item))
    if not present and not item.begun:  # else the earlier record stays true of the earlier result
        RunRecord(item.identity, {}, item.settings).write(item.target)
    return item


def _warn_if_begun_earlier(item: Item) -> None:
    """Warn if another release chose the automatic weights of the run's other files."""
    assert item.settings is not None
    release = item.settings.release
    weights = [step.parameters.get("weight", "auto") for step in item.settings.steps]
    if release not in ("", __version__) and "auto" in weights and not item.begun:
        warn(InputWarning(Message(_BEGUN_EARLIER, release=release, advice=Phrase.REDO_ALL_FILES)))
