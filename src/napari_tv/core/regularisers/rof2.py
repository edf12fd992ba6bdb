"""ROF2, second-order total variation: R(u) = Σ |Hu|, over all d² second differences.

Those that would reach outside the image are left out, so a tilted plane costs nothing.
"""

from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.regularisers.rof1 import gradient
from napari_tv.core.stencils.algebra import Norm, Stencil


def _stencil(steps: Steps) -> Stencil:
    """Return the stencil of Σ |Hu|: one norm over the backward differences of the gradient."""
    slopes = gradient(steps)
    hessian = tuple(
        slope.backward(axis, step) for axis, step in enumerate(steps) for slope in slopes
    )
    return Stencil((Norm(hessian),))


ROF2 = Model(
    "rof2",
    "ROF2",
    _stencil,
    weight_per_sigma=0.35,
    solvers=("projection", "chambolle"),
    order=2,
    description="second-order total variation (ROF2)",
    source='El Mourabit, El Rhabi and Hakim (2015), "Orthogonal projection algorithm for first '
    'and second order total variation denoising", Annals of the University of Craiova 42',
)
