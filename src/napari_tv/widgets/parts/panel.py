"""The panel that every tool is. A tool declares its inputs and parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from napari.components import ViewerModel
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_tv.core import findings
from napari_tv.core.findings import Gravity
from napari_tv.core.message import joined
from napari_tv.core.result import Progress, Record, Result
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.docks import open_tool
from napari_tv.viewer.jobs.channels import ChannelJobs
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.jobs.scores import Scores
from napari_tv.viewer.layers.images import channel_layers
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.widgets.parts import tabs
from napari_tv.widgets.parts.advice import GENERAL, Advice, details_of, outcome_of, remarks_on
from napari_tv.widgets.parts.convergence import Convergence
from napari_tv.widgets.parts.extent import Extent
from napari_tv.widgets.parts.fields import Field, LayerChoice, Tick, row_for
from napari_tv.widgets.parts.folder import Folder
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.judging import Judging
from napari_tv.widgets.parts.large import Large
from napari_tv.widgets.parts.pane import Fold
from napari_tv.widgets.parts.replay import Replay
from napari_tv.widgets.parts.report import Plot, Table
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.uncertainty import UncertaintyRun
from napari_tv.widgets.parts.worker import Worker, warm_up_once

_UNFINISHED = " (not converged)"


class Panel(TaskForm):
    """Inputs, what to process, parameters, Run, and a report.

    Attributes
    ----------
    kinds
        The kinds of layer that it takes.
    advice
        What the user could do about a finding of some kind.
    needs_voxel_size
        Whether that row is in view.
    results
        Those of the last run, one for each channel layer; `result` is the input's own.
    """

    kinds: ClassVar[tuple[str, ...]] = ("Image",)
    advice: ClassVar[dict[findings.Kind, Advice]] = GENERAL
    needs_voxel_size: ClassVar[bool] = False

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
        """Return the rows in view and the folded ones: those of every tool, around its own.

        This also makes the helpers that add rows or entries of the menu.
        """
        self.layer = LayerChoice("layer", "Input", "The layer to restore.", self.kinds, {})
        self.extent = Extent(self.task.parameters, sizes_in_view=self.needs_voxel_size)
        self.keep = Tick("keep", "Keep earlier results", "Add new layers instead of updating.")
        self.first = Tick("first", "", "The earlier steps of the recipe that was loaded.")
        self.first.show(False)
        self.layer.gives_keyword = self.keep.gives_keyword = self.first.gives_keyword = False
        reference = replace(self.task.parameters["reference"], layers=self.kinds)
        main = [self.layer, self.first, *self.inputs(), row_for(reference), *self.extent.main]
        folded: list[Field] = []
        if self.needs_voxel_size:
            main.append(self.extent.spacing)
        else:
            folded.append(self.extent.spacing)
        main += self.parameters()
        self.replay = Replay(self)
        self.large = Large(self)
        self.folder = Folder(self, self.table, self.details)
        main += self.large.fields
        solving = self.declared("solver", "tol", "max_iter", "workers")
        uncertainty = self.optional("uncertainty") if self.task.has_uncertainty else []
        folded += [*self.settings(), *uncertainty, *solving, self.keep]
        return main, folded

    def __init__(self, napari_viewer: ViewerModel) -> None:
        # These come first, as the base's constructor calls `rows` and `follow_input`.
        self.result: Result | None = None
        self.results: list[Result] = []
        self._job: Job | None = None  # the latest that was begun on the input's own channel
        self._records: list[Record] = []  # of the first part of the run that is going on
        self.convergence = Convergence()
        self.plot = self.convergence.plot
        self.table = Table()
        self.judging = Judging(napari_viewer)
        body = QWidget()
        self.details = Fold("Details", body)
        super().__init__(napari_viewer)
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 0, 0)
        for part in (self.runner.status.details, self.table):
            column.addWidget(part)
            part.hide()
        column.addWidget(self.convergence)
        for part in (self.judging, self.details):
            self.column.addWidget(part)
        self.judging.freeze.clicked.connect(lambda: self.runner.attempt(self.replay.freeze))
        self.judging.inspect.clicked.connect(lambda: self.runner.attempt(self._open_inspect))
        if self.task.has_uncertainty:
            self._uncertainty = UncertaintyRun(self, self.judging)
        self.runner.ticked.connect(self.draw_progress)
        self.runner.status.changed.connect(self._offer_details)
        self._offer_details()
        self.viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()
        self.viewer.dims.events.point.connect(self._follow_slice)

    def _open_inspect(self) -> None:
        """Open the tool "Inspect" on the result of the input's own channel."""
        assert self._job is not None
        self.judging.release()  # a map would hide what is to be measured
        inspect = open_tool(self.viewer, "Inspect")
        inspect.take_result(self._job.layers.get("result"))
        tabs.bring_forward(inspect)

    def _offer_details(self) -> None:
        """Show the fold "Details" only while a run goes on, or if it has something to show."""
        runner = self.runner
        self.details.setVisible(
            bool(runner.busy or runner.status.details.text() or self.table.rows)
        )

    def _follow_slice(self, _: object = None) -> None:
        """Hide the scores while another slice is on screen than theirs."""
        if self.table.rows and self.finished and not self.judging.isHidden():
            self.table.setVisible(stage.has_slice(self.viewer, self.made[0]))

    def update_rows(self) -> None:
        """Offer the solvers, tiles and channels that suit the choices, and warm up the solver."""
        titles = self.task.parameters["solver"].choices
        rows = (self.fields[name] for name in ("model", "real") if name in self.fields)
        chosen = self.fixed | {row.name: row.value for row in rows}
        solvers = ("auto", *self.task.solvers(chosen))
        self.fields["solver"].offer({solver: titles[solver] for solver in solvers})
        if "uncertainty" in self.fields:  # graphs have none
            layer = self.layer.value
            self.show_rows(layer is None or kind_of(layer) == "Image", "uncertainty")
        self.large.follow()
        self._offer_channels()
        warm_up_once(self.task, self.layer.value, chosen)

    def step_aside(self) -> None:
        self.judging.step_aside()

    def closing(self) -> None:
        super().closing()
        self.judging.forget()

    def _offer_channels(self) -> None:
        """Offer to restore the input's fellow channel layers too, except in tiles and for MRI."""
        layer = self.layer.value
        alone = layer is None or self.large.chosen or self.task.takes_kspace
        self.extent.offer_channels(1 if alone else len(channel_layers(self.viewer.layers, layer)))

    def reset_choices(self, _: object = None) -> None:
        super().reset_choices()
        self._offer_channels()

    def follow_input(self) -> None:
        """Suit the rows to a new input. Keep the report only for another channel of its run."""
        layer = self.layer.value
        self.extent.follow(layer)
        self.convergence.forget()  # it speaks of another layer
        if (channel := self.judging.turn_to(layer)) is not None:
            self.result = self.results[channel]
            self._job = self.finished[channel].job
        else:
            self.table.fill({})
            self.judging.forget()
            if not self.runner.busy:
                self.runner.say("")
        if layer is not None and kind_of(layer) == "Surface" and layer.ndim > 2:
            self.viewer.dims.ndisplay = 3  # in 2-D, napari shows next to nothing of a mesh
        super().follow_input()

    def _follow_theme(self, _: object = None) -> None:
        for plot in self.findChildren(Plot):
            plot.set_theme(self.viewer.theme)

    def begin(self) -> None:
        """Start a job on each channel layer in the background, or one job in tiles.

        If a loaded recipe has an earlier step waiting, start only that; it then runs this again.
        """
        self._offer_channels()  # their blending may have changed
        if self.replay.run_earlier_step():
            return
        layers = self.layers()
        input_id = self.input().unique_id
        # The reference is that of the input, so its fellow channels get none.
        jobs = [
            self.job(layer) if layer.unique_id == input_id else self.job(layer, reference=None)
            for layer in layers
        ]
        self._job = main = jobs[[layer.unique_id for layer in layers].index(input_id)]
        self.replay.last = layers, main
        if self.large.chosen:
            self.large.start(main)
            return
        channels = ChannelJobs(jobs)
        runner = self.runner
        self._records = records = []

        def watch(place: int, progress: Progress) -> bool:
            """Note the progress of the job at `place`, and return whether to stop.

            Parts are counted through all jobs. Only the first is plotted.
            """
            part = place * progress.parts + progress.part
            parts = len(jobs) * progress.parts
            of_parts = f"Part {part + 1} of {parts}, " if parts > 1 else ""
            runner.activity = f"{of_parts}iteration {progress.iteration}…".capitalize()
            if part == 0:
                state = progress.iteration, progress.objective, progress.error, progress.seconds
                records.append(Record(*state, part))
            if jobs[place] is main:
                self.observe(progress)
            return runner.wants_to_stop()

        def work(worker: Worker) -> list[Outcome]:
            worker.gauge.wants_to_stop = runner.wants_to_stop
            return channels.compute(lambda place: partial(watch, place))

        self.start(layers, work, partial(self._finish, channels, main))

    def remarks(self) -> list[Remark]:
        """Return what the tool itself has to say of a run."""
        return []

    def observe(self, progress: Progress) -> None:
        """Look at the run so far. This is called on its thread, so it must not touch Qt."""

    def draw_progress(self) -> None:
        """Show the run so far."""
        if self.runner.worker and not self.runner.worker.done.is_set():
            self.convergence.follow(list(self._records))

    def _finish(self, channels: ChannelJobs, main: Job, worker: Worker) -> Iterator[None]:
        """Show a run's layers, and report on it. `main` is the job on the input's own channel."""
        jobs: list[Job] = channels.jobs
        outcomes: list[Outcome] = worker.value
        divided = self.judging.divider.isChecked()  # it is put back on the new layers
        self.judging.step_aside()
        yield from channels.show(self.viewer, outcomes, keep=self.keep.value)
        self.made = channels.result_layers
        rows: dict[str, Scores] = {}
        for job, outcome, layer in zip(jobs, outcomes, self.made, strict=True):
            suffix = _UNFINISHED if outcome.result.stop_reason == "cancelled" else ""
            layer.name = layer.name.removesuffix(_UNFINISHED) + suffix
            prefix = f"{job.name}: " if len(jobs) > 1 else ""
            rows |= {prefix + title: row for title, row in outcome.scores.items()}
        yield
        legends = [outcome.legend for outcome in outcomes]
        layers = [job.layers for job in jobs]
        self.judging.offer(layers, legends, jobs.index(main), has_uncertainty=main.has_uncertainty)
        self.judging.divider.setChecked(divided and not self.judging.isHidden())
        self.results = [outcome.result for outcome in outcomes]
        self.result = self.results[jobs.index(main)]
        self.finished = [job.finished for job in jobs]
        self.report(main, replace(outcomes[jobs.index(main)], scores=rows))
        self._say(jobs, outcomes, worker)

    def _say(self, jobs: list[Job], outcomes: list[Outcome], worker: Worker) -> None:
        """Write a run's outcome, its warnings with their advice, and its details."""
        results = {job.name: outcome.result for job, outcome in zip(jobs, outcomes, strict=True)}
        # Advice on a hidden row could not be followed.
        hidden = {name for name, row in self.fields.items() if not row.shown}
        hidden |= {"sweep"} - self.fields.keys()
        advice = {kind: entry for kind, entry in self.advice.items() if entry.row not in hidden}
        remarks = remarks_on(results, advice, self.follow_advice)
        found = [finding for result in self.results for finding in result.findings]
        remarks += map(Remark.on, findings.not_among(found, worker.warnings))
        # Each verdict is given once, and none at weight 0 or beside a fault. Good ones are details.
        verdicts = dict.fromkeys(
            outcome.verdict
            for outcome in outcomes
            if outcome.verdict and np.any(outcome.result.weight) and not findings.headlines(found)
        )
        doubts = [verdict.words for verdict in verdicts if not verdict.is_good]
        approvals = [verdict.words for verdict in verdicts if verdict.is_good]
        remarks += [Remark(words, Gravity.NOTE) for words in doubts]
        remarks += self.remarks()
        details = [details_of(results, advice), *approvals]
        self.runner.report(outcome_of(self.results, worker.seconds), remarks, joined(details, "\n"))

    def follow_advice(self, advice: Advice) -> None:
        """Open the tool that some advice names, press its button, or set its row and run again."""
        if advice.row not in self.fields:
            tabs.bring_forward(open_tool(self.viewer, advice.row))
        elif advice.value is None:
            self.fields[advice.row].widget.native.click()
        else:
            self.fields[advice.row].value = advice.value
            self.run()

    def report(self, job: Job, outcome: Outcome) -> None:
        """Fill the table, and plot the convergence of the part that took the most iterations."""
        history = outcome.result.history
        slowest = max(history, key=lambda record: record.iteration).part if history else 0
        records = [record for record in history if record.part == slowest]
        solver = self.task.parameters["solver"].choices[job.keywords.get("solver", "auto")]
        self.convergence.add((job.problem(outcome.result), slowest), solver, records)
        self.table.fill(outcome.scores)
