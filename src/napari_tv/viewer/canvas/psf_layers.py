"""Layers of a PSF that was found in a picture: to look at and use, or to paint on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.colormaps import DirectLabelColormap

from napari_tv.core.arrays.types import Array
from napari_tv.viewer.canvas import stage
from napari_tv.viewer.layers.queries import KEY

_LEVELS = 255  # of a PSF that can be painted on
_ROOM_TO_PAINT = 4  # pixels around it


def add_image(viewer: ViewerModel, source: Layer, psfs: Sequence[Array], *, frozen: bool) -> Layer:
    """Add the PSFs of a layer's channels as an image, which lies to the left of that layer.

    One that is `frozen` is hidden, and stays a form's PSF when its input changes.
    """
    values = _stacked(psfs, 0)
    keywords = _keywords(source, values, frozen=frozen)
    stage.guard_removals(viewer)
    return viewer.add_image(values, rgb=False, visible=not frozen, colormap="magma", **keywords)


def add_for_painting(viewer: ViewerModel, source: Layer, psfs: Sequence[Array]) -> Layer:
    """Add the PSFs as grey levels in a layer of labels, fill the canvas, and make the eraser ready.

    napari's brush and eraser work only on labels.
    """
    values = _stacked(psfs, _ROOM_TO_PAINT)
    levels = np.round(_LEVELS * values / values.max()).astype(np.uint8)
    greys = {level: (*[(level / _LEVELS) ** 0.5] * 3, 1.0) for level in range(_LEVELS + 1)}
    stage.guard_removals(viewer)
    layer = viewer.add_labels(
        levels,
        colormap=DirectLabelColormap(color_dict=greys | {None: (1.0, 1.0, 1.0, 1.0)}),
        opacity=1.0,
        **_keywords(source, values, frozen=False),
    )
    layer.brush_size = 1
    layer.selected_label = _LEVELS // 2
    layer.mode = "erase"
    stage.fill_canvas(viewer, [layer])
    return layer


def _stacked(psfs: Sequence[Array], margin: int) -> Array:
    """Return PSFs with odd sides as one plane, or as (channel, y, x), with a margin of zeros."""
    shape = np.max([psf.shape for psf in psfs], axis=0) + 2 * margin
    planes = [np.pad(psf, np.repeat((shape - psf.shape)[:, None] // 2, 2, axis=1)) for psf in psfs]
    return planes[0] if len(planes) == 1 else np.array(planes)


def _keywords(source: Layer, values: Array, *, frozen: bool) -> dict[str, Any]:
    """Return the name, the notes and the place of a PSF's layer, with the pixels of its source."""
    channel_axes = values.ndim - 2
    top, left = source.translate[-2:]
    beside = left - (values.shape[-1] + _ROOM_TO_PAINT) * source.scale[-1] * (not frozen)
    return {
        "name": f"{source.name} estimated PSF",
        "metadata": {KEY: {"role": "psf", "frozen": frozen}},
        "scale": (*[1.0] * channel_axes, *source.scale[-2:]),
        "translate": (*[0.0] * channel_axes, top, beside),
        "units": (*["pixel"] * channel_axes, *source.units[-2:]),
        "axis_labels": (*["c"] * channel_axes, *source.axis_labels[-2:]),
    }
