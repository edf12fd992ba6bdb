"""How one argument of a task is described. Recipes' fields, flags and widgets' rows follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message

GREY = "grey values"  # the unit of the image itself
# The kinds that a recipe's value need only be an instance of, with what to ask for if it is not.
_JSON_TYPES = {
    "tick": (bool, "true or false"),
    "yes_no": (bool, "true, false or 'auto'"),
    "text": (str, "text"),
    "axis": (int | None, "an axis or null"),
    "time": (int, "an axis, 'auto' or null"),
    "axes": (list | None, "a list of whole numbers"),
    "mapping": (dict | None, "names and values"),
    "numbers": (list | None, "a list of numbers"),
}
_ENTRY_TYPES = {"axes": int, "numbers": int | float}

Use = Literal["task", "axes", "psf", "input", "reader", "output", "display", "layers"]
Content = Literal["", "overlay", "psf", "sampling", "kspace", "trajectory"]


@dataclass(frozen=True)
class Parameter:
    """One argument of a task.

    Attributes
    ----------
    kind
        "number", "signed", "whole", "choice", "input" (a layer or a file), "letters",
        "bad_pixels", or a key of `_JSON_TYPES`.
    label, sentence
        What a widget calls it, and what it means in an analyst's words.
    default
        A number whose default is ``"auto"`` or None may be given as that.
    unit
        What a widget writes beside the number.
    choices
        The values of a choice with their titles; for an input, the words that may stand for one.
    least
        The least value of a whole number.
    layers
        The kinds of layer that may stand for an input.
    per_channel
        It may be a list, with an entry for each channel.
    pinned
        The task may choose it. Freeze and the recipe beside a result then keep what it chose.
    use
        Who takes it: the ``"task"``; whoever decides the ``"axes"``, makes the ``"psf"`` or
        prepares the ``"input"``; a file's ``"reader"``; whoever makes a further ``"output"``; or
        only the viewer, for its ``"display"`` or for ``"layers"`` that are no images.
    holds
        For an input: an ``"overlay"``, which lies on the image; a ``"psf"``; a ``"sampling"``
        mask or its description; ``"kspace"``; or a ``"trajectory"``.
    """

    name: str
    kind: str
    label: str
    sentence: str
    default: Any = "auto"
    choices: Mapping[Any, str] = field(default_factory=dict)
    unit: str = ""
    least: int = 1
    layers: tuple[str, ...] = ("Image",)
    per_channel: bool = False
    pinned: bool = False
    use: Use = "task"
    holds: Content = ""

    @property
    def viewer_only(self) -> bool:
        """Whether the parameter means nothing for a file, and has no flag."""
        return self.use in ("display", "layers")

    def cleaned(self, value: object, name: str = "") -> object:
        """Check one channel's number, tick or choice, and return it as a plain Python value.

        Arrays and axes come back as they are, since they are checked against the image.

        An error calls the value by `name`, which is by default the parameter's own.
        """
        name = name or self.name
        if self._is_left_open(value):
            return value
        match self.kind:
            case "number" if self.default != "auto":  # a number that the task cannot choose
                return checks.number(name, value)
            case "number":
                return checks.number_or_auto(name, value)
            case "signed":
                return checks.signed_or_auto(name, value)
            case "whole":
                return checks.whole(name, value, self.least)
            case "choice":
                return checks.choice(name, value, self.choices)
            case "yes_no":
                _require(name, value, bool | np.bool_, "True, False or 'auto'")
                return bool(value)
            case "bad_pixels":
                return tuple(checks.bad_pixels(name, value))
        return bool(value) if self.kind == "tick" else value

    def check(self, name: str, value: object) -> None:
        """Refuse a value from a recipe's JSON that is not of this kind."""
        for entry in value if self.per_channel and isinstance(value, list) else [value]:
            if not self._is_left_open(entry):
                self._check_json(name, entry)

    def _is_left_open(self, value: object) -> bool:
        """Whether a value is the default "auto" or None, which needs no check."""
        if not isinstance(value, str | None):
            return False
        # An axis of time may be "auto" whatever its default is.
        if self.kind == "time" and value == "auto":
            return True
        return self.default in ("auto", None) and value == self.default

    def _check_json(self, name: str, value: Any) -> None:
        """Refuse one value from JSON, or one channel's entry, that does not suit the `kind`."""
        if self.kind == "input":
            self._check_input(name, value)
        elif self.kind == "letters":
            checks.letters(name, value)
        elif self.kind not in _JSON_TYPES:
            self.cleaned(value, name)  # for its checks alone
        else:
            if self.kind == "numbers" and self.default == "auto" and isinstance(value, int | float):
                value = [value]  # one may stand for all
            _require(name, value, *_JSON_TYPES[self.kind])
            if self.kind in _ENTRY_TYPES:
                for entry in value or ():
                    _require(name, entry, _ENTRY_TYPES[self.kind], "numbers")

    def _check_input(self, name: str, value: Any) -> None:
        """Refuse all but one of an input's words, and the description of a layer or a file."""
        if isinstance(value, str) and value in self.choices:
            return
        words = "".join(f'"{word}", ' for word in self.choices)
        _require(name, value, dict, f'{words}{{"layer": name}} or {{"file": path}}')
        for key in value.keys() & {"layer", "file"}:
            _require(f"{name}.{key}", value[key], *_JSON_TYPES["text"])
        if "physical" in value:
            _require(f"{name}.physical", value["physical"], *_JSON_TYPES["tick"])


def _require(name: str, value: object, types: Any, wanted: str) -> None:
    """Refuse a value that is of none of some types, and say what is `wanted`."""
    if not isinstance(value, types):
        template = "{name:keyword} is {value!r:.60}; give {wanted}."
        raise InputError(Message(template, name=name, value=value, wanted=wanted))


Parameters = Mapping[str, Parameter]

# fmt: off
# What every task takes from a viewer or a file, besides its settings.
COMMON = (
    Parameter("scope", "choice", "Process",
        "The slice on screen, the volume around it, or everything. On files, a slice is every "
        "plane by itself.", "all",
        {"slice": "This slice", "volume": "This volume", "all": "Everything"}, use="axes"),
    Parameter("axes", "letters", "Axes",
        "A letter for each axis, such as TZCYX. Only Z, Y and X are smoothed along.", None,
        use="axes"),
    Parameter("short_axes", "choice", "Short axes",
        "What an axis of 2 to 4 without a name or a size is taken for.", "channels",
        {"channels": "Channels", "depth": "Depth"}, use="axes"),
    Parameter("level", "whole", "Resolution", "The level of a multiscale layer.", 0, least=0,
        use="display"),
    Parameter("reference", "input", "Reference",
        "Optional: the true image, to measure the result against. It never changes it.", None,
        use="display"),
    Parameter("error_units", "choice", "Error map's units",
        "Without a reference: those of the image, or standard deviations of its local noise.",
        "image", {"image": "The image's", "noise": "The noise's"}, use="display"),
)
SEPARATE_AXIS = Parameter("separate_axis", "axis", "Channel axis",
    "The axis of stains or detectors, which each get their own settings.", None, use="axes")
# fmt: on
