"""The objective of photon deblurring under a smooth regulariser, for the gradient methods.

It is ``Poisson(psf ∗ u) + ⟨linear_term, u⟩ + R(u)`` over scenes u ≥ 0.
"""

from functools import partial
from typing import TypeAlias

import numpy as np

from napari_tv.core.arrays.products import real_dot
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.operators.convolution import Convolution
from napari_tv.core.operators.planewise import blur_and_back
from napari_tv.core.problem import AnyProblem, Problem
from napari_tv.core.regularisers.penalties import RootPenalty
from napari_tv.core.runtime.threads import in_slabs

PhotonProblem: TypeAlias = Problem[Convolution, Poisson, RootPenalty]


def is_photon_problem(problem: AnyProblem) -> bool:
    """Whether a problem is to deblur photon counts under a regulariser that is smooth in √u."""
    return (
        isinstance(problem.operator, Convolution)
        and isinstance(problem.likelihood, Poisson)
        and isinstance(problem.regulariser, RootPenalty)
        and not problem.terms
    )


def likelihood_and_gradient(problem: PhotonProblem, blurred: Array) -> tuple[float, Array]:
    """Return the likelihood of ``blurred = psf ∗ u``, and its gradient in u; `blurred` is lost."""
    value, gradient = problem.likelihood.value_and_gradient(blurred, problem.workers)
    return value, problem.operator.adjoint(gradient)


def objective_and_gradient(problem: PhotonProblem, root: Array) -> tuple[float, Array]:
    """Return the whole objective at ``u = root²``, and its gradient in the root."""
    penalty, workers = problem.regulariser, problem.workers
    if len(problem.operator.domain) == 3:
        value, gradient = blur_and_back(
            problem.operator, root, partial(_of_planes, problem), workers
        )
    else:
        blurred = problem.operator.forward(np.square(root))
        value, gradient = likelihood_and_gradient(problem, blurred)
    if problem.linear_term is not None:
        value += sum(in_slabs(_add_linear, gradient, problem.linear_term, root, workers=workers))
    seams = penalty.seams or (-1,) * len(problem.operator.domain)  # −1 is for no seam
    # In place, this also turns the gradient in u into that of the whole objective in the root.
    value += penalty.gradient(root, penalty.steps, penalty.weight, gradient, seams, workers)
    return value, gradient


def _of_planes(problem: PhotonProblem, planes: Box, blurred: Array) -> float:
    """Return the likelihood of some planes, and overwrite their blurred image with its gradient."""
    return problem.likelihood.within(planes).value_and_gradient(blurred)[0]


def _add_linear(gradient: Array, linear_term: Array, root: Array) -> float:
    """Add a linear term to the gradient in u, and return its value at ``u = root²``."""
    gradient += linear_term
    return real_dot(linear_term * root, root)


def coverage(problem: PhotonProblem) -> Array:
    """Return the share of each sample's light that reaches a pixel which counts."""
    counted = problem.observed.astype(problem.measurements.dtype)
    return problem.operator.adjoint(counted).clip(0)


def flat_level(problem: PhotonProblem) -> float:
    """Return the level of a flat scene that explains the mean count, but never one near 0.

    Noise can cancel the counts' excess over the background, so half the mean of its positive part
    is taken if that is more.
    """
    excess = problem.measurements - problem.likelihood.background
    mean = float(excess.mean())
    mean_of_positive = float(np.maximum(excess, 0, out=excess).mean())
    return max(max(mean, mean_of_positive / 2) / float(problem.operator.psf.sum()), 1e-6)
