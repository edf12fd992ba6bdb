"""The settings of inpainting. The docstring of `inpaint` says what each means."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from napari_tv.core.holes import masks
from napari_tv.core.regularisers import MODELS
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.solvers.solver import Control
from napari_tv.core.tasks.settings import (
    Auto,
    ImageSettings,
    given,
    model_setting,
    overlap_setting,
    setting,
    solver_setting,
    subdomains_setting,
    weight_setting,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class InpaintSettings(ImageSettings):
    """The settings for one channel. `with_masks` turns `mask` and `grow` into one array."""

    # fmt: off
    model: str = model_setting(MODELS, "rof1",
        "ROF1 continues sharp edges. ROF2 is best on photographs.")
    solver: str = solver_setting(*SCHEMES)
    weight: float = weight_setting("0 keeps the known pixels exactly. More denoises them too.", 0)
    mask: ArrayLike | str | None = setting("nan", "input", "Mask",
        "The pixels to fill: any label, shape or value but 0.", choices=masks.KINDS,
        layers=("Labels", "Shapes", "Image"), holds="overlay")
    grow: int = setting(0, "whole", "Grow by", "Pixels to add around the mask, to cover a fringe.",
        unit="pixels", least=0, use="input")
    subdomains: int | Auto | None = subdomains_setting()
    overlap: int | Auto | None = overlap_setting()
    # fmt: on

    @property
    def control(self) -> Control:
        subdomains, overlap = given(self.subdomains), given(self.overlap)
        return replace(super().control, subdomains=subdomains, overlap=overlap)

    def recorded(self) -> dict[str, Any]:
        layout = {"subdomains": self.subdomains, "overlap": self.overlap}
        return super().recorded() | {k: "auto" if x is None else x for k, x in layout.items()}
