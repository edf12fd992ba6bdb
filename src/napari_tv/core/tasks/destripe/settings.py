"""The settings of destriping. The docstring of `destripe` says what each means."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.tasks.parameters import GREY
from napari_tv.core.tasks.settings import (
    Auto,
    ImageSettings,
    model_setting,
    setting,
    smoothing_setting,
    weight_setting,
)

_MODELS = {ROF1.name: replace(ROF1, planar=True)}
_KINDS = {"auto": "Automatic", "added": "Added lines", "shadows": "Shadows (darken by a factor)"}
SHAPE_OF_STRIPES = ("angle", "length", "width", "kind", "brightness")


@dataclass(frozen=True, kw_only=True, eq=False)
class DestripeSettings(ImageSettings):
    """The settings for one channel."""

    models: ClassVar[Mapping[str, Model]] = _MODELS

    # fmt: off
    model: str = model_setting(_MODELS, ROF1.name, "What counts as rough.")
    weight: float | Auto = weight_setting("Larger removes more, in the image's units.")
    smoothing: float = smoothing_setting()
    angle: float | Auto = setting("auto", "signed", "Angle",
        "The stripes' direction, anticlockwise from the horizontal: 90 is upright.",
        unit="°", per_channel=True, pinned=True)
    length: float | Auto = setting("auto", "number", "Length",
        "How far a stripe stays about the same.", unit="pixels", per_channel=True, pinned=True)
    width: float | Auto = setting("auto", "number", "Width",
        "Of the finest stripes; 0 for single lines.", unit="pixels", per_channel=True, pinned=True)
    kind: str = setting("auto", "choice", "Stripes", "Scan lines are added; shadows darken.",
        choices=_KINDS, per_channel=True, pinned=True)
    brightness: float | Auto = setting("auto", "number", "Brightness",
        "For shadows: the grey value at which the weight is meant. By default the mean.",
        unit=GREY, per_channel=True, pinned=True)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 in (self.length, self.brightness):
            template = "{@length} and {@brightness} must be above 0, {automatic}."
            raise InputError(Message(template, automatic=Phrase.OR_AUTOMATIC))

    def _recorded_names(self) -> list[str]:
        return [*super()._recorded_names(), *SHAPE_OF_STRIPES]
