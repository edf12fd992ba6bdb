"""Deblurring an image layer."""

from typing import Any

import numpy as np
import scipy  # its parts load on first use, so that a widget opens without them

from napari_tv.core.blur import measured, shapes
from napari_tv.core.errors import InputError
from napari_tv.core.regularisers import DEBLURRING_MODELS
from napari_tv.core.result import Result
from napari_tv.core.types import Array
from napari_tv.viewer.jobs.image import ImageJob
from napari_tv.viewer.layers import is_layer, levels_of
from napari_tv.viewer.placement import Placement


class DeblurJob(ImageJob):
    """`tv.deblur` on a layer. The PSF is a layer, an array, or a description for `shapes.make`."""

    task = "deblur"
    title_format = "{} deblurred"
    default_model = "j"
    models = DEBLURRING_MODELS

    def __init__(
        self,
        viewer: Any,
        layer: Any,
        *,
        psf: Any = None,
        clean_psf: bool = False,
        **parameters: Any,
    ) -> None:
        super().__init__(viewer, layer, **parameters)
        if psf is None:
            raise InputError("psf is missing; give a layer, an array, or one from tv.psf.")
        self._psf, self._clean, self._psf_sides = psf, clean_psf, None
        if is_layer(psf):
            if psf.unique_id == layer.unique_id:
                raise InputError(
                    "The PSF is the input itself; choose another layer for one of them."
                )
            self._psf = levels_of(psf)[0]
            self._psf_sides = _sides_if_known(Placement.of(psf), Placement.of(layer))

    def as_given(self) -> tuple[Array, dict[str, Any]]:
        """Return the PSF on the axes being processed, and the keywords that `clean` needs."""
        selection, spacing = self.selection, self.parameters["spacing"]
        if isinstance(self._psf, dict):
            psf = shapes.make(self._psf, len(selection.space), spacing)
            return psf, {"image_shape": [selection.shape[a] for a in selection.space[-psf.ndim :]]}
        psf = measured.normalised(self._psf)
        axes = list(selection.space[-psf.ndim :])
        kept = list(range(psf.ndim))
        if psf.ndim > len(axes):  # the plane through its peak
            first = len(selection.box) - psf.ndim
            kept = [axis - first for axis in axes] if axes[0] >= first else kept[-len(axes) :]
            peak = np.unravel_index(psf.argmax(), psf.shape)
            psf = psf[tuple(slice(None) if a in kept else k for a, k in enumerate(peak))]
        sizes: dict[str, Any] = {"image_shape": [selection.shape[axis] for axis in axes]}
        sides = selection.placement.pixel_size
        own = self._psf_sides and [self._psf_sides[axis] for axis in kept]
        if own or selection.level:
            own = own or [sides[axis] / selection.factors[axis] for axis in axes]
            sizes |= {"spacing": own, "image_spacing": [sides[axis] for axis in axes]}
        return psf, sizes

    def psf(self) -> Array:
        """Return the PSF that the run will use."""
        psf, sizes = self.as_given()
        return measured.clean(psf, **sizes) if self._clean else psf

    def lazy_arguments(self) -> dict[str, Any]:
        return self.parameters | {"psf": measured.prepared(*self.as_given(), clean_it=self._clean)}

    def residual(self, image: Array, result: Result, arguments: dict[str, Any]) -> Array:
        psf = arguments["psf"] / arguments["psf"].sum()
        axes = self.selection.space[-psf.ndim :]
        psf = np.expand_dims(psf, [axis for axis in range(image.ndim) if axis not in axes])
        known = np.isfinite(result.data)
        sharp = np.where(known, result.data, np.mean(result.data, where=known))
        mode: Any = "wrap" if result.parameters["boundary"] == "periodic" else "edge"
        sharp = np.pad(sharp, [(k - 1 - k // 2, k // 2) for k in psf.shape], mode)
        return image - scipy.signal.fftconvolve(sharp, psf.astype(sharp.dtype), "valid", axes)


def _sides_if_known(psf: Placement, image: Placement) -> list[float] | None:
    """Return the PSF's pixel size in the image's unit, unless either layer never had one set."""
    if set(psf.pixel_size) == {1} or set(image.pixel_size) == {1}:
        return None
    return psf.sides_in(image.keywords["units"][-1])
