"""A recipe on many files, such that nothing is lost and a stopped run can go on."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_tv.batch import records
from napari_tv.batch.process import Item, process
from napari_tv.batch.records import RunRecord
from napari_tv.core.errors import CancelledError, InputError, collected
from napari_tv.core.findings import Finding
from napari_tv.core.tasks.registry import task_named
from napari_tv.core.tasks.task import Task
from napari_tv.core.threads import checkpoint
from napari_tv.io import cfl, formats, images, kspace
from napari_tv.io.recipes import read_recipe
from napari_tv.io.safety import DRAFT, ELSEWHERE, exclusive
from napari_tv.pipeline.recipe import Recipe

OUTPUT_ENDINGS = (*formats.WRITABLE, ".cfl")
_STATES = {"done": "done", "kept": "done before", "failed": "failed", "skipped": "skipped"}


class Report(NamedTuple):
    """What became of one file: "done", "kept" from an earlier run, "failed" or "skipped"."""

    source: Path
    state: str
    notes: tuple[str | Finding, ...] = ()


def summary(reports: Sequence[Report]) -> str:
    """Return how many files there are of each state."""
    counts = Counter(report.state for report in reports)
    return ", ".join(f"{counts[state]} {words}" for state, words in _STATES.items())


@dataclass(frozen=True)
class Batch:
    """The files to process, and where each result goes."""

    items: list[Item]
    overwrite: bool
    skipped: list[Report]

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        inputs: Sequence[Path],
        output: Path,
        *,
        ending: str | None = None,
        overwrite: bool = False,
        **options: Any,
    ) -> "Batch":
        """List the work. `output` is a folder, or for one input a file with a known ending."""
        found = dict(
            pair for path in inputs for pair in _files(path, task_named(recipe.task), output)
        )
        sources = [path for path, reason in found.items() if not reason]
        skipped = [
            Report(path, "skipped", (f"skipped: {why}",)) for path, why in found.items() if why
        ]
        if not sources:
            names = ", ".join(x.name for x in found)
            others = f" These cannot be read: {names}. {ELSEWHERE}" if found else ""
            raise InputError(
                f"There is no file to {recipe.task} in {', '.join(map(str, inputs))}.{others}"
            )
        if formats.ending_of(output) in OUTPUT_ENDINGS:
            if len(sources) > 1:
                raise InputError(
                    f"There are {len(sources)} inputs, so the output must be a folder."
                )
            targets = [output]
        else:
            targets = [output / _name(source, ending) for source in sources]
        pairs = zip(sources, targets, strict=True)
        return cls(
            [Item(recipe, s.absolute(), t.absolute(), **options) for s, t in pairs],
            overwrite,
            skipped,
        )

    def run(self, progress: Callable[[float], object], client: Any = None) -> Iterator[Report]:
        """Process each file and report on it. `progress` gets the number done, with a fraction."""
        guard = _Guard(self.items)
        remote, done, drafts = [], 0, _drafts(self.items)
        yield from self.skipped
        for item in self.items:
            checkpoint()
            how = guard.refusal(item), self.overwrite, drafts[item.target.name]
            if client is not None and not item.is_tiled:  # a worker takes a whole file
                single = Recipe(item.recipe.task, {**item.recipe.parameters, "workers": 1})
                remote.append(
                    client.submit(_attempt, replace(item, recipe=single), *how, pure=False)
                )
                continue

            def within(finished: int, total: int, done: int = done) -> None:
                progress(done + finished / total)

            yield _attempt(item, *how, within, client)
            progress(done := done + 1)
        for future in remote:
            yield future.result()
            progress(done := done + 1)


def _files(path: Path, task: Task, output: Path) -> Iterator[tuple[Path, str]]:
    """Yield a file, or the entries of a folder, each with the reason why it is skipped or ""."""
    if not path.is_dir() or formats.ending_of(path) in formats.FORMATS or formats.is_zarr(path):
        yield path, ""
        return
    for entry in sorted(path.iterdir()):
        ending, ours = formats.ending_of(entry), entry.name.endswith(".recipe.json")
        if entry.name[0] == "." or ours or (ending == ".hdr" and cfl.is_kspace(entry)):
            continue
        if task.takes_kspace and kspace.is_trajectory(entry):
            continue
        if formats.is_dicom(entry):
            yield path, ""  # its slices belong together
        elif entry.is_dir() and entry.resolve() == output.resolve():
            continue
        elif formats.format_of(entry) or (task.takes_kspace and ending in kspace.FORMATS):
            yield entry, ""
        else:
            yield (
                entry,
                "it is a folder."
                if entry.is_dir()
                else f"{task.name} cannot read its format. {ELSEWHERE}",
            )


def _name(source: Path, ending: str | None) -> str:
    own, kind = formats.ending_of(source), formats.format_of(source)
    known = own in (*formats.FORMATS, *kspace.FORMATS)
    stem = source.name[: -len(own)] if known else source.resolve().name
    usual = own if own in OUTPUT_ENDINGS else {".hdr": ".cfl"}.get(own, ".npy")
    usual = ".ome.zarr" if kind == "omezarr" and not known else usual
    return stem + (
        ending or formats.RESULT_ENDINGS.get(own) or formats.RESULT_ENDINGS.get(kind or "", usual)
    )


def _drafts(items: list[Item]) -> dict[str, list[Path]]:
    """Return what killed runs have left, by the name of their result. Each folder is read once."""
    found = defaultdict(list)
    for folder in {item.target.parent for item in items}:
        for draft in folder.glob(f"{DRAFT}????????-*"):
            found[draft.name[len(DRAFT) + 9 :].removesuffix(".recipe.json")].append(draft)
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
        with collected() as notes, exclusive(item.target):
            for draft in drafts:
                draft.unlink(missing_ok=True)
            state = _carry_out(item, overwrite, *how)
        return Report(item.source, state, tuple({str(x): x.args[0] for x in notes}.values()))
    except CancelledError:
        raise
    except Exception as error:
        words = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Report(item.source, "failed", (words.removeprefix(str(item.source)).lstrip(": "),))


def _carry_out(item: Item, overwrite: bool, *how: Any) -> str:
    target, record, identities = (
        item.target,
        RunRecord.of(item.target),
        list(records.identities(item)),
    )
    ours = record if record and record.identity in identities else None
    if ours and ours.files != {} and not overwrite:
        outputs = [target.with_name(name) for name in ours.files or ()] or cfl.files_of(target)
        changed = [path for path in ours.changed(target, outputs) if records.fingerprint(path)[0]]
        if changed:
            raise InputError(
                f"{changed[0]} has changed since its run; remove it, or give --overwrite."
            )
        if not ours.changed(target, outputs):
            return "kept"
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
    item = replace(item, identity=ours.identity if ours else identities[0])
    if ours and ours.files is None and item.is_tiled and not present and item.recipe_path.exists():
        item = replace(item, earlier=item.task.pinned(read_recipe(item.recipe_path).parameters))
    elif not present:  # else the earlier record stays true of the earlier result
        RunRecord(item.identity, {}).write(target)
    process(item, scenes, *how)
    RunRecord(item.identity, {path.name: records.fingerprint(path) for path in outputs}).write(
        target
    )
    return "done"
