"""ROF1, isotropic total variation: R(u) = Σ |∇u|."""

from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.stencils.algebra import Difference, Norm, Stencil


def gradient(steps: Steps) -> tuple[Difference, ...]:
    """Return the forward differences of the image, which vanish at the last sample."""
    image = Difference.of(0, len(steps))
    return tuple(image.forward(axis, step) for axis, step in enumerate(steps))


def _stencil(steps: Steps) -> Stencil:
    return Stencil((Norm(gradient(steps)),))


ROF1 = Model("rof1", "ROF1", _stencil, weight_per_sigma=0.7, solvers=("projection", "chambolle"))
