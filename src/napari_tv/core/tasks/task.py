"""What every task is. All that differs between tasks is asked here, and never told by a name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, DType, Shape, Sliceable
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.parameters import COMMON, SEPARATE_AXIS, Parameter, Parameters
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.settings import Choice, ImageSettings, Settings, chosen, parameters_of
from napari_tv.core.tasks.windows import Survey, Window

S = TypeVar("S", bound=Settings)
I = TypeVar("I", bound=ImageSettings)  # noqa: E741
Loaded = TypeVar("Loaded")
Value = TypeVar("Value")


class Words(NamedTuple):
    """How a task is spoken of.

    Attributes
    ----------
    purpose, participle
        As in "remove noise" and "denoised".
    legend
        What its residual shows, and how a good one looks.
    residual, remedy
        If the residual should look like noise: what it is called, and what to do if it does not.
    idle
        What to say if the residual is next to nothing, if that is no success.
    """

    purpose: str
    participle: str
    legend: str
    residual: str = ""
    remedy: str = "try a smaller weight"
    idle: str = ""


class Title(NamedTuple):
    """What follows the input in a result's name: the model, then what was done."""

    model: str = ""
    deed: str = ""

    def __str__(self) -> str:
        return f"{self.model} {self.deed}".strip()


class Task(ABC, Generic[S, Loaded]):
    """A kind of restoration. `running.run` takes an image through `load`, `choose` and `pose`.

    Attributes
    ----------
    name
        In recipes and commands.
    settings_type
        The dataclass of its settings.
    other_parameters
        What it takes from a viewer or a file besides those, such as how to make a PSF.
    takes_kspace
        Its input is k-space, and its result lies on another grid. It is never tiled.
    leaves_noise
        Its result is still a raw image to the other tasks.
    on_graphs
        What runs it on values on the vertices of a graph, if it can be; as `run_on_graph` does.
    """

    name: ClassVar[str]
    words: ClassVar[Words]
    settings_type: type[S]
    other_parameters: ClassVar[tuple[Parameter, ...]] = ()
    takes_kspace: ClassVar[bool] = False
    leaves_noise: ClassVar[bool] = False
    on_graphs: Any = None

    # The steps of a run

    def surveyed(self, image: Any, settings: ChannelSettings[S]) -> ChannelSettings[S]:
        """Return the settings with what is measured once, on all channels of the whole input."""
        return settings

    @abstractmethod
    def load(self, image: Any, settings: S) -> Loaded:
        """Check an input against the settings and the free memory, and make it ready."""

    @abstractmethod
    def choose(self, data: Loaded, settings: S) -> Choice[S]:
        """Find a value for each automatic setting."""

    @abstractmethod
    def pose(self, data: Loaded, settings: S) -> Parts:
        """Return the problems to solve under settings that have been chosen."""

    def with_noise(self, data: Loaded, settings: S) -> S:
        """Return chosen settings with the `measured_noise` that `Parts.write_uncertainty` needs."""
        return settings

    def example(self, dtype: DType, real: bool) -> tuple[Array, dict[str, Any]]:
        """Return a small input and the arguments that it needs, to have the kernels compiled."""
        return noisy_square(dtype), {}

    # Its arguments, as a recipe, a form or the command line holds them

    @cached_property
    def parameters(self) -> Parameters:
        """The description of each argument, by name."""
        others = {parameter.name: parameter for parameter in (*self.other_parameters, *COMMON)}
        return {**parameters_of(self.settings_type), **others}

    @property
    def models(self) -> Mapping[str, Model]:
        """The models that it takes, by name."""
        return self.settings_type.models

    def settings_for(self, shape: Shape, arguments: Mapping[str, object]) -> ChannelSettings[S]:
        """Check the arguments of its function, and return the settings of each channel."""
        return ChannelSettings.of(self.settings_type, shape, arguments)

    @property
    def has_uncertainty(self) -> bool:
        """Whether the task can return an uncertainty map: each result pixel's likely error."""
        return "uncertainty" in self.parameters

    def holds(self, name: str) -> str:
        """Return what kind of input an argument is, or ""; see `Parameter.holds`."""
        return self.parameters[name].holds if name in self.parameters else ""

    def inputs_of_kind(self, content: str) -> list[str]:
        """Return the names of the inputs that hold some content, such as "overlay"."""
        return [name for name in self.parameters if self.holds(name) == content]

    def used_by(self, use: str, arguments: Mapping[str, Value]) -> dict[str, Value]:
        """Return the arguments whose `Parameter.use` is `user`.

        Unknown ones count as the task's, so that it gets to refuse them.
        """
        uses = {name: parameter.use for name, parameter in self.parameters.items()}
        return {name: value for name, value in arguments.items() if uses.get(name, "task") == use}

    def pinned(self, arguments: Mapping[str, Value]) -> dict[str, Value]:
        """Return the arguments of the `pinned` parameters, which a task can choose from data."""
        names = {name for name, parameter in self.parameters.items() if parameter.pinned}
        return {name: value for name, value in arguments.items() if name in names}

    def defaults(self, arguments: Mapping[str, object]) -> dict[str, Any]:
        """Return the default of each setting that some arguments leave out.

        Inputs are not among them, nor is what belongs to a file or the viewer, such as the axes.
        """
        return {
            name: parameter.default
            for name, parameter in self.parameters.items()
            if name not in arguments
            and parameter.use in ("task", "psf", "input")
            and parameter.kind != "input"
        }

    def first_choice(self, arguments: Mapping[str, object]) -> dict[str, str]:
        """Return the model or noise model for a widget, recipe or command that leaves it open.

        It is empty where the default of the task's function serves as well.
        """
        return {}

    def candidates(self, arguments: Mapping[str, object]) -> list[Model]:
        """Check the model, and return those that any channel may use; the most demanding last."""
        parameter = self.parameters["model"]
        asked = arguments.get("model", parameter.default)
        is_listed = parameter.per_channel and isinstance(asked, list | tuple) and asked
        models = []
        for name in asked if is_listed else [asked]:  # type: ignore[attr-defined]
            name = checks.choice("model", name, parameter.choices)
            models += self.settings_type.models_for(name, arguments.get("noise_model"))
        return models

    def solvers(self, arguments: Mapping[str, object]) -> list[str]:
        """Return the solvers that go with the other arguments, besides ``"auto"``."""
        models = self.candidates(arguments)
        return self.settings_type.solvers_for(models, arguments.get("noise_model"))

    def title(self, arguments: Mapping[str, object]) -> Title:
        """Return the words for a result's name, such as "ROF1 inpainted".

        The model is named only if there is just one candidate.
        """
        first, *others = self.candidates(arguments)
        return Title("" if others else first.title, self.words.participle)


