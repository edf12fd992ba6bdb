"""The operator of denoising and inpainting, which measure the image's own samples."""

from napari_tv.core.arrays import guesses
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.operators.operator import Operator


class Identity(Operator):
    """Leaves an image as it is. The stencil engine has it compiled in."""

    def forward(self, image: Array) -> Array:
        return image.copy()

    def adjoint(self, dual: Array) -> Array:
        return dual

    def back_projection(self, measurements: Array) -> Array:
        return measurements

    def filled_in(self, measurements: Array, missing: Array) -> Array:
        """Return a copy with the missing samples interpolated along the last axis."""
        return guesses.interpolated(measurements, missing)

    def normal_within(self, box: Box, local: Array, image: Array) -> Array:
        return local
