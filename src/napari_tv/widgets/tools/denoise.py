"""The denoising tools."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from napari.components import ViewerModel

from napari_tv.core import findings
from napari_tv.core.findings import Gravity
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.viewer.jobs.job import Job, Outcome, history_of
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts.advice import AS_FOUND, Advice
from napari_tv.widgets.parts.fields import Field, Switch
from napari_tv.widgets.parts.report import Plot
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.weighted import WeightedPanel

_NEIGHBOURS = (
    "For a time lapse or repeated scans: denoises all frames together, which removes much more "
    "noise where the scene changes slowly. Brief events are kept."
)
_AS_DEPTH = "The stack was taken for depth. In a time lapse, that smears brief events."


class DenoisePanel(WeightedPanel):
    """Denoising with one `model`."""

    task = DENOISE
    advice: ClassVar = WeightedPanel.advice | {
        findings.HOT_PIXELS: Advice(
            'Tick "Remove hot pixels" to fill them in.', "Do that", "bad_pixels", True
        ),
        findings.RICIAN_BACKGROUND: Advice(
            'For that, choose "Rician" under "Noise".', "Do that", "noise_model", "rician"
        ),
        findings.FRAMES_ALIKE: Advice(
            'For that, tick "Use neighbouring frames".', "Do that", "time_axis", "auto"
        ),
        findings.WRAPS_AROUND: Advice("", "Do that", "period", AS_FOUND),
        findings.SEES_STRIPES: Advice("", "Open that tool", "Remove stripes"),
        findings.SEES_RIPPLE: Advice("", "Open that tool", "Remove stripes"),
        findings.LINE_SHIFT: Advice(),
        findings.MOTION_FOLLOWED: Advice(),
        findings.STABILISED: Advice(),
        findings.NOISE_MAP: Advice(),
        findings.NO_AIR: Advice(),
        findings.COILS_FLOOR: Advice(),
        findings.FLASH_KEPT: Advice(),
        findings.FRAMES_APART: Advice(),
    }
    model: ClassVar[str]

    @property
    def fixed(self) -> dict[str, str]:
        return {"model": self.model}

    def parameters(self) -> list[Field]:
        noise = self.optional("noise_region", "noise_model", "coils")
        time = replace(self.task.parameters["time_axis"], sentence=_NEIGHBOURS)
        return [
            Switch(time, "auto", None),
            *self.optional("follow_motion", "stabilise"),
            *self.weight_rows(),
            *noise,
            *self.optional("use_phase"),
            *self.declared("bad_pixels"),
        ]

    def settings(self) -> list[Field]:
        return [
            *super().settings(),
            *self.optional("time_weight", "time_model", "line_shift", "period", "noise_map"),
        ]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self.shifts = Plot("frame")  # `follow_input` needs it at once
        super().__init__(napari_viewer)
        self.column.insertWidget(self.column.indexOf(self.details), self.shifts)
        self.shifts.set_theme(self.viewer.theme)
        self.fields["time_axis"].on_change(self._use_frames)

    def _use_frames(self) -> None:
        """When "Use neighbouring frames" is ticked, have an unnamed axis be time if none is."""
        if self.fields["time_axis"].value is not None:
            self.extent.take_for_time()

    @property
    def _is_complex(self) -> bool:
        return self.layer.value is not None and "complex" in notes_of(self.layer.value)

    def follow_input(self) -> None:
        """Untick "Use neighbouring frames" unless an axis of the new input is time."""
        super().follow_input()
        self.shifts.hide()
        self.fields["use_phase"].value = self._is_complex and not history_of(self.layer.value)
        if not self.extent.names_time:  # the tick would make a guess for this one
            self.fields["time_axis"].value = None

    def report(self, job: Job, outcome: Outcome) -> None:
        """Also plot the shifts, if the motion was followed; of several series, the first's."""
        super().report(job, outcome)
        curves = {}
        if (shifts := outcome.result.shifts) is not None:
            first = shifts.reshape(-1, *shifts.shape[-2:])[0]
            for name, along in zip("xyz", first.T[::-1], strict=False):
                curves[name] = list(enumerate(along.tolist()))
        self.shifts.draw(curves, "shift, px", log=False)

    def follow_advice(self, advice: Advice) -> None:
        """Follow some advice. A period that was found for this input is dropped for the next."""
        if advice.row == "period" and isinstance(advice.value, float):
            self._adopted["period"] = advice.value
        super().follow_advice(advice)

    def remarks(self) -> list[Remark]:
        """Say if an unnamed axis was taken for depth, with a button to rerun it as time."""
        if not self.extent.guesses_depth:
            return []
        as_time = partial(self.follow_advice, self.advice[findings.FRAMES_ALIKE])
        return [Remark(_AS_DEPTH, Gravity.NOTE, {"It is time": as_time})]

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Set the rows. No model means the function's default, and any axis of time is "auto"."""
        # The row begins at "Automatic", which is not what a weight without a model means.
        unused = super().fill_in({"model": self.task.parameters["model"].default} | keywords)
        self.fields["time_axis"].value = None if keywords.get("time_axis") is None else "auto"
        return unused

    def update_rows(self) -> None:
        """Show the rows on time if the input has it, and those on the noise for Rician noise."""
        self.show_rows(self.extent.has_time, "time_axis")
        together = self.extent.has_time and self.fields["time_axis"].value is not None
        self.show_rows(together, "time_weight", "time_model", "follow_motion", "stabilise")
        self.show_rows(True, "noise_model")  # the base hides it again for a layer that is no image
        super().update_rows()
        noise_model = self.fields["noise_model"]
        is_rician = noise_model.shown and noise_model.value == "rician"
        self.show_rows(is_rician, "coils")
        self.show_rows(self._is_complex and not is_rician, "use_phase")
        if is_rician:
            self.show_rows(True, "noise_level", "noise_region")  # the floor depends on them


class Denoise(DenoisePanel):
    """The tool "Denoise", in which the model is a row and not fixed."""

    purpose = "Removes noise. It measures the noise, and chooses the model and its weight to suit."

    @property
    def fixed(self) -> dict[str, str]:
        return {}

    def parameters(self) -> list[Field]:
        return [*self.declared("model"), *super().parameters()]


class Rof1(DenoisePanel):
    """ROF1 denoising."""

    model = "rof1"
    purpose = "Removes noise and keeps edges sharp. The fastest."


class Rof2(DenoisePanel):
    """ROF2 denoising."""

    model = "rof2"
    purpose = "Removes noise from smooth shading without making steps; edges get a little softer."


class Tgv(DenoisePanel):
    """TGV denoising."""

    model = "tgv"
    purpose = "Removes noise and keeps both sharp edges and smooth shading. Slower than ROF1."


class TvDis(DenoisePanel):
    """TV_dis denoising."""

    model = "tvdis"
    purpose = (
        "Removes noise and treats edges of every direction alike. "
        "A volume goes plane by plane, in the planes on screen."
    )

    def settings(self) -> list[Field]:
        return [*super().settings(), *self.declared("stencil")]
