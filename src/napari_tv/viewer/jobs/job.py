"""One run, in three steps: taken from the viewer, computed on any thread, shown in the viewer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.task import Task, Title
from napari_tv.core.version import __version__
from napari_tv.viewer.canvas import coverage, stage
from napari_tv.viewer.canvas.outputs import Output, publish
from napari_tv.viewer.jobs.scores import Scores, Verdict
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import by_id

_ENDS = 12  # the characters at each end of a long name that napari's layer list keeps


@dataclass(frozen=True)
class Outcome:
    """A result, with its layers, its rows for the table, and what its error map tells."""

    result: Result
    outputs: list[Output]
    scores: dict[str, Scores]
    legend: str
    verdict: Verdict | None = None


class Finished(NamedTuple):
    """A job that has ended, with the keywords that reproduce it. Tiles have no `converged`."""

    job: "Job"
    used: Keywords
    converged: bool | None
    noise_level: Any = None

    def notes(self) -> Keywords:
        """Return what its result remembers: the release, its settings, and all steps up to it."""
        settings = self.job.task.defaults({}) | self.used
        return {
            "version": __version__,
            "settings": settings,
            "history": _History((*self.job.before, self)),
        }


class _History(tuple[Finished, ...]):
    def __deepcopy__(self, _: object) -> "_History":
        return self  # napari copies the metadata of a layer that is duplicated

    def __repr__(self) -> str:
        return " > ".join(run.job.task.name for run in self)


def history_of(layer: Layer) -> tuple[Finished, ...]:
    """Return the runs that made a layer, from the first on."""
    return tuple(notes_of(layer).get("history", ()))


class Job(ABC):
    """A run. The constructor copies all that it needs from the layers, and reads no pixels.

    Attributes
    ----------
    title
        The tool, as it stands in the names of the new layers.
    listed
        Whether its layers' names are for a person to read in the layer list, and not for a script.
    keywords, asked
        Those that it was given; and the same with ``{"layer": name}`` for each layer.
    before
        The runs that made its input.
    slices
        Which it takes, such as "slice 3", unless it takes all.
    layers, finished
        After `show`: its layers by their roles, with "before" for what the result improves on; and
        how it ended.
    """

    def __init__(self, layer: Layer, task: Task, title: Title) -> None:
        self.name, self.task, self.title, self._model = layer.name, task, str(title), title.model
        self.listed, self.slices = False, ""
        self.keywords: Keywords = {}
        self.asked: Keywords = {}
        self.before = history_of(layer)
        self.layers: dict[str, Layer] = {}
        self.origin = {"source": str(layer.unique_id), "task": task.name, "tool": self.title}

    @abstractmethod
    def compute(self, callback: Callback | None = None) -> Outcome:
        """Do the work, without touching the viewer."""

    def memory(self) -> float:
        """Return about how many bytes it takes, or 0 if that is not known without reading."""
        return 0.0

    def extent(self) -> Keywords:
        """Return the keywords of `tv.apply` that pin down what this job took from the viewer."""
        return {}

    def output(self, role: str, data: object, keywords: Keywords, kind: str = "Image") -> Output:
        """Return a layer to be, named ``<input> <tool> <role>``."""
        name = f"{self.name} {self.title}" + ("" if role == "result" else f" {role}")
        model = self._model
        lost = len(name) > 2 * _ENDS and model not in f"{name[:_ENDS]}…{name[-_ENDS:]}"
        if self.listed and lost:
            name = f"{self.name}{name[len(self.name) + 1 + len(model) :]} {model}"
        return Output(role, name, data, keywords, kind)

    def show(self, viewer: ViewerModel, outcome: Outcome, *, keep: bool = False) -> Iterator[None]:
        """Add or update the layers. It yields after each, so that a viewer can draw between."""
        layers, result = {}, outcome.result
        self.finished = Finished(self, result.parameters, result.converged, result.noise_level)
        for output in outcome.outputs:
            notes = {**output.notes, "parameters": outcome.result.parameters}
            if output.role == "result":
                notes |= {"slices": self.slices, "participle": self.task.words.participle}
                notes |= self.finished.notes()
            layers[output.role] = publish(
                viewer, replace(output, notes=notes), self.origin, keep=keep
            )
            yield
        source = by_id(viewer.layers, self.origin["source"])
        self.layers = layers | {"before": layers.get("zero-filled", source)}
        if layers["result"] in viewer.layers:
            stage.reveal(viewer, layers["result"])
            viewer.layers.selection.active = layers["result"]
        if layers["error"] in viewer.layers and layers["error"].visible:
            stage.lift(viewer, layers["error"])
        if self.slices:
            coverage.watch(viewer)
