"""The layers that a run adds or updates."""

import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.viewer.canvas import captions, stage
from napari_tv.viewer.layers.queries import KEY, kind_of, notes_of

DIVERGING = {
    "name": "tv error",
    "colors": ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"],
}
CYCLIC = "twilight"
SEQUENTIAL = "inferno"
IN_NOISE_UNITS = "in units of the noise"
IN_IMAGE_UNITS = "in the image's units"
MASK_LOOK = {"colormap": {None: "#ffc61a", 0: "transparent"}, "opacity": 0.6}
_KEPT_ON_UPDATE = ("visible", "rgb", "multiscale", "opacity")


@dataclass(frozen=True)
class Output:
    """A layer that is yet to be added to the viewer.

    Attributes
    ----------
    role
        What it is among a run's layers, such as "result" or "error".
    keywords, kind
        The arguments of napari's ``add_image``, or of the like method for another kind of layer.
    notes
        This plugin's entry in the layer's metadata.
    shared
        Whether it belongs to the input, whichever tool made it.
    """

    role: str
    name: str
    data: Any
    keywords: dict[str, Any]
    kind: str = "Image"
    notes: dict[str, Any] = field(default_factory=dict)
    shared: bool = False

    def captioned(self, units: str) -> "Output":
        """Return it with some words above its colour bar."""
        return replace(self, notes=self.notes | {"caption": units})

    @property
    def colour_bar(self) -> bool:
        """Whether its colours need a scale, as those of errors, uncertainties and phases do."""
        return self.keywords.get("colormap") in (DIVERGING, CYCLIC) or self.role == "uncertainty"


def error_look(error: Array) -> dict[str, Any]:
    """Return the display settings of an error map: hidden, diverging and centred on zero."""
    limit = _limit_for(error)
    return {"colormap": DIVERGING, "contrast_limits": (-limit, limit), "visible": False}


def uncertainty_look(typical: Array) -> dict[str, Any]:
    """Return the display settings of an uncertainty with some `typical` values: hidden, from 0."""
    return {"colormap": SEQUENTIAL, "contrast_limits": (0, _limit_for(typical)), "visible": False}


def _limit_for(error: Array) -> float:
    """Return a round number that nearly all of some errors stay within."""
    stride = error.size // 100_000 | 1  # odd, so that it does not keep to a few columns
    sizes = np.abs(error.ravel()[::stride])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    # Set by hand: a few outliers saturate, and do not make all else pale.
    return _round_for_ticks(float(np.percentile(sizes, 99.5)) if len(sizes) else 1.0)


def _round_for_ticks(limit: float) -> float:
    """Return the nearest number, by ratio, that is 1, 2 or 4 times a power of ten."""
    decade = 10 ** np.floor(np.log10(limit))
    digit = min((1, 2, 4, 10), key=lambda digit: abs(np.log(digit * decade / limit)))
    return float(decade * digit)


def strongest_channel(error: Array) -> Array:
    """Return, of the errors along the last axis, the one that is farthest from zero."""
    low, high = error.min(axis=-1), error.max(axis=-1)
    return np.where(high >= -low, high, low)


def publish(
    viewer: ViewerModel, output: Output, origin: Mapping[str, str], *, keep: bool = False
) -> Layer:
    """Add a layer, or update the newest that has the same origin and role, and return the layer.

    `origin` has the id of the input as "source", and says what made the layer: a "task" and a
    "tool", or a "transient". With `keep`, or if the user has painted on it, an earlier one stays.
    """
    identity = {"source": origin["source"]} if output.shared else dict(origin)
    identity["role"] = output.role
    notes = {**output.notes, **identity}
    if output.kind == "Labels":
        notes["checksum"] = checksum(output.data)
    earlier = [layer for layer in viewer.layers if _identity(layer) == identity]
    if earlier and not keep and not _painted(earlier[-1]):
        layer = earlier[-1]
        if _fits(layer, output):
            _update(layer, output)
            notes["stands_in"] = notes_of(layer).get("stands_in", False)
            notes |= {key: value for key, value in notes_of(layer).items() if key == "window"}
            layer.metadata[KEY] = notes
            captions.follow(viewer, layer)
            return layer
        viewer.layers.remove(layer)
    stage.guard_removals(viewer)
    add = getattr(viewer, f"add_{output.kind.lower()}")
    layer = add(output.data, name=output.name, metadata={KEY: notes}, **output.keywords)
    if output.colour_bar and output.kind != "Points":
        layer.colorbar.visible = True
        layer.name_overlay.visible = True
    captions.follow(viewer, layer)
    return layer


def _update(layer: Layer, output: Output) -> None:
    """Give a layer an output's data, place and look. Its visibility and opacity stay."""
    layer.data = output.data
    for name, value in output.keywords.items():
        if name not in _KEPT_ON_UPDATE and not _same(getattr(layer, name), value):
            setattr(layer, name, value)


def _identity(layer: Layer) -> dict[str, str]:
    """Return a layer's origin and role, by which a later run finds the layer to update."""
    notes = notes_of(layer)
    return {
        key: notes[key] for key in ("source", "task", "tool", "transient", "role") if key in notes
    }


class Transient:
    """A layer that is there only for a while, such as a preview."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._token = uuid.uuid4().hex
        self.layer: Any = None

    def show(self, output: Output, source: Layer, *, on_top: bool = False) -> None:
        """Add or update the layer, in the place of the layer `source` or on top of all.

        The active layer stays active, so that the user's brush or other tool does too.
        """
        viewer = self._viewer
        source_id = str(source.unique_id)
        if self.layer is not None:
            notes = notes_of(self.layer)
            if notes["source"] != source_id or notes["role"] != output.role:
                self.remove()
        active = viewer.layers.selection.active
        self.layer = publish(viewer, output, {"source": source_id, "transient": self._token})
        if on_top:
            stage.lift(viewer, self.layer)
        else:
            stage.reveal(viewer, self.layer)
        if active is not None and active in viewer.layers:
            viewer.layers.selection.active = active

    def remove(self) -> None:
        """Remove the layer from the viewer, unless the user has done so."""
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)


def checksum(data: object) -> int | None:
    """Return a checksum of pixels, which tells later whether they were changed; None if lazy."""
    if not isinstance(data, np.ndarray):
        return None
    total = 0
    for part in data if data.ndim > 2 else [data]:  # a view is copied only part by part
        total = zlib.crc32(np.ascontiguousarray(part).data, total)
    return total


def _painted(layer: Layer) -> bool:
    """Whether the user has painted on a layer of ours, which must then stay."""
    return kind_of(layer) == "Labels" and checksum(layer.data) != notes_of(layer).get("checksum")


def _fits(layer: Layer, output: Output) -> bool:
    """Whether the layer can take the new data in place."""
    if kind_of(layer) != output.kind or output.kind not in ("Image", "Labels"):
        return False
    multiscale = layer.multiscale or isinstance(output.data, list)
    return not multiscale and layer.ndim == len(output.keywords["scale"])


def _same(old: Any, new: Any) -> bool:
    """Whether a layer's property already has a value; each change makes napari redraw.

    Transforms are compared by their matrices, and colormaps by their names.
    """
    old = getattr(old, "affine_matrix", getattr(old, "name", old))
    new = new.get("name") if isinstance(new, dict) else new
    return bool(np.array_equal(old, new))
