"""The weight with the least estimated error, by Monte-Carlo SURE.

For noise of covariance C, the expected squared error of a denoiser u(f) is
``‖u − f‖² + 2·tr(C·∂u/∂f) − tr C`` (Stein). The trace is found by denoising once more with a
little extra noise of the same kind (Ramani, Blu and Unser).
"""

import math
from collections.abc import Callable

import numpy as np

from napari_tv.core.driver import Solver
from napari_tv.core.solvers.primal_dual import primal_dual
from napari_tv.core.solvers.problem import Denoising
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.types import Array
from napari_tv.core.weights.noise import Noise

PROBE = 0.1  # the extra noise, relative to the real one
_RUNG = 1.5  # the ratio between the weights tried
_LOWEST, _HIGHEST = -12, 6
_TOL = 5e-3


class Risk:
    """The estimated mean squared error on some patches, over the noise variance."""

    def __init__(
        self, patches: Array, noise: Noise, stencil: Stencil, strengths: Array | None, workers: int
    ) -> None:
        self._stencil, self._workers = stencil, workers
        known = np.isfinite(patches)
        space = tuple(range(2, patches.ndim))
        means = np.where(known, patches, 0).sum(space, keepdims=True)
        means /= np.maximum(known.sum(space, keepdims=True), 1)
        filled = patches if known.all() else np.where(known, patches, means)
        probe, data = noise.draw(filled), ((filled - means) / noise.level).astype(np.float32)
        # The patches, then their probed twins, end to end. Nothing is counted near a joint.
        if len(patches) > 1 or patches.shape[2] > 16:
            margin = min(3, patches.shape[2] // 4)
            known[:, :, :margin] = known[:, :, patches.shape[2] - margin :] = False
        self._counted = _joined(known).astype(np.float32)
        self._probe = _joined(probe) * self._counted
        self._data = _joined(np.concatenate([data, data + PROBE * probe]))
        self._strengths = None if strengths is None else _joined(np.concatenate([strengths] * 2))

    def __call__(self, weight: float) -> float:
        """Return the risk of a weight that is given in units of the noise level."""
        problem = Denoising(self._stencil, self._data, weight, None, self._strengths, self._workers)
        solver = primal_dual(problem)
        solve_roughly(solver)
        plain, probed = np.split(solver.image(), 2, axis=1)
        residual = (plain - self._data[:, : plain.shape[1]]) * self._counted
        return stein(residual, probed - plain, self._probe) / max(float(self._counted.sum()), 1.0)


def _joined(patches: Array) -> Array:
    return patches.swapaxes(0, 1).reshape(patches.shape[1], -1, *patches.shape[3:])


def stein(residual: Array, response: Array, probe: Array) -> float:
    """Return the estimated squared error, given the response to `PROBE` times the probe."""
    return float((residual * residual + probe * (2 / PROBE * response - probe)).sum())


def solve_roughly(solver: Solver) -> int:
    """Run a solver far enough to tell weights apart, and return the iterations."""
    done = 0
    while done == 0 or (done < 400 and solver.measure().error > _TOL):
        solver.advance(solver.stride)
        done += solver.stride
    return done


def minimise(risk: Callable[[float], float], start: float) -> float:
    """Walk down a ladder of weights, and fit a parabola through the lowest three."""
    values = {rung: risk(start * _RUNG**rung) for rung in (0, -1)}
    while True:
        best = min(values, key=values.__getitem__)
        untried = [rung for rung in (best - 1, best + 1) if rung not in values]
        if best in (_LOWEST, _HIGHEST):
            return float(start * _RUNG**best)
        if not untried:
            break
        values[untried[0]] = risk(start * _RUNG ** untried[0])
    below, lowest, above = (values[best + step] for step in (-1, 0, 1))
    curvature = below - 2 * lowest + above
    shift = (below - above) / (2 * curvature) if curvature > 0 else 0.0
    return start * math.pow(_RUNG, best + shift)
