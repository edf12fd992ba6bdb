"""How a task declares its parameters, and those that tasks share.

Recipes' fields, flags and widgets' rows all follow from the declaration.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from napari_tv.core.arrays import checks
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers.model import Model

GREY = "grey values"  # the unit of the image itself
_SOLVER_TITLES = {"auto": "Fastest", "chambolle_pock": "Chambolle-Pock", "fista": "FISTA"}
_SOLVER_TITLES["richardson_lucy"] = "Richardson-Lucy"
_TYPES = {
    "tick": (bool, "true or false"),
    "text": (str, "text"),
    "axis": (int | None, "an axis or null"),
    "time": (int, "an axis, 'auto' or null"),
    "axes": (list | None, "a list of whole numbers"),
    "mapping": (dict | None, "names and values"),
    "numbers": (list | None, "a list of numbers"),
}


@dataclass(frozen=True)
class Parameter:
    """One keyword of a task.

    Attributes
    ----------
    kind
        "number", "signed", "whole", "choice", "input" (a layer or a file), "letters",
        "bad_pixels", or a key of `_TYPES`.
    label, sentence
        What a widget calls it, and what it means in an analyst's words.
    default
        A number whose default is ``"auto"`` or None may be given as that.
    unit
        What a widget writes beside the number.
    choices
        The values of a choice with their titles; for an input, the words that may stand for one.
    per_channel
        It may be a list, with an entry for each channel.
    pinned
        The task may choose it. Tiles, previews and saved recipes then keep what it chose.
    use
        Who takes it: the ``"task"``'s function; whoever decides the ``"axes"``, makes the
        ``"psf"`` or prepares the ``"input"``; a file's ``"reader"``; or only the viewer, for its
        ``"display"`` or for ``"layers"`` that are no images.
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
    use: Literal["task", "axes", "psf", "input", "reader", "display", "layers"] = "task"
    holds: Literal["", "overlay", "psf", "sampling", "kspace", "trajectory"] = ""

    @property
    def viewer_only(self) -> bool:
        """Whether it means nothing for a file, and has no flag."""
        return self.use in ("display", "layers")

    def check(self, name: str, value: object) -> None:
        """Refuse a value of a recipe that is not of this kind."""
        for one in value if self.per_channel and isinstance(value, list) else [value]:
            self._check_one(name, one)

    def _check_one(self, name: str, value: Any) -> None:
        if self.default in ("auto", None) and value == self.default and self.kind != "choice":
            return
        if (self.kind, value) == ("time", "auto"):
            return
        if self.kind == "number":
            (checks.number_or_auto if self.default == "auto" else checks.number)(name, value)
        elif self.kind == "signed":
            checks.signed_or_auto(name, value)
        elif self.kind == "whole":
            checks.whole(name, value, self.least)
        elif self.kind == "choice":
            checks.choice(name, value, self.choices)
        elif self.kind in ("letters", "bad_pixels"):
            getattr(checks, self.kind)(name, value)
        elif self.kind != "input":
            _require(name, value, *_TYPES[self.kind])
            for entry in value or () if self.kind in ("axes", "numbers") else ():
                _require(name, entry, int if self.kind == "axes" else int | float, "numbers")
        elif not (isinstance(value, str) and value in self.choices):
            words = "".join(f'"{word}", ' for word in self.choices)
            _require(name, value, dict, f'{words}{{"layer": name}} or {{"file": path}}')
            for key in value.keys() & {"layer", "file"}:
                _require(f"{name}.{key}", value[key], *_TYPES["text"])
            for key in value.keys() & {"physical"}:
                _require(f"{name}.{key}", value[key], *_TYPES["tick"])


def _require(name: str, value: object, types: Any, words: str) -> None:
    if not isinstance(value, types):
        raise InputError(f"{name} is {value!r:.60}; give {words}.")


Parameters = Mapping[str, Parameter]


