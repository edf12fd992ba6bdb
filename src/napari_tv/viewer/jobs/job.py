"""One run, in three steps: taken from the viewer, computed on any thread, shown in the viewer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import AnyTask, Title
from napari_tv.core.tasks.uncertainty import Uncertainty
from napari_tv.core.version import __version__
from napari_tv.messages.inputs import ImageInput, ScanInput
from napari_tv.messages.methods import Account
from napari_tv.pipeline.step import Step
from napari_tv.viewer.canvas import coverage, stage
from napari_tv.viewer.canvas.outputs import Output, checksum, publish
from napari_tv.viewer.jobs.scores import Scores, Verdict
from napari_tv.viewer.layers.queries import is_layer, notes_of
from napari_tv.viewer.layers.relations import by_id, identity, made_for
from napari_tv.viewer.layers.selection import Selection

_ENDS = 12  # the characters at each end of a long name that napari's layer list keeps
_OF_THE_SOLVER = ("solver", "tol", "max_iter", "workers", "subdomains", "overlap")


@dataclass(frozen=True)
class Outcome:
    """A result and its settings, with its layers, its table rows, and what its error map tells."""

    result: Result
    settings: ChannelSettings[Any]
    outputs: list[Output]
    scores: dict[str, Scores]
    legend: str
    verdict: Verdict | None = None


class Finished(NamedTuple):
    """A job that has ended, with the settings that it used. Tiles have no `converged`."""

    job: "Job"
    settings: ChannelSettings[Any]
    findings: Sequence[Finding]
    converged: bool | None

    def notes(self) -> dict[str, Any]:
        """Return what its result remembers: the release, its settings, and all steps up to it."""
        return {
            "version": __version__,
            "settings": self.job.task.defaults({}) | self.settings.recorded(),
            "history": _History((*self.job.before, self)),
        }

    def account(self) -> Account:
        """Return all that a paper's methods say of it."""
        job = self.job
        # A reference does not change the result, and the recorded weight includes the smoothing.
        left_out = ("reference", "smoothing")
        asked = {name: value for name, value in job.asked.items() if name not in left_out}
        keywords = asked | job.extent() | self.settings.recorded()
        return Account(
            job.name,
            job.slices,
            job.task,
            job.input_facts(),
            self.settings,
            self.findings,
            self.converged,
            keywords,
            job.has_edited_input,
        )


class _History(tuple[Finished, ...]):
    """The runs that made a layer, as its metadata hold them."""

    def __deepcopy__(self, _: object) -> "_History":
        return self  # napari copies the metadata of a layer that is duplicated

    def __repr__(self) -> str:
        return " > ".join(run.job.task.name for run in self)


def history_of(layer: Layer) -> tuple[Finished, ...]:
    """Return the runs that made a layer, from the first on."""
    return tuple(notes_of(layer).get("history", ()))


def is_edited(data: object, history: Sequence[Finished]) -> bool:
    """Whether a layer's pixels are no longer those that the last run of its history gave it."""
    made = history[-1].job.checksum if history else None
    return made is not None and made != checksum(data)


