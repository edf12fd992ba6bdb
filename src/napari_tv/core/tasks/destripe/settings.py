"""The settings of destriping. The docstring of `destripe` says what each means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.patterns.lines import Lines
from napari_tv.core.patterns.pattern import Pattern
from napari_tv.core.patterns.rings import Rings
from napari_tv.core.patterns.ripple import Ripple
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.selection.ridges import angle_between
from napari_tv.core.tasks.parameters import GREY
from napari_tv.core.tasks.settings import (
    Auto,
    ImageSettings,
    chosen,
    given,
    model_setting,
    setting,
    smoothing_setting,
    weight_setting,
)

_MODELS = {ROF1.name: replace(ROF1, planar=True)}
_PATTERNS = {
    "auto": "Automatic",
    "streaks": "Streaks",
    "lines": "Whole rows or columns",
    "rings": "Rings",
    "ripple": "Ripple (a sine wave)",
}
_KINDS = {"auto": "Automatic", "added": "Added (an offset)", "shadows": "Shadows (a gain)"}
_OFF_AXIS = 5  # degrees; a line that was drawn by hand is no nearer to a row or a column


@dataclass(frozen=True, kw_only=True, eq=False)
class DestripeSettings(ImageSettings):
    """The settings for one channel. Each pattern ignores the shapes of the others.

    Attributes
    ----------
    is_seen
        False if `Task.choose` could not make out a pattern that was asked for.
    """

    models: ClassVar[Mapping[str, Model]] = _MODELS

    # fmt: off
    model: str = model_setting(_MODELS, ROF1.name, "What counts as rough.")
    weight: float | Auto = weight_setting("Larger removes more. For streaks it is in the image's "
        "units; for the other patterns, 1 is usual.")
    smoothing: float = smoothing_setting()
    pattern: str = setting("auto", "choice", "Pattern",
        "Streaks have any angle and length. With a typed weight, automatic means streaks.",
        choices=_PATTERNS, per_channel=True, pinned=True)
    angle: float | Auto = setting("auto", "signed", "Angle",
        "The stripes' direction, anticlockwise from the horizontal: 90 is upright.",
        unit="°", per_channel=True, pinned=True)
    length: float | Auto = setting("auto", "number", "Length",
        "How far a streak stays about the same.", unit="pixels", per_channel=True, pinned=True)
    width: float | Auto = setting("auto", "number", "Width",
        "Of the finest streaks; 0 for single lines.", unit="pixels", per_channel=True, pinned=True)
    centre: Sequence[float] | Auto | None = setting("auto", "numbers", "Centre",
        "Of the rings: its row and its column.", unit="pixels", pinned=True)
    period: float | Auto = setting("auto", "number", "Period",
        "Of the ripple: from crest to crest.", unit="pixels", per_channel=True, pinned=True)
    flatten: bool = setting(False, "tick", "Level the lines",
        "Gives all rows or columns one background, as for an AFM's drift. A true slope goes too.")
    kind: str = setting("auto", "choice", "Stripes",
        "Scan lines are added; shadows and a detector's gain multiply.",
        choices=_KINDS, per_channel=True, pinned=True)
    brightness: float | Auto = setting("auto", "number", "Brightness",
        "For shadows: the grey value at which the weight is meant. By default the mean.",
        unit=GREY, per_channel=True, pinned=True)
    # fmt: on
    is_seen: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 in (self.length, self.brightness):
            template = "{@length} and {@brightness} must be above 0, {automatic}."
            raise InputError(Message(template, automatic=Phrase.OR_AUTOMATIC))
        if (centre := given(self.centre)) is not None:
            if np.shape(centre) != (2,):
                template = "{@centre} is {value!r:.60}; give a row and a column, {automatic}."
                raise InputError(Message(template, value=centre, automatic=Phrase.OR_AUTOMATIC))
            for number in centre:
                checks.signed_or_auto("centre", number)
        if (period := given(self.period)) is not None and period < 2:
            template = "{@period} is {value:g}; give at least 2 pixels, {automatic}."
            raise InputError(Message(template, value=period, automatic=Phrase.OR_AUTOMATIC))
        if self.flatten and self.pattern not in ("auto", "lines"):
            template = "{@flatten} is for {@pattern} {lines:choice}, but that is {pattern:choice}."
            raise InputError(Message(template, lines="lines", pattern=self.pattern))
        if (self.flatten or self.pattern == "lines") and not self.allowed_lines:
            template = (
                "{@angle} is {angle:g}, but {@pattern} {lines:choice} lie at 0 or 90; for slanted "
                "ones choose {streaks:choice}."
            )
            raise InputError(Message(template, angle=self.angle, lines="lines", streaks="streaks"))

    @property
    def allowed_lines(self) -> list[bool]:
        """The values of `Lines.are_rows` that suit the angle."""
        angle = given(self.angle)
        axes = {True: 0, False: 90}
        return [x for x in axes if angle is None or angle_between(angle, axes[x]) < _OFF_AXIS]

    @property
    def whole_pattern(self) -> Pattern | None:
        """Once all is chosen: the lines, rings or ripple to remove; None for streaks."""
        match self.pattern:
            case "lines":
                return Lines(self.allowed_lines[0], always_levelled=self.flatten)
            case "rings":
                row, column = map(float, chosen(self.centre))
                return Rings((row, column))
            case "ripple":
                return Ripple(chosen(self.angle), chosen(self.period))
        return None

    def _recorded_names(self) -> list[str]:
        names = [*super()._recorded_names(), "pattern", "angle", "length", "width"]
        names += {"rings": ["centre"], "ripple": ["period"]}.get(self.pattern, [])
        names += ["flatten"] * self.flatten
        return [*names, "kind", "brightness"]
