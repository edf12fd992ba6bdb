"""A form that describes a task: what the panel and its helpers share."""

from typing import Any, ClassVar, cast

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.tasks.task import AnyTask
from napari_tv.pipeline.recipe import Recipe
from napari_tv.viewer.apply import prepare
from napari_tv.viewer.jobs.job import Finished, Job, history_of
from napari_tv.viewer.layers.images import channel_layers
from napari_tv.widgets.parts.extent import Extent, ExtentSettings
from napari_tv.widgets.parts.fields import Field, LayerChoice, Tick, row_for
from napari_tv.widgets.parts.shell import Shell


class TaskForm(Shell):
    """Turns its rows into the keywords of `tv.apply`, and back.

    Attributes
    ----------
    task
        What it runs.
    extent, keep
        The rows that say what to process, and whether earlier results stay.
    finished
        The last run that came to its end, with an entry for each channel layer.
    loaded_steps, first
        The earlier steps of a loaded recipe, and the row that says whether Run begins with them.
    """

    task: ClassVar[AnyTask]
    extent: Extent
    keep: Tick
    first: Tick

    def __init__(self, napari_viewer: ViewerModel) -> None:
        self.finished: list[Finished] = []
        self.loaded_steps: list[Recipe] = []
        super().__init__(napari_viewer)
        # What `reset` and `fill_in` go back to. Rows that follow the layers have no default.
        self._defaults = {
            name: field.value
            for name, field in self.fields.items()
            if field.gives_keyword
            and field not in self.extent.fields
            and not isinstance(field, LayerChoice)
            and getattr(field, "options", True)  # nor has a dropdown that is still empty
        }

    def begin_with(self, steps: list[Recipe]) -> None:
        """Have every run begin with some other tasks, and show the tick that names them."""
        self.loaded_steps = steps
        self.first.value = True
        self.first.widget.text = f"First {', '.join(step.task for step in steps)}"
        self.first.show(bool(steps))

    @property
    def waiting(self) -> list[Recipe]:
        """Those of the `loaded_steps` that the input has not been through."""
        steps = self.loaded_steps if self.first.value else []
        layer = self.layer.value
        done = [] if layer is None else [run.job.task.name for run in history_of(layer)]
        tasks = [step.task for step in steps]
        # Skip the longest start of the steps with which the input's history ends.
        for count in range(len(steps), 0, -1):
            if done[-count:] == tasks[:count]:
                return steps[count:]
        return list(steps)

    def declared(self, *names: str) -> list[Field]:
        """Return the rows for some of the task's parameters."""
        return [row_for(self.task.parameters[name]) for name in names]

    def optional(self, *names: str) -> list[Field]:
        """Return rows that give no keyword until they are changed, and so keep recipes short."""
        rows = self.declared(*names)
        for row in rows:
            row.optional = True
            row.default = row.value
        return rows

    def reset(self, names: list[str]) -> None:
        """Give some rows the values that they began with."""
        for name in self._defaults.keys() & names:
            self.fields[name].value = self._defaults[name]

    def freeze_inputs(self) -> None:
        """Choose what the last run found for an input, such as a PSF, for all images to come."""

    def thaw_inputs(self) -> None:
        """Undo `freeze_inputs`."""

    def fill_in(self, keywords: dict[str, Any]) -> list[str]:
        """Set the rows to keywords of `tv.apply`, and the other rows to their defaults.

        Return the names of those that are lost, as they have no row and are not at their default.
        """
        values = self._defaults | keywords
        # The solver comes last, as the other rows decide which solvers are offered.
        for name in sorted(self.fields, key=lambda name: name == "solver"):
            if name in values and self.fields[name] not in self.extent.fields:
                self.fields[name].value = values[name]
        self.extent.fill_in(cast(ExtentSettings, keywords))
        with_row = {*self.fields, *self.task.used_by("axes", keywords)}
        defaults = self.task.defaults({})
        return [
            name
            for name, value in keywords.items()
            if name not in with_row and (name not in defaults or value != defaults[name])
        ]

    def layers(self) -> list[Layer]:
        """Return the input, with its fellow channel layers if they are to be restored too."""
        together = self.extent.channels.shown and self.extent.channels.value
        return channel_layers(self.viewer.layers, self.input()) if together else [self.input()]

    def job(self, layer: Layer | None = None, **changes: Any) -> Job:
        """Return the run that the form describes, on its input or on another channel of that."""
        layer = self.input() if layer is None else layer
        keywords = self.keywords() | changes
        job = prepare(self.viewer, layer, self.task, **keywords)
        job.listed = True
        job.error_units = "noise"
        return job