class Job(ABC):
    """A run. The constructor copies all that it needs from the layers, and reads no pixels.

    Attributes
    ----------
    title
        The tool, as it stands in the names of the new layers.
    listed
        Whether its layers' names are for a person to read in the layer list, and not for a script.
    error_units
        Those of its error map if there is no reference: the "image"'s or the "noise"'s.
    has_uncertainty
        Whether it can `estimate_uncertainty`.
    keywords, asked
        Those that it was given; and the same with ``{"layer": name}`` for each layer.
    before
        The runs that made its input.
    checksum, has_edited_input
        Once it has run: that of its result's pixels, and whether its input had been changed by hand
        since the run that made it.
    origin
        What its layers remember of it: the id of the input as "source", the "task" and the "tool".
    slices
        Which it takes, such as "slice 3", unless it takes all.
    layers, finished
        After `show`: its layers by their roles, with "before" for what the result improves on; and
        how it ended.
    """

    def __init__(self, layer: Layer, task: AnyTask, title: Title) -> None:
        self.name = layer.name
        self.task = task
        self.listed = False
        self.error_units = "image"
        self.has_uncertainty = False
        self.slices = ""
        self.keywords: dict[str, Any] = {}
        self.asked: dict[str, Any] = {}
        self.before = history_of(layer)
        self.checksum: int | None = None
        self.has_edited_input = False
        self._input_data = layer.data
        self.layers: dict[str, Layer] = {}
        self.origin = {"source": str(layer.unique_id), "task": task.name}
        self.entitle(title)

    def note_pixels(self, outcome: Outcome) -> None:
        """Set `checksum` and `has_edited_input`. It reads all pixels, so not on Qt's thread."""
        (result,) = (output for output in outcome.outputs if output.role == "result")
        self.checksum = checksum(result.data)
        self.has_edited_input = is_edited(self._input_data, self.before)

    def entitle(self, title: Title) -> None:
        """Set the words that stand for the tool in the names of the new layers."""
        self.title = self.origin["tool"] = str(title)
        self._model = title.model

    @abstractmethod
    def compute(self, callback: Callback | None = None) -> Outcome:
        """Solve, and return the layers to be. This must not touch the viewer."""

    def estimate_uncertainty(self, used: ChannelSettings[Any]) -> tuple[Uncertainty, Output]:
        """Return the uncertainty of a run that `used` some settings, and its layer to be."""
        raise NotImplementedError

    def with_any_uncertainty(self, outcome: Outcome) -> Outcome:
        """Return an outcome with its uncertainty, if that was asked for and the run is whole."""
        if not self.keywords.get("uncertainty") or outcome.result.stop_reason == "cancelled":
            return outcome
        expected, output = self.estimate_uncertainty(outcome.settings)
        result = expected.added_to(outcome.result)
        return replace(outcome, result=result, outputs=[*outcome.outputs, output])

    def compared_with(self, layers: Sequence[Layer]) -> dict[str, Layer | None]:
        """Return the layers that its result is measured against, as "before" and "reference"."""
        before = self.layers.get("zero-filled") or by_id(layers, self.origin["source"])
        reference = self.keywords.get("reference")
        return {"before": before, "reference": reference if is_layer(reference) else None}

    def problem(self, result: Result) -> object:
        """Return what is equal for two runs that minimise the same energy, by whichever solver."""
        settings = self.asked | self.extent() | result.parameters
        inputs = (value.data for value in self.keywords.values() if is_layer(value))
        drawings = [data if isinstance(data, list) else [data] for data in inputs]
        return (
            self.origin["source"],
            {name: repr(value) for name, value in settings.items() if name not in _OF_THE_SOLVER},
            [checksum(part) for parts in drawings for part in parts],
        )

    def memory(self) -> float:
        """Return about how many bytes it takes, or 0 if that is not known without reading."""
        return 0.0

    def extent(self) -> dict[str, Any]:
        """Return the keywords of `tv.apply` that pin down what this job took from the viewer."""
        return {}

    def input_facts(self) -> ImageInput | ScanInput | None:
        """Return what a paper's methods say of the input once the job has run; None if nothing."""
        return None

    def output(
        self, role: str, data: object, keywords: dict[str, Any], kind: str = "Image"
    ) -> Output:
        """Return a layer to be, named ``<input> <tool> <role>``.

        If napari's list would hide the model in the middle of a long name, the model goes last.
        """
        name = f"{self.name} {self.title}" + ("" if role == "result" else f" {role}")
        shown = f"{name[:_ENDS]}…{name[-_ENDS:]}" if len(name) > 2 * _ENDS else name
        if self.listed and self._model not in shown:
            after_model = name[len(self.name) + 1 + len(self._model) :]
            name = f"{self.name}{after_model} {self._model}"
        return Output(role, name, data, keywords, kind)

    def show(self, viewer: ViewerModel, outcome: Outcome, *, keep: bool = False) -> Iterator[None]:
        """Add or update the layers, set `layers` and `finished`, and reveal and select the result.

        It yields after each layer, so that a viewer can draw between. With `keep`, the layers of
        earlier runs are not updated.
        """
        result = outcome.result
        self.finished = Finished(self, outcome.settings, result.findings, result.converged)
        layers = self.layers = {}  # Inspect reads it as soon as the result's layer appears
        uncertainties = [output for output in outcome.outputs if output.role == "uncertainty"]
        for output in (output for output in outcome.outputs if output.role != "uncertainty"):
            notes = {**output.notes, "parameters": result.parameters}
            if output.role == "result":
                notes |= {"slices": self.slices, "participle": self.task.words.participle}
                notes |= self.finished.notes()
            output = replace(output, notes=notes)
            layers[output.role] = publish(viewer, output, self.origin, keep=keep)
            yield
        layers["before"] = self.compared_with(viewer.layers)["before"]
        if "truth" not in layers and is_layer(reference := self.keywords.get("reference")):
            layers["truth"] = reference
        self.show_uncertainty(viewer, next(iter(uncertainties), None))
        if layers["result"] in viewer.layers:  # the user may have removed it between two yields
            stage.reveal(viewer, layers["result"])
            viewer.layers.selection.active = layers["result"]
        if layers["error"] in viewer.layers and layers["error"].visible:
            stage.lift(viewer, layers["error"])
        if self.slices:
            coverage.watch(viewer)

    def show_uncertainty(self, viewer: ViewerModel, output: Output | None) -> None:
        """Give the result this uncertainty, or none, in the place of one from an earlier run."""
        result = self.layers["result"]
        for layer in made_for(viewer.layers, result):
            if notes_of(layer).get("role") == "uncertainty":
                viewer.layers.remove(layer)
        if output is not None:
            active = viewer.layers.selection.active
            output = replace(output, notes=output.notes | {"of": identity(result)})
            self.layers["uncertainty"] = publish(viewer, output, self.origin, keep=True)
            stage.move_above(viewer, self.layers["uncertainty"], result)  # below shapes and labels
            if active is not None:
                viewer.layers.selection.active = active


class StepJob(Job):
    """A job that hands a `selection` of an image layer to the pipeline, as an image or a scan.

    Attributes
    ----------
    is_local
        Whether its result lies on the input's pixels, so that a part can be solved by itself.
    """

    is_local: ClassVar[bool]
    selection: Selection

    @abstractmethod
    def make_step(self) -> Step:
        """Return its step. That of a scan reads the samples, so call this off Qt's thread."""

    @abstractmethod
    def uncertainty_layer(self, step: Step, data: Array) -> Output:
        """Return a layer of the result's uncertainty, which lies on the result."""

    def estimate_uncertainty(self, used: ChannelSettings[Any]) -> tuple[Uncertainty, Output]:
        step = self.make_step()
        expected = step.uncertainty(used)
        output = self.uncertainty_layer(step, expected.data)
        return expected, replace(output, notes=output.notes | {"findings": expected.findings})

    @abstractmethod
    def rough_result(
        self, step: Step, choice: Choice[ChannelSettings[Any]], weight: float
    ) -> Array:
        """Return the pixels to show for another weight than the chosen one, as in a sweep."""

    @abstractmethod
    def stacked(self, role: str, images: list[Array], step: Step, axis_name: str) -> Output:
        """Return a layer of several `rough_result`s, along a new first axis."""
