"""A task whose result lies on the pixels of an image layer."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import AnyImageTask
from napari_tv.messages.inputs import ImageInput
from napari_tv.pipeline.image_step import ImageStep
from napari_tv.pipeline.local_noise import LocalNoise
from napari_tv.pipeline.recipe import with_inputs
from napari_tv.pipeline.step import Restored, Step
from napari_tv.viewer.canvas.outputs import (
    IN_IMAGE_UNITS,
    IN_NOISE_UNITS,
    Output,
    error_look,
    strongest_channel,
    uncertainty_look,
)
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.job import Outcome, StepJob
from napari_tv.viewer.layers import images, selection
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.queries import is_layer, kind_of, notes_of
from napari_tv.viewer.layers.references import matching
from napari_tv.viewer.layers.selection import Region, Selection
from napari_tv.viewer.layers.shapes import Drawn

_DIM = 32  # an 8-bit image that stays below this is shown up to its brightest value
_GLANCE = 2**10  # samples of a lazy layer that are computed for its colour scale
_PEAK_PERCENTILE = 99.95  # of a deconvolved channel; it stands for the height of its peaks


class ImageJob(StepJob):
    """Hands a selection and its other layers to an `ImageStep`, and makes layers of the result."""

    is_local = True

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Layer,
        task: AnyImageTask,
        *,
        reference: Layer | None = None,
        region: Region | None = None,
        one_channel: bool = False,
        use_phase: bool = False,
        **given: Any,
    ) -> None:
        """Select the pixels, and make the step, with each layer among `given` as its input."""
        planar = any(model.planar for model in task.candidates(given))
        self.selection = part = Selection.of(
            viewer, layer, given, planar=planar, region=region, one_channel=one_channel
        )
        if use_phase and (values := notes_of(layer).get("complex")) is not None:
            self.selection = part = replace(part, image=replace(part.image, data=values[part.box]))
        super().__init__(layer, task, task.title(given))
        self.slices = part.slices
        self.has_uncertainty = task.has_uncertainty
        self.reference = None if reference is None else matching("reference", reference, part)
        self._counts_photons = given.get("noise_model") == "poisson"
        self._has_floor = given.get("noise_model") == "rician"

        def as_input(name: str, other: Layer) -> object:
            return self._input(viewer, layer, name, other, is_listed=not is_layer(given[name]))

        parameters = dict(given)
        # Masks, guides and regions are laid on the selection even if they are arrays.
        for name in task.inputs_of_kind("overlay"):
            if not isinstance(parameters.get(name), str | None):
                parameters[name] = as_input(name, parameters[name])
        parameters = with_inputs(parameters, as_input, is_layer)
        self.step = ImageStep(part.image, task, parameters, part.roles)
        if self.step.uses_optics or _is_typed_length(part):
            # The new layers then lie at the voxel size that was used, in µm.
            self.selection = replace(part, image=part.roles.in_microns(part.image))

    def _input(
        self, viewer: ViewerModel, layer: Layer, name: str, other: Layer, *, is_listed: bool
    ) -> object:
        """Return an `other` layer as the step takes it: a PSF's image, or on the selected pixels.

        A PSF comes with its fellow channels if the input has channels too, unless it `is_listed`:
        one of a list that the user gave. Only a guide may be the input itself.
        """
        if is_layer(other) and other.unique_id == layer.unique_id and name != "guide":
            subject = "PSF" if name == "psf" else Message("{name:keyword}", name=name)
            template = "The {subject} is the input itself; choose another layer for one."
            raise InputError(Message(template, subject=subject))
        part = self.selection
        if self.task.holds(name) != "psf":
            return Drawn(other, part) if kind_of(other) == "Shapes" else Aligned(name, other, part)
        with_fellows = part.image.channel and not is_listed
        layers = images.channel_layers(viewer.layers, other) if with_fellows else [other]
        psfs = [images.known(channel).image for channel in layers]
        return psfs if len(psfs) > 1 else psfs[0]

    @property
    def is_side_view(self) -> bool:
        """Whether it takes a plane other than that of the image's rows and columns."""
        roles = self.selection.roles
        return len(roles.space) == 2 and roles.space != roles.volume[-2:]

    def make_step(self) -> ImageStep:
        return self.step

    def memory(self) -> float:
        return self.step.memory()

    def extent(self) -> dict[str, Any]:
        return self.selection.extent

    def input_facts(self) -> ImageInput:
        return ImageInput(self.step.image, self.step.roles, self.asked)

    def compute(self, callback: Callback | None = None) -> Outcome:
        """Solve, and score the result against the reference, or else judge its residual."""
        restored = self.step.run(callback)
        pixels, settings, result = restored
        reference = None if self.reference is None else selection.read(self.reference)
        picture = self.picture("result", result.data)
        if reference is not None and np.iscomplexobj(pixels) and not np.iscomplexobj(reference):
            pixels = np.abs(pixels)
            restored = Restored(pixels, settings, replace(result, data=np.abs(result.data)))
        error = self.step.error(restored, reference)
        if reference is not None:
            rows = {
                name: scores.against(
                    reference, self.step.comparable(data, reference, settings), self.step.roles
                )
                for name, data in (("Input", pixels), (self.title, restored.result.data))
            }
            outputs = [picture, self.error_map(error)]
            return Outcome(result, settings, outputs, rows, scores.AGAINST_REFERENCE)
        rows = {self.title: scores.of_residual(error)}
        words = self.task.words
        if self._counts_photons or any(channel.found_inputs() for channel in settings.each):
            # Real photon images and photographs always leave structure, and for those the task
            # itself judges the PSF.
            # Without a remedy, the verdict does not complain of that structure.
            words = words._replace(remedy="")
        verdict = None
        noise = None
        if words.residual or self.error_units == "noise":
            noise = self.step.local_noise(restored)
        if words.residual and noise:
            # Below the floor the result is 0, and no longer says what the smoothing removed.
            judged = error * (result.data != 0) if self._has_floor else error
            verdict = scores.verdict(judged, self.step.roles.space[-2:], words, noise.pooled)
        error, is_relative = self.in_error_units(error, restored, noise)
        outputs = [picture, self.error_map(error, is_relative=is_relative)]
        legend = scores.legend(words, is_relative=is_relative)
        return Outcome(result, settings, outputs, rows, legend, verdict)

    def in_error_units(
        self, residual: Array, restored: Restored, noise: LocalNoise | None
    ) -> tuple[Array, bool]:
        """Return a residual in `error_units`, and whether those are the noise's.

        Under photon noise they always are. Without noise they cannot be.
        """
        if restored.result.misfit is not None:
            return residual, True
        if self.error_units != "noise" or noise is None:
            return residual, False
        # The signal is what the result explains of the input.
        pixels = np.ma.getdata(restored.source)
        deviations = noise.deviations(pixels, np.subtract(pixels, residual, dtype=residual.dtype))
        if deviations is None:
            return residual, False
        return np.divide(residual, deviations, out=deviations), True

    def uncertainty_layer(self, step: Step, data: Any) -> Output:
        """Return it hidden; of a colour pixel it shows the channel that is least sure.

        A lazy one gets the colour scale of its middle.
        """
        if self.selection.rgb:
            import dask.array as da

            data = (data if isinstance(data, np.ndarray) else da.asarray(data)).max(axis=-1)
        typical = data if isinstance(data, np.ndarray) else data[scores.centre(data.shape, _GLANCE)]
        look = uncertainty_look(np.asarray(typical))
        keywords = self.selection.placement.keywords | look | {"rgb": False}
        notes = self.selection.notes | {"input_type": data.dtype}  # no whole numbers would do
        output = replace(self.output("uncertainty", data, keywords), notes=notes)
        return output.captioned(IN_IMAGE_UNITS)

    def rough_result(
        self, step: Step, choice: Choice[ChannelSettings[Any]], weight: float
    ) -> Array:
        return step.run(chosen=choice.settings.each, weight=weight).result.data

    def stacked(self, role: str, images: list[Array], step: Step, axis_name: str) -> Output:
        """Return one layer of all the images, which looks as the middle one would."""
        middle = self.picture(role, images[len(images) // 2])
        data = np.array([step.image_of(image).data for image in images])
        data = np.abs(data) if np.iscomplexobj(data) else data
        place = self.selection.placement.stacked(axis_name)
        return replace(middle, data=data, keywords=middle.keywords | place.keywords)

    def picture(self, role: str, data: Array) -> Output:
        """Return a layer that looks like the input and lies on it."""
        output = self.like_input(role, self.step.image_of(data).data)
        # napari shows every 8-bit image from 0 to 255, which leaves a few photons a pixel black.
        limits = list(output.keywords["contrast_limits"])
        has_no_limits = self.selection.data.dtype == np.uint8 and limits == [0, 255]
        if has_no_limits:
            brightest = float(np.nanmax(data[scores.centre(data.shape)]))
            output.keywords["contrast_limits"] = (0, brightest if 0 < brightest < _DIM else 255)
        if self._counts_photons:
            return self._with_room_for_peaks(output, data, may_narrow=has_no_limits)
        return output

    def _with_room_for_peaks(self, output: Output, data: Array, *, may_narrow: bool) -> Output:
        """Return a deconvolved layer with limits for the peaks into which it gathers light.

        Channels share their limits, so those suit the dimmest. With `may_narrow`, the upper limit
        may also fall, to the brightest channel's peaks. The note "brighter" tells the view of
        before and after by what factor the range has grown.
        """
        low, high = output.keywords["contrast_limits"]
        axis = self.step.roles.separate
        channels = data[None] if axis is None else np.moveaxis(data, axis, 0)
        peaks = [
            float(np.nanpercentile(channel[scores.centre(channel.shape)], _PEAK_PERCENTILE))
            for channel in channels
        ]
        top = min(high, max(peaks)) if may_narrow and max(peaks) > 0 else high
        output.keywords["contrast_limits"] = (low, max(top, min(peaks)))
        brighter = max(1, (min(peaks) - low) / (high - low)) if high > low else 1
        return replace(output, notes=output.notes | {"brighter": brighter})

    def like_input(self, role: str, data: Any) -> Output:
        """Return a layer of some data, which may be lazy, with the input's place and look."""
        part = self.selection
        keywords = {**part.placement.keywords, **part.look, "rgb": part.rgb}
        notes = part.notes | {"header": self.step.marked(part.notes["header"])}
        if getattr(data, "dtype", np.dtype(float)).kind == "c":  # which layers refuse
            data, notes = np.abs(data), notes | {"complex": data}
        return replace(self.output(role, data, keywords), notes=notes)

    def error_map(self, error: Array, *, is_relative: bool = False) -> Output:
        """Return the error layer; of a colour pixel it shows the channel that is most wrong.

        It `is_relative` if it counts standard deviations of the noise.
        """
        error = np.abs(error) if np.iscomplexobj(error) else error
        error = strongest_channel(error) if self.selection.rgb else error
        keywords = self.selection.placement.keywords | error_look(error) | {"rgb": False}
        output = replace(self.output("error", error, keywords), notes=self.selection.notes)
        return output.captioned(IN_NOISE_UNITS) if is_relative else output


def _is_typed_length(part: Selection) -> bool:
    """Whether a layer without a unit was given a size in µm, and no mere ratio such as 2 1 1."""
    roles, image = part.roles, part.image
    return roles.is_resized(image) and not image.unit and roles.sides[roles.volume[-1]] != 1
