"""The Gaussian, disc and line that are most like a free kernel, and best fit the picture."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.blind import kernels
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.selection.blind.spectrum import Periodogram

# These are set by hand.
_LEAST_SIZE = {"gaussian": 0.4, "disc": 1.7, "motion": 3.0}  # pixels
_SIZE_IN_DEVIATIONS = {"gaussian": 1, "disc": 2, "motion": math.sqrt(12)}
_FACTORS = np.geomspace(0.8, 1.35, 12)  # on a size, at which the spectrum's fringes are looked for


def most_like(kernel: Array, shape: str) -> Blur:
    """Return the blur of some shape that is nearest to a kernel."""
    offsets = np.argwhere(kernel > 0.1 * kernel.max())
    moments = np.cov(offsets.T, aweights=kernel[tuple(offsets.T)], ddof=0)
    (across, along), directions = np.linalg.eigh(moments)
    variance = along if shape == "motion" else (along + across) / 2
    size = max(_SIZE_IN_DEVIATIONS[shape] * math.sqrt(max(variance, 0)), _LEAST_SIZE[shape])
    down, right = directions[:, 1]
    start = Blur.simple(shape, size, math.degrees(math.atan2(-down, right)))
    return _refined(start, lambda psf: kernels.distance(psf, kernel), 0.15)


def on_the_fringes(blur: Blur, periodogram: Periodogram) -> Blur:
    """Return a disc or a line near a given one, whose dark fringes are those of the picture."""
    ladder = (Blur.simple(blur.shape, factor * blur.size, blur.angle) for factor in _FACTORS)
    best = min(ladder, key=lambda candidate: periodogram.misfit(candidate.psf))
    return _refined(best, periodogram.misfit, 0.025)


def _refined(start: Blur, cost: Callable[[Array], float], step: float) -> Blur:
    """Return the blur near `start` whose PSF has the least cost. `step` is a share of its size."""

    def moved(change: Array) -> Blur:
        size = max(start.size * math.exp(np.clip(change[0], -1, 1)), _LEAST_SIZE[start.shape])
        return Blur.simple(start.shape, size, start.angle + math.degrees(change[1:].sum() / 2))

    unknowns = 2 if start.shape == "motion" else 1
    simplex = step * np.eye(unknowns + 1, unknowns, -1)
    options = {"initial_simplex": simplex, "xatol": step / 8, "fatol": np.inf, "maxfev": 30}
    found = optimize.minimize(
        lambda change: cost(moved(change).psf), simplex[0], method="Nelder-Mead", options=options
    )
    return moved(found.x)
