"""The settings of denoising. The docstring of `denoise` says what each means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from numpy.typing import ArrayLike

from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Shape
from napari_tv.core.errors import InputError
from napari_tv.core.likelihoods.rician import MOST_COILS
from napari_tv.core.message import Message
from napari_tv.core.regularisers import MODELS, stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.regularisers.rof2 import ROF2
from napari_tv.core.series.coupling import ADAPTIVE, COMPONENTS, PLAIN
from napari_tv.core.series.motion import Motion
from napari_tv.core.tasks.parameters import GREY
from napari_tv.core.tasks.settings import (
    Auto,
    Chooser,
    ImageSettings,
    given,
    model_setting,
    noise_level_setting,
    noise_region_setting,
    setting,
    smoothing_setting,
    solver_setting,
    stencil_setting,
    uncertainty_setting,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DenoiseSettings(ImageSettings):
    """The settings for one channel.

    Attributes
    ----------
    model_chooser
        How the model came about, once it has been chosen.
    wrap_centre
        With a `period`: the middle of the interval that the input's values wrap into.
    motion, seen_line_shift
        What `Task.surveyed` has found in all channels; no `motion` if none is to be followed.
    still_excerpt
        Gives some frames with that motion undone, on which to choose how to solve them together.
    """

    # fmt: off
    model: str = model_setting(MODELS, "rof1",
        "ROF1 suits sharp edges, and ROF2 smooth shapes. The automatic choice is the one of the "
        "two with the least expected error.", offers_auto=True)
    solver: str = solver_setting("projection", "chambolle", "chambolle_pock", "coordinate")
    smoothing: float = smoothing_setting()
    noise_level: float | Auto | None = noise_level_setting(pinned=True)
    noise_region: ArrayLike | None = noise_region_setting()
    noise_model: str = setting("gaussian", "choice", "Noise",
        "In magnitude MRI the noise is Rician, and leaves a grey floor in dark places.",
        choices={"gaussian": "Any kind", "rician": "Rician (magnitude MRI)"})
    coils: float | Auto | None = setting("auto", "number", "Coils",
        "For Rician noise: how many coils' images were combined as a root sum of squares. By "
        "default that is found from the air.", per_channel=True, pinned=True)
    noise_map: str = setting("auto", "choice", "Noise map",
        "Whether the weight follows noise that varies from place to place, as it does after "
        "parallel imaging. Automatic is even if the weight or the noise is given.",
        choices={"auto": "Automatic", "even": "Even", "measured": "Measured"},
        per_channel=True, pinned=True)
    bad_pixels: Sequence[str] | Auto | None = setting(None, "bad_pixels", "Remove hot pixels",
        "Fills in single pixels that are far too bright or too dark.")
    period: float | None = setting(None, "number", "Period",
        "For phases and angles, whose values wrap around: one full turn, such as 6.28319 or 360.",
        unit=GREY)
    stencil: str = stencil_setting()
    diagonal: bool = setting(False, "tick", "Diagonal neighbours",
        "For graph TV: rounder shapes, at twice the time.")
    guide: ArrayLike | None = setting(None, "input", "Guide",
        "For graph TV: smooth less across the edges of this image.", holds="overlay")
    guide_scale: float | Auto | None = setting("auto", "number", "Guide scale",
        "The step in the guide at which an edge starts to count.",
        unit=GREY, per_channel=True, pinned=True)
    regions: ArrayLike | None = setting(None, "input", "Regions",
        "For graph TV: labels whose borders are never smoothed across.", layers=("Labels",),
        holds="overlay")
    time_axis: int | None = setting(None, "time", "Use neighbouring frames",
        "The axis of a time lapse or of repeated scans, whose frames are then denoised together; "
        "auto is the one that the file calls time.", use="axes")
    time_weight: float | Auto = setting("auto", "number", "Time weight",
        "Larger is steadier from frame to frame, in the image's units; 0 keeps the frames apart.",
        unit=GREY, per_channel=True, pinned=True)
    time_model: str = setting("auto", "choice", "Time model",
        "How the frames help each other. Automatic is plain TV if a time weight is given, and else "
        "the better of the last two.",
        choices={"auto": "Automatic", PLAIN.name: "Plain TV in time",
            ADAPTIVE.name: "TV that spares events", COMPONENTS.name: "Principal components"},
        per_channel=True, pinned=True)
    follow_motion: bool | Auto = setting("auto", "yes_no", "Follow the motion",
        "Finds how far the scene has shifted in each frame, and solves along that. Automatic does "
        "so where it helps, unless a time weight is given.", pinned=True)
    stabilise: bool = setting(False, "tick", "Stabilise",
        "Gives the movie with the scene held where it lies in the first frame.")
    line_shift: float | Auto | None = setting("auto", "signed", "Line shift",
        "How far every other line lies to the right, after a scan in both directions. With a given "
        "weight, automatic is 0.", unit="pixels", pinned=True)
    uncertainty: bool = uncertainty_setting()
    # fmt: on
    model_chooser: Chooser = Chooser.USER
    wrap_centre: float = 0.0
    motion: Motion | None = None
    seen_line_shift: float = 0.0
    still_excerpt: Callable[[], Frames] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time_axis is None and self.time_weight not in ("auto", 0, None):
            raise InputError(
                Message("{@time_weight} is given, but no {@time_axis}; say which axis is time.")
            )
        self._check_motion()
        if self.period is not None:
            self._check_period()
        if (coils := given(self.coils)) is not None and not 1 <= coils <= MOST_COILS:
            template = "{@coils} is {coils}; give a number from 1 to {most}."
            raise InputError(Message(template, coils=coils, most=MOST_COILS))
        if self.follows_the_noise and not self.can_follow_the_noise:
            template = (
                "{@noise_map} is 'measured', which needs single frames, the fastest solver, and "
                "another model than TGV or TV_dis."
            )
            raise InputError(Message(template))

    @property
    def follows_the_noise(self) -> bool:
        return self.noise_map == "measured"

    @property
    def can_follow_the_noise(self) -> bool:
        """Whether the model and the solver take a weight for each pixel."""
        has_auxiliaries = any(stencil_of(x, (1.0, 1.0)).auxiliaries for x in self.candidates)
        is_apart = self.time_axis is None or self.time_weight == 0
        return self.solver == "auto" and is_apart and not has_auxiliaries

    @property
    def looks_for_motion(self) -> bool:
        """Whether the frames' shifts are to be found: on request, or to see whether they help."""
        is_open = self.follow_motion == self.time_weight == "auto"
        is_asked = self.follow_motion is True or self.stabilise
        return self.time_axis is not None and (is_open or is_asked)

    @property
    def shift_of_lines(self) -> float:
        """The `line_shift` as it was given, or else as it was seen."""
        return self.seen_line_shift if self.line_shift == "auto" else self.line_shift or 0.0

    def for_a_preview(self) -> Self:
        return replace(self, stabilise=False)

    def _check_motion(self) -> None:
        """Refuse to follow or undo motion without time, or with what cannot be moved."""
        name = "stabilise" if self.stabilise else "follow_motion"
        if self.time_axis is None and (self.stabilise or self.follow_motion is True):
            template = "{name:keyword} needs a {@time_axis}; say which axis is time."
            raise InputError(Message(template, name=name))
        if self.stabilise and self.follow_motion is False:
            raise InputError(Message("{@stabilise} needs {@follow_motion}, which is turned off."))
        if self.stabilise and self.uncertainty:
            template = "{@uncertainty} lies on the input's pixels; leave out {@stabilise}."
            raise InputError(Message(template))

    def _check_period(self) -> None:
        """Refuse a period of 0, and the settings that mean nothing on a circle."""
        if not self.period:
            raise InputError(Message("{@period} is 0; give one full turn, or leave it out."))
        if self.noise_model == "rician" or self.bad_pixels:
            other = "bad_pixels" if self.bad_pixels else "noise_model"
            template = "{other:keyword} is for brightness, and {@period} for angles; give only one."
            raise InputError(Message(template, other=other))

    @classmethod
    def models_for(cls, model: str, noise_model: object) -> list[Model]:
        return [ROF1, ROF2] if model == "auto" else [cls.models[model]]

    def axes(self, shape: Shape) -> Axes:
        return Axes.in_time(shape, self.spacing, self.channel_axis, self.batch_axes, self.time_axis)

    def _recorded_names(self) -> list[str]:
        names = [*super()._recorded_names(), "bad_pixels"]
        names += [name for name in ("stencil", "diagonal") if name in self.candidates[0].options]
        if self.guide is not None:
            names.append("guide_scale")
        if self.period is not None:
            names.append("period")
        if self.time_axis is not None:
            names += ["time_axis", "time_weight", "time_model", "follow_motion"]
        names += [name for name in ("stabilise", "line_shift") if getattr(self, name)]
        if self.noise_model == "rician":
            names += ["noise_model", "noise_level", "coils"]
        if self.follows_the_noise:
            names.append("noise_map")
        return names
