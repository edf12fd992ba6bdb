"""Seeded random problems of every task and model, each with its objective for the exact solver.

A trial is judged by the picture that it returns, never by what the solver says of itself.
"""

import warnings
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pywt
import scipy.sparse as sp
from scipy import ndimage
from skimage import data

import napari_tv as tv
from napari_tv.core.operators.convolution import padded_shape
from napari_tv.core.regularisers import MODELS, stencil_of
from tests import exact
from tests.helpers import blocks, coil_maps

TOL = 1e-3


class Trial(NamedTuple):
    """`run` solves it. `state` gives the objective and constraints for flat, real channels."""

    run: Callable
    state: Callable
    channels: Callable = lambda image: image.reshape(1, -1)

    def least(self, shape):
        """The minimum, given the shape of the channels."""
        return self._minimum([cp.Variable(shape[1]) for _ in range(shape[0])])

    def value(self, result):
        """The objective at a result."""
        return self._minimum([cp.Constant(x) for x in self.channels(np.asarray(result))])

    def _minimum(self, channels):
        objective, constraints = self.state(channels)
        with warnings.catch_warnings(action="ignore"):
            problem = cp.Problem(cp.Minimize(objective), constraints)
            return (
                problem.solve("CLARABEL", tol_gap_abs=1e-11)
                if problem.variables()
                else objective.value
            )

    def excess(self):
        """The result, and how many times `TOL` it is above the minimum."""
        with warnings.catch_warnings(action="ignore"):
            result = self.run()
        least = self.least(self.channels(result.data).shape)
        return result, (self.value(result) / least - 1) / TOL


def scene(random, sides):
    """A patch of a photograph or of a drawing, from about 0 to 1, and a level of noise."""
    shape = tuple(random.integers(*sides, 2).tolist())
    photograph = (data.camera, data.coins, None)[random.integers(3)]
    clean = blocks(shape, 0)
    if photograph:
        step = random.integers(1, 5)
        y, x = random.integers(0, 300 - step * max(shape), 2)
        clean = photograph()[y::step, x::step][: shape[0], : shape[1]] / 255
    return clean, 10 ** random.uniform(-2, -0.8)


