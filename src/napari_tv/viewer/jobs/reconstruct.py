"""MRI on a layer: raw k-space, or an image that is undersampled first."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

import napari_tv as tv
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError, collected
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.sampling import PATTERNS
from napari_tv.core.mri.spokes import TRAJECTORIES
from napari_tv.core.result import Progress, Result
from napari_tv.core.runtime import forecast
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.tasks.task import Task
from napari_tv.pipeline import inspection, kspace, kspace_axes
from napari_tv.pipeline.reconstruction import Reconstruction, magnitude
from napari_tv.viewer.canvas.outputs import CYCLIC, MASK_LOOK, Output, error_look
from napari_tv.viewer.files.readers import log_magnitude, strength
from napari_tv.viewer.jobs import scores
from napari_tv.viewer.jobs.job import Job, Outcome
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import is_layer, levels_of, notes_of
from napari_tv.viewer.layers.selection import Region, Selection, read

_MEASURES = ("SNR", "SSIM", "HFEN")
PREVIEW_TOL = 0.02  # by then the picture has settled
_HIDDEN = {"visible": False}
KSPACE_LOOK = {"colormap": "gray", "contrast_limits": (0, 5), "gamma": 1}
PHASE_LOOK = {"colormap": CYCLIC, "contrast_limits": (-np.pi, np.pi), "gamma": 1}


def time_axes(layer: Layer) -> list[int]:
    """Return the axes of a layer that "auto" may take for time: named so, or the only unnamed."""
    scan = notes_of(layer).get("kspace")
    letters = scan.letters if scan else images.known(layer).image.axes[: layer.ndim - 2]
    return kspace_axes.time_among(letters)


def _name_of(mask: object) -> str:
    """Return words for a mask, its layer or its description."""
    if not isinstance(mask, dict):
        return getattr(mask, "name", "as measured" if mask is None else "mask")
    pattern = (PATTERNS | TRAJECTORIES).get(mask.get("pattern", "variable_density"), "").lower()
    usual = {"seed": 0, "centre": "auto", "axis": -2, "vary": False}
    others = [f"{k} {mask[k]}" for k, value in usual.items() if mask.get(k, value) != value]
    return ", ".join([pattern, *others])


class ReconstructJob(Job):
    """`tv.reconstruct` on a layer. The mask is a layer, an array, or keywords of `sampling_mask`.

    Attributes
    ----------
    experiment
        After `compute`: the same for runs on the same samples, whose scores can be compared.
    snr
        After `compute`: SNR against iteration, if the truth is known.
    """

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
        (self.model,) = task.candidates(given)
        super().__init__(layer, task, task.title(given))
        self.scan: KSpace | None = notes_of(layer).get("kspace")
        mask, time, extent = given.get("mask"), given.get("time_axis"), given | {"time_axis": None}
        entire = time_axes(layer) if time == "auto" else checks.axes("time_axis", time, layer.ndim)
        varies = isinstance(mask, dict) and mask.get("vary")
        if varies or (self.scan and inspection.lacks_centre(self.scan)):  # other frames may have it
            entire = entire or time_axes(layer)
        if self.scan:  # a slice of a 3-D scan cannot be reconstructed alone
            scope = given.get("scope", "all").replace("slice", "volume")
            extent |= {"batch_axes": self.scan.batch_axes, "scope": scope, "spacing": None}
        elif given.get("batch_axes") is None:
            plane = displayed(viewer.dims, layer.ndim)[-2:]
            extent["batch_axes"] = [axis for axis in range(layer.ndim) if axis not in plane]
        self.selection = Selection.of(
            viewer, layer, extent, region=region, one_channel=one_channel, entire=entire
        )
        self.slices = self.selection.slices
        if self.selection.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        self.parameters = given | {"mask": self._mask_of(mask) if is_layer(mask) else mask}
        self._reference = (
            None if reference is None else self.selection.matching("reference", reference)
        )
        self._against = getattr(reference, "unique_id", id(reference))
        self.experiment = self._sampling = ""
        self._pattern = _name_of(mask)
        self.snr: list[tuple[float, float]] = []

    def _mask_of(self, layer: Layer) -> Any:
        """Return a layer's mask for the selection, or the trajectory that the layer shows."""
        if (described := notes_of(layer).get("trajectory")) is not None:
            return described
        mask, full = np.array(levels_of(layer)[0]), self.selection.data.shape
        if mask.ndim != len(full):
            return mask
        sides = zip(self.selection.box, mask.shape, full, strict=True)
        return mask[tuple(side if own == size else slice(None) for side, own, size in sides)]

    def extent(self) -> Keywords:
        return self.selection.extent | {"spacing": self.parameters.get("spacing")}

    def memory(self) -> float:
        part, scan = self.selection, self.scan
        if scan is None:
            batch = tuple(axis for axis in range(len(part.shape)) if axis not in part.roles.space)
            samples = np.broadcast_to(np.complex64(0), part.shape)
            return RECONSTRUCT.memory_for(KSpace(samples, samples, None, batch), self.parameters)
        return RECONSTRUCT.memory_for(
            scan.within(part.box[: len(scan.batch_axes)]), self.parameters
        )

    def prepared(self) -> Reconstruction:
        """Read the samples."""
        scan, selection = self.scan, self.selection
        source = scan and scan.within(selection.box[: len(scan.batch_axes)])
        return Reconstruction(
            source or selection.image, self.task, self.parameters, selection.roles
        )

    def compute(self, callback: Callback | None = None) -> Outcome:
        work = self.prepared()
        work.remember_maps()
        settings = [self.parameters.get(k) for k in ("noise", "shift", "spokes_per_frame")]
        key = self.origin["source"], self.selection.box, settings, self._against
        self.experiment = hashlib.sha256(repr(key).encode() + work.fingerprint()).hexdigest()
        with forecast.portion(0.1 * (work.used is not work.scan and bool(self.scan))):
            truth = work.truth() if self._reference is None else work.cropped(read(self._reference))

        def watch(progress: Progress) -> object:
            if truth is not None and progress.parts == 1:
                image = magnitude(work.placed(progress.data))
                self.snr.append((progress.iteration, tv.metrics.snr(truth, image)))
            return callback(progress) if callback else None

        with forecast.portion(0.88 if self.scan and work.used is not work.scan else 0.97):
            result = work.run(callback=watch)
        with forecast.portion(0.02):
            plain = np.abs(work.zero_filled())
        image, rate = magnitude(result.data), work.rate()
        self._sampling = f"{self._pattern} {rate:.1%}".replace(".0%", "%")
        outputs = [*self._inputs(work, plain, is_known=truth is not None)]
        outputs.append(self.picture("result", image, work))
        outputs[-1].notes["complex"] = result.data
        if np.iscomplexobj(result.data) and self.scan:
            outputs.append(self.picture("phase", np.angle(result.data), work, PHASE_LOOK | _HIDDEN))
        if truth is None:
            outputs.append(self._misfit(work, result))
            rms = scores.of_residual(np.asarray(result.misfit)[work.used.mask])["Residual rms"]
            rows = {self.model.title: {"Weight": result.weight, "Rate": rate, "Misfit": rms}}
            return Outcome(result, outputs, rows, self.task.words.legend)
        # The scale comes from zero filling, so that it is the same for every model.
        outputs.append(self.picture("error", image - truth, work, error_look((plain - truth) / 2)))
        rows = {
            name: {"Weight": weight, "Rate": rate} | self._scores(truth, data)
            for name, data, weight in (
                ("Zero-filled", plain, 0),
                (self.model.title, image, result.weight),
            )
        }
        return Outcome(result, outputs, rows, scores.AGAINST_REFERENCE)

    def show(self, viewer: ViewerModel, outcome: Outcome, *, keep: bool = False) -> Iterator[None]:
        """Also put their samples into the layers' names, once an input has had several sets."""

        def ours() -> list[Layer]:
            own = (x for x in viewer.layers if notes_of(x).get("source") == self.origin["source"])
            return [layer for layer in own if "sampling" in notes_of(layer)]

        earlier = {x.unique_id: notes_of(x)["sampling"] for x in ours()}
        outputs = [
            replace(x, notes=x.notes | {"sampling": self._sampling}) for x in outcome.outputs
        ]
        yield from super().show(viewer, replace(outcome, outputs=outputs), keep=keep)
        differs = set(earlier.values()) - {self._sampling}
        if self.listed and (differs or any(f"({self._sampling})" in x.name for x in ours())):
            for layer in ours():
                name = layer.name.replace(f" ({earlier.get(layer.unique_id)})", "")
                stem = name.removesuffix(" error")  # the layer list shows a long name's two ends
                layer.name = f"{stem} ({notes_of(layer)['sampling']}){name[len(stem) :]}"

    def _scores(self, truth: Array, image: Array) -> scores.Scores:
        found = scores.against(truth, image, self.selection.roles)
        return {"NRMSE": 10 ** (-found["SNR"] / 20)} | {name: found[name] for name in _MEASURES}

    def _misfit(self, work: Reconstruction, result: Result) -> Output:
        picture = work.on_grid(np.asarray(result.misfit))
        output = self.picture("error", picture, work, error_look(picture))
        return replace(output, name=self.output("k-space misfit", None, {}).name)

    def _inputs(self, work: Reconstruction, plain: Array, *, is_known: bool) -> Iterator[Output]:
        """Yield the hidden layers that show what the models start from, and that they all share."""
        layers = [self.picture("zero-filled", plain, work, _HIDDEN)]
        if not self.scan:
            used = work.used
            values = np.abs(used.data) * used.mask if used.trajectory is None else strength(used)
            layers.insert(
                0,
                self.picture(
                    "k-space", log_magnitude(work.on_grid(values)), work, KSPACE_LOOK | _HIDDEN
                ),
            )
        if is_known and work.is_described:
            made = work.on_grid(work.used.mask) if work.chosen is None else work.chosen
            place = self.selection.placement.keywords | MASK_LOOK | _HIDDEN
            layers.insert(0, self.output("mask", made.astype(np.uint8), place, "Labels"))
        for layer in layers:
            yield replace(layer, name=f"{self.name} {layer.role}", shared=True)

    def place(self, shape: tuple[int, ...]) -> Placement:
        """Return where an image lies that may be cropped, and may have frames in front."""
        own, count = self.selection.shape, len(self.scan.batch_axes) if self.scan else len(shape)
        start = np.array(own) // 2 - np.array(shape[-len(own) :]) // 2
        start[:count] = 0
        place = self.selection.placement.window(start.tolist())
        return place.stacked("t") if len(shape) > len(own) else place

    def picture(
        self, role: str, data: Array, work: Reconstruction, look: Keywords | None = None
    ) -> Output:
        """Return a layer that lies on the input, and looks like it unless that is k-space."""
        usual, notes = self.selection.look, self.selection.notes
        if self.scan:
            usual = {"contrast_limits": (0, float(np.percentile(np.abs(data), 99.8)) or 1)}
            image = kspace.image_of(work.scan, data)
            notes = {"header": replace(image, data=None), "geometry": image.geometry}
        keywords = {**self.place(data.shape).keywords, **usual, **(look or {}), "rgb": False}
        return replace(self.output(role, data, keywords), notes=notes)

    def previewed(self) -> tuple[Output, Result]:
        """Return the result alone, at a looser tolerance unless one was typed."""
        work, usual = self.prepared(), self.task.parameters["tol"].default
        tol = self.parameters.get("tol", usual)
        with collected():
            result = work.run(tol=PREVIEW_TOL if tol == usual else tol)
        output = self.picture("preview", magnitude(result.data), work)
        return replace(output, name=f"{self.name} preview"), result
