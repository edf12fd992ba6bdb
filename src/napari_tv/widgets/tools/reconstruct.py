"""The MRI tool."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from napari_tv.core.solvers.subdomains import SCHEMES
from napari_tv.pipeline.parameters import PARAMETERS
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.jobs.reconstruct import ReconstructJob
from napari_tv.viewer.layers import notes_of
from napari_tv.widgets.parts.fields import Field, row_for
from napari_tv.widgets.parts.weighted import WeightedPanel
from napari_tv.widgets.tools.sampling import DRAWN, MASK_ROWS, mask_rows

_MASKS = {"": "As measured", "made": "Made here"}


class Reconstruct(WeightedPanel):
    """CS-MRI reconstruction."""

    task = "reconstruct"
    purpose = "Reconstructs undersampled k-space: raw data, or simulated from an image."
    roles: ClassVar = {"mask": DRAWN}
    previews = False
    _experiment = ""

    def inputs(self) -> list[Field]:
        mask = row_for(replace(PARAMETERS[self.task]["mask"], choices=_MASKS))
        return [mask, *mask_rows()[:3], *self.declared("noise")]

    def parameters(self) -> list[Field]:
        return [*self.declared("model", "real"), *self.weight_rows()]

    def settings(self) -> list[Field]:
        own = "wavelet_weight", "wavelet", "virtual_coils", "subdomains", "overlap", "shift"
        return [*super().settings(), *mask_rows()[3:], *self.declared(*own)]

    def solvers(self) -> Sequence[str]:
        return ("chambolle_pock", *(SCHEMES if self.fields["model"].value == "rof1" else ()))

    @property
    def _scan(self) -> Any:
        return None if self.layer.value is None else notes_of(self.layer.value).get("kspace")

    def follow_input(self) -> None:
        if not self.fields["mask"].holds_layer:
            self.fields["mask"].value = "" if self._scan else "made"
        self.fields["real"].value = not self._scan
        super().follow_input()
        self.extent.offer_slices(self._scan)

    def update_rows(self) -> None:
        super().update_rows()
        made = self.fields["mask"].value == "made"
        self.show_rows(made, *MASK_ROWS)
        self.show_rows(made and self.fields["pattern"].value.endswith("lines"), "axis")
        self.show_rows(not self._scan, "noise")
        self.show_rows(bool(self._scan), "shift", "virtual_coils", "reference")
        decomposed = self.fields["solver"].value in SCHEMES
        self.show_rows(decomposed, "subdomains", "overlap")
        self.show_rows(not decomposed, "wavelet_weight", "wavelet")

    def keywords(self) -> dict[str, Any]:
        keywords = super().keywords()
        if made := {name: keywords.pop(name) for name in MASK_ROWS if name in keywords}:
            keywords["mask"] = made
        elif keywords["mask"] is None and not self._scan:
            keywords["mask"] = {"rate": 1}
        return keywords

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        if isinstance(mask := keywords.get("mask"), dict):
            keywords = keywords | mask | {"mask": "made"}
        return super().fill_in({"real": False} | keywords)

    def report(self, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, ReconstructJob)
        if job.experiment != self._experiment:
            self._experiment = job.experiment
            self._rows: dict[str, Any] = {}
            self._curves: dict[str, Any] = {}
        self._rows |= outcome.scores
        super().report(job, outcome)
        self.table.fill(self._rows)
        self._curves |= {job.model.title: job.snr} if job.snr else {}
        if self._curves:
            self.plot.draw(self._curves, "SNR, dB", log=False)
