"""The layers that a run adds or updates."""

import uuid
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_tv.core.types import Array
from napari_tv.viewer.layers import KEY, kind_of, notes_of

DIVERGING = {
    "name": "tv error",
    "colors": ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"],
}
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
    keywords: dict[str, Any]
    kind: str = "Image"
    notes: dict[str, Any] = field(default_factory=dict)
    shared: bool = False


def error_look(error: Array) -> dict[str, Any]:
    """Return the display settings of an error map: hidden, diverging and centred on zero."""
    some = np.abs(error.ravel()[:: error.size // 100_000 | 1])
    some = some[np.isfinite(some) & (some > 0)]
    limit = float(np.percentile(some, 99.5)) if len(some) else 1.0
    return {"colormap": DIVERGING, "contrast_limits": (-limit, limit), "visible": False}


def strongest_channel(error: Array) -> Array:
    """Return, of the errors along the last axis, the one that is farthest from zero."""
    low, high = error.min(axis=-1), error.max(axis=-1)
    return np.where(high >= -low, high, low)


def publish(viewer: Any, output: Output, origin: dict[str, Any], *, keep: bool = False) -> Any:
    """Add a layer, or update the newest that has the same origin and role. Return it."""
    identity = {**({"source": origin["source"]} if output.shared else origin), "role": output.role}
    metadata = {KEY: {**output.notes, **identity}}
    if output.kind == "Labels":
        metadata[KEY]["checksum"] = _checksum(output.data)
    earlier = [layer for layer in viewer.layers if identity.items() <= notes_of(layer).items()]
    if earlier and not keep and not _painted(earlier[-1]):
        layer = earlier[-1]
        if _fits(layer, output):
            layer.data = output.data
            for name, value in output.keywords.items():
                if name not in _KEPT_ON_UPDATE and not _same(getattr(layer, name), value):
                    setattr(layer, name, value)
            layer.metadata.update(metadata)
            return layer
        viewer.layers.remove(layer)
    add = getattr(viewer, f"add_{output.kind.lower()}")
    return add(output.data, name=output.name, metadata=metadata, **output.keywords)


class Transient:
    """A layer that is there only for a while, such as a preview."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._origin = viewer, {"source": uuid.uuid4().hex}
        self.layer: Any = None

    def show(self, output: Output) -> None:
        """Add or update it. The selection stays, so that the user's own tool does too."""
        selection = self._viewer.layers.selection
        active = selection.active
        self.layer = publish(self._viewer, output, self._origin)
        if active is not None and active is not selection.active and active in self._viewer.layers:
            selection.active = active

    def remove(self) -> None:
        """Take it away, unless the user has."""
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)


def _checksum(labels: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(labels).data)


def _painted(layer: Any) -> bool:
    """Whether the user has painted on a layer of ours, which must then stay."""
    return kind_of(layer) == "Labels" and _checksum(layer.data) != notes_of(layer).get("checksum")


def _fits(layer: Any, output: Output) -> bool:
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
