"""The work behind the button Uncertainty, and saving its layers."""

from collections.abc import Iterator
from functools import partial

from napari_tv.core.errors import InputError
from napari_tv.core.runtime import forecast
from napari_tv.viewer.canvas.outputs import Output
from napari_tv.viewer.jobs.job import Finished
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.judging import Judging
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker


class UncertaintyRun:
    """Estimates the uncertainty of a panel's last run, for each of its channel layers."""

    def __init__(self, panel: TaskForm, judging: Judging) -> None:
        self._panel = panel
        self._judging = judging
        judging.wants_uncertainty.connect(lambda: panel.runner.attempt(self.start))
        panel.runner.offer("Save the uncertainty…", self._ask_where)

    def start(self) -> None:
        """Start the work in the background, unless other work is going on."""
        panel, runs = self._panel, self._panel.finished
        if panel.runner.busy:
            return

        def work(_: Worker) -> list[Output]:
            outputs = []
            for run in runs:
                with forecast.portion(1 / len(runs)):
                    outputs.append(run.job.estimate_uncertainty(run.settings)[1])
            return outputs

        status = panel.runner.status
        report = status.outcome.text(), status.remarks, status.details.text()
        panel.start(list(panel.made), work, partial(self._show, runs, report))
        panel.runner.report_if_cancelled = report
        panel.runner.activity = "Estimating the uncertainty…"

    def _show(
        self, runs: list[Finished], report: tuple[str, list[Remark], str], worker: Worker
    ) -> Iterator[None]:
        """Add the layers, show one, and bring the run's own `report` back."""
        panel = self._panel
        for run, output in zip(runs, worker.value, strict=True):
            run.job.show_uncertainty(panel.viewer, output)
            yield
        panel.runner.report(*report)
        self._judging.show_uncertainty()

    def _ask_where(self) -> None:
        layers = [run.job.layers.get("uncertainty") for run in self._panel.finished]
        if not layers or not all(is_among(layer, self._panel.viewer.layers) for layer in layers):
            raise InputError("There is no uncertainty to save; press Run, and then Uncertainty.")
        self._panel.ask_where_to_save(layers)
