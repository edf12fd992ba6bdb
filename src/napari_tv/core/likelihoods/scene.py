"""The likelihood of a pattern that lies over a scene, such as stripes."""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.likelihood import Likelihood
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.operator import StencilOperator, lengths


class SceneVariation(Likelihood):
    """``weight · Σ |K·(data − pattern)|``: what the pattern leaves should be a plain scene.

    When the pattern is what is looked for, the scene plays the part of the noise. K is a stencil
    of one norm, such as the gradient. A difference counts only if all of its samples are observed.
    """

    def __init__(
        self, data: Array, stencil: Stencil, weight: float, observed: Array | None = None
    ) -> None:
        super().__init__(data, observed)
        self.stencil = stencil
        self.weight = weight

    def differences(self, workers: int = 1) -> StencilOperator:
        """Return K for the data's shape."""
        data = self.data
        return StencilOperator(self.stencil, data.shape[1:], len(data), data.dtype, workers=workers)

    def counted(self, differences: StencilOperator) -> Array | None:
        """Return where each difference of K has only observed samples; None if all have."""
        if self.observed is None:
            return None
        # NaN at the unobserved samples spreads to every difference that has one.
        marked = differences.primal(1)
        differences.grid.view(marked[0])[~self.observed] = np.nan
        return ~np.isnan(differences.forward(marked))

    def value(self, mapped: Array) -> float:
        differences = self.differences()
        scene = differences.primal(1)
        np.subtract(self.data, mapped, out=differences.grid.view(scene[0]))
        slopes = differences.forward(scene)
        if (counted := self.counted(differences)) is not None:
            slopes *= counted
        return self.weight * float(lengths(slopes).sum(dtype=float))