class ImageTask(Task[I, Loaded]):
    """A task whose result lies on its input's pixels, so that it can go by channels and in tiles.

    The defaults suit one that is as local as denoising.
    """

    other_parameters: ClassVar[tuple[Parameter, ...]] = (SEPARATE_AXIS,)

    def prior(self, image: Sliceable, settings: I) -> Prior:
        """Return the frames of the result and their most demanding model, without reading."""
        return Prior(settings.candidates[-1], image, settings.axes(image.shape), squeeze=False)

    def copies(self, prior: Prior) -> float:
        """Return how many arrays of a frame's size its solver holds."""
        return prior.stencil.copies

    def prepared(
        self, image: Array, settings: ChannelSettings[I], window: Window
    ) -> ChannelSettings[I]:
        """Return the settings with the inputs that are made from the image, as a mask of NaN is."""
        return settings

    def residual(self, image: Array, settings: I, restored: Array) -> Array:
        """Return what a result does not explain of its input."""
        return image - restored

    def has_unbiased_input(self, settings: I) -> bool:
        """Whether the input is the truth plus noise that averages to 0, and nothing else."""
        return False

    def comparable(self, values: Array, other: Array, settings: I) -> Array:
        """Return values in the form in which another image can be subtracted from them."""
        return values

    # Tiles

    def for_tiles(self, settings: I) -> I:
        """Return the settings as tiles take them, or refuse those that they cannot honour."""
        return settings

    def needs_whole_frames(self, settings: I) -> bool:
        """Whether a part of a frame would mislead, so that samples and tiles are whole ones."""
        return False

    def tile_tol(self, prior: Prior) -> float:
        """Return the default `tol` of a tile. Neighbours must agree pixel by pixel."""
        return 1e-4

    def tile_bytes(self, prior: Prior) -> float:
        """Return the memory that an automatic tile may take."""
        return 3.2e8

    def in_lockstep(self, prior: Prior, settings: I) -> bool:
        """Whether the solver's steps do not depend on the data, so that tiles can share a count."""
        return False

    def grain(self, prior: Prior, settings: I) -> Shape | None:
        """Return the blocks in which a series is solved, if it is. Tiles are made of whole ones.

        None is for an image that is not solved in blocks, whose tiles may have any size.
        """
        return None

    def halo(self, survey: Survey, settings: I) -> list[int]:
        """Return the samples to solve around a tile, along each of `Axes.solved`."""
        prior = survey.prior
        reach = prior.model.order * chosen(settings.weight)  # second order goes twice as far
        return [survey.depth(reach / step) for step in prior.frames.steps]

    def displacement(self, survey: Survey, settings: I) -> list[int]:
        """Return how far it moves pixels along each of `Axes.solved`, which adds to the halo."""
        return [0] * len(survey.prior.frames.axes.solved)


AnyTask = Task[Any, Any]
AnyImageTask = ImageTask[Any, Any]


def noisy_square(dtype: DType) -> Array:
    """Return a small image of a bright square, in photon counts."""
    square = np.pad(np.full((24, 24), 60), 12)
    background = 20
    return np.random.default_rng(0).poisson(square + background).astype(dtype)
