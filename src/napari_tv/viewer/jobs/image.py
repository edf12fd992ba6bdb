"""A task whose result lies on the pixels of an image layer."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.selection.appraisal import appraise
from napari_tv.core.selection.noise import Noise
from napari_tv.core.selection.region import marked
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.parameters import NOISE_REGION
from napari_tv.core.tasks.task import Task
from napari_tv.pipeline.recipe import with_inputs
from napari_tv.pipeline.restoration import Restoration, Restored
from napari_tv.viewer.canvas.outputs import Output, error_look, strongest_channel
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers import images, selection
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.queries import is_layer, kind_of
from napari_tv.viewer.layers.selection import Region, Selection
from napari_tv.viewer.layers.shapes import Drawn


class ImageJob(Job):
    """Hands a selection and its other layers to the pipeline, and makes layers of the result."""

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Layer,
        task: Task,
        *,
        reference: Layer | None = None,
        region: Region | None = None,
        one_channel: bool = False,
        **given: Any,
    ) -> None:
        planar = any(model.planar for model in task.candidates(given))
        self.selection = part = Selection.of(
            viewer, layer, given, planar=planar, region=region, one_channel=one_channel
        )
        super().__init__(layer, task, task.title(given))
        self.slices = part.slices
        self.reference = None if reference is None else part.matching("reference", reference)

        def taken(name: str, other: Layer) -> object:
            if is_layer(other) and other.unique_id == layer.unique_id and name != "guide":
                words = "PSF" if name == "psf" else name
                raise InputError(f"The {words} is the input itself; choose another layer for one.")
            if task.holds(name) == "psf":  # with its fellow channels, if the input has channels too
                together = part.image.channel and is_layer(given[name])
                layers = images.siblings(viewer.layers, other) if together else [other]
                found = [images.known(one).image for one in layers]
                return found if len(found) > 1 else found[0]
            return Drawn(other, part) if kind_of(other) == "Shapes" else Aligned(name, other, part)

        own = dict(given)
        for name in task.holding("overlay"):
            if not isinstance(own.get(name), str | None):
                own[name] = taken(name, own[name])
        self.work = Restoration(part.image, task, with_inputs(own, taken, is_layer), part.roles)
        # A typed size is in µm if the layer has no unit, unless it is a mere ratio such as 2 1 1.
        roles, image = part.roles, part.image
        is_length = (
            roles.is_resized(image) and not image.unit and roles.sides[roles.volume[-1]] != 1
        )
        if self.work.uses_optics or is_length:
            self.selection = replace(part, image=roles.in_microns(image))

    def memory(self) -> float:
        return self.work.memory()

    def extent(self) -> Keywords:
        return self.selection.extent

    def compute(self, callback: Callback | None = None) -> Outcome:
        restored = self.work.run(callback)
        reference = None if self.reference is None else selection.read(self.reference)
        error, result = self.work.error(restored, reference), restored.result
        words, verdict = self.task.words, None
        if self._counts_photons:  # real ones always leave structure, so the task judges the PSF
            legend = f"{words.legend} It counts standard deviations of the noise."
            words = words._replace(remedy="", legend=legend)
        if reference is None:
            rows = {self.title: scores.of_residual(error)}
            if words.residual:
                verdict = scores.verdict(
                    error, self.work.roles.space[-2:], words, self._noise(restored)
                )
        else:
            pairs = ("Input", restored.pixels), (self.title, result.data)
            rows = {name: scores.against(reference, data, self.work.roles) for name, data in pairs}
        outputs = [self.picture("result", result.data), self.error_map(error)]
        legend = words.legend if reference is None else scores.AGAINST_REFERENCE
        return Outcome(result, outputs, rows, legend, verdict)

    @property
    def _counts_photons(self) -> bool:
        return self.work.parameters.get("noise_model") == "poisson"

    def _noise(self, restored: Restored) -> Noise:
        """Return the input's noise, also after a run that had no need to measure it."""
        pixels, keywords, _ = restored
        frames = self.task.prior(pixels, keywords | {"model": ROF1.name, "time_weight": 0}).frames
        even = marked(frames, keywords.get(NOISE_REGION.name))
        return appraise(frames, even=even, series=frames.repeats(self.work.roles.time)).noise

    def picture(self, role: str, data: Array) -> Output:
        """Return a layer that looks like the input and lies on it."""
        output = self.like_input(role, self.work.image_of(data).data)
        # napari shows every 8-bit image from 0 to 255, which leaves a few photons a pixel black.
        limits = list(output.keywords["contrast_limits"])
        if is_unset := self.selection.data.dtype == np.uint8 and limits == [0, 255]:
            brightest = float(np.nanmax(data[scores.centre(data.shape)]))
            output.keywords["contrast_limits"] = (0, brightest if 0 < brightest < 32 else 255)
        if self._counts_photons:  # it gathers light into peaks
            low, high = output.keywords["contrast_limits"]
            axis = self.work.roles.separate  # channels share the limits, so suit the dimmest
            channels = data[None] if axis is None else np.moveaxis(data, axis, 0)
            peaks = [float(np.nanpercentile(x[scores.centre(x.shape)], 99.95)) for x in channels]
            peak, top = min(peaks), min(high, max(peaks)) if is_unset and max(peaks) > 0 else high
            output.keywords["contrast_limits"] = (low, max(top, peak))
            brighter = max(1, (peak - low) / (high - low)) if high > low else 1
            output = replace(output, notes=output.notes | {"brighter": brighter})
        return output

    def like_input(self, role: str, data: object) -> Output:
        """Return a layer of some data, which may be lazy, with the input's place and look."""
        part = self.selection
        keywords = {**part.placement.keywords, **part.look, "rgb": part.rgb}
        return replace(self.output(role, data, keywords), notes=part.notes)

    def error_map(self, error: Array) -> Output:
        """Return the error layer; of a colour pixel it shows the channel that is most wrong."""
        error = strongest_channel(error) if self.selection.rgb else error
        keywords = self.selection.placement.keywords | error_look(error) | {"rgb": False}
        return replace(self.output("error", error, keywords), notes=self.selection.notes)
