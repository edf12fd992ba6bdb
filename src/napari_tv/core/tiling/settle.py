"""One automatic weight for a whole image, found without reading all of it."""

import math
from typing import Any

import numpy as np

import napari_tv as tv
from napari_tv.core.errors import collected
from napari_tv.core.frames import Axes, Frames
from napari_tv.core.regularisers import DEBLURRING_MODELS
from napari_tv.core.result import Result
from napari_tv.core.threads import checkpoint
from napari_tv.core.weights import patches

_READ_WHOLE = 2**22


def axes_of(array: Any, parameters: dict[str, Any]) -> Axes:
    """Return the axes as the model in `parameters` sees them."""
    axes = Axes.of(array.shape, *map(parameters.get, ("spacing", "channel_axis", "batch_axes")))
    model = DEBLURRING_MODELS.get(parameters.get("model", ""))
    return axes.planes(model.name) if model and model.planar else axes


def trial(task: str, array: Any, parameters: dict[str, Any]) -> Result:
    """Run one iteration on the image, or on some blocks of a large one.

    That checks the parameters, and its result holds the numbers for those that were "auto".
    """
    changes: dict[str, Any] = {"max_iter": 1, "callback": None, "solver": "auto"}
    if math.prod(array.shape) > _READ_WHOLE:
        axes = axes_of(array, parameters)
        frames = Frames(array, axes, squeeze=False)
        blocks = []
        for index, box in patches.places(frames, _READ_WHOLE // 2, 2**18):
            checkpoint()
            where = [slice(None)] * len(axes.shape)
            batch = [slice(k, k + 1) for k in np.unravel_index(index, frames.batch_shape)]
            for axis, side in zip(axes.batch + axes.space, [*batch, *box], strict=True):
                where[axis] = side
            blocks.append(np.asanyarray(array[tuple(where)]))
        array = np.ma.stack(blocks)
        changes |= {
            "spacing": axes.spacing,
            "channel_axis": axes.channel[0] + 1 if axes.channel else None,
            "batch_axes": [0, *(axis + 1 for axis in axes.batch)],
        }
        changes |= {name: None for name in ("guide", "regions") if name in parameters}
    with collected():
        return getattr(tv, task)(array, **parameters | changes)


def numbers_of(result: Result) -> dict[str, Any]:
    """Return the parameters that a task may have chosen by itself."""
    names = ("weight", "damping", "guide_scale")
    return {name: value for name, value in result.parameters.items() if name in names}
