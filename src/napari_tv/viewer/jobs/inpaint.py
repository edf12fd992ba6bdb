"""Inpainting an image layer."""

import itertools
from typing import Any

import numpy as np

from napari_tv.core import checks, threads
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.holes import masks
from napari_tv.core.holes.subdomains import USUAL_OVERLAP, Layout
from napari_tv.core.threads import spans
from napari_tv.core.types import Array, Box
from napari_tv.viewer.aligned import Aligned
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.layers import is_layer, kind_of
from napari_tv.viewer.outputs import Output
from napari_tv.viewer.shapes import Drawn


class InpaintJob(ImageJob):
    """`tv.inpaint` on a layer. The mask is a layer, an array, "nan" or "saturated"."""

    task = "inpaint"
    title_format = "{} inpainted"

    def __init__(
        self, viewer: Any, layer: Any, *, mask: Any = "nan", grow: int = 0, **parameters: Any
    ) -> None:
        super().__init__(viewer, layer, **parameters)
        self._grow = grow
        self._mask: str | Drawn | Aligned
        if isinstance(mask, str):
            self._mask = checks.choice("mask", mask, masks.KINDS)
        elif is_layer(mask) and mask.unique_id == layer.unique_id:
            raise InputError("The mask is the input itself; choose another layer for one of them.")
        elif is_layer(mask) and kind_of(mask) == "Shapes":
            self._mask = Drawn(mask, self.selection)
        else:
            self._mask = Aligned("mask", mask, self.selection)

    def arguments(self, image: Array) -> dict[str, Any]:
        mask = masks.found_in(image, self._mask) if isinstance(self._mask, str) else self._mask[...]
        if not mask.any() and np.isfinite(image).all():
            warn(
                InputWarning(
                    "The mask is empty here, so nothing was filled in. Paint or choose one."
                )
            )
        return self.parameters | {"mask": masks.grown(mask, self._grow, self.selection.space)}

    def lazy_arguments(self) -> dict[str, Any]:
        return self.parameters | {"mask": self._mask, "grow": self._grow}

    def overlay(self) -> Output:
        """Return the subdomains as labels; each overlap has a colour of its own."""
        space, get = self.selection.space, self.parameters.get
        shape = tuple(n if a in space else 1 for a, n in enumerate(self.selection.shape))
        sides = [shape[axis] for axis in space if shape[axis] > 1] or [1]
        layout = Layout.of(get("subdomains", "auto"), get("overlap", "auto"), USUAL_OVERLAP)
        boxes: list[Box] = layout.boxes(tuple(sides))
        if get("solver", "auto") == "auto":  # slabs across the longest axis but the last
            count = (
                get("workers") or threads.cores()
                if get("subdomains", "auto") == "auto"
                else layout.subdomains
            )
            across = int(np.argmax(sides[:-1] or sides))
            cuts = [spans(n, count if axis == across else 1) for axis, n in enumerate(sides)]
            boxes = [tuple(slice(*span) for span in box) for box in itertools.product(*cuts)]
        labels = np.zeros(sides, np.uint16)
        for number, box in enumerate(boxes, 1):
            labels[box] = labels[box] * (len(boxes) + 1) + number
        data = np.broadcast_to(labels.reshape(shape), self.selection.shape)
        place = self.selection.placement.keywords | {"opacity": 0.3}
        return Output("subdomains", f"{self.name} subdomains", data, place, "Labels", shared=True)
