"""The MRI tool."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from napari.components import ViewerModel
from qtpy.QtCore import QTimer

from napari_tv.core import findings
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Gravity
from napari_tv.core.message import joined
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import MASK_KEYS
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.words import counted
from napari_tv.io import write_cfl
from napari_tv.pipeline import inspection
from napari_tv.viewer.files import scans
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.jobs.reconstruct import ReconstructJob
from napari_tv.viewer.jobs.scan_inputs import time_axes
from napari_tv.viewer.jobs.scores import Scores
from napari_tv.viewer.layers.queries import kind_of, notes_of
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.advice import Advice
from napari_tv.widgets.parts.fields import Field, Note, Switch, row_for
from napari_tv.widgets.parts.inspector import Inspector, inspection_rows
from napari_tv.widgets.parts.reading import Reading
from napari_tv.widgets.parts.report import Curve
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.weighted import WeightedPanel
from napari_tv.widgets.parts.worker import Worker
from napari_tv.widgets.tools.sampling import DRAWN, is_timed, mask_rows, show_mask_rows

_MASKS = {"": "As measured", "made": "Made here"}
_ARRAYS = "BART or NumPy (*.cfl *.npy)"
_POLLING_MS = 30  # between looks at the thread that summarises a scan
_NO_DELAYS = (
    "With a typed weight, no gradient delays of spokes are corrected. To keep them, press Freeze "
    "after a run with the automatic weight."
)
_ALONG_TIME = "Solves the frames together, which helps most where each has other samples."


class Reconstruct(WeightedPanel):
    """The tool "CS-MRI reconstruction", for raw k-space or an image to undersample."""

    task = RECONSTRUCT
    purpose = "Reconstructs undersampled k-space: raw data, or simulated from an image."
    advice: ClassVar = WeightedPanel.advice | {
        kind: Advice() for kind in (findings.GRADIENT_DELAYS, findings.REFERENCE_SCALED)
    }
    roles: ClassVar = {"mask": DRAWN}

    def inputs(self) -> list[Field]:
        """Return the rows on the scan, how it is read and shown, and how it is sampled."""
        declared = self.task.parameters
        mask = row_for(replace(declared["mask"], choices=_MASKS))
        time = replace(declared["time_axis"], label="Smooth along time", sentence=_ALONG_TIME)
        *usual, centre, seed = mask_rows()
        self._folded_mask_rows = [centre, seed]
        self.reading = Reading(self)
        rows = [
            Note("scan"),
            *self.reading.fields,
            *inspection_rows(),
            mask,
            *usual,
            *self.declared("noise"),
        ]
        return [
            *rows,
            *self.declared("shape", "spokes_per_frame"),
            Switch(time, "auto", None),
            *self.optional("other"),
        ]

    def parameters(self) -> list[Field]:
        return [*self.declared("model", "real"), *self.weight_rows(), *self.declared("time_weight")]

    def settings(self) -> list[Field]:
        """Return the folded rows: the solver's, and those for masks, wavelets and coils."""
        names = "wavelet_weight", "wavelet", "virtual_coils", "map_sets", "subdomains", "overlap"
        rows = [
            *self._folded_mask_rows,
            *self.declared(*names, "shift"),
            *self.optional("phase_weight", "gradient_delay", "sensitivities"),
        ]
        return [*super().settings(), *rows]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._experiment = ""  # the samples of the last run; runs on the same ones share the plot
        self._rows: dict[str, Scores] = {}
        self._baselines: set[str] = set()  # those of these samples that are in the table
        self._curves: dict[str, Curve] = {}
        self._summary: Worker | None = None
        super().__init__(napari_viewer)
        self.inspector = Inspector(self)
        self.preview.showing.connect(self.inspector.reset)
        self.inspector.showing.connect(self.preview.give_way)
        self.inspector.showing.connect(self.judging.release)
        self.judging.pressed.connect(self.inspector.reset)
        self.layer.on_change(self.inspector.reset)
        self.fields["time_axis"].on_change(self._vary_with_time)
        self.offer_export("reconstructions.csv", self._table)
        self.runner.offer("Open samples with a trajectory…", self._ask_for_trajectory)
        self.runner.offer("Add the mask, k-space and phase", self.show_more)
        self.runner.offer("Save the samples for BART…", self._ask_where_for_samples)

    def reset_choices(self, _: object = None) -> None:
        super().reset_choices()
        self.update_rows()  # another image may be another program's result

    def show_more(self) -> None:
        """Add the layers that the last run has left out."""
        if not self.finished:
            raise InputError("Press Run first.")
        job = self.finished[0].job
        assert isinstance(job, ReconstructJob)
        layers = job.show_more(self.viewer)
        self.runner.say(f"Added {counted(len(layers), 'hidden layer')}.")

    def _ask_where_for_samples(self) -> None:
        if path := dialogs.save_as(self, "kspace.cfl", "BART (*.cfl)"):
            self.save_samples(path)

    def save_samples(self, path: Path) -> None:
        """Write the samples that Run would use, so that another program can reconstruct them."""
        self.runner.require_idle()
        job = self.job(reference=None, other=None)
        assert isinstance(job, ReconstructJob)
        path = path.with_suffix(".cfl")
        opened = (Path(layer.source.path) for layer in self.viewer.layers if layer.source.path)
        if any(file.with_suffix(".cfl").resolve() == path.resolve() for file in opened):
            raise InputError(f"{path.name} is open as a layer, and is never written over.")

        def say(_: Worker) -> Iterator[None]:
            self.runner.say(f"Saved {path}.")
            yield

        self.runner.start(lambda _: write_cfl(path, job.make_step().for_bart()), say)

    def _vary_with_time(self) -> None:
        """Give each frame other samples when smoothing along time is switched on."""
        if self.fields["time_axis"].value is not None:
            self.fields["vary"].value = True

    @property
    def _scan(self) -> KSpace | None:
        """The input's k-space, or None if the input is an image."""
        return None if self.layer.value is None else notes_of(self.layer.value).get("kspace")

    def follow_input(self) -> None:
        """Suit the rows and the view to a new scan or image, and begin a new table of runs."""
        layer = self.layer.value
        scan = self._scan
        if not self.fields["mask"].holds_layer:
            self.fields["mask"].value = "" if scan else "made"
        self.fields["real"].value = False  # a tick for one input must not spoil the next scan
        self.fields["shape"].value = None
        self.fields["spokes_per_frame"].value = None
        timed = is_timed(layer)
        self.fields["vary"].value = timed
        self.fields["time_axis"].value = timed and (not scan or _changes_with_time(scan))
        self._experiment = ""
        self._rows = {}
        self._curves = {}
        super().follow_input()
        self.extent.offer_slices(scan)
        if scan and _is_thin_slab(scan):
            *others, y, x, z = range(self.viewer.dims.ndim)
            self.viewer.dims.order = (*others, z, y, x)  # a stack of stars would be seen edge-on
        self.reading.follow(layer)
        if scan:
            doubts = [finding for finding in scan.findings if finding.level == "warning"]
            question = notes_of(layer).get("question")
            if question or doubts:
                self.runner.say(question or joined(doubts), problem=True)
        self.fields["scan"].value = ""
        self._summary = None if scan is None else Worker(lambda _: inspection.summary(scan))
        self._describe()

    def _describe(self) -> None:
        """Show the scan's summary if its thread has ended, or else look again shortly."""
        if self._summary and self._summary.done.is_set():
            self.fields["scan"].value = self.wording.say(
                self._summary.failure or self._summary.value
            )
        elif self._summary:
            timer = QTimer(self)
            timer.setSingleShot(True)
            timer.timeout.connect(self._describe)
            timer.timeout.connect(timer.deleteLater)
            timer.start(_POLLING_MS)

    def update_rows(self) -> None:
        """Show the rows that apply to the input's samples and coils, and to the solver."""
        super().update_rows()
        layer = self.layer.value
        scan = self._scan
        off_grid = scan is not None and scan.trajectory is not None
        coils = scan is not None and scan.coil_axis is not None
        self.show_rows(not off_grid, "mask")
        show_mask_rows(self, shown=not off_grid and self.fields["mask"].value == "made")
        self.show_rows(not scan, "noise")
        self.show_rows(bool(scan), "scan", "reference")
        self.show_rows(bool(scan) and not off_grid, "shift", "phase_weight")
        self.reading.update()
        self.show_rows(coils, "coils", "virtual_coils", "map_sets", "sensitivities")
        opened = [
            x for x in self.viewer.layers if kind_of(x) == "Image" and not notes_of(x).get("role")
        ]
        self.show_rows(len(opened) > 1, "other")
        self.show_rows(off_grid, "shape", "spokes_per_frame", "gradient_delay")
        binned = off_grid and not self.fields["spokes_per_frame"].is_blank
        self.show_rows(layer is not None and bool(time_axes(layer)) and not binned, "time_axis")
        time_row = self.fields["time_axis"]
        self.show_rows(binned or (time_row.shown and time_row.value is not None), "time_weight")
        decomposed = self.fields["solver"].value in SCHEMES
        self.show_rows(decomposed, "subdomains", "overlap")
        self.show_rows(not decomposed, "wavelet_weight", "wavelet")

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `tv.apply`, with the rows of a mask gathered into ``mask``."""
        keywords = super().keywords() | self.reading.keywords()
        mask = self.fields["mask"]
        if mask_settings := {name: keywords.pop(name) for name in MASK_KEYS if name in keywords}:
            keywords["mask"] = mask_settings
        elif mask.shown and mask.holds_layer:
            keywords["mask"] = notes_of(mask.value).get("trajectory") or mask.value
        elif not self._scan:  # "As measured"; given no mask, an image would be undersampled
            keywords["mask"] = {"rate": 1}
        return keywords

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Read the input and set the rows as a recipe says. Return the keywords without a row."""
        for_reader = self.task.used_by("reader", keywords)
        if for_reader and self.reading.applies:
            with suppress(InputError):  # Run will say why
                scans.as_read(self.viewer, self.input(), for_reader)
        keywords = {name: value for name, value in keywords.items() if name not in for_reader}
        if isinstance(mask := keywords.get("mask"), dict):  # each of its settings has a row
            keywords = keywords | {"vary": False} | mask | {"mask": "made"}
        unused = super().fill_in({"time_axis": None} | keywords)
        # Again, as switching on smoothing along time ticks this row.
        self.fields["vary"].value = keywords.get("vary", False)
        return unused

    def begin(self) -> None:
        """Run, unless a change to how the file is read has yet to be confirmed."""
        if self.reading.is_pending:
            raise InputError('Press "Read it this way" first.')
        if (question := self.reading.question) is not None:
            raise InputError(question)
        super().begin()

    def remarks(self) -> list[Remark]:
        """Say that a typed weight leaves a trajectory as it is."""
        delays = self.fields["gradient_delay"]
        is_left = delays.shown and delays.is_blank and not self.fields["weight"].is_blank
        return [Remark(_NO_DELAYS, Gravity.NOTE)] if is_left else []

    def step_aside(self) -> None:
        """Remove this tool's preview and its view of phases or coils from the canvas."""
        super().step_aside()
        self.inspector.reset()

    def report(self, job: Job, outcome: Outcome) -> None:
        """Add a run to the table and the plot. New samples also add their baseline's scores."""
        assert isinstance(job, ReconstructJob)
        self.inspector.reset()
        where = f", {job.slices}" if job.slices else ""
        *baselines, (title, scores) = outcome.scores.items()  # zero filling, if there is a truth
        if job.experiment != self._experiment:
            self._experiment = job.experiment
            self._curves = {}
            self._baselines = set()
        for name, row in baselines:
            if name not in self._baselines:
                self._baselines.add(name)
                self._rows[self._unused_name(name + where)] = row
        used = outcome.result.parameters
        if "time_weight" in used:
            scores = scores | {"Time weight": used["time_weight"]}
        run_name = self._unused_name(title + where)
        self._rows[run_name] = scores
        super().report(job, outcome)
        self.table.fill(self._rows, scrolls=True)
        if job.snr:
            self._curves[run_name] = job.snr
            self.convergence.show_other(self._curves, "SNR, dB")

    def _unused_name(self, name: str) -> str:
        """Return a name for a row of the table, numbered as "ROF1 (2)" if it is taken."""
        count = sum(taken.partition(" (")[0] == name for taken in self._rows)
        return f"{name} ({count + 1})" if count else name

    def _table(self) -> list[dict[str, str | float]]:
        """Return the table for export: the layer, the run and its scores in each row."""
        rows = self._rows.items()
        return [{"Layer": self.input().name, "Run": name, **row} for name, row in rows]

    def _ask_for_trajectory(self) -> None:
        """Ask for a file of samples and one of their trajectory, and open them."""
        samples = dialogs.file(self, "Samples (*.cfl *.npy *.h5 *.mrd *.mat)", "The samples")
        if samples and (trajectory := dialogs.file(self, _ARRAYS, "Their trajectory")):
            self.open_with(samples, trajectory)

    def open_with(self, samples: Path, trajectory: Path) -> None:
        """Open a file of samples along the trajectory in another."""
        self.runner.require_idle()

        def show(worker: Worker) -> Iterator[None]:
            """Add the layer that was read, and say so."""
            scans.add(self.viewer, samples, worker.value)
            self.runner.say(f"Opened {samples.name}. Press Run.")
            yield

        self.start([], lambda _: scans.read(samples, trajectory=str(trajectory)), show)


def _is_thin_slab(scan: KSpace) -> bool:
    """Whether a scan's image is a volume whose last axis is at most half as long as the others."""
    if not scan.shape or len(scan.shape) != 3:
        return False
    return 2 * scan.shape[2] <= min(scan.shape[:2])


def _changes_with_time(scan: KSpace) -> bool:
    """Whether the first two frames have other samples. Plain repetitions are left apart."""
    samples = scan.mask if scan.trajectory is None else scan.trajectory
    axis = scan.letters.index("T")
    share_changed = (samples.take(0, axis) != samples.take(1, axis)).mean()
    return bool(share_changed > 0.02)  # set by hand
