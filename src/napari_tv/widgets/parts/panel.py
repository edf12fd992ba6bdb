"""The panel that every tool is. A tool declares its inputs and parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

from napari.components import ViewerModel

from napari_tv.core import findings
from napari_tv.core.result import Progress, Result
from napari_tv.viewer import stage
from napari_tv.viewer.images import siblings
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers import kind_of
from napari_tv.viewer.scores import Scores, weights_in_words
from napari_tv.widgets.parts.extent import Extent
from napari_tv.widgets.parts.fields import Field, LayerChoice, Tick, row_for
from napari_tv.widgets.parts.folder import Folder
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.judging import Judging
from napari_tv.widgets.parts.large import Large
from napari_tv.widgets.parts.replay import Replay
from napari_tv.widgets.parts.report import Plot, Table
from napari_tv.widgets.parts.worker import Worker, warm_up_once


class Panel(TaskForm):
    """Inputs, what to process, parameters, Run, and a report.

    Attributes
    ----------
    kinds
        The kinds of layer that it takes.
    advice
        What the user could do about a finding of some kind.
    results
        Those of the last run, one for each channel layer; `result` is the input's own.
    """

    kinds: ClassVar[tuple[str, ...]] = ("Image",)
    advice: ClassVar[dict[findings.Kind, str]] = {
        findings.UNSURE_NOISE: "Check the result, and move the slider if it is too smooth or too "
        "rough.",
        findings.HIDDEN_NOISE: 'Press "Sweep the weight" to choose by eye, or draw a shape on some '
        'even area and choose it as "Noise region".',
    }

    def inputs(self) -> list[Field]:
        """Return the rows for the tool's other input layers."""
        return []

    def parameters(self) -> list[Field]:
        """Return the rows for the few parameters that matter."""
        return []

    def settings(self) -> list[Field]:
        """Return the tool's own rows among the folded settings."""
        return []

    def rows(self) -> tuple[list[Field], list[Field]]:
        self.layer = LayerChoice("layer", "Input", "The layer to restore.", self.kinds, {})
        self.extent = Extent(self.task.parameters)
        self.keep = Tick("keep", "Keep earlier results", "Add new layers instead of updating.")
        self.layer.gives_keyword = self.keep.gives_keyword = False
        declared = replace(self.task.parameters["reference"], layers=self.kinds)
        main = [self.layer, *self.inputs(), row_for(declared), *self.extent.main]
        main += self.parameters()
        self.replay = Replay(self)
        self.large, self.folder = Large(self), Folder(self, self.table)
        main += self.large.fields
        solving = self.declared("solver", "tol", "max_iter", "workers")
        return main, [self.extent.spacing, *self.settings(), *solving, self.keep]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self.result: Result | None = None
        self.results: list[Result] = []
        self._job: Job | None = None
        self._curve: list[tuple[float, float]] = []
        self.plot, self.table, self.judging = Plot(), Table(), Judging(napari_viewer)
        super().__init__(napari_viewer)
        for part in (self.judging, self.plot, self.table):
            self.column.addWidget(part)
            part.hide()
        self.judging.freeze.clicked.connect(lambda: self.runner.attempt(self.replay.freeze))
        self.runner.ticked.connect(self.draw_progress)
        self.viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()
        self.viewer.dims.events.point.connect(self._follow_slice)

    def _follow_slice(self, _: object = None) -> None:
        """Hide the scores while another slice is on screen than theirs."""
        if self.table.rows and self.finished and not self.judging.isHidden():
            self.table.setVisible(stage.has_slice(self.viewer, self.made[0]))

    def update_rows(self) -> None:
        titles = self.task.parameters["solver"].choices
        rows = (self.fields[name] for name in ("model", "real") if name in self.fields)
        chosen = self.fixed | {row.name: row.value for row in rows}
        self.fields["solver"].offer({x: titles[x] for x in ("auto", *self.task.solvers(chosen))})
        self.large.follow()
        self._offer_channels()
        warm_up_once(self.task, self.layer.value, chosen)

    def step_aside(self) -> None:
        self.judging.step_aside()

    def closing(self) -> None:
        super().closing()
        self.judging.forget()

    def _offer_channels(self) -> None:
        layer = self.layer.value
        alone = layer is None or self.large.chosen or self.task.takes_kspace
        self.extent.offer_channels(1 if alone else len(siblings(self.viewer.layers, layer)))

    def reset_choices(self, _: object = None) -> None:
        super().reset_choices()
        self._offer_channels()

    def follow_input(self) -> None:
        layer = self.layer.value
        self.extent.follow(layer)
        self.plot.hide()  # it speaks of another layer
        if (channel := self.judging.turn_to(layer)) is not None:
            self.result = self.results[channel]
        else:
            self.table.fill({})
            self.judging.forget()
            if not self.runner.busy:
                self.runner.say("")
        if layer is not None and kind_of(layer) == "Surface" and layer.ndim > 2:
            self.viewer.dims.ndisplay = 3  # in 2-D, napari shows next to nothing of a mesh
        super().follow_input()

    def _follow_theme(self, _: object = None) -> None:
        self.plot.set_theme(self.viewer.theme)

    def begin(self) -> None:
        self._offer_channels()  # their blending may have changed
        if self.replay.run_earlier_step():
            return
        layers, own = self.layers(), self.input().unique_id
        # The reference is that of one channel.
        jobs = [self.job(x, **{} if x.unique_id == own else {"reference": None}) for x in layers]
        self._job = main = jobs[[x.unique_id for x in layers].index(own)]
        self.replay.last = layers, main
        if self.large.chosen and isinstance(main, ImageJob):
            self.large.start(main)
            return
        runner, self._curve = self.runner, []

        def watch(place: int, curve: list[tuple[float, float]], progress: Progress) -> None:
            runner.fraction = (place + progress.fraction) / len(jobs)
            part, parts = place * progress.parts + progress.part, len(jobs) * progress.parts
            of_parts = f"Part {part + 1} of {parts}, " if parts > 1 else ""
            runner.activity = f"{of_parts}iteration {progress.iteration}…".capitalize()
            if part == 0:
                curve.append((progress.iteration, progress.error))
            if jobs[place] is main:
                self.observe(progress)

        steps = [partial(job.compute, partial(watch, k, self._curve)) for k, job in enumerate(jobs)]
        self.start(layers, lambda _: [step() for step in steps], partial(self._finish, jobs, main))

    def observe(self, progress: Progress) -> None:
        """Look at the run so far. This is called on its thread, so it must not touch Qt."""

    def draw_progress(self) -> None:
        """Show the run so far."""
        self.plot.draw({"error": list(self._curve)}, "error", log=True)

    def _finish(self, jobs: list[Job], main: Job, worker: Worker) -> Iterator[None]:
        outcomes: list[Outcome] = worker.value
        lines, rows = [], dict[str, Scores]()
        divided = self.judging.divider.isChecked()
        self.judging.step_aside()
        for job, outcome in zip(jobs, outcomes, strict=True):
            yield from job.show(self.viewer, outcome, keep=self.keep.value)
            name = f"{job.name}: " if len(jobs) > 1 else ""
            lines += [name + _summary(outcome.result, worker.seconds if job is jobs[-1] else None)]
            lines += [outcome.verdict] if outcome.verdict else []
            rows |= {name + title: row for title, row in outcome.scores.items()}
        yield
        self.made = [job.layers["result"] for job in jobs]
        legends = [outcome.legend for outcome in outcomes]
        self.judging.offer([job.layers for job in jobs], legends, jobs.index(main))
        self.judging.divider.setChecked(divided and not self.judging.isHidden())
        self.results = [outcome.result for outcome in outcomes]
        self.result = self.results[jobs.index(main)]
        self.finished = [job.finished for job in jobs]
        self.report(main, replace(outcomes[jobs.index(main)], scores=rows))
        found = [finding for result in self.results for finding in result.findings]
        advice = [words for kind, words in self.advice.items() if kind.among(found)]
        doubts = findings.UNSURE_NOISE.name, findings.PSF_TOO_WIDE.name
        problem = bool(worker.warnings) or any(x.kind in doubts for x in found)
        said = {note for result in self.results for note in result.notes}
        unsaid = [warning for warning in worker.warnings if warning not in said]
        self.runner.say("\n".join([*lines, *advice, *unsaid]), problem=problem)

    def report(self, job: Job, outcome: Outcome) -> None:
        """Fill the plot and the table."""
        history = outcome.result.history
        slowest = max(history, key=lambda record: record.iteration).part if history else 0
        self._curve = [(r.iteration, r.error) for r in history if r.part == slowest]
        self.draw_progress()
        self.table.fill(outcome.scores)


def _summary(result: Result, seconds: float | None) -> str:
    ending = "converged" if result.converged else "not converged"
    if result.stop_reason == "max_iter" and not result.parameters["tol"]:
        ending = "as many as were asked for"
    time = "" if seconds is None else f", {seconds:.2f}\N{NO-BREAK SPACE}s"
    line = f"{weights_in_words(result.weight)}, {result.iterations} iterations, {ending}{time}."
    return "\n".join([line, *([f"Found {result.noise}."] if result.noise else []), *result.notes])
