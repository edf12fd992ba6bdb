"""The denoising tools."""

from typing import ClassVar

from napari_tv.core import findings
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.core.types import Keywords
from napari_tv.widgets.parts.fields import Field
from napari_tv.widgets.parts.weighted import WeightedPanel


class DenoisePanel(WeightedPanel):
    """Denoising with one `model`."""

    task = DENOISE
    advice: ClassVar = WeightedPanel.advice | {
        findings.HOT_PIXELS: 'Tick "Remove hot pixels" to fill them in.',
        findings.RICIAN_BACKGROUND: 'For that, choose "Rician" under "Noise".',
    }
    model: ClassVar[str]

    @property
    def fixed(self) -> Keywords:
        return {"model": self.model}

    def parameters(self) -> list[Field]:
        noise = self.optional("noise_region", "noise_model")
        return [*self.weight_rows(), *noise, *self.declared("bad_pixels")]

    def update_rows(self) -> None:
        self.show_rows(True, "noise_model")
        super().update_rows()
        if self.fields["noise_model"].shown and self.fields["noise_model"].value == "rician":
            self.show_rows(True, "noise_level", "noise_region")  # the floor depends on them


class Denoise(DenoisePanel):
    """Denoise."""

    purpose = "Removes noise. It measures the noise, and chooses the model and its weight to suit."

    @property
    def fixed(self) -> Keywords:
        return {}

    def parameters(self) -> list[Field]:
        return [*self.declared("model"), *super().parameters()]

    def fill_in(self, keywords: Keywords) -> list[str]:
        model = keywords.get("model", "rof1")  # one for each channel has no row
        return super().fill_in(keywords | {"model": model if isinstance(model, str) else "auto"})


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
