"""Photon deblurring from coarse to fine, with the PSF's wide skirt on the coarse grid alone.

Haze is smooth, and takes most of the iterations, so a binned solve finds it first. The fine solve
starts there and convolves with the PSF's core. For the skirt it gets two fixed terms from the
binned solve: its light, and its share of the gradient.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.likelihoods.poisson import Poisson
from napari_tv.core.operators import binning
from napari_tv.core.operators.convolution import lean_shape
from napari_tv.core.runtime import forecast
from napari_tv.core.runtime.threads import workers_for
from napari_tv.core.solvers.driver import course
from napari_tv.core.solvers.lbfgs import Lbfgs
from napari_tv.core.solvers.problem import Emission

_EXACT_BELOW = 2e-4  # a `tol` that asks for more than the binned skirt can give
_COARSE_TOL = 2e-3
_LONGER = 2  # about so many times as many iterations are spent on the next coarser grid
_LEAST_REACH = 12, 6  # of the core's flat top: in the plane, and in depth
_CORE = 0.01  # of the peak; brighter parts are never skirt


def core_reach(psf: Array) -> Shape:
    """Return how far along each axis the PSF is all core. That fades out at twice the distance."""
    bright = np.abs(np.argwhere(psf > _CORE * psf.max()) - np.array(psf.shape) // 2).max(axis=0)
    least = [_LEAST_REACH[factor == 1] for factor in binning.factors(psf.ndim)]
    return tuple(np.maximum(bright, least).tolist())


def fine_domain(shape: Shape, psf: Array, tol: float) -> Shape:
    """Return the domain for unknown borders: with room for the core, or else for all of the PSF."""
    whole = lean_shape(shape, psf.shape)
    if tol < _EXACT_BELOW:
        return whole
    sizes = zip(shape, core_reach(psf), binning.factors(len(shape)), whole, strict=True)
    near = tuple(
        min(b * fft.next_fast_len(math.ceil((n + 2 * k) / b), real=True), most)
        for n, k, b, most in sizes
    )
    return near if math.prod(near) < 0.8 * math.prod(whole) else whole


def started(problem: Emission, domain: Shape, most: int) -> Lbfgs:
    """Return a solver on a `domain`, after at most so many iterations on each binned grid."""
    if domain == problem.domain and min(problem.shape[-2:]) < 8 * binning.BIN:
        return Lbfgs(problem)
    coarse = _binned(problem)
    cost = _LONGER * math.prod(coarse.domain) / math.prod(domain)
    with forecast.portion(cost / (1 + cost)):
        solver = started(coarse, coarse.domain, most)
        course(solver, _COARSE_TOL, most)
    scene = solver.image()
    del solver
    fine = problem if domain == problem.domain else _without_skirt(problem, domain, coarse, scene)
    return Lbfgs(fine, binning.interpolated(scene, problem.shape, domain))


def _binned(problem: Emission) -> Emission:
    """Return it for the means of bins. Both of its terms shrink alike, so the weight stays."""
    fine, factors = problem.likelihood, binning.factors(len(problem.shape))
    seen = np.broadcast_to(True, fine.data.shape) if fine.observed is None else fine.observed
    pixels = binning.summed(seen)
    means = binning.summed(fine.data if fine.observed is None else fine.data * seen)
    means /= np.maximum(pixels, 1)
    observed = None if fine.observed is None else pixels > 0
    clipped = None if fine.clipped is None else binning.summed(fine.clipped) > 0
    sizes = zip(problem.domain, factors, strict=True)
    domain = tuple(fft.next_fast_len(math.ceil(n / k), real=True) for n, k in sizes)
    return replace(
        problem,
        psf=binning.binned_psf(problem.psf),
        domain=means.shape[1:] if problem.domain == problem.shape else domain,
        likelihood=Poisson(means, fine.background, observed, clipped),
        steps=tuple(step * k for step, k in zip(problem.steps, factors, strict=True)),
        workers=workers_for(means.size, problem.workers),
    )


def _without_skirt(problem: Emission, domain: Shape, coarse: Emission, scene: Array) -> Emission:
    """Return the problem on a smaller domain, given the `scene` that solves the binned one."""
    core, shape, seams = problem.psf, problem.shape, []
    for axis, (side, size, whole) in enumerate(zip(shape, domain, problem.domain, strict=True)):
        seams.append(binning.seam(side, size) if size < whole else -1)
        if size < whole:
            distances = np.abs(np.arange(core.shape[axis]) - core.shape[axis] // 2) / (size - side)
            taper = np.sin(np.pi * distances.clip(0.5, 1)) ** 2
            core = core * taper.reshape(-1, *[1] * (core.ndim - 1 - axis))
    factors = binning.factors(len(shape))
    small = tuple(math.ceil(n / k) for n, k in zip(domain, factors, strict=True))
    near = replace(coarse, psf=binning.binned_psf(core), domain=small)
    box = np.ix_(np.arange(len(scene)), *map(binning.places, coarse.shape, small))
    mapped = coarse.operator.forward(scene)
    haze = binning.interpolated(
        mapped - near.operator.forward(scene[box]), shape, shape, wrap=False
    )
    haze = np.maximum(haze, 0, out=haze) + problem.likelihood.background
    _, residual = coarse.likelihood.value_and_gradient(mapped)
    tilt = coarse.operator.adjoint(residual)[box] - near.operator.adjoint(residual)
    # Where no pixel sees the core, a falling tilt would have no minimum.
    tilt = binning.interpolated(np.maximum(tilt, -near.coverage() / 2), shape, domain)
    own = problem.likelihood
    likelihood = Poisson(own.data, haze, own.observed, own.clipped)
    return replace(
        problem, psf=core, domain=domain, likelihood=likelihood, tilt=tilt, seams=tuple(seams)
    )
