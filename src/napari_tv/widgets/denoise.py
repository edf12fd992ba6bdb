"""The denoising tools."""

from collections.abc import Sequence
from typing import Any

from napari_tv.core.regularisers import MODELS
from napari_tv.widgets.fields import Choice, Field
from napari_tv.widgets.weighted import WeightedPanel


class DenoisePanel(WeightedPanel):
    """Denoising with one model: ``class Tool(DenoisePanel, model="name")``."""

    task = "denoise"

    def __init_subclass__(cls, model: str = "", **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if model:
            cls.fixed = {"model": model}

    def solvers(self) -> Sequence[str]:
        return MODELS[self.fixed["model"]].solvers

    def parameters(self) -> list[Field]:
        return self.weight_rows()


class Rof1(DenoisePanel, model="rof1"):
    """ROF1 denoising."""

    purpose = "Removes noise and keeps edges sharp. The fastest, and the one to try first."


class Rof2(DenoisePanel, model="rof2"):
    """ROF2 denoising."""

    purpose = "Removes noise from smooth shading without making steps; edges get a little softer."


class Tgv(DenoisePanel, model="tgv"):
    """TGV denoising."""

    purpose = "Removes noise and keeps both sharp edges and smooth shading. Slower than ROF1."


class TvDis(DenoisePanel, model="tvdis"):
    """TV_dis denoising."""

    purpose = (
        "Removes noise and treats edges of every direction alike. "
        "A volume goes plane by plane, in the planes on screen."
    )

    def settings(self) -> list[Field]:
        tooltip = "The paper's stencil gives another result when the image is rotated."
        options = {"centred": "Centred", "printed": "As printed in the paper"}
        return [*super().settings(), Choice("stencil", "Stencil", tooltip, options)]
