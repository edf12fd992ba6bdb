"""MRI on a layer: raw k-space, or an image that is undersampled first."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import napari_tv as tv
from napari_tv.core import checks
from napari_tv.core.errors import InputError, collected
from napari_tv.core.mri import simulation
from napari_tv.core.regularisers import RECONSTRUCTION_MODELS
from napari_tv.core.result import Progress
from napari_tv.core.types import Array
from napari_tv.io.records import KSpace
from napari_tv.viewer import scores
from napari_tv.viewer.files import log_magnitude
from napari_tv.viewer.jobs.job import Callback, Job, Outcome
from napari_tv.viewer.layers import is_layer, levels_of, notes_of
from napari_tv.viewer.outputs import MASK_LOOK, Output, error_look
from napari_tv.viewer.placement import displayed
from napari_tv.viewer.selection import Selection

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

    task = "reconstruct"

    def __init__(
        self,
        viewer: Any,
        layer: Any,
        *,
        mask: Any = None,
        noise: float = 0.0,
        shift: bool = False,
        scope: str = "all",
        level: int = 0,
        region: Any = None,
        batch_axes: Any = None,
        reference: Any = None,
        **parameters: Any,
    ) -> None:
        model = checks.choice("model", parameters.get("model", "tvdis"), RECONSTRUCTION_MODELS)
        self.model = RECONSTRUCTION_MODELS[model]
        super().__init__(layer, f"{self.model.title} reconstruction")
        self._scan: KSpace | None = notes_of(layer).get("kspace")
        if self._scan:  # a slice of a 3-D scan cannot be reconstructed alone
            batch_axes, scope = self._scan.batch_axes, "volume" if scope == "slice" else scope
        elif batch_axes is None:
            plane = displayed(viewer.dims, layer.ndim)[-2:]
            batch_axes = [axis for axis in range(layer.ndim) if axis not in plane]
        self.selection = Selection.of(viewer, layer, scope, level, region, batch_axes)
        if self.selection.rgb:
            raise InputError(f"Layer {layer.name!r} is a colour image; MRI needs a grey one.")
        self._mask = np.array(levels_of(mask)[0]) if is_layer(mask) else mask
        self._noise, self._shift, self.parameters = noise, shift, parameters
        self._reference = (
            None if reference is None else self.selection.matching("reference", reference)
        )
        self.experiment = ""
        self.snr: list[tuple[float, float]] = []

    def extent(self) -> dict[str, Any]:
        return self.selection.extent

    def _acquired(self) -> KSpace:
        """Return all the k-space that there is for the selection."""
        selection, scan = self.selection, self._scan
        batch = tuple(selection.axes["batch_axes"])
        if scan is None:
            whole = simulation.of_image(selection.read(), selection.space, self._noise)
            return KSpace(*whole, None, batch, tuple(selection.axes["spacing"]))
        box = selection.box[: len(batch)]
        scan = replace(scan, data=scan.data[box], mask=scan.mask[box])
        return simulation.shifted(scan) if self._shift else scan

    def compute(self, callback: Callback = None) -> Outcome:
        scan, selection = self._acquired(), self.selection
        source = _DEFAULT_MASK if self._mask is None and not self._scan else self._mask
        plane = selection.space[-2:]
        chosen = None if source is None else simulation.mask_for(source, selection.shape, plane)
        mask = scan.mask if chosen is None else scan.mask & chosen
        key = self.origin["source"], selection.box, self._noise, self._shift, id(self._reference)
        self.experiment = hashlib.sha256(repr(key).encode() + mask.tobytes()).hexdigest()

        def solve(mask: Array, **more: Any) -> Any:
            arguments = simulation.arguments(scan, mask, planar=self.model.planar)
            return tv.reconstruct(**arguments | self.parameters | more)

        def zero_filled(mask: Array) -> Array:
            with collected():  # the main run gives the same warnings
                plain = solve(mask, model="zero_filled", stencil="centred", solver="auto")
            return np.abs(plain.data)

        truth = None
        if self._reference is not None or not self._scan:
            truth = selection.read(self._reference)
        elif chosen is not None:
            truth = zero_filled(scan.mask)

        def watch(progress: Progress) -> object:
            if truth is not None and progress.parts == 1:
                self.snr.append((progress.iteration, tv.metrics.snr(truth, _shown(progress.data))))
            return callback(progress) if callback else None

        result = solve(mask, callback=watch)
        image = _shown(result.data)
        outputs: list[Output] = []
        if truth is None:
            error, look = result.misfit, error_look(result.misfit)
            rows = {self.model.title: scores.of_residual(error[mask])}
        else:
            plain = zero_filled(mask)
            # The scale comes from zero filling, so that it is the same for every model.
            error, look = image - truth, error_look((plain - truth) / 2)
            rows = {}
            for name, data in (("Zero-filled", plain), (self.model.title, image)):
                found = scores.against(truth, data, selection.axes)
                rows[name] = {measure: found[measure] for measure in _MEASURES}
            outputs += self._inputs(scan, mask, chosen if isinstance(source, dict) else None, plain)
        carried = selection.notes | {"complex": result.data}
        outputs.append(replace(self._picture("result", image), notes=carried))
        if np.iscomplexobj(result.data) and self._scan:
            cyclic = {"colormap": "twilight", "contrast_limits": (-np.pi, np.pi), "visible": False}
            outputs.append(self._picture("phase", np.angle(result.data), cyclic))
        outputs.append(self._picture("error", error, look))
        return Outcome(result, outputs, rows)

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


def _shown(image: Array) -> Array:
    return np.abs(image) if np.iscomplexobj(image) else image
