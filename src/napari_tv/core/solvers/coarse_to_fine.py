"""Photon deblurring from coarse to fine, with the PSF's wide tails on the coarse grid alone.

Haze is smooth, and takes most of the iterations, so a binned solve finds it first. The fine solve
starts there and convolves with the PSF's core. For the tails it gets two fixed terms from the
binned solve: their light, and their share of the gradient.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.likelihoods.poisson import TINY, Poisson
from napari_tv.core.operators import binning
from napari_tv.core.operators.convolution import Convolution, lean_shape
from napari_tv.core.problem import Problem
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import workers_for
from napari_tv.core.solvers.driver import error_history
from napari_tv.core.solvers.lbfgs import Lbfgs
from napari_tv.core.solvers.photon_objective import PhotonProblem, coverage
from napari_tv.core.solvers.solver import OPEN_ENDED, Control

# These were set by hand. tests/core/tasks/test_coarse_to_fine.py compares with the exact solve.
_EXACT_BELOW = 2e-4  # a `tol` that asks for more than the binned tails can give
_COARSE_TOL = 2e-3
_COARSE_ITERATION_RATIO = 2  # the next coarser grid takes about so many times as many iterations
_LEAST_REACH = 12, 6  # of the core's flat top: in the plane, and in depth
_CORE = 0.01  # of the peak; brighter parts are never tails


class CoarseToFine(Lbfgs):
    """L-BFGS from the solution on binned grids, and on a domain with room for the PSF's core."""

    def __init__(self, problem: PhotonProblem, control: Control = OPEN_ENDED) -> None:
        blur = problem.operator
        is_periodic = blur.domain == blur.shape
        is_resumed = problem.start is not None and problem.start.shape[1:] == blur.domain
        domain = blur.domain
        if not (is_periodic or is_resumed):  # a periodic image has no padding to save
            domain = fine_domain(blur.shape, blur.psf, control.tol)
        # The limit on each binned grid: eight times the user's, and at most 800.
        coarse_iterations = 8 * min(control.max_iter or 100, 100)
        fine, start = refined(problem, domain, coarse_iterations)
        super().__init__(fine, start=start)


