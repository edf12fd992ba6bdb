"""The MRI tool."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from napari.components import ViewerModel
from qtpy.QtCore import QTimer

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import MASK_KEYS
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.pipeline import inspection
from napari_tv.viewer.files import scans
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.jobs.reconstruct import ReconstructJob, time_axes
from napari_tv.viewer.jobs.scores import Scores
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts import dialogs
from napari_tv.widgets.parts.fields import Field, Note, Switch, row_for
from napari_tv.widgets.parts.inspector import Inspector, inspection_rows
from napari_tv.widgets.parts.reading import Reading
from napari_tv.widgets.parts.report import Curve
from napari_tv.widgets.parts.weighted import WeightedPanel
from napari_tv.widgets.parts.worker import Worker
from napari_tv.widgets.tools.sampling import DRAWN, is_timed, mask_rows, show_mask_rows

_MASKS = {"": "As measured", "made": "Made here"}
_ARRAYS = "BART or NumPy (*.cfl *.npy)"
_ALONG_TIME = "Solves the frames together, which helps most where each has other samples."


class Reconstruct(WeightedPanel):
    """CS-MRI reconstruction."""

    task = RECONSTRUCT
    purpose = "Reconstructs undersampled k-space: raw data, or simulated from an image."
    roles: ClassVar = {"mask": DRAWN}

    def inputs(self) -> list[Field]:
        declared = self.task.parameters
        mask = row_for(replace(declared["mask"], choices=_MASKS))
        time = replace(declared["time_axis"], label="Smooth along time", sentence=_ALONG_TIME)
        *usual, centre, seed = mask_rows()
        self._rare = [centre, seed]
        self.reading = Reading(self)
        rows = [
            Note("scan"),
            *self.reading.fields,
            *inspection_rows(),
            mask,
            *usual,
            *self.declared("noise"),
        ]
        return [*rows, *self.declared("shape", "spokes_per_frame"), Switch(time, "auto", None)]

    def parameters(self) -> list[Field]:
        return [*self.declared("model", "real"), *self.weight_rows(), *self.declared("time_weight")]

    def settings(self) -> list[Field]:
        own = "wavelet_weight", "wavelet", "virtual_coils", "map_sets", "subdomains", "overlap"
        rows = [*self._rare, *self.declared(*own, "shift"), *self.optional("phase_weight")]
        return [*super().settings(), *rows]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self._experiment, self._rows, self._curves = "", dict[str, Scores](), dict[str, Curve]()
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

    def _vary_with_time(self) -> None:
        if self.fields["time_axis"].value is not None:
            self.fields["vary"].value = True

    @property
    def _scan(self) -> KSpace | None:
        return None if self.layer.value is None else notes_of(self.layer.value).get("kspace")

    def follow_input(self) -> None:
        layer, scan = self.layer.value, self._scan
        if not self.fields["mask"].holds_layer:
            self.fields["mask"].value = "" if scan else "made"
        self.fields["real"].value = not scan
        self.fields["shape"].value = self.fields["spokes_per_frame"].value = None
        self.fields["vary"].value = timed = is_timed(layer)
        self.fields["time_axis"].value = timed and (not scan or _changes_with_time(scan))
        self._experiment, self._rows, self._curves = "", {}, {}
        super().follow_input()
        self.extent.offer_slices(scan)
        if (
            scan
            and scan.shape
            and len(scan.shape) == 3
            and 2 * scan.shape[2] <= min(scan.shape[:2])
        ):
            *others, y, x, z = range(self.viewer.dims.ndim)
            self.viewer.dims.order = (*others, z, y, x)  # a stack of stars would be seen edge-on
        self.reading.follow(layer)
        if scan:
            doubts = [str(x) for x in scan.findings if x.level == "warning"]
            if words := notes_of(layer).get("question") or " ".join(doubts):
                self.runner.say(words, problem=True)
        self.fields["scan"].value = ""
        self._summary = None if scan is None else Worker(lambda _: inspection.summary(scan))
        self._describe()

    def _describe(self) -> None:
        if self._summary and self._summary.done.is_set():
            self.fields["scan"].value = self._summary.failure or self._summary.value
        elif self._summary:
            timer = QTimer(self)
            timer.setSingleShot(True)
            timer.timeout.connect(self._describe)
            timer.timeout.connect(timer.deleteLater)
            timer.start(30)

    def update_rows(self) -> None:
        super().update_rows()
        layer, scan = self.layer.value, self._scan
        off_grid = scan is not None and scan.trajectory is not None
        coils = scan is not None and scan.coil_axis is not None
        self.show_rows(not off_grid, "mask")
        show_mask_rows(self, shown=not off_grid and self.fields["mask"].value == "made")
        self.show_rows(not scan, "noise")
        self.show_rows(bool(scan), "scan", "reference")
        self.show_rows(bool(scan) and not off_grid, "shift", "phase_weight")
        self.reading.update()
        self.show_rows(coils, "coils", "virtual_coils", "map_sets")
        self.show_rows(off_grid, "shape", "spokes_per_frame")
        binned = off_grid and not self.fields["spokes_per_frame"].is_blank
        self.show_rows(layer is not None and bool(time_axes(layer)) and not binned, "time_axis")
        along = self.fields["time_axis"]
        self.show_rows(binned or (along.shown and along.value is not None), "time_weight")
        decomposed = self.fields["solver"].value in SCHEMES
        self.show_rows(decomposed, "subdomains", "overlap")
        self.show_rows(not decomposed, "wavelet_weight", "wavelet")

    def keywords(self) -> Keywords:
        keywords = super().keywords() | self.reading.keywords()
        mask = self.fields["mask"]
        if made := {name: keywords.pop(name) for name in MASK_KEYS if name in keywords}:
            keywords["mask"] = made
        elif mask.shown and mask.holds_layer:
            keywords["mask"] = notes_of(mask.value).get("trajectory") or mask.value
        elif not self._scan:
            keywords["mask"] = {"rate": 1}
        return keywords

    def fill_in(self, keywords: Keywords) -> list[str]:
        self.reading.fill_in(keywords)
        keywords = {
            k: x for k, x in keywords.items() if k not in self.task.used_by("reader", keywords)
        }
        if isinstance(mask := keywords.get("mask"), dict):
            keywords = keywords | {"vary": False} | mask | {"mask": "made"}
        unused = super().fill_in({"real": False, "time_axis": None} | keywords)
        self.fields["vary"].value = keywords.get("vary", False)
        return unused

    def begin(self) -> None:
        if self.reading.is_pending:
            raise InputError('Press "Read it this way" first.')
        super().begin()

    def step_aside(self) -> None:
        super().step_aside()
        self.inspector.reset()

    def report(self, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, ReconstructJob)
        self.inspector.reset()
        where = f", {job.slices}" if job.slices else ""
        *plain, own = ((name + where, row) for name, row in outcome.scores.items())
        if job.experiment != self._experiment:
            self._experiment, self._curves = job.experiment, {}
            self._rows |= {self._free(name): row for name, row in plain}
        used = outcome.result.parameters
        timed = {"Time weight": used["time_weight"]} if "time_weight" in used else {}
        self._rows[name := self._free(own[0])] = own[1] | timed
        super().report(job, outcome)
        self.table.fill(self._rows, scrolls=True)
        if job.snr:
            self._curves[name] = job.snr
            self.plot.draw(self._curves, "SNR, dB", log=False)

    def _free(self, name: str) -> str:
        count = sum(taken.partition(" (")[0] == name for taken in self._rows)
        return f"{name} ({count + 1})" if count else name

    def _table(self) -> list[Keywords]:
        rows = self._rows.items()
        return [{"Layer": self.input().name, "Run": name, **row} for name, row in rows]

    def _ask_for_trajectory(self) -> None:
        samples = dialogs.file(self, "Samples (*.cfl *.npy *.h5 *.mrd *.mat)", "The samples")
        if samples and (trajectory := dialogs.file(self, _ARRAYS, "Their trajectory")):
            self.open_with(samples, trajectory)

    def open_with(self, samples: Path, trajectory: Path) -> None:
        """Open a file of samples along the trajectory in another."""
        self.runner.require_idle()

        def show(worker: Worker) -> Iterator[None]:
            scans.add(self.viewer, samples, worker.value)
            self.runner.say(f"Opened {samples.name}. Press Run.")
            yield

        self.start([], lambda _: scans.read(samples, trajectory=str(trajectory)), show)


def _changes_with_time(scan: KSpace) -> bool:
    """Whether the first two frames have other samples. Plain repetitions are left apart."""
    samples, axis = (
        scan.mask if scan.trajectory is None else scan.trajectory,
        scan.letters.index("T"),
    )
    return bool((samples.take(0, axis) != samples.take(1, axis)).mean() > 0.02)
