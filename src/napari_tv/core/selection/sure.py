"""The weight with the least estimated error, by Monte-Carlo SURE.

For noise of covariance C, the expected squared error of a denoiser u(f) is
``‖u − f‖² + 2·tr(C·∂u/∂f) − tr C`` (Stein). The trace is found by denoising once more with a
little extra noise of the same kind (Ramani, Blu and Unser).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.problem import denoising
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.selection.noise import Noise
from napari_tv.core.selection.patches import known_mean
from napari_tv.core.solvers.driver import solve_quietly
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.solver import Solver
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.engine import Engine

PROBE = 0.1  # the extra noise, relative to the real one
# The search's numbers were set by hand. benchmarks/weights.py measures what it loses.
_RUNG = 1.5  # the ratio between the weights tried
_LOWEST, _HIGHEST = -12, 8  # rungs from the start
_TOL, _MAX_ITER = 4e-3, 600
_MARGIN = 3  # pixels along a patch's edge that are not counted


class Stein(NamedTuple):
    """The terms of the estimate: ``‖u − f‖²``, ``tr(C·∂u/∂f)`` and ``tr C``."""

    residual: float
    covariance: float
    noise: float

    @classmethod
    def of(cls, residual: Array, response: Array, probe: Array, partner: Array) -> "Stein":
        """Sum the three terms, given the denoiser's response to `PROBE` times the probe.

        `Noise.probe` makes the probe and its partner.
        """
        products = residual * residual, partner * response / PROBE, partner * probe
        return cls(*(float(product.sum()) for product in products))

    @property
    def risk(self) -> float:
        """The estimated squared error."""
        return self.residual + 2 * self.covariance - self.noise


class Minimum(NamedTuple):
    """A weight, and the estimate of the squared error there."""

    weight: float
    risk: float


class Trial:
    """Some patches and their probed twins, end to end, in units of the noise level.

    Parameters
    ----------
    shares
        How much of the image each patch stands for.
    """

    def __init__(self, patches: Array, shares: Array, noise: Noise, workers: int) -> None:
        self._workers = workers
        known = np.isfinite(patches)
        space = tuple(range(2, patches.ndim))
        means = known_mean(patches, space)
        filled = patches if known.all() else np.where(known, patches, means)
        probe, partner = noise.probe(filled)
        data = ((filled - means) / noise.level).astype(np.float32)
        for axis in space if len(patches) > 1 or patches.shape[2] > 16 else ():
            along, margin = known.swapaxes(0, axis), min(_MARGIN, patches.shape[axis] // 5)
            along[:margin] = along[len(along) - margin :] = False
        counted = _joined(known * shares.reshape(-1, *[1] * (known.ndim - 1)))
        counted = (counted / (counted.sum() or 1)).astype(np.float32)
        self._roots = np.sqrt(counted)
        self._probe, self._partner = _joined(probe), _joined(partner) * counted
        self._data = _joined(np.concatenate([data, data + PROBE * probe]))

    def of_model(self, stencil: Stencil, strengths: Array | None) -> Callable[[float], Stein]:
        """Return the estimate of the mean squared error, as a function of the weight."""
        twice = None if strengths is None else _joined(np.concatenate([strengths] * 2))
        last: list[Engine] = []

        def estimate(weight: float) -> Stein:
            penalty = StencilPenalty(stencil, weight, twice)
            solver = primal_dual(denoising(self._data, penalty, workers=self._workers))
            if last:
                solver.take_over(last.pop())
            solve_roughly(solver)
            last.append(solver.engine)
            plain, probed = np.split(solver.image(), 2, axis=1)
            residual = (plain - self._data[:, : plain.shape[1]]) * self._roots
            return Stein.of(residual, probed - plain, self._probe, self._partner)

        return estimate


def _joined(patches: Array) -> Array:
    """Return (patch, channel, *space) as one image, end to end along the first spatial axis."""
    return patches.swapaxes(0, 1).reshape(patches.shape[1], -1, *patches.shape[3:])


def solve_roughly(solver: Solver) -> int:
    """Run a solver far enough to tell weights apart, and return the iterations."""
    return solve_quietly(solver, _TOL, _MAX_ITER, at_fixed_counts=True)[0]


def minimise(estimate: Callable[[float], Stein], start: float) -> Minimum:
    """Walk along a ladder of weights, and fit a parabola through the lowest three."""
    found: dict[float, Stein] = {rung: estimate(start * _RUNG**rung) for rung in (0, 1)}

    def risk(rung: float) -> float:
        return found[rung].risk

    while True:
        best = min(found, key=risk)
        if best in (_LOWEST, _HIGHEST):
            return Minimum(start * _RUNG**best, risk(best))
        if not (untried := [rung for rung in (best - 1, best + 1) if rung not in found]):
            break
        found[untried[0]] = estimate(start * _RUNG ** untried[0])
    gentle, steep = sorted((best - 1, best + 1), key=risk)
    if risk(steep) - risk(best) > 0.25 * found[best].covariance:  # too lopsided for a parabola
        found[(best + gentle) / 2] = estimate(start * _RUNG ** ((best + gentle) / 2))
    rungs = sorted(found)
    lowest = rungs.index(min(found, key=risk))
    near = rungs[lowest - 1 : lowest + 2]
    parabola = np.polyfit(near, [risk(rung) for rung in near], 2)
    rung = float(np.clip(-parabola[1] / (2 * parabola[0] or 1), near[0], near[2]))
    return Minimum(start * _RUNG**rung, float(np.polyval(parabola, rung)))