def core_reach(psf: Array) -> Shape:
    """Return how far along each axis the PSF is all core. That fades out at twice the distance."""
    bright = np.abs(np.argwhere(psf > _CORE * psf.max()) - np.array(psf.shape) // 2).max(axis=0)
    in_plane, in_depth = _LEAST_REACH
    least = [in_depth if factor == 1 else in_plane for factor in binning.factors(psf.ndim)]
    return tuple(np.maximum(bright, least).tolist())


def fine_domain(shape: Shape, psf: Array, tol: float) -> Shape:
    """Return the domain for unknown borders: with room for the core, or else for all of the PSF.

    The smaller one is taken only if `tol` allows it, and if it saves more than a fifth.
    """
    for_whole_psf = lean_shape(shape, psf.shape)
    if tol < _EXACT_BELOW:
        return for_whole_psf
    sizes = zip(shape, core_reach(psf), binning.factors(len(shape)), for_whole_psf, strict=True)
    for_core = tuple(
        min(factor * fft.next_fast_len(math.ceil((side + 2 * reach) / factor), real=True), largest)
        for side, reach, factor, largest in sizes
    )
    return for_core if math.prod(for_core) < 0.8 * math.prod(for_whole_psf) else for_whole_psf


def refined(
    problem: PhotonProblem, fine_grid: Shape, coarse_iterations: int
) -> tuple[PhotonProblem, Array | None]:
    """Return a problem that has been moved to a periodic `fine_grid`, and a start on that grid.

    The grid holds the image, ``blur.shape``, and may be smaller than the problem's ``blur.domain``.
    The start comes from a solve on binned pixels, as does the light in the PSF's tails that a
    smaller grid has no room for. The start is None if the problem brings one that lies on the
    grid, or if the grid stays and the image is under 6 bins wide.
    """
    blur = problem.operator
    has_start = problem.start is not None and problem.start.shape[1:] == fine_grid
    if not has_start:
        problem = replace(problem, start=None)
    if fine_grid == blur.domain and (has_start or min(blur.shape[-2:]) < 6 * binning.BIN):
        return problem, None
    coarse = _binned(problem)
    # The work on the binned grid over that on the fine one, for the time left.
    cost = _COARSE_ITERATION_RATIO * math.prod(coarse.operator.domain) / math.prod(fine_grid)
    with forecast.portion(cost / (1 + cost)):
        scene = _solved(coarse, coarse_iterations)
    fine = (
        problem if fine_grid == blur.domain else _without_tails(problem, fine_grid, coarse, scene)
    )
    return fine, None if has_start else binning.interpolated(scene, blur.shape, fine_grid)


def with_another_core(problem: PhotonProblem, core: Array) -> PhotonProblem:
    """Return a problem under another PSF, with what it has of the first one's tails.

    Their linear term is held back where the new core reaches few pixels, or it would fall for ever.
    """
    changed = replace(problem, operator=problem.operator.with_psf(core))
    if problem.linear_term is None:
        return changed
    kept = coverage(changed) / np.maximum(coverage(problem), TINY)
    held_back = problem.linear_term * np.minimum(kept, 1)
    return replace(changed, linear_term=np.maximum(problem.linear_term, held_back))


def _solved(coarse: PhotonProblem, max_iter: int) -> Array:
    """Return the scene that roughly solves a binned problem, itself from coarser grids."""
    coarse, start = refined(coarse, coarse.operator.domain, max_iter)
    solver = Lbfgs(coarse, start=start)
    error_history(solver, _COARSE_TOL, max_iter)
    return solver.image()


def _binned(problem: PhotonProblem) -> PhotonProblem:
    """Return the problem for the means of bins. Both terms shrink alike, so the weight stays.

    A bin is observed if any of its pixels is, and clipped if any is.
    """
    blur, likelihood = problem.operator, problem.likelihood
    factors = binning.factors(len(blur.shape))
    pixels = binning.summed(problem.observed)
    means = binning.summed(
        likelihood.data if likelihood.observed is None else likelihood.data * likelihood.observed
    )
    means /= np.maximum(pixels, 1)
    observed = None if likelihood.observed is None else pixels > 0
    clipped = None if likelihood.clipped is None else binning.summed(likelihood.clipped) > 0
    shape = domain = means.shape[1:]
    if blur.domain != blur.shape:
        sizes = zip(blur.domain, factors, strict=True)
        domain = tuple(
            fft.next_fast_len(math.ceil(size / factor), real=True) for size, factor in sizes
        )
    sides = zip(problem.regulariser.steps, factors, strict=True)
    workers = workers_for(means.size, problem.workers)
    return Problem(
        Convolution(binning.binned_psf(blur.psf), domain, means.dtype, shape, workers),
        Poisson(means, likelihood.background, observed, clipped),
        replace(problem.regulariser, steps=tuple(step * factor for step, factor in sides)),
        workers=workers,
    )


def _without_tails(
    problem: PhotonProblem, domain: Shape, coarse: PhotonProblem, scene: Array
) -> PhotonProblem:
    """Return the problem on a smaller domain, given the `scene` that solves the binned one.

    It blurs with the PSF's core alone. The tails' light joins the background, and their share of
    the gradient becomes a linear term; both stay as they are at that scene.
    """
    shape, dtype = problem.operator.shape, scene.dtype
    core, seams = _tapered(problem.operator, domain)
    factors = binning.factors(len(shape))
    binned_domain = tuple(
        math.ceil(size / factor) for size, factor in zip(domain, factors, strict=True)
    )
    binned_shape = coarse.operator.shape
    binned_core = Convolution(
        binning.binned_psf(core), binned_domain, dtype, binned_shape, coarse.workers
    )
    # The part of the binned scene that lies on the smaller domain.
    box = np.ix_(np.arange(len(scene)), *map(binning.places, binned_shape, binned_domain))

    blurred = coarse.operator.forward(scene)
    haze = binning.interpolated(blurred - binned_core.forward(scene[box]), shape, shape, wrap=False)
    likelihood = problem.likelihood
    haze = np.maximum(haze, 0, out=haze) + likelihood.background

    _, residual = coarse.likelihood.value_and_gradient(blurred)
    tails_gradient = coarse.operator.adjoint(residual)[box] - binned_core.adjoint(residual)
    # Where no pixel sees the core, a falling linear term would have no minimum.
    least = -coverage(replace(coarse, operator=binned_core)) / 2
    return replace(
        problem,
        operator=Convolution(core, domain, dtype, shape, problem.workers),
        likelihood=Poisson(likelihood.data, haze, likelihood.observed, likelihood.clipped),
        regulariser=replace(problem.regulariser, seams=seams),
        linear_term=binning.interpolated(np.maximum(tails_gradient, least), shape, domain),
    )


def _tapered(blur: Convolution, domain: Shape) -> tuple[Array, Shape]:
    """Return the PSF faded out to fit a smaller domain, and where that domain's seams are.

    An axis that keeps its length is not faded, and has a seam of −1, which means none.
    """
    core = blur.psf
    seams = []
    for axis, (side, size, whole) in enumerate(zip(blur.shape, domain, blur.domain, strict=True)):
        seams.append(binning.seam(side, size) if size < whole else -1)
        if size < whole:
            # In units of the padding: the taper is 1 up to half of it, and 0 at all of it.
            distances = np.abs(np.arange(core.shape[axis]) - core.shape[axis] // 2) / (size - side)
            taper = np.sin(np.pi * distances.clip(0.5, 1)) ** 2
            core = core * taper.reshape(-1, *[1] * (core.ndim - 1 - axis))
    return core, tuple(seams)
