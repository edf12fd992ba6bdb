"""MRI on a layer: raw k-space, or an image that is undersampled first."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import napari_tv as tv
from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers import RECONSTRUCTION_MODELS
from napari_tv.core.result import Progress
from napari_tv.core.types import Array
from napari_tv.pipeline.image import KSpace
from napari_tv.pipeline.reconstruction import Reconstruction, magnitude
from napari_tv.viewer import scores
from napari_tv.viewer.files import log_magnitude
from napari_tv.viewer.jobs.job import Callback, Job, Outcome
from napari_tv.viewer.layers import is_layer, levels_of, notes_of
from napari_tv.viewer.outputs import CYCLIC, MASK_LOOK, Output, error_look
from napari_tv.viewer.placement import displayed
from napari_tv.viewer.selection import KEYWORDS, Selection, read

_DEFAULT_MASK = {"rate": 0.2}
_MEASURES = ("SNR", "SSIM", "HFEN")


class ReconstructJob(Job):
    """`tv.reconstruct` on a layer. The mask is a layer, an array, or keywords of `sampling_mask`.

    Attributes
    ----------
    experiment
        After `compute`: the same for runs on the same samples, whose scores can be compared.
    snr
        After `compute`: SNR against iteration, if the truth is known.
    """

    def __init__(self, viewer: Any, layer: Any, *, reference: Any = None, **given: Any) -> None:
        model = checks.choice("model", given.get("model", "tvdis"), RECONSTRUCTION_MODELS)
        self.model = RECONSTRUCTION_MODELS[model]
        super().__init__(layer, "reconstruct", f"{self.model.title} reconstruction")
        self._scan: KSpace | None = notes_of(layer).get("kspace")
        extent = dict(given)
        if self._scan:  # a slice of a 3-D scan cannot be reconstructed alone
            scope = given.get("scope", "all").replace("slice", "volume")
            extent |= {"batch_axes": self._scan.batch_axes, "scope": scope}
        elif given.get("batch_axes") is None:
            plane = displayed(viewer.dims, layer.ndim)[-2:]
            extent["batch_axes"] = [axis for axis in range(layer.ndim) if axis not in plane]
        self.selection = Selection.of(viewer, layer, extent)
        if self.selection.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        mask = given.get("mask")
        mask = _DEFAULT_MASK if mask is None and not self._scan else mask
        self.parameters = {k: v for k, v in given.items() if k not in KEYWORDS}
        self.parameters["mask"] = np.array(levels_of(mask)[0]) if is_layer(mask) else mask
        self._reference = (
            None if reference is None else self.selection.matching("reference", reference)
        )
        self._against = reference.unique_id if is_layer(reference) else id(reference)
        self.experiment = ""
        self.snr: list[tuple[float, float]] = []

    def extent(self) -> dict[str, Any]:
        return self.selection.extent | {"spacing": self.parameters.get("spacing")}

    def compute(self, callback: Callback = None) -> Outcome:
        selection, source = self.selection, self._scan
        if source:
            box = selection.box[: len(source.batch_axes)]
            source = replace(source, data=source.data[box], mask=source.mask[box])
        work = Reconstruction(source or selection.image, self.parameters, selection.roles)
        mask, changes = work.mask, [self.parameters.get(name) for name in ("noise", "shift")]
        key = self.origin["source"], selection.box, changes, self._against
        self.experiment = hashlib.sha256(repr(key).encode() + mask.tobytes()).hexdigest()
        truth = work.truth() if self._reference is None else read(self._reference)

        def watch(progress: Progress) -> object:
            if truth is not None and progress.parts == 1:
                self.snr.append(
                    (progress.iteration, tv.metrics.snr(truth, magnitude(progress.data)))
                )
            return callback(progress) if callback else None

        result = work.run(callback=watch)
        image = magnitude(result.data)
        outputs: list[Output] = []
        if truth is None:
            assert result.misfit is not None
            error, look = result.misfit, error_look(result.misfit)
            rows = {self.model.title: scores.of_residual(error[mask])}
        else:
            plain = work.zero_filled(mask)
            # The scale comes from zero filling, so that it is the same for every model.
            error, look = image - truth, error_look((plain - truth) / 2)
            rows = {}
            for name, data in (("Zero-filled", plain), (self.model.title, image)):
                found = scores.against(truth, data, selection.roles)
                rows[name] = {measure: found[measure] for measure in _MEASURES}
            made = work.chosen if isinstance(self.parameters["mask"], dict) else None
            outputs += self._inputs(work.scan, mask, made, plain)
        carried = selection.notes | {"complex": result.data}
        outputs.append(replace(self._picture("result", image), notes=carried))
        if np.iscomplexobj(result.data) and self._scan:
            cyclic = {"colormap": CYCLIC, "contrast_limits": (-np.pi, np.pi), "visible": False}
            outputs.append(self._picture("phase", np.angle(result.data), cyclic))
        outputs.append(self._picture("error", error, look))
        legend = scores.LEGENDS["reconstruct" if truth is None else "reference"]
        return Outcome(result, outputs, rows, legend)

    def _inputs(
        self, scan: KSpace, mask: Array, made: Array | None, plain: Array
    ) -> Iterator[Output]:
        """Yield the hidden layers that show what the models start from, and that they all share."""
        hidden = {"visible": False}
        layers = [self._picture("zero-filled", plain, hidden)]
        if not self._scan:
            look = hidden | {"colormap": "gray", "contrast_limits": (0, 5), "gamma": 1}
            layers.insert(
                0, self._picture("k-space", log_magnitude(np.abs(scan.data) * mask), look)
            )
        if made is not None:
            place = self.selection.placement.keywords | MASK_LOOK | hidden
            layers.insert(0, self.output("mask", made.astype(np.uint8), place, "Labels"))
        for layer in layers:
            yield replace(layer, name=f"{self.name} {layer.role}", shared=True)

    def _picture(self, role: str, data: Array, look: dict[str, Any] | None = None) -> Output:
        usual = self.selection.look
        if self._scan:
            usual = {"contrast_limits": (0, float(np.percentile(np.abs(data), 99.8)) or 1)}
        keywords = {**self.selection.placement.keywords, **usual, **(look or {}), "rgb": False}
        return replace(self.output(role, data, keywords), notes=self.selection.notes)
