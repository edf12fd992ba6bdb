"""ROF1, isotropic total variation: R(u) = Σ |∇u|."""

from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.stencils.algebra import Difference, Norm, Stencil


def gradient(steps: Steps) -> tuple[Difference, ...]:
    """Return the forward differences of the image, which vanish at the last sample."""
    image = Difference.of(0, len(steps))
    return tuple(image.forward(axis, step) for axis, step in enumerate(steps))


def gradient_norm(steps: Steps) -> Stencil:
    """Return the stencil of Σ |∇u|: one norm over the forward differences."""
    return Stencil((Norm(gradient(steps)),))


ROF1 = Model(
    "rof1",
    "ROF1",
    gradient_norm,
    weight_per_sigma=0.7,
    solvers=("projection", "chambolle", "nesterov", "sequential", "parallel"),
    description="total variation (ROF1)",
    source='Rudin, Osher and Fatemi (1992), "Nonlinear total variation based noise removal '
    'algorithms", Physica D 60',
)
