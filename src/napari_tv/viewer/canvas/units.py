"""Lending units to MRI layers that have none, since napari warns if only some layers have.

This must be done before a layer is added, as napari looks at the units while it adds one.
"""

from collections.abc import Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.layers.queries import notes_of


def for_new_layer(viewer: ViewerModel, own: Sequence[Any]) -> tuple[Any, ...]:
    """Return the units for a layer that has its `own`: if those are pixels, the other layers'.

    If they are not, the other MRI layers without units get them.
    """
    if _are_pixels(own):
        calibrated = (layer.units for layer in viewer.layers if not _are_pixels(layer.units))
        return _ending_in(max(calibrated, key=len, default=()), own)
    for layer in filter(_may_borrow, viewer.layers):
        layer.units = _ending_in(own, layer.units)
    return tuple(own)


def _ending_in(lent: Sequence[Any], own: Sequence[Any]) -> tuple[Any, ...]:
    """Return a layer's units with as many of the last replaced as are lent."""
    return (*own[: max(len(own) - len(lent), 0)], *lent[-len(own) :])


def _are_pixels(units: Sequence[Any]) -> bool:
    return all(str(unit) == "pixel" for unit in units)


def _may_borrow(layer: Layer) -> bool:
    """Whether a layer has no units, and would not take borrowed ones for its pixel's size."""
    notes = notes_of(layer)
    is_of_a_scan = "header" in notes and notes["header"].is_unsized_scan
    is_mask = notes.get("role") in ("mask", "sampling mask")
    return _are_pixels(layer.units) and (is_of_a_scan or is_mask)
