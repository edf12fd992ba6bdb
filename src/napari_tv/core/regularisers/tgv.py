"""Second-order total generalised variation: R(u) = min over w of Σ |∇u − w| + 2 Σ |sym ∇w|."""

import math
from itertools import combinations

from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.regularisers.rof1 import gradient
from napari_tv.core.stencils.algebra import Auxiliary, Difference, Norm, Stencil


def _stencil(steps: Steps) -> Stencil:
    """Return the stencil of Σ |∇u − w| + 2 Σ |sym ∇w|, with w as auxiliary fields."""
    axes = range(len(steps))
    slopes = gradient(steps)
    w = [Difference.of(1 + a, len(steps)).existing_with(slopes[a]) for a in axes]
    first_order = tuple(slopes[a] - w[a] for a in axes)
    diagonal = tuple(w[a].backward(a, steps[a]) for a in axes)
    # Each is (∂a w_b + ∂b w_a) / 2, times √2 because the matrix holds it twice.
    off_diagonal = tuple(
        (w[b].forward(a, steps[a]) + w[a].forward(b, steps[b])) * math.sqrt(0.5)
        for a, b in combinations(axes, 2)
    )
    norms = Norm(first_order), Norm(diagonal + off_diagonal, 2.0)
    # The auxiliary step changes only the speed, and was set by hand.
    return Stencil(norms, (Auxiliary(len(steps)),), auxiliary_step=(0.025, 0.05))


TGV = Model(
    "tgv",
    "TGV",
    _stencil,
    weight_per_sigma=0.7,
    order=2,
    wants_wavelets=False,
    description="total generalised variation (TGV)",
    source='Bredies, Kunisch and Pock (2010), "Total generalized variation", SIAM Journal on '
    "Imaging Sciences 3",
)
