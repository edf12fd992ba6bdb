"""The settings of a task on one channel: a frozen dataclass, which holds the only defaults.

A field made with `setting` is also a `Parameter`, and so a recipe's field, a flag and a row.
"auto" stands for a value that `Task.choose` will find. After that, None stands for one that this
run has no use for, or that each part decides for itself, as MRI's number of map sets. For
``solver``, "auto" is no open choice, but the name of the fastest method.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any, ClassVar, Generic, Literal, Self, TypeAlias, TypeVar

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.model import Model
from napari_tv.core.runtime import threads
from napari_tv.core.selection.noise import Noise
from napari_tv.core.solvers.solver import Control
from napari_tv.core.tasks.parameters import GREY, Parameter, Parameters

Auto: TypeAlias = Literal["auto"]
Value = TypeVar("Value")
_PARAMETERS_BY_CLASS: dict[type, Parameters] = {}
_SOLVER_TITLES = {
    "auto": "Fastest",
    "chambolle_pock": "Chambolle-Pock",
    "fista": "FISTA",
    "richardson_lucy": "Richardson-Lucy",
}


def given(value: Value | Auto | None) -> Value | None:
    """Return a setting that the user has given, or None if it is automatic or unused."""
    return None if isinstance(value, str) and value == "auto" else value


def chosen(value: Value | Auto | None) -> Value:
    """Return a setting that `Task.choose` has left a value in."""
    resolved = given(value)
    assert resolved is not None, "the settings have not been through choose"
    return resolved


def setting(default: object, kind: str, label: str, sentence: str, **details: Any) -> Any:
    """Return a dataclass field that is described as a `Parameter`, with its other `details`."""
    description = Parameter("", kind, label, sentence, default, **details)
    return field(default=default, metadata={"parameter": description})


def weight_setting(
    sentence: str = "Larger is smoother, in the image's units. Several numbers go to the channels "
    "in turn.",
    default: object = "auto",
) -> Any:
    """Return the field for the regulariser's weight."""
    return setting(default, "number", "Weight", sentence, unit=GREY, per_channel=True, pinned=True)


def model_setting(
    models: Mapping[str, Model], default: str, sentence: str, *, offers_auto: bool = False
) -> Any:
    """Return the field for the choice among some models. The default is listed first."""
    titles = {"auto": "Automatic"} if offers_auto else {}
    titles |= {name: models[name].title for name in (default, *models) if name in models}
    details = {"choices": titles, "per_channel": True, "pinned": True}
    return setting(default, "choice", "Model", sentence, **details)


def solver_setting(*papers: str) -> Any:
    """Return the field for the choice between the fastest solver and some `papers`' methods."""
    titles = {name: _SOLVER_TITLES.get(name, name.title()) for name in ("auto", *papers)}
    sentence = "The others are the papers' methods, for comparison."
    return setting("auto", "choice", "Solver", sentence, choices=titles)


def smoothing_setting() -> Any:
    """Return the field for a factor on the automatic weight."""
    sentence = "A factor on the automatic weight."
    return setting(1.0, "number", "Smoothing", sentence, per_channel=True)


def noise_level_setting(*, pinned: bool = False) -> Any:
    """Return the field for the noise's level. It is `pinned` if it can change a typed run."""
    sentence = "The noise's standard deviation, if you know it. It steers the automatic weight."
    details = {"unit": GREY, "per_channel": True, "pinned": pinned}
    return setting("auto", "number", "Noise level", sentence, **details)


def noise_region_setting() -> Any:
    """Return the field for a mask in which to measure the noise."""
    sentence = "Optional: a shape or paint over even tissue. The noise is then measured there."
    details = {"layers": ("Shapes", "Labels"), "holds": "overlay"}
    return setting(None, "input", "Noise region", sentence, **details)


def uncertainty_setting() -> Any:
    """Return the field that asks for the expected error of each pixel."""
    sentence = "Also estimates how far off each pixel may be. That takes about six times as long."
    return setting(False, "tick", "Uncertainty", sentence, use="output")


def stencil_setting() -> Any:
    """Return the field for the form of TV_dis."""
    sentence = "For TV_dis. The paper's stencil gives another result when the image is rotated."
    choices = {"centred": "Centred", "printed": "As printed in the paper"}
    return setting("centred", "choice", "Stencil", sentence, choices=choices)


def subdomains_setting() -> Any:
    """Return the field for the number of pieces in domain decomposition."""
    return setting("auto", "whole", "Subdomains", "Into how many pieces the image is cut.")


