"""MRI on a layer: raw k-space, or an image that is undersampled first."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

import napari_tv as tv
from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, collected
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.result import Progress, Result
from napari_tv.core.runtime import forecast
from napari_tv.core.selection import mri
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.reconstruct.load import memory_for
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import AnyTask
from napari_tv.messages.inputs import ScanInput
from napari_tv.pipeline import kspace, scoring
from napari_tv.pipeline.scan_step import ScanStep, Undersampling
from napari_tv.pipeline.step import Restored, Step
from napari_tv.viewer.canvas import windows
from napari_tv.viewer.canvas.outputs import (
    CYCLIC,
    IN_IMAGE_UNITS,
    IN_NOISE_UNITS,
    MASK_LOOK,
    Output,
    error_look,
    publish,
    uncertainty_look,
)
from napari_tv.viewer.files.readers import log_magnitude, strength
from napari_tv.viewer.jobs import naming, scan_inputs, scores
from napari_tv.viewer.jobs.job import Outcome, StepJob
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import KEY, is_layer, notes_of
from napari_tv.viewer.layers.references import matching
from napari_tv.viewer.layers.relations import by_id
from napari_tv.viewer.layers.selection import Region, Selection, read

_MEASURES = ("SNR", "SSIM", "HFEN")
_ROUGH_TOL = 0.02  # by then the picture has settled
_IMAGES = ("result", "zero-filled", "truth", "other")  # the roles that share a window
_ON_REQUEST = ("mask", "k-space", "phase")
_HIDDEN = {"visible": False}
KSPACE_LOOK = {"colormap": "gray", "contrast_limits": (0, 5), "gamma": 1}
PHASE_LOOK = {"colormap": CYCLIC, "contrast_limits": (-np.pi, np.pi), "gamma": 1}


class ReconstructJob(StepJob):
    """`tv.reconstruct` on a layer. The mask is a layer, an array, or keywords of `sampling_mask`.

    Attributes
    ----------
    scan
        The layer's raw k-space, or None if it is an image to undersample.
    experiment
        After `compute`: the same for runs on the same samples, whose scores can be compared.
    snr
        After `compute`: SNR against iteration, if the truth is known.
    """

    is_local = False

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Layer,
        task: AnyTask,
        *,
        reference: Layer | None = None,
        other: Layer | None = None,
        region: Region | None = None,
        one_channel: bool = False,
        **given: Any,
    ) -> None:
        (self.model,) = task.candidates(given)
        super().__init__(layer, task, task.title(given))
        self.has_uncertainty = True
        self.scan: KSpace | None = notes_of(layer).get("kspace")
        mask = given.get("mask")
        self.selection = Selection.of(
            viewer,
            layer,
            scan_inputs.extent_of(self.scan, viewer, layer, given),
            region=region,
            one_channel=one_channel,
            entire=scan_inputs.axes_to_take_whole(self.scan, layer, mask, given.get("time_axis")),
        )
        self.slices = self.selection.slices
        if self.selection.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        self.parameters = given | {
            "mask": scan_inputs.mask_of(mask, self.selection) if is_layer(mask) else mask
        }
        if is_layer(maps := given.get("sensitivities")):
            self.parameters["sensitivities"] = scan_inputs.maps_of(maps, self.scan, self.selection)
        crop = self.scan.header.crop if self.scan else ()
        self._reference, self._other = (
            None if source is None else matching(name, source, self.selection, crop)
            for name, source in (("reference", reference), ("other", other))
        )
        self._other_name = getattr(other, "name", "Other result")
        self._samples_of_other = notes_of(other).get("samples") if is_layer(other) else None
        self._reference_scan = notes_of(reference).get("kspace") if is_layer(reference) else None
        self._samples = ""  # tells a run's samples from any others
        self._more: list[Output] = []
        self._reference_id = getattr(reference, "unique_id", id(reference))
        self.experiment = ""
        self._sampling = "", ""  # the pattern and the rate, in words
        self._pattern = naming.pattern_of(mask)
        self._undersampling: Undersampling | None = None
        self.snr: list[tuple[float, float]] = []

    def extent(self) -> dict[str, Any]:
        return self.selection.extent | {"spacing": self.parameters.get("spacing")}

    def input_facts(self) -> ScanInput:
        mask = self.asked.get("mask")
        layer_name = mask.get("layer") if isinstance(mask, dict) else None
        return ScanInput(self.scan, self._undersampling, layer_name)

    def memory(self) -> float:
        """Return about how many bytes the model takes on the selection, reading no samples."""
        part = self.selection
        if self.scan is None:  # a stand-in for the image's k-space, which takes no memory
            batch = tuple(axis for axis in range(len(part.shape)) if axis not in part.roles.space)
            samples = np.broadcast_to(np.complex64(0), part.shape)
            scan = KSpace(samples, samples, None, batch)
        else:
            scan = self.scan.within(part.box[: len(self.scan.batch_axes)])
        return memory_for(scan, self.task.settings_type.of(model=self.model.name))

    def make_step(self) -> ScanStep:
        scan = self.scan
        part = self.selection
        source = part.image if scan is None else scan.within(part.box[: len(scan.batch_axes)])
        return ScanStep(source, self.task, self.parameters, part.roles)

    def compute(self, callback: Callback | None = None) -> Outcome:
        """Find any truth, reconstruct with the model and by zero filling, and score both."""
        step = self.make_step()
        step.remember_maps()
        self._note_sampling(step)
        # Shares of the time: a scan's truth needs the coils' maps, and zero filling takes little.
        truth_share = 0.1 if self.scan and step.undersampling else 0.0
        with forecast.portion(truth_share):
            truth = step.truth() if self._reference is None else step.cropped(read(self._reference))
        with forecast.portion(0.02):
            zero_filled = step.shown(step.zero_filled(), always_magnitude=True)
        found: list[Finding] = []
        if truth is not None and self._reference is not None and self.scan:
            truth, found = scoring.on_the_scale_of(truth, zero_filled)
        if truth is None and self._other is not None:
            raise InputError(Message("{@other} needs a truth to be scored; give a {@reference}."))

        def watch(progress: Progress) -> object:
            """Add to the curve of SNR if one solve covers the whole image, and call `callback`."""
            if truth is not None and progress.parts == 1:
                image = step.shown(step.image_from(progress.data))
                snr = tv.metrics.snr(truth - step.offset, image - step.offset)
                self.snr.append((progress.iteration, snr))
            return callback(progress) if callback else None

        with forecast.portion(0.97 - truth_share):
            restored = step.run(watch)
        outcome = self._outcome(step, restored, zero_filled, truth)
        best_snr = max(row.get("SNR", 0) for row in outcome.scores.values())
        if self._reference is None:
            found += step.on_the_truth(truth, best_snr)
        elif self._reference_scan and truth is not None and not found:
            found += scoring.on_its_noise(truth, mri.assess(self._reference_scan).noise, best_snr)
        if self._samples_of_other not in (None, self._samples):
            found.append(findings.OTHER_SAMPLES())
        result = outcome.result
        return replace(outcome, result=result.with_findings([*result.findings, *found]))

    def _note_sampling(self, step: ScanStep) -> None:
        """Remember which samples a run is on: for its layers' names, its table, and its methods."""
        settings = [self.parameters.get(name) for name in ("noise", "shift", "spokes_per_frame")]
        key = self.origin["source"], self.selection.box, settings
        self._samples = hashlib.sha256(repr(key).encode() + step.fingerprint()).hexdigest()
        self.experiment = f"{self._samples} {self._reference_id}"
        self._sampling = self._pattern, f"{step.rate():.1%}".replace(".0%", "%")
        self._undersampling = step.undersampling

    def _outcome(
        self, step: ScanStep, restored: Restored, zero_filled: Array, truth: Array | None
    ) -> Outcome:
        """Return a run's layers and scores: against the truth, or else of its misfit in k-space."""
        _, settings, result = restored
        image = step.shown(result.data)
        rate = step.rate()
        picture = self.picture(step, "result", image)
        picture.notes["complex"] = result.data  # layers refuse complex data
        outputs = [*self._inputs(step, zero_filled, has_truth=truth is not None), picture]
        if np.iscomplexobj(result.data) and self.scan:
            outputs.append(self.picture(step, "phase", np.angle(result.data), PHASE_LOOK | _HIDDEN))
        if truth is None:
            noise = step.noise_of_misfit(restored) if self.error_units == "noise" else 0.0
            outputs.append(self._misfit(step, result, noise))
            rms = scores.of_residual(np.asarray(result.misfit)[step.used.mask])["Residual rms"]
            rows = {self.model.title: {"Weight": result.weight, "Rate": rate, "Misfit": rms}}
            legend = scores.legend(self.task.words, is_relative=bool(noise))
            return Outcome(result, settings, outputs, rows, legend)
        # The scale comes from zero filling, so that it is the same for every model.
        look = error_look((zero_filled - truth) / 2)
        outputs.append(self.picture(step, "error", image - truth, look))
        compared = [("Zero-filled", zero_filled, 0.0), (self.model.title, image, result.weight)]
        if self.listed and (self.scan or self._reference is not None):
            outputs.insert(0, self._shared(self.picture(step, "truth", truth, _HIDDEN)))
        if self._other is not None:
            other = step.cropped(read(self._other))
            other = scoring.fitted(other, truth - step.offset) + step.offset
            compared.insert(1, (self._other_name, other, np.nan))
            layer = self._shared(self.picture(step, "other", other, _HIDDEN))
            outputs.insert(0, replace(layer, name=f"{self._other_name} scaled"))
        rows = {
            name: {"Weight": weight, "Rate": rate} | self._scores(truth, data, step.offset)
            for name, data, weight in compared
        }
        return Outcome(result, settings, outputs, rows, scores.AGAINST_REFERENCE)

    def show(self, viewer: ViewerModel, outcome: Outcome, *, keep: bool = False) -> Iterator[None]:
        """Add the layers, with one window for all images. A widget's run keeps some for later."""
        key = self.origin["source"]
        result = next(output for output in outcome.outputs if output.role == "result")
        window = windows.of(viewer, key) or {"contrast_limits": result.keywords["contrast_limits"]}
        outputs = [
            replace(output, keywords=output.keywords | window) if output.role in _IMAGES else output
            for output in outcome.outputs
        ]
        outputs = [naming.noted(output, self._sampling, self._model) for output in outputs]
        if self.listed:
            self._more = [output for output in outputs if output.role in _ON_REQUEST]
            asked_for = {notes_of(layer).get("role") for layer in naming.made_of(viewer, key)}
            outputs = [x for x in outputs if x.role not in _ON_REQUEST or x.role in asked_for]
        was_sampled_otherwise = naming.has_other_samples(viewer, key, self._sampling)
        yield from super().show(viewer, replace(outcome, outputs=outputs), keep=keep)
        if self.listed and was_sampled_otherwise:
            naming.say_the_samples(viewer, key, self.name)
        if self.scan is None and "truth" not in self.layers and by_id(viewer.layers, key):
            self.layers["truth"] = by_id(viewer.layers, key)
        if is_layer(other := self.keywords.get("other", "")):
            other.visible = False  # its scaled copy lies in the right place
            other.metadata.setdefault(KEY, {}).setdefault("samples", self._samples)
        windows.share(viewer, [self.layers[role] for role in _IMAGES if role in self.layers], key)

    def show_more(self, viewer: ViewerModel) -> list[Layer]:
        """Add the mask, the k-space and the phase, as far as the run has them, and return those."""
        return [publish(viewer, output, self.origin) for output in self._more]

    def _scores(self, truth: Array, image: Array, offset: float) -> scores.Scores:
        """Return the measures that MRI papers report, of an image against the truth."""
        if offset:
            truth, image = truth - offset, image - offset
        measures = scores.against(truth, image, self.selection.roles)
        nrmse = 10 ** (-measures["SNR"] / 20)  # the SNR is its inverse, in decibels
        return {"NRMSE": nrmse} | {name: measures[name] for name in _MEASURES}

    def _misfit(self, step: ScanStep, result: Result, noise: float) -> Output:
        """Return the error layer where there is no truth: each sample's misfit, in k-space.

        It is in units of the `noise`, unless that is 0.
        """
        picture = step.on_grid(np.asarray(result.misfit) / (noise or 1))
        output = self.picture(step, "error", picture, error_look(picture))
        name = self.output("k-space misfit", None, {}).name
        output = replace(output, name=name, notes=output.notes | {"in_kspace": True})
        return output.captioned(IN_NOISE_UNITS) if noise else output

    def uncertainty_layer(self, step: Step, data: Array) -> Output:
        assert isinstance(step, ScanStep)
        look = uncertainty_look(data) | {"gamma": 1, "blending": "translucent"}
        return self.picture(step, "uncertainty", data, look).captioned(IN_IMAGE_UNITS)

    def compared_with(self, layers: Sequence[Layer]) -> dict[str, Layer | None]:
        """Return the zero-filled image, and the reference or the image that was undersampled."""
        compared = super().compared_with(layers)
        undersampled = by_id(layers, self.origin["source"]) if self.scan is None else None
        truth = self.layers.get("truth") or compared["reference"] or undersampled
        return compared | {"reference": truth}

    def _inputs(self, step: ScanStep, zero_filled: Array, *, has_truth: bool) -> Iterator[Output]:
        """Return the hidden layers that show what the models start from, and that they all share.

        They are the mask if a pattern made it, the k-space if it was simulated, and the
        zero-filled image.
        """
        layers = [self.picture(step, "zero-filled", zero_filled, _HIDDEN)]
        if not self.scan:
            used = step.used
            values = np.abs(used.data) * used.mask if used.trajectory is None else strength(used)
            samples = log_magnitude(step.on_grid(values))
            layers.insert(0, self.picture(step, "k-space", samples, KSPACE_LOOK | _HIDDEN))
        if has_truth and step.undersampling and step.undersampling.pattern:
            mask = step.on_grid(step.used.mask) if step.mask is None else step.mask
            place = self.selection.placement.keywords | MASK_LOOK | _HIDDEN
            layers.insert(0, self.output("mask", mask.astype(np.uint8), place, "Labels"))
        return map(self._shared, layers)

    def _shared(self, output: Output) -> Output:
        """Return a layer as one of the input's own, which all models' runs share."""
        return replace(output, name=f"{self.name} {output.role}", shared=True)

    def place(self, shape: tuple[int, ...]) -> Placement:
        """Return where an image lies that may be cropped, and may have frames in front."""
        input_shape = self.selection.shape
        start = np.array(input_shape) // 2 - np.array(shape[-len(input_shape) :]) // 2
        # Only a scan's header crops, and only its spatial axes, which follow the batch axes.
        uncropped_axes = len(self.scan.batch_axes) if self.scan else len(shape)
        start[:uncropped_axes] = 0
        place = self.selection.placement.window(start.tolist())
        has_binned_frames = len(shape) > len(input_shape)
        return place.stacked("t") if has_binned_frames else place

    def picture(
        self, step: ScanStep, role: str, data: Array, look: dict[str, Any] | None = None
    ) -> Output:
        """Return a layer that lies on the input, and looks like it unless that is k-space."""
        usual = self.selection.look
        notes = self.selection.notes
        if self.scan:
            white = float(np.percentile(np.abs(data), 99.8)) or 1  # the few brightest saturate
            usual = {"contrast_limits": (0, white)}
            image = kspace.image_of(step.scan, data)  # which has its frames and its typed spacing
            notes = {"header": replace(image, data=None), "geometry": image.geometry}
        keywords = {**self.place(data.shape).keywords, **usual, **(look or {}), "rgb": False}
        return replace(self.output(role, data, keywords), notes=notes)

    def rough_result(
        self, step: Step, choice: Choice[ChannelSettings[Any]], weight: float
    ) -> Array:
        """Return the magnitude for a typed weight, which the automatic ones then follow."""
        assert isinstance(step, ScanStep)
        delays = choice.settings.each[0].gradient_delay
        with collected():
            rough = step.run(weight=weight, gradient_delay=delays, tol=_ROUGH_TOL)
        return step.shown(rough.result.data)

    def stacked(self, role: str, images: list[Array], step: Step, axis_name: str) -> Output:
        """Return one layer of all the images, which looks as the middle one would."""
        assert isinstance(step, ScanStep)
        middle = self.picture(step, role, images[len(images) // 2])
        place = self.place(images[0].shape).stacked(axis_name)
        return replace(middle, data=np.array(images), keywords=middle.keywords | place.keywords)

    def previewed(self) -> tuple[Output, Result]:
        """Return the result alone, at a looser tolerance unless one was typed."""
        step = self.make_step()
        default_tol = self.task.parameters["tol"].default
        tol = self.parameters.get("tol", default_tol)
        with collected():
            result = step.run(tol=_ROUGH_TOL if tol == default_tol else tol).result
        output = self.picture(step, "preview", step.shown(result.data))
        return replace(output, name=f"{self.name} preview"), result
