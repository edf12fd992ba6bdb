"""Step sizes for the primal-dual method, as rows for `Engine.iterate`."""

from functools import lru_cache

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.stencils import kernels
from napari_tv.core.stencils.algebra import Stencil
from napari_tv.core.stencils.operator import symbol


def rows(
    stencil: Stencil,
    tau: Array,
    sigma: Array | float,
    *,
    tau_auxiliary: float = 0.0,
    theta: float = 0.0,
    relax: float = 1.0,
) -> Array:
    """Return a table of step sizes for `Engine.iterate`, with a row for each entry of `tau`.

    `tau` and `tau_auxiliary` are the primal steps of the image and of the auxiliary fields, `sigma`
    each norm's dual step, `theta` the extrapolation, and `relax` the over-relaxation.
    """
    steps = np.empty((len(tau), kernels.SIGMA + len(stencil.norms)))
    steps[:, kernels.TAU] = tau
    steps[:, kernels.TAU_AUXILIARY] = tau_auxiliary
    steps[:, kernels.THETA] = theta
    steps[:, kernels.RELAX] = relax
    steps[:, kernels.SIGMA :] = sigma
    return steps


def accelerated(stencil: Stencil, first: int, count: int) -> Array:
    """Return Arrow-Hurwicz steps, for a strongly convex problem without auxiliary fields.

    τ falls as 1/k while σ grows, as in Zhu and Chan's primal-dual hybrid gradient method.
    Without extrapolation the linear part is stable up to σ·τ·‖K‖² = 4 + 2τ, four times the
    usual limit. There is no proof for the whole iteration; the duality gap is the proof.
    """
    polyhedral = len(stencil.norms) == len(stencil.differences)
    # The factors 10 and 6, and the margin of 0.95 below the limit, were set by hand.
    tau = (10 if polyhedral else 6) / (np.arange(first, first + count) + 2.0)
    return rows(stencil, tau, (0.95 * (4 + 2 * tau) / (tau * stencil.bound))[:, None])


def roughness(penalty: float, samples: int, weight: float) -> float:
    """Return the mean R per sample over the weight: the primal variables' size over the duals'."""
    return max(penalty / samples / weight**2, 1e-4)


def relaxed(
    stencil: Stencil, count: int, tau: float, roughness: float, relax: float = 1.9
) -> Array:
    """Return over-relaxed Chambolle-Pock steps, which suit any problem.

    The last step is not relaxed, which leaves the dual fields inside their balls.
    """
    factor_if_smooth, factor_if_rough = stencil.auxiliary_step
    auxiliary_tau = max(
        factor_if_smooth * roughness**0.3, factor_if_rough * roughness
    )  # a rule that was set by hand
    # Rounded to one figure, so that `_dual_steps` finds it in its cache.
    ratio = float(f"{auxiliary_tau / tau:.0e}") if stencil.auxiliaries else 0.0
    sigma = _dual_steps(stencil, ratio) / tau
    steps = rows(
        stencil, np.full(count, tau), sigma, tau_auxiliary=tau * ratio, theta=1, relax=relax
    )
    steps[-1, kernels.RELAX] = 1
    return steps


@lru_cache(maxsize=256)
def _dual_steps(stencil: Stencil, ratio: float) -> Array:
    """Return each norm's σ·τ such that ‖Σ^½ K T^½‖ ≤ 1, with auxiliary steps of `ratio`·τ."""
    if not stencil.auxiliaries:
        return np.full(len(stencil.norms), 1 / stencil.bound)
    matrix = _sampled_symbol(stencil)
    matrix[..., 1:] *= np.sqrt(ratio)
    ends = np.cumsum([len(norm.differences) for norm in stencil.norms])[:-1]
    blocks = np.split(matrix, ends, axis=1)
    norms = np.array([_largest_norm(block) for block in blocks])
    joint = _largest_norm(
        np.concatenate([b / n for b, n in zip(blocks, norms, strict=True)], axis=1)
    )
    return 0.98 / (norms * joint) ** 2  # with a margin, since only some frequencies were sampled


def norm(stencil: Stencil) -> float:
    """Return ‖K‖² of a stencil: the largest that its symbol has at a few frequencies."""
    return _largest_norm(_sampled_symbol(stencil)) ** 2


def _sampled_symbol(stencil: Stencil) -> Array:
    """Return K's symbol at a few frequencies, among them the highest and the lowest."""
    used = np.any([tap.offset for _, tap in stencil.taps()], axis=0)
    counts = np.where(used, 8 if used.sum() < 3 else 4, 1)
    frequencies = [np.linspace(0, 2 * np.pi, count, endpoint=False) for count in counts]
    matrix = symbol(stencil, list(np.ix_(*frequencies)))
    return matrix.reshape(-1, *matrix.shape[-2:])


def _largest_norm(matrices: Array) -> float:
    """Return the largest spectral norm in a stack of matrices."""
    return float(np.linalg.norm(matrices, 2, axis=(1, 2)).max())