def denoising(random, model, weight, sides, hole=None):
    clean, sigma = scene(random, sides)
    image = random.normal(clean, sigma)
    known = np.ones(image.size, bool)
    run = partial(tv.denoise, image, weight, model=model, bad_pixels=[])
    if hole:
        missing = random.random(image.shape) < random.uniform(0.05, 0.8)
        if random.random() < 0.5:
            missing[...], (y, x) = False, random.integers(0, min(image.shape) // 2, 2)
            missing[y : y + random.integers(2, 12), x : x + random.integers(2, sides[0] - 1)] = True
        known, run = ~missing.ravel(), partial(tv.inpaint, image, missing, weight, model=model)

    def state(u):
        kept = u[0][known] - image.ravel()[known]
        penalty, constraints = exact.regulariser(model, u, image.shape)
        if not weight:
            return penalty, constraints + [kept == 0] * bool(u[0].variables())
        return cp.sum_squares(kept) / 2 + weight * penalty, constraints

    return Trial(run, state)


def on_a_graph(random, model, weight, sides):
    count = sides[0] ** 2
    edges = random.integers(count, size=(int(count * random.uniform(1, 4)), 2))
    values, weights = random.random(count), 10 ** random.uniform(-1, 0, len(edges))

    def state(u):
        penalty = weights @ cp.abs(u[0][edges[:, 0]] - u[0][edges[:, 1]])
        return cp.sum_squares(u[0] - values) / 2 + weight * penalty, []

    return Trial(partial(tv.denoise_graph, values, edges, weight, edge_weights=weights), state)


def _rolled(shape, offset):
    ahead = np.roll(np.arange(np.prod(shape)).reshape(shape), np.negative(offset), (0, 1))
    return sp.eye(ahead.size, format="csr")[ahead.ravel()]


def _periodic(model, u, shape, counted, damping):
    """R on a periodic domain, from the stencils that the tests of denoising vouch for."""
    stencil = stencil_of(MODELS["rof1" if model == "j" else model], (1.0, 1.0))
    fields = [u, *(cp.Variable(u.size) for _ in range(stencil.fields - 1))]
    rows = [
        sum(factor * _rolled(shape, offset) @ fields[k] for k, offset, factor in row.taps)
        for row in stencil.differences
    ]
    if model == "j":  # any field with the gradient's divergence
        free, slopes = [cp.Variable(u.size) for _ in rows], exact.gradient(shape, periodic=True)
        same = sum(d.T @ (p - row) for d, p, row in zip(slopes, free, rows, strict=True)) == 0
        squares = sum(map(cp.sum_squares, free))
        return exact._norm21([p[counted] for p in free]) + damping / 2 * squares, [same]
    norms = zip(stencil.norms, stencil.norm_rows, strict=True)
    total = sum(n.factor * exact._norm21([rows[k][counted] for k in own]) for n, own in norms)
    for group, own in zip(stencil.auxiliaries, stencil.auxiliary_fields, strict=True):
        total += group.factor and group.factor * exact._norm21([fields[k] for k in own])
    return total, []


def deblurring(random, model, weight, sides, photons=False):
    clean, sigma = scene(random, sides)
    psf = (
        tv.psf.gaussian(random.uniform(0.6, 1.0))
        if random.random() < 0.5
        else random.random((3, 5))
    )
    psf, periodic, bounded = psf / psf.sum(), random.random() < 0.5, random.random() < 0.4
    clean = (clean - np.quantile(clean, 0.3)).clip(0) if bounded else clean
    blurred = ndimage.convolve(clean, psf, mode="wrap" if periodic else "reflect")
    image, damping = random.normal(blurred, sigma), weight * random.uniform(0.1, 5) * (model == "j")
    options = {"damping": damping, "nonnegative": bool(bounded)}
    if photons:
        image, damping = random.poisson(blurred / sigma**2 / 5 + 2).astype(float), damping / 100
        options = {"noise_model": "poisson", "gain": 1, "offset": 0, "background": 2}
        options["damping"], periodic = damping, periodic or model == "good"
    domain = image.shape if periodic else padded_shape(image.shape, psf.shape)
    window, counted = np.zeros(domain, bool), np.ones(domain, bool)
    window[: image.shape[0], : image.shape[1]] = True
    for axis in range(2 * (not periodic)):
        middle = (image.shape[axis] + domain[axis]) // 2
        counted.swapaxes(0, axis)[middle - 1 : middle + 1] = False
    taps = (
        psf[at] * _rolled(domain, np.array(psf.shape) // 2 - at) for at in np.ndindex(psf.shape)
    )
    blur, eye = reduce(sp.csr_matrix.__add__, taps)[window.ravel()], _rolled(domain, (0, 0))

    def state(channels):
        inside, least = channels[0], 2 * photons
        free = [inside] * bool(inside.variables())
        u = inside
        if not periodic:
            free.append(cp.Variable(window.size - image.size))
            u = eye[:, window.ravel()] @ inside + eye[:, ~window.ravel()] @ free[-1]
        bounds = [x >= least for x in free] * bool(bounded or photons)
        fit = cp.sum_squares(blur @ u - image.ravel()) / 2
        if photons:
            fit = cp.sum(cp.kl_div(image.ravel(), blur @ u))
        if model == "good":  # (√a − √b)² = a + b − 2·√(ab)
            light, penalty = u - 2 if free else cp.pos(u - 2), 0
            for offset in ((1, 0), (0, 1)):
                ahead, mean = _rolled(domain, offset) @ light, cp.Variable(u.size)
                bounds.append(cp.SOC(light + ahead, cp.vstack([2 * mean, light - ahead])))
                penalty += 2 * cp.sum(light - mean)
            return fit + weight * penalty, bounds
        penalty, constraints = _periodic(model, u, domain, counted.ravel(), damping / weight)
        return fit + weight * penalty, constraints + bounds

    options |= {"boundary": "periodic" if periodic else "unknown", "bad_pixels": []}
    return Trial(partial(tv.deblur, image, psf, weight, model=model, **options), state)


def scanning(random, model, weight, sides, coils=1, spokes=False, frames=1):
    clean, sigma = scene(random, sides)
    shape = tuple(n // 4 * 4 for n in np.minimum(clean.shape, 12 if frames == 1 else 8))
    clean, real = clean[: shape[0], : shape[1]], coils == 1 and random.random() < 0.5
    maps = coil_maps(shape, coils) if coils > 1 else np.ones((1, *shape))
    grid = np.indices(shape).transpose(1, 2, 0) - np.array(shape) // 2
    points = np.broadcast_to(grid, (frames, *grid.shape))
    mask = random.random((frames, *shape)) < random.uniform(0.2, 0.7)
    mask[:, shape[0] // 2, shape[1] // 2] = True
    if spokes:
        angles = 1.94 * np.arange(frames * random.integers(3, 9)).reshape(frames, -1, 1)
        along = np.linspace(-0.5, 0.5, 16, endpoint=False)[:, None] * shape
        points = np.stack([np.sin(angles), np.cos(angles)], -1) * along
        mask = np.ones(points.shape[:-1], bool)
    kspace, matrices = np.zeros((coils, *mask.shape), complex), []
    for t in range(frames):
        matrices.append(
            np.vstack([exact.nudft(points[t][mask[t]], shape) * m.ravel() for m in maps])
        )
        values = matrices[t] @ np.roll(clean, t, 0).ravel()
        values += random.normal(0, sigma, (len(values), 2)) @ [1, 1j]
        kspace[:, t, mask[t]] = values.reshape(coils, -1)
    sparse, steady = weight * random.integers(2) * 0.7, weight * 2 * (frames > 1)

    def analyse(image):
        return pywt.coeffs_to_array(pywt.wavedec2(image, "db2", "periodization", 1))[0]

    wavelets, units = sp.csr_matrix(exact._matrix_of(analyse, shape)), (1, 1j)[: 2 - real]

    def state(channels):
        total, constraints = 0, []
        images = [channels[t::frames] for t in range(frames)]
        for t, (matrix, parts) in enumerate(zip(matrices, images, strict=True)):
            for take in (np.real, np.imag):
                mapped = sum(take(unit * matrix) @ x for unit, x in zip(units, parts, strict=True))
                total += cp.sum_squares(mapped - take(kspace[:, t, mask[t]].ravel())) / 2
            penalty, own = exact.regulariser(model, parts, shape)
            total += weight * penalty + sparse * exact._norm21([wavelets @ x for x in parts])
            constraints += own
        for before, after in pairwise(images):
            total += steady * exact._norm21([a - b for a, b in zip(after, before, strict=True)])
        return total, constraints

    options = {"model": model, "real": bool(real), "wavelet_weight": sparse, "wavelet_levels": 1}
    given = (slice(None) if coils > 1 else 0, slice(None) if frames > 1 else 0)
    options |= {"coil_axis": 0, "sensitivities": maps} if coils > 1 else {}
    options |= {"time_axis": int(coils > 1), "time_weight": steady} if frames > 1 else {}
    options |= (
        {"trajectory": points[given[1]], "shape": shape} if spokes else {"mask": mask[given[1]]}
    )
    return Trial(
        partial(tv.reconstruct, kspace[given], weight=weight, **options),
        state,
        lambda image: np.array([image.real, image.imag][: len(units)]).reshape(-1, clean.size),
    )


def _filling(random, model, weight, sides):
    return denoising(random, model, 0, sides, hole=True)


KINDS = {
    "denoise": (denoising, list(MODELS)),
    "denoise_graph": (on_a_graph, ["graph"]),
    "inpaint": (partial(denoising, hole=True), list(MODELS)),
    "inpaint, weight 0": (_filling, list(MODELS)),
    "deblur": (deblurring, ["j", *MODELS]),
    "deblur, photons": (partial(deblurring, photons=True), ["good", "j", *MODELS]),
    "reconstruct": (scanning, list(MODELS)),
    "reconstruct, coils": (partial(scanning, coils=3), list(MODELS)),
    "reconstruct, spokes": (partial(scanning, coils=2, spokes=True), list(MODELS)),
    "reconstruct, time": (partial(scanning, frames=3), list(MODELS)),
}


def trial(kind, model, seed, sides=(10, 26)):
    """Return a trial. Any four seeds in a row have their weights in four decades from 3e-4."""
    random = np.random.default_rng([seed, *f"{kind} {model}".encode()])
    weight = 3e-4 * 10 ** (seed % 4 + random.random())
    return KINDS[kind][0](random, model, weight, sides)