def declare(*own: Parameter) -> Parameters:
    """Return a task's own parameters and those that every task has, by name."""
    return {parameter.name: parameter for parameter in (*own, *_COMMON)}


def model_among(models: Mapping[str, Model], default: str, sentence: str, **more: str) -> Parameter:
    """Return the choice of a model. `more` gives the titles of other choices, such as "auto"."""
    titles = more | {name: models[name].title for name in (default, *models) if name in models}
    return Parameter(
        "model", "choice", "Model", sentence, default, titles, per_channel=True, pinned=True
    )


def solver_among(*names: str) -> Parameter:
    """Return the choice between the default solver and some others."""
    titles = {name: _SOLVER_TITLES.get(name, name.title()) for name in ("auto", *names)}
    sentence = "The others are the papers' methods, for comparison."
    return Parameter("solver", "choice", "Solver", sentence, "auto", titles)


# fmt: off
WEIGHT = Parameter("weight", "number", "Weight",
    "Larger is smoother, in the image's units. Several numbers go to the channels in turn.",
    unit=GREY, per_channel=True, pinned=True)
_COMMON = (
    Parameter("scope", "choice", "Process",
        "The slice on screen, the volume around it, or everything. On files, a slice is every "
        "plane by itself.", "all",
        {"slice": "This slice", "volume": "This volume", "all": "Everything"}, use="axes"),
    Parameter("axes", "letters", "Axes",
        "A letter for each axis, such as TZCYX. Only Z, Y and X are smoothed along.", None,
        use="axes"),
    Parameter("spacing", "numbers", "Voxel size",
        "Its size along each spatial axis, such as 0.3 0.1 0.1. With optics, and for a layer "
        "without a unit, that is in µm.", None, use="axes"),
    Parameter("short_axes", "choice", "Short axes",
        "What an axis of 2 to 4 without a name or a size is taken for.", "channels",
        {"channels": "Channels", "depth": "Depth"}, use="axes"),
    Parameter("batch_axes", "axes", "Batch axes",
        "The axes of separate images; all others are then space.", None, use="axes"),
    Parameter("level", "whole", "Resolution", "The level of a multiscale layer.", 0, least=0,
        use="display"),
    Parameter("reference", "input", "Reference",
        "Optional: the true image, to measure the result against. It never changes it.", None,
        use="display"),
    Parameter("tol", "number", "Tolerance", "How close to the exact optimum to get, relatively.",
        1e-3),
    Parameter("max_iter", "whole", "Iterations", "Stop after this many at most.", None),
    Parameter("workers", "whole", "Threads", "How many cores to use; by default all.", None),
)
CHANNELS = (
    Parameter("channel_axis", "axis", "Colour axis",
        "The axis of colours, which share their edges.", None, use="axes"),
    Parameter("separate_axis", "axis", "Channel axis",
        "The axis of stains or detectors, which each get their own settings.", None, use="axes"),
)
AUTOMATIC = (
    WEIGHT,
    Parameter("smoothing", "number", "Smoothing", "A factor on the automatic weight.", 1.0,
        per_channel=True),
    Parameter("noise_level", "number", "Noise level",
        "The noise's standard deviation, if you know it. It steers the automatic weight.",
        unit=GREY, per_channel=True),
)
NOISE_REGION = Parameter("noise_region", "input", "Noise region",
    "Optional: a shape or paint over even tissue. The noise is then measured there.", None,
    layers=("Shapes", "Labels"), holds="overlay")
SUBDOMAINS = (
    Parameter("subdomains", "whole", "Subdomains", "Into how many pieces the image is cut."),
    Parameter("overlap", "whole", "Overlap", "The pixels that neighbouring subdomains share.",
        unit="pixels", least=0),
)
STENCIL = Parameter("stencil", "choice", "Stencil",
    "For TV_dis. The paper's stencil gives another result when the image is rotated.", "centred",
    {"centred": "Centred", "printed": "As printed in the paper"})
# fmt: on
