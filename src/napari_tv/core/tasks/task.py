"""What every task is. All that differs between tasks is asked here, and never told by a name."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, ParamSpec

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes
from napari_tv.core.arrays.types import Array, DType, Keywords, Shape, Sliceable
from napari_tv.core.errors import collected
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.tasks.parameters import Parameters
from napari_tv.core.tasks.separate import separable
from napari_tv.core.tasks.windows import Survey, Window

Arguments = ParamSpec("Arguments")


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
    chooser, source
        How an automatic weight and model are chosen, if that has a name, and its paper.
    weightless
        What a weight of 0 means, if that is more than no smoothing.
    """

    purpose: str
    participle: str
    legend: str
    residual: str = ""
    remedy: str = "try a smaller weight"
    idle: str = ""
    chooser: str = ""
    source: str = ""
    weightless: str = ""


class Title(NamedTuple):
    """What follows the input in a result's name: the model, then what was done."""

    model: str = ""
    deed: str = ""

    def __str__(self) -> str:
        return f"{self.model} {self.deed}".strip()


class Task:
    """A kind of restoration. The defaults suit one that is as local as denoising.

    Attributes
    ----------
    name, parameters, words, models
        Its name in recipes and commands, its declarations, and the models that it takes.
    takes_kspace
        Its input is k-space, and its result lies on another grid. It is never tiled.
    leaves_noise
        Its result is still a raw image to the other tasks.
    on_graphs
        Its form for values on the edges of a graph, if it has one.
    run
        Its `function`.
    """

    name: ClassVar[str]
    parameters: ClassVar[Parameters]
    words: ClassVar[Words]
    models: ClassVar[Mapping[str, Model]] = MODELS
    takes_kspace: ClassVar[bool] = False
    leaves_noise: ClassVar[bool] = False
    on_graphs: Callable[..., Result] | None = None
    run: Callable[..., Result]

    def function(self, solve: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """Decorate the function that does the work, which then never sees a ``separate_axis``."""
        self.run = run = separable(solve, self.parameters)
        return run

    # Parameters

    def holds(self, name: str) -> str:
        """Return what a keyword holds; see `Parameter`."""
        return self.parameters[name].holds if name in self.parameters else ""

    def holding(self, content: str) -> list[str]:
        """Return the names of the inputs that hold some content."""
        return [name for name in self.parameters if self.holds(name) == content]

    def used_by(self, user: str, keywords: Mapping[str, object]) -> Keywords:
        """Return the keywords of one `Parameter.use`. The function gets to refuse unknown ones."""
        uses = {name: one.use for name, one in self.parameters.items()}
        return {name: x for name, x in keywords.items() if uses.get(name, "task") == user}

    def pinned(self, keywords: Keywords) -> Keywords:
        """Return those of a run's keywords that the task may have chosen by itself."""
        return {
            k: x for k, x in keywords.items() if k in self.parameters and self.parameters[k].pinned
        }

    def frozen(self, used: Keywords, noise_level: Any = None) -> Keywords:
        """Return as typed values all that a run has found, given its parameters and its noise."""
        found = self.pinned(used)
        if "noise_level" in self.parameters and None not in np.ravel(noise_level):
            found.setdefault("noise_level", np.array(noise_level).tolist())
        return found

    def defaults(self, keywords: Keywords) -> Keywords:
        """Return the settings that are in force besides some keywords. Axes belong to the file."""
        return {
            name: one.default
            for name, one in self.parameters.items()
            if name not in keywords and one.use in ("task", "psf", "input") and one.kind != "input"
        }

    def candidates(self, keywords: Mapping[str, object]) -> list[Model]:
        """Check the model, and return those that a run may use. The most demanding is last."""
        declared = self.parameters["model"]
        given = keywords.get("model", declared.default)
        offered = dict.fromkeys([*declared.choices, *self.models])
        names = given if declared.per_channel and isinstance(given, list | tuple) else [given]
        checked = (checks.choice("model", name, offered) for name in names or [given])
        each = (self.automatic(keywords) if x == "auto" else [self.models[x]] for x in checked)
        return [model for models in each for model in models]

    def automatic(self, keywords: Mapping[str, object]) -> list[Model]:
        """Return the models that ``"auto"`` stands for, if the task offers that."""
        raise NotImplementedError

    def first_choice(self, keywords: Mapping[str, object]) -> Keywords:
        """Return what a command adds to the keywords, where the function's default serves worse."""
        return {}

    def solvers(self, keywords: Mapping[str, object]) -> list[str]:
        """Return the solvers that go with the other keywords, besides ``"auto"``."""
        offered, models = self.parameters["solver"].choices, self.candidates(keywords)
        return [name for name in offered if all(name in model.solvers for model in models)]

    # Geometry and memory

    def prior(self, image: Sliceable, keywords: Keywords) -> Prior:
        """Return the frames of the result and their model, without reading or warning."""
        batch = [
            axis
            for name in ("batch_axes", "separate_axis")
            for axis in checks.axes(name, keywords.get(name), len(image.shape))
        ]
        axes = Axes.of(image.shape, keywords.get("spacing"), keywords.get("channel_axis"), batch)
        with collected():
            return Prior(self.candidates(keywords)[-1], image, axes, squeeze=False)

    def copies(self, prior: Prior) -> float:
        """Return how many arrays of a frame's size its solver holds."""
        return prior.stencil.copies

    def memory(self, prior: Prior, at_once: int = 1, domain: Shape | None = None) -> float:
        """Return the bytes for the result, and for solving some frames at once on a domain."""
        frames = prior.frames
        padding = float(np.prod(np.add(domain or frames.shape, 2) / frames.shape))
        return frames.bytes_needed(self.copies(prior) * padding, at_once)

    # Running

    def prepared(self, image: Array, keywords: Keywords, window: Window) -> Keywords:
        """Return the function's keywords, given also those that prepare the input."""
        return keywords

    def trial(self, image: Array, keywords: Keywords) -> Result:
        """Return at little cost a result that holds the numbers for what was automatic."""
        return self.run(image, **keywords | {"max_iter": 1})

    def warm_up(self, dtype: DType, keywords: Keywords) -> None:
        """Run on an `example`, so that the kernels are compiled before they are needed."""
        self.run(example(dtype), **keywords)

    def residual(self, image: Array, keywords: Keywords, result: Result) -> Array:
        """Return what a result does not explain of its input."""
        return image - result.data if result.misfit is None else result.misfit

    # Tiles

    def check_tiles(self, keywords: Keywords) -> None:
        """Refuse keywords that tiles cannot honour."""

    def tile_tol(self, prior: Prior) -> float:
        """Return the default `tol` of a tile. Neighbours must agree pixel by pixel."""
        return 1e-4

    def tile_bytes(self, prior: Prior) -> float:
        """Return the memory that an automatic tile may take."""
        return 3.2e8

    def in_lockstep(self, prior: Prior, keywords: Keywords) -> bool:
        """Whether the solver's steps do not depend on the data, so that tiles can share a count."""
        return False

    def grain(self, prior: Prior, keywords: Keywords) -> Shape | None:
        """Return the blocks in which a series is solved, if it is. Tiles are made of whole ones."""
        return None

    def halo(self, survey: Survey) -> list[int]:
        """Return the samples to solve around a tile, along each of `Axes.solved`."""
        prior = survey.prior
        reach = prior.model.order * survey.keywords["weight"]  # second order goes twice as far
        return [survey.depth(reach / step) for step in prior.frames.steps]

    # Words

    def title(self, keywords: Keywords) -> Title:
        """Return the words for a result's name, such as "ROF1 inpainted"."""
        first, *others = self.candidates(keywords)
        return Title("" if others else first.title, self.words.participle)

    def methods(self, asked: Keywords, used: Keywords) -> Iterator[str]:
        """Yield sentences on its own parameters for a paper's methods."""
        yield from ()


def example(dtype: DType) -> Array:
    """Return a small, noisy square."""
    return np.random.default_rng(0).poisson(np.pad(np.full((24, 24), 60), 12) + 20).astype(dtype)
