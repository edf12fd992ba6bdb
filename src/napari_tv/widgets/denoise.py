"""The denoising tools."""

from collections.abc import Sequence
from typing import Any, ClassVar

from napari_tv.core.regularisers import MODELS
from napari_tv.widgets.fields import Choice, Field
from napari_tv.widgets.weighted import WeightedPanel


class DenoisePanel(WeightedPanel):
    """Denoising with one `model`."""

    task = "denoise"
    model: ClassVar[str]

    @property
    def fixed(self) -> dict[str, Any]:
        return {"model": self.model}

    def solvers(self) -> Sequence[str]:
        return MODELS[self.model].solvers

    def parameters(self) -> list[Field]:
        return self.weight_rows()


class Rof1(DenoisePanel):
    """ROF1 denoising."""

    model = "rof1"
    purpose = "Removes noise and keeps edges sharp. The fastest, and the one to try first."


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
        tooltip = "The paper's stencil gives another result when the image is rotated."
        options = {"centred": "Centred", "printed": "As printed in the paper"}
        return [*super().settings(), Choice("stencil", "Stencil", tooltip, options)]
