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
    Any `strengths` are a factor on the differences at each pixel.
    """

    def __init__(
        self,
        data: Array,
        stencil: Stencil,
        weight: float,
        observed: Array | None = None,
        strengths: Array | None = None,
    ) -> None:
        super().__init__(data, observed)
        self.stencil = stencil
        self.weight = weight
        self.strengths = strengths

    def differences(self, workers: int = 1) -> StencilOperator:
        """Return K for the data's shape."""
        data = self.data
        return StencilOperator(self.stencil, data.shape[1:], len(data), data.dtype, workers=workers)

    def counted(self, differences: StencilOperator) -> Array | None:
        """Return the factor on each difference of K: 0 beside unobserved samples; None if all 1."""
        counted = None
        if self.observed is not None:
            # NaN at the unobserved samples spreads to every difference that has one.
            marked = differences.primal(1)
            differences.grid.view(marked[0])[~self.observed] = np.nan
            counted = ~np.isnan(differences.forward(marked))
        if self.strengths is None:
            return counted
        strengths = differences.primal(1)
        differences.grid.view(strengths[0])[...] = self.strengths
        return strengths if counted is None else strengths * counted

    def value(self, mapped: Array) -> float:
        differences = self.differences()
        scene = differences.primal(1)
        np.subtract(self.data, mapped, out=differences.grid.view(scene[0]))
        slopes = differences.forward(scene)
        if (counted := self.counted(differences)) is not None:
            slopes *= counted
        return self.weight * float(lengths(slopes).sum(dtype=float))
