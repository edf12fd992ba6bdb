"""A panel's settings on every file of a folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from napari_tv.io import formats
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.pane import Fold
from napari_tv.widgets.parts.replay import recipe_of, wants_frozen
from napari_tv.widgets.parts.report import Table
from napari_tv.widgets.parts.worker import Worker

_ROWS = 200  # of the table, in the panel


class Folder:
    """The menu's entry, and the run behind it."""

    def __init__(self, panel: TaskForm, table: Table, details: Fold) -> None:
        self._panel, self._table, self._details = panel, table, details
        panel.runner.offer("Apply these settings to a folder…", self._ask)

    def _ask(self) -> None:
        panel = self._panel
        source = dialogs.folder(panel, "The folder of images")
        if not source or not (target := dialogs.folder(panel, "The folder for the results")):
            return
        inner = (x for x in source.iterdir() if x.is_dir() and x.name[0] != "." and x != target)
        has_subfolders = any(not formats.format_of(x) for x in inner)
        subfolders = has_subfolders and dialogs.question(panel, "Include the subfolders?")
        if subfolders is not None and (frozen := wants_frozen(panel)) is not None:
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

        def work(_: Worker) -> Sequence[object]:
            batch = Batch.of(recipe, [source], target, subfolders=subfolders)

            def progress(done: float) -> None:
                runner.activity = f"{int(done)} of {len(batch.items)} files done…"

            return list(batch.run(progress))

        def show(worker: Worker) -> Iterator[None]:
            rows = [dict(report.row) for report in worker.value]
            far = list(table.outliers(rows).values())
            self._table.fill({row.pop("File"): row for row in rows[:_ROWS]}, scrolls=True)
            self._details.heading.setChecked(True)
            reports = sorted(worker.value, key=lambda x: x.state not in ("failed", "skipped"))
            named = max(5, sum(len(x.notes) for x in reports if x.state in ("failed", "skipped")))
            warnings = [
                f"{report.source.name}: {note}"
                for report in reports
                for note in report.notes
                if getattr(note, "level", "warning") == "warning"
            ]
            more = [f"And {len(warnings) - named} more; see the table."] if warnings[named:] else []
            remarks = [*far, *warnings[:named], *more, *worker.warnings]
            runner.report(f"{summary(reports)}; see {target}.", remarks)
            yield

        runner.start(work, show)
