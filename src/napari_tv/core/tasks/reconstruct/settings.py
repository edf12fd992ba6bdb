"""The settings of MRI reconstruction. The docstring of `reconstruct` says what each means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri.receivers import CoilHandling
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.model import Model
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.solvers.solver import Control
from napari_tv.core.tasks.parameters import GREY
from napari_tv.core.tasks.settings import (
    Auto,
    Settings,
    given,
    model_setting,
    noise_level_setting,
    overlap_setting,
    setting,
    smoothing_setting,
    solver_setting,
    stencil_setting,
    subdomains_setting,
    uncertainty_setting,
)

ZERO_FILLED = Model("zero_filled", "Zero-filled", description="zero filling")
_MODELS = MODELS | {ZERO_FILLED.name: ZERO_FILLED}


@dataclass(frozen=True, kw_only=True, eq=False)
class ReconstructSettings(Settings):
    """The settings for one scan.

    Attributes
    ----------
    map_sets
        Once chosen, None leaves it to ESPIRiT in each slice, whose maps are found as it is posed.
    damping
        Adds half this times ‖u‖². Only a study sets it, for its baseline SENSE.
    coils
        Once chosen, what is done with the scan's coils.
    """

    models: ClassVar[Mapping[str, Model]] = _MODELS

    # fmt: off
    model: str = model_setting(_MODELS, "tvdis", "Run several to compare them on the same samples.")
    solver: str = solver_setting("chambolle_pock", *SCHEMES)
    mask: ArrayLike | None = setting(None, "input", "Mask",
        "Which samples to use: those where it is not 0.", layers=("Labels",), use="input",
        holds="sampling")
    smoothing: float = smoothing_setting()
    noise_level: float | Auto | None = noise_level_setting()
    stencil: str = stencil_setting()
    wavelet_weight: float | Auto = setting("auto", "number", "Wavelet weight",
        "By default in proportion to the weight; 0 for no wavelets.", unit=GREY, pinned=True)
    wavelet: str = setting("db2", "text", "Wavelet", "An orthogonal wavelet. The paper uses db2.",
        choices={name: name for name in ("db2", "haar", "db4", "sym4", "coif2")})
    wavelet_levels: int | None = setting(None, "whole", "Wavelet levels", "The transform's depth.")
    phase_weight: float | Auto | None = setting("auto", "number", "Phase weight",
        "Holds the image to a smooth phase, which fills in a partial Fourier scan; 0 does not.",
        pinned=True)
    real: bool = setting(False, "tick", "The image is real",
        "True of a magnitude image; not of scanner data.")
    coil_axis: int | None = setting(None, "axis", "Coil axis", "The axis of receiver coils.",
        use="axes")
    virtual_coils: int | Auto = setting("auto", "whole", "Virtual coils",
        "Compress the coils to this many. Fewer are faster.")
    map_sets: int | Auto | None = setting("auto", "whole", "Sets of maps",
        "1 or 2. By default 2 where the object is wider than the field of view.")
    sensitivities: ArrayLike | None = setting(None, "input", "Sensitivities",
        "The coils' maps, such as those of bart ecalib. By default ESPIRiT finds them.",
        use="input", holds="kspace")
    calibration: ArrayLike | None = setting(None, "input", "Calibration",
        "A separate reference scan, in which to find the coils' maps.", use="input", holds="kspace")
    noise_covariance: ArrayLike | None = None  # for scripts alone; a file brings its own
    trajectory: ArrayLike | None = setting(None, "input", "Trajectory",
        "Where the samples lie, if not on a grid: a .cfl or .npy file.",
        use="input", holds="trajectory")
    shape: Sequence[int] | None = setting(None, "axes", "Image size",
        "That of the image, for a trajectory.", unit="pixels", use="input")
    gradient_delay: Any = setting("auto", "numbers", "Gradient delays",
        "Of a radial scan: along the image's two axes and between them, or one for both. 0 leaves "
        "the spokes as they are. By default they are found, unless the weight is typed.",
        unit="samples", pinned=True)
    time_axis: int | None = setting(None, "time", "Time",
        "The axis of frames to smooth along; auto is the one that the file calls time.",
        use="input")
    time_weight: float | Auto = setting("auto", "number", "Time weight",
        "Larger is steadier from frame to frame. By default in proportion to the weight.",
        unit=GREY, pinned=True)
    subdomains: int | Auto = subdomains_setting()
    overlap: int | Auto = overlap_setting()
    uncertainty: bool = uncertainty_setting()
    # fmt: on
    damping: float = 0.0
    coils: CoilHandling | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (given(self.map_sets) or 1) > 2:
            template = "{@map_sets} is {count}; give 1 or 2, {automatic}."
            raise InputError(Message(template, count=self.map_sets, automatic=Phrase.OR_AUTOMATIC))
        is_unsuitable = given(self.wavelet_weight) or self.weight == 0
        if self.solver in SCHEMES and is_unsuitable and not self.is_resolved:
            template = "{@solver} {solver:choice} needs {@wavelet_weight}=0 and a weight above 0."
            raise InputError(Message(template, solver=self.solver))

    @classmethod
    def solvers_for(cls, models: Sequence[Model], noise_model: object) -> list[str]:
        """Return the papers' methods. That of the paper on MRI takes every model."""
        return list(dict.fromkeys(["chambolle_pock", *super().solvers_for(models, noise_model)]))

    @property
    def control(self) -> Control:
        subdomains, overlap = given(self.subdomains), given(self.overlap)
        return replace(super().control, subdomains=subdomains, overlap=overlap)

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"map_sets": self.map_sets or "auto"}

    def _recorded_names(self) -> list[str]:
        names = [*super()._recorded_names(), "wavelet", "wavelet_levels", "wavelet_weight", "real"]
        names += ["coil_axis", "virtual_coils", "subdomains", "overlap"]
        if "stencil" in self.candidates[0].options:
            names.append("stencil")
        if self.phase_weight is not None:
            names.append("phase_weight")
        if self.time_axis is not None:
            names += ["time_axis", "time_weight"]
        if self.shape is not None:
            names.append("shape")
        if self.gradient_delay is not None:
            names.append("gradient_delay")
        return names
