"""What the tasks that restore an image layer have in common."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

import napari_tv as tv
from napari_tv.core import checks
from napari_tv.core.regularisers import MODELS
from napari_tv.core.result import Result
from napari_tv.core.tiling import settle
from napari_tv.core.types import Array
from napari_tv.viewer import scores
from napari_tv.viewer.jobs.job import Callback, Job, Outcome
from napari_tv.viewer.outputs import Output, error_look, strongest_channel
from napari_tv.viewer.selection import Selection


class ImageJob(Job):
    """Restores a selection. A task adds its other inputs in `arguments`."""

    title_format: ClassVar[str] = "{}"
    default_model: ClassVar[str] = "rof1"
    models: ClassVar[dict[str, Any]] = MODELS

    def __init__(
        self,
        viewer: Any,
        layer: Any,
        *,
        scope: str = "all",
        level: int = 0,
        region: Sequence[Sequence[int]] | None = None,
        batch_axes: Sequence[int] | None = None,
        reference: Any = None,
        **parameters: Any,
    ) -> None:
        model = checks.choice("model", parameters.get("model", self.default_model), self.models)
        self.model = self.models[model]
        self.selection = Selection.of(viewer, layer, scope, level, region, batch_axes)
        if self.model.planar:
            self.selection = self.selection.in_planes(viewer)
        super().__init__(layer, self.title_format.format(self.model.title))
        self.parameters = self.selection.axes | parameters
        self.reference = (
            None if reference is None else self.selection.matching("reference", reference)
        )

    def arguments(self, image: Array) -> dict[str, Any]:
        """Return the keywords for the core, with other layers read into arrays."""
        return self.lazy_arguments()

    def lazy_arguments(self) -> dict[str, Any]:
        """Return the keywords for `tv.tiled`, with other layers read only tile by tile."""
        return self.parameters

    def residual(self, image: Array, result: Result, arguments: dict[str, Any]) -> Array:
        """Return what the result does not explain of the input."""
        return image - result.data

    def extent(self) -> dict[str, Any]:
        return self.selection.extent | {"spacing": self.parameters["spacing"]}

    def trial(self) -> Result:
        """Return a result that holds the automatic parameters, at little cost."""
        image = self.selection.lazy()
        return settle.trial(self.task, image, self.arguments(image))

    def solve(self, callback: Callback = None) -> tuple[Array, dict[str, Any], Result]:
        """Return the input, the core's keywords and its result."""
        image = self.selection.read()
        arguments = self.arguments(image)
        return image, arguments, getattr(tv, self.task)(image, **arguments, callback=callback)

    def compute(self, callback: Callback = None) -> Outcome:
        image, arguments, result = self.solve(callback)
        if self.reference is None:
            error = self.residual(image, result, arguments)
            rows = {self.title: scores.of_residual(error)}
        else:
            reference = self.selection.read(self.reference)
            error = result.data - reference
            rows = {
                name: scores.against(reference, data, self.parameters)
                for name, data in (("Input", image), (self.title, result.data))
            }
        error = np.ma.filled(error, np.nan).astype(result.data.dtype, copy=False)
        return Outcome(result, [self.picture("result", result.data), self.error_map(error)], rows)

    def picture(self, role: str, data: Array) -> Output:
        """Return a layer that looks like the input and lies on it."""
        selection = self.selection
        keywords = {**selection.placement.keywords, **selection.look, "rgb": selection.rgb}
        # napari shows every 8-bit image from 0 to 255, which leaves a few photons a pixel black.
        if selection.data.dtype == np.uint8 and list(keywords["contrast_limits"]) == [0, 255]:
            brightest = float(np.nanmax(data[scores.centre(data.shape)]))
            keywords["contrast_limits"] = (0, brightest if 0 < brightest < 32 else 255)
        return replace(
            self.output(role, selection.with_alpha(data), keywords), notes=selection.notes
        )

    def error_map(self, error: Array) -> Output:
        """Return the error layer; of a colour pixel it shows the channel that is most wrong."""
        error = strongest_channel(error) if self.selection.rgb else error
        keywords = self.selection.placement.keywords | error_look(error) | {"rgb": False}
        return replace(self.output("error", error, keywords), notes=self.selection.notes)