def overlap_setting() -> Any:
    """Return the field for the overlap of the pieces in domain decomposition."""
    sentence = "The pixels that neighbouring subdomains share."
    return setting("auto", "whole", "Overlap", sentence, unit="pixels", least=0)


class Chooser(Enum):
    """The way in which a weight or a model came about."""

    USER = "typed"
    NOTHING_TO_REMOVE = "no noise, no stripes or no blur was found"
    NETWORK = "a network trained on simulations"
    SURE = "Monte-Carlo SURE"
    NETWORK_AND_SURE = "a blend of the two"
    HELD_OUT = "validation on held-out measurements, which overruled one of those"
    PREDICTION = "the smoothest result that held-out measurements allow"
    SPECTRUM = "a rule on the noise and the scene's spectrum"
    SIZES = "the sizes of the faults, as measured in each plane"
    SAMPLING = "a rule on the noise and the sampling rate"


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """What every task is told. Each task's own class adds its fields and its cross-checks.

    Attributes
    ----------
    models
        Those that the task takes, by name.
    weight_chooser
        How the weight came about; None until the settings have been through `Task.choose`.
    was_automatic
        After that, the names of the settings that were "auto".
    measured_noise
        The image's noise, once `Task.choose` or `Task.with_noise` has measured it.
    """

    models: ClassVar[Mapping[str, Model]] = MODELS

    # fmt: off
    model: str = model_setting(MODELS, "rof1", "What counts as rough.")
    solver: str = solver_setting()
    weight: float | Auto = weight_setting()
    spacing: Sequence[float] | None = setting(None, "numbers", "Voxel size",
        "Its size along each spatial axis, such as 0.3 0.1 0.1. With optics, and for a layer "
        "without a unit, that is in µm.", use="axes")
    batch_axes: Sequence[int] = setting((), "axes", "Batch axes",
        "The axes of separate images; all others are then space.", use="axes")
    tol: float = setting(1e-3, "number", "Tolerance",
        "How close to the exact optimum to get, relatively.")
    max_iter: int | None = setting(None, "whole", "Iterations", "Stop after this many at most.")
    workers: int | None = setting(None, "whole", "Threads",
        "How many cores to use; by default all.")
    # fmt: on
    weight_chooser: Chooser | None = None
    was_automatic: frozenset[str] = frozenset()
    measured_noise: Noise | None = None

    @classmethod
    def of(cls, **arguments: Any) -> Self:
        """Check a caller's arguments one by one and against each other, and return them."""
        parameters = parameters_of(cls)
        for name in arguments.keys() - {entry.name for entry in fields(cls)}:
            raise TypeError(f"This task got an unexpected keyword argument {name!r}.")
        for name in arguments.keys() & parameters.keys():
            arguments[name] = parameters[name].cleaned(arguments[name])
        return cls(**arguments)

    def __post_init__(self) -> None:
        suitable = self.solvers_for(self.candidates, getattr(self, "noise_model", None))
        checks.choice("solver", self.solver, ("auto", *suitable))
        self._check_options_of_other_models()

    def _check_options_of_other_models(self) -> None:
        """Refuse a setting that only another model takes, unless it is left as it was."""
        parameters = parameters_of(type(self))
        model = self.candidates[0]
        for owner in self.models.values():
            for name in owner.options:
                if name in model.options or name not in parameters:
                    continue
                value, default = getattr(self, name), parameters[name].default
                # The types are compared first, since an array's != gives no single truth value.
                if value is not None and (type(value) is not type(default) or value != default):
                    template = "{name:keyword} is for model {owner:choice}, but {@model} is "
                    template += "{model:choice}."
                    raise InputError(
                        Message(template, name=name, owner=owner.name, model=model.name)
                    )

    @classmethod
    def models_for(cls, model: str, noise_model: object) -> list[Model]:
        """Return the models that a value of ``model`` may stand for; the most demanding is last."""
        return [cls.models[model]]

    @classmethod
    def solvers_for(cls, models: Sequence[Model], noise_model: object) -> list[str]:
        """Return the papers' methods that can solve this task under all of some models."""
        offered = parameters_of(cls)["solver"].choices
        return [name for name in offered if all(name in model.solvers for model in models)]

    @property
    def candidates(self) -> list[Model]:
        """The models that a run may use: one, unless that is still to be chosen."""
        return self.models_for(self.model, getattr(self, "noise_model", None))

    @property
    def control(self) -> Control:
        """The settings that concern the solver alone."""
        return Control(self.tol, self.solver, self.max_iter, self.workers or threads.cores())

    @property
    def automatic(self) -> frozenset[str]:
        """The names of the settings that are still to be chosen."""
        # For the solver, "auto" is the name of a method, and no open choice.
        names = [entry.name for entry in fields(self) if entry.name != "solver"]
        values = {name: getattr(self, name) for name in names}
        return frozenset(
            name for name, value in values.items() if isinstance(value, str) and value == "auto"
        )

    @property
    def wants_uncertainty(self) -> bool:
        """Whether the task has the setting ``uncertainty``, and it is on."""
        return bool(getattr(self, "uncertainty", False))

    @property
    def is_resolved(self) -> bool:
        """Whether they have been through `Task.choose`, so that a run need not choose again."""
        return self.weight_chooser is not None

    def resolved(self, chooser: Chooser, **values: Any) -> Self:
        """Return a copy with the chosen `values`. What else was "auto" is unused, and None.

        The `chooser` is recorded only if the weight was automatic; a typed one is the user's.
        """
        automatic = self.automatic
        values = dict.fromkeys(automatic) | values
        chooser = chooser if "weight" in automatic else Chooser.USER
        return replace(self, weight_chooser=chooser, was_automatic=automatic, **values)

    def applied_to(self, asked: Self) -> Self:
        """Return these settings for another input: with the axes and the arrays of `asked`."""
        parameters = parameters_of(type(self))
        names = (
            name
            for name, parameter in parameters.items()
            if parameter.use == "axes" or parameter.kind == "input"
        )
        return replace(self, **{name: getattr(asked, name) for name in names})

    def recorded(self) -> dict[str, Any]:
        """Return resolved settings as `Result.parameters`: the keywords that repeat the run."""
        values = {name: getattr(self, name) for name in self._recorded_names()}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
        }

    def found_inputs(self) -> dict[str, Array]:
        """Return the arrays that were chosen for inputs that were "auto", as a PSF may be."""
        return {}

    def _recorded_names(self) -> list[str]:
        """Return the settings that bear on this run's result, but for its arrays."""
        return ["weight", "model", "spacing", "batch_axes", "solver", "tol", "max_iter"]


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageSettings(Settings):
    """The settings of a task whose result lies on the pixels of its input.

    Attributes
    ----------
    window
        For a tile: where it lies in the whole image, with its halo.
    is_for_a_sample
        Whether the input is some blocks from all over an image, which lie nowhere in particular.
    fellows
        If the input is one of several arrays that hold an image's channels: all of those.
    """

    # fmt: off
    channel_axis: int | None = setting(None, "axis", "Colour axis",
        "The axis of colours, which share their edges.", use="axes")
    # fmt: on
    window: Box = ()
    is_for_a_sample: bool = False
    fellows: tuple[Sliceable, ...] = field(default=(), repr=False)

    def axes(self, shape: Shape) -> Axes:
        """Check the settings that name axes against an image's shape, and return their roles."""
        return Axes.of(shape, self.spacing, self.channel_axis, self.batch_axes)

    @property
    def follows_the_noise(self) -> bool:
        """Whether the weight is in proportion to a map of the noise."""
        return False

    def for_a_preview(self) -> Self:
        """Return these settings so that the result of any part lies on that part's pixels."""
        return self

    def _recorded_names(self) -> list[str]:
        return [*super()._recorded_names(), "channel_axis"]


def parameters_of(settings: type[Settings]) -> Parameters:
    """Return the descriptions of a class's fields, by name. They are collected once."""
    if settings not in _PARAMETERS_BY_CLASS:
        _PARAMETERS_BY_CLASS[settings] = _described_fields(settings)
    return _PARAMETERS_BY_CLASS[settings]


def _described_fields(settings: type[Settings]) -> Parameters:
    """Return the `Parameter` of each field made with `setting`, with its name and default."""
    parameters = {}
    for entry in fields(settings):
        if (parameter := entry.metadata.get("parameter")) is not None:
            # In a recipe, no axes and an empty list of them mean different things.
            default = None if entry.default == () else entry.default
            parameters[entry.name] = replace(parameter, name=entry.name, default=default)
    return parameters


@dataclass(frozen=True)
class Choice(Generic[Value]):
    """Settings with nothing left automatic, and what was found on the way to them."""

    settings: Value
    findings: Sequence[Finding] = ()
