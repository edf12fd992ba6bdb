"""Denoising an image layer."""

from typing import Any

from napari_tv.core.types import Array
from napari_tv.viewer.aligned import Aligned
from napari_tv.viewer.jobs.image import ImageJob


class DenoiseJob(ImageJob):
    """`tv.denoise` on a layer."""

    task = "denoise"

    def __init__(
        self, viewer: Any, layer: Any, *, guide: Any = None, regions: Any = None, **parameters: Any
    ) -> None:
        super().__init__(viewer, layer, **parameters)
        given = {"guide": guide, "regions": regions}
        self._layers = {k: Aligned(k, v, self.selection) for k, v in given.items() if v is not None}

    def arguments(self, image: Array) -> dict[str, Any]:
        return self.parameters | {name: layer[...] for name, layer in self._layers.items()}

    def lazy_arguments(self) -> dict[str, Any]:
        return self.parameters | self._layers
