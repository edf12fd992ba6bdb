"""Jalalzai and Chambolle's J: R(u) = min Σ |p| over fields p with div p = Δu.

Its constraint needs a Poisson solve, not a stencil, so it exists only where the solvers work in
Fourier space: in deblurring.
"""

from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.rof1 import gradient_norm

J = Model(
    "j",
    "J",
    gradient_norm,
    weight_per_sigma=0.5,
    free_curl=True,
    solvers=("fista",),
    description="the J variant of total variation",
    source='Jalalzai and Chambolle (2009), "Enhancement of blurred & noisy images based on an '
    'original variant of the total variation"',
)
