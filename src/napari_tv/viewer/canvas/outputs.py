"""The layers that a run adds or updates."""

import uuid
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.layers.queries import KEY, kind_of, notes_of

DIVERGING = {
    "name": "tv error",
    "colors": ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"],
}
CYCLIC = "twilight"
MASK_LOOK = {"colormap": {None: "#ffc61a", 0: "transparent"}, "opacity": 0.6}
_KEPT_ON_UPDATE = ("visible", "rgb", "multiscale", "opacity")


@dataclass(frozen=True)
class Output:
    """One layer to be: its role among a run's layers, and the arguments that make it.

    A `shared` one belongs to the input, whichever tool made it.
    """

    role: str
    name: str
    data: Any
    keywords: Keywords
    kind: str = "Image"
    notes: Keywords = field(default_factory=dict)
    shared: bool = False

    @property
    def colour_bar(self) -> bool:
        """Whether its colours need a scale, as those of errors and phases do."""
        return self.keywords.get("colormap") in (DIVERGING, CYCLIC)


def error_look(error: Array) -> Keywords:
    """Return the display settings of an error map: hidden, diverging and centred on zero."""
    some = np.abs(error.ravel()[:: error.size // 100_000 | 1])
    some = some[np.isfinite(some) & (some > 0)]
    limit = float(np.percentile(some, 99.5)) if len(some) else 1.0
    unit = 10 ** np.floor(np.log10(limit))
    limit = float(
        unit * min((1, 2, 4, 10), key=lambda k: abs(np.log(k * unit / limit)))
    )  # for ticks
    return {"colormap": DIVERGING, "contrast_limits": (-limit, limit), "visible": False}


def strongest_channel(error: Array) -> Array:
    """Return, of the errors along the last axis, the one that is farthest from zero."""
    low, high = error.min(axis=-1), error.max(axis=-1)
    return np.where(high >= -low, high, low)


def publish(viewer: ViewerModel, output: Output, origin: Keywords, *, keep: bool = False) -> Layer:
    """Add a layer, or update the newest that has the same origin and role. Return it."""
    identity = {**({"source": origin["source"]} if output.shared else origin), "role": output.role}
    metadata = {KEY: {**output.notes, **identity}}
    if output.kind == "Labels":
        metadata[KEY]["checksum"] = _checksum(output.data)
    earlier = [layer for layer in viewer.layers if _identity(layer) == identity]
    if earlier and not keep and not _painted(earlier[-1]):
        layer = earlier[-1]
        if _fits(layer, output):
            layer.data = output.data
            for name, value in output.keywords.items():
                if name not in _KEPT_ON_UPDATE and not _same(getattr(layer, name), value):
                    setattr(layer, name, value)
            metadata[KEY]["stands_in"] = notes_of(layer).get("stands_in", False)
            layer.metadata.update(metadata)
            return layer
        viewer.layers.remove(layer)
    stage.guard_removals(viewer)
    add = getattr(viewer, f"add_{output.kind.lower()}")
    layer = add(output.data, name=output.name, metadata=metadata, **output.keywords)
    if output.colour_bar and output.kind != "Points":
        layer.colorbar.visible = layer.name_overlay.visible = True
    return layer


def _identity(layer: Layer) -> Keywords:
    notes = notes_of(layer)
    return {
        key: notes[key] for key in ("source", "task", "tool", "transient", "role") if key in notes
    }


class Transient:
    """A layer that is there only for a while, such as a preview."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer, self._token = viewer, uuid.uuid4().hex
        self.layer: Any = None

    def show(self, output: Output, source: Layer, *, on_top: bool = False) -> None:
        """Add or update it, in the place of the layer `source` or on top of all.

        The selection stays, so that the user's own tool does too.
        """
        viewer, origin = self._viewer, {"source": str(source.unique_id), "transient": self._token}
        own = self.layer is not None and [notes_of(self.layer)[name] for name in ("source", "role")]
        if own and own != [origin["source"], output.role]:
            self.remove()
        active = viewer.layers.selection.active
        self.layer = publish(viewer, output, origin)
        (stage.lift if on_top else stage.reveal)(viewer, self.layer)
        if active is not None and active in viewer.layers:
            viewer.layers.selection.active = active

    def remove(self) -> None:
        """Take it away, unless the user has."""
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)


def _checksum(labels: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(labels).data)


def _painted(layer: Layer) -> bool:
    """Whether the user has painted on a layer of ours, which must then stay."""
    return kind_of(layer) == "Labels" and _checksum(layer.data) != notes_of(layer).get("checksum")


def _fits(layer: Layer, output: Output) -> bool:
    """Whether the layer can take the new data in place."""
    if kind_of(layer) != output.kind or output.kind not in ("Image", "Labels"):
        return False
    multiscale = layer.multiscale or isinstance(output.data, list)
    return not multiscale and layer.ndim == len(output.keywords["scale"])


def _same(old: Any, new: Any) -> bool:
    """Whether setting a property can be skipped; each change makes napari redraw."""
    old = getattr(old, "affine_matrix", getattr(old, "name", old))
    new = new.get("name") if isinstance(new, dict) else new
    return bool(np.array_equal(old, new))
