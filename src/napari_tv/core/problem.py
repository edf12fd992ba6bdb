"""The one form of a problem, which every task poses and every solver takes."""

from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.likelihoods.likelihood import Likelihood
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.identity import Identity
from napari_tv.core.operators.operator import Operator
from napari_tv.core.operators.terms import Term
from napari_tv.core.regularisers.penalties import Penalty, StencilPenalty

A = TypeVar("A", bound=Operator, covariant=True)
F = TypeVar("F", bound=Likelihood, covariant=True)
R = TypeVar("R", bound=Penalty, covariant=True)


@dataclass(frozen=True, eq=False)
class Problem(Generic[A, F, R]):
    """Minimise ``F(A·u) + R(u) + Σ terms + ⟨linear_term, u⟩`` over images ``u ≥ floor``.

    Images have shape (channel, *space), and are scaled to lie within about ±1.

    Attributes
    ----------
    operator
        A, which predicts the measurements from an image.
    likelihood
        F, which holds the measurements, and knows which of them count.
    regulariser
        R, with its weight.
    terms
        Further regularisers, each a convex function of an operator's output: wavelets, time, phase.
    floor
        The least value of u in each channel, if there is one.
    start
        Where solvers begin. By default that is the measurements' back projection.
    workers
        The threads that a solver may use.
    """

    operator: A
    likelihood: F
    regulariser: R
    terms: tuple[Term, ...] = ()
    linear_term: Array | None = None
    floor: Array | None = None
    start: Array | None = None
    workers: int = 1

    @property
    def measurements(self) -> Array:
        """The data, in the shape of the operator's output. Only the `observed` ones count."""
        return self.likelihood.data

    @property
    def observed(self) -> Array:
        """True for each of the `measurements` that counts."""
        observed = self.likelihood.observed
        return np.broadcast_to(True if observed is None else observed, self.measurements.shape)

    def first_guess(self) -> Array:
        """Return the image at which solvers begin. It may be the data, so do not write into it."""
        if self.start is not None:
            return self.start
        return self.operator.back_projection(self.likelihood.signal())

    def predict(self, image: Array) -> Array:
        """Return the measurements to expect of an image, also those that do not count."""
        return self.likelihood.mean(self.operator.forward(image))

    def leaving_out(self, left_out: Array) -> Self:
        """Return this problem without the measurements where `left_out` is true.

        Their values are overwritten, so that no solver can see them, not even in its start. What
        was estimated when the problem was posed stays: its scale, and in MRI the maps and phase.
        """
        observed = self.observed & ~left_out
        data = self.operator.filled_in(self.measurements, ~observed)
        return replace(self, likelihood=self.likelihood.with_data(data, observed), start=None)

    def with_measurements(self, data: Array) -> Self:
        """Return this problem for other values of its measurements, such as simulated ones."""
        if data.shape != self.measurements.shape:
            raise ValueError(f"{data.shape} values cannot replace {self.measurements.shape}.")
        data = data.astype(self.measurements.dtype, copy=False)
        likelihood = self.likelihood.with_data(data, self.likelihood.observed)
        return replace(self, likelihood=likelihood, start=None)


AnyProblem: TypeAlias = Problem[Any, Any, Any]
DenoisingProblem: TypeAlias = Problem[Identity, Likelihood, StencilPenalty]


def denoising(
    data: Array, regulariser: StencilPenalty, observed: Array | None = None, workers: int = 1
) -> DenoisingProblem:
    """Pose ``½‖u − data‖² + R(u)``, where only the `observed` samples count."""
    return Problem(Identity(), Squares(data, observed), regulariser, workers=workers)
