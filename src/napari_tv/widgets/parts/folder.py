"""A panel's settings on every file of a folder."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from napari_tv.core.findings import Finding
from napari_tv.core.message import Message, joined
from napari_tv.core.words import counted, listed
from napari_tv.io import formats
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.pane import Fold
from napari_tv.widgets.parts.replay import differences_on_files, recipe_of, wants_frozen
from napari_tv.widgets.parts.report import Table
from napari_tv.widgets.parts.worker import Worker

if TYPE_CHECKING:
    from napari_tv.batch.folder import Report

_ROWS = 200  # of the table, in the panel
_SHOWN = 5  # warnings on finished files
_NAMED = 3  # files for each warning; more are counted


class Folder:
    """The menu's entry, and the run behind it."""

    def __init__(self, panel: TaskForm, table: Table, details: Fold) -> None:
        self._panel = panel
        self._table = table
        self._details = details
        panel.runner.offer("Apply these settings to a folder…", self._ask)

    def _ask(self) -> None:
        panel = self._panel
        source = dialogs.folder(panel, "The folder of images")
        if not source or not (target := dialogs.folder(panel, "The folder for the results")):
            return
        inner = (x for x in source.iterdir() if x.is_dir() and x.name[0] != "." and x != target)
        has_subfolders = any(not formats.format_of(x) for x in inner)
        subfolders = has_subfolders and dialogs.question(panel, "Include the subfolders?")
        if subfolders is None or (frozen := wants_frozen(panel)) is None:
            return
        differences = differences_on_files(panel, frozen=frozen)
        if not differences or dialogs.question(panel, "\n\n".join([*differences, "Go on?"])):
            self.apply(source, target, frozen=frozen, subfolders=subfolders)

    def apply(
        self, source: Path, target: Path, *, frozen: bool = False, subfolders: bool = False
    ) -> None:
        """Run the form's settings, after the steps that made its input, on every file."""
        from napari_tv.batch import table
        from napari_tv.batch.folder import Batch, summary

        runner = self._panel.runner
        runner.require_idle()
        recipe = recipe_of(self._panel, frozen=frozen, for_files=True)

        differences = differences_on_files(self._panel, frozen=frozen)

        def work(_: Worker) -> Sequence[object]:
            batch = Batch.of(recipe, [source], target, subfolders=subfolders)

            def progress(done: float) -> None:
                runner.activity = f"{int(done)} of {len(batch.items)} files done…"

            return list(batch.run(progress))

        def show(worker: Worker) -> Iterator[None]:
            rows = [self._row_for(report) for report in worker.value]
            far = list(table.outliers(rows).values())
            self._table.fill({str(row.pop("File")): row for row in rows[:_ROWS]}, scrolls=True)
            self._details.heading.setChecked(True)
            remarks = [*differences, *far, *_warnings(worker.value), *worker.warnings]
            runner.report(f"{summary(worker.value)}; see {target}.", remarks)
            yield

        runner.start(work, show)

    def _row_for(self, report: "Report") -> dict[str, str | float]:
        """Return a file's row of the table, with its findings in the panel's words."""
        if not report.notes:
            return dict(report.row)
        return report.row | {"Findings": self._panel.wording.say(joined(report.notes))}


def _warnings(reports: Sequence["Report"]) -> list[Message | str]:
    """Return why each file failed or was skipped, and then what the others warn of, each once."""
    failures = []
    warnings = {}  # these and their files go by their text
    files = defaultdict[str, list[str]](list)
    for report in reports:
        name = str(report.row["File"])
        for note in report.notes:
            if report.state in ("failed", "skipped"):
                failures.append(joined([name, note], ": "))
            elif not isinstance(note, Finding) or note.level == "warning":
                warnings[str(note)] = note
                files[str(note)].append(name)
    others = []
    for text, names in files.items():
        subject = listed(names) if len(names) <= _NAMED else counted(len(names), "file")
        others.append(joined([subject, warnings[text]], ": "))
    more = [f"And {len(others) - _SHOWN} more; see the table."] if others[_SHOWN:] else []
    return [*failures, *others[:_SHOWN], *more]
