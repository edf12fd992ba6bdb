"""Sampling masks.

Every pattern ranks the samples, or the lines, and the first so many are taken. That is why the
rate is always met.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier
from napari_tv.core.runtime.threads import checkpoint

MASK_KEYS = ("rate", "pattern", "seed", "centre", "axis", "vary")  # of a described mask
PATTERNS = {
    "variable_density": "Variable density",
    "poisson_disc": "Poisson disc",
    "random_lines": "Random lines",
    "equispaced_lines": "Equispaced lines",
    "radial": "Radial lines",
}
_CALIBRATION = 24


def sampling_mask(
    shape: Sequence[int],
    rate: float,
    *,
    pattern: str = "variable_density",
    seed: int = 0,
    centre: int | str = "auto",
    axis: int = -2,
    time_axis: int | None = None,
) -> Array:
    """Return a boolean mask of centred k-space, true where a sample is measured.

    Parameters
    ----------
    shape
        The pattern lies in the last two axes, and repeats along any others.
    rate
        The share of samples to measure, above 0 and at most 1. It is met to one sample or line.
    pattern
        ``"variable_density"``, ``"poisson_disc"``, ``"random_lines"``, ``"equispaced_lines"``
        or ``"radial"``.
    seed
        The same seed gives the same mask.
    centre
        The side of the fully sampled centre, in samples or lines. ``"auto"`` is 24, or less
        where that would take over a third of the budget.
    axis
        For lines: the axis along which they are skipped. Each runs along the other.
    time_axis
        An axis before the last two, along which each frame gets other samples.

    Examples
    --------
    >>> import napari_tv as tv
    >>> int(tv.sampling_mask((100, 100), 0.1).sum())
    1000
    """
    if np.ndim(shape) != 1 or not len(shape):
        raise InputError(f"shape is {shape!r}; give the length of each axis, such as (256, 256).")
    full = tuple(checks.whole("shape", side) for side in shape)
    if checks.number("rate", rate, positive=True) > 1:
        raise InputError(f"rate is {rate}; give the share of samples to keep, such as 0.25.")
    checks.memory("shape", 64.0 * math.prod(full[-2:]) + math.prod(full), "Give a smaller one.")
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    grid = (1, *full)[-2:]
    if checks.choice("pattern", pattern, PATTERNS).endswith("lines"):
        skipped = checks.axes("axis", axis, max(len(full), 2))[0] - max(len(full), 2)
        if skipped < -2:
            raise InputError(f"axis is {axis}; the pattern lies in the last two axes.")
        grid = (grid[0], 1) if skipped == -2 and len(full) > 1 else (1, grid[1])
    budget = max(1, round(rate * math.prod(grid)))
    fixed = _centre(grid, budget, centre)
    time = checks.axes("time_axis", time_axis, len(full))
    if len(time) > 1 or any(along >= len(full) - 2 for along in time):
        raise InputError(f"time_axis is {time_axis!r}; give one axis before the last two.")
    masks = np.zeros([n if a in time else 1 for a, n in enumerate(full[:-2])] + [*grid], bool)
    for frame, mask in enumerate(masks.reshape(-1, *grid)):
        rank = partial(_equispaced, frame=frame) if "equispaced" in pattern else _RANKS[pattern]
        ranks = np.where(fixed, -np.inf, rank(fixed, budget, rng))
        mask.flat[np.argsort(ranks, axis=None, kind="stable")[:budget]] = True
    return np.broadcast_to(masks, (1, *full)).reshape(full).copy()


def _centre(grid: tuple[int, ...], budget: int, centre: int | str) -> Array:
    def size(side: int) -> int:
        return math.prod(min(side, n) for n in grid)

    if centre == "auto":
        side = max((k for k in range(1, _CALIBRATION + 1) if 3 * size(k) <= budget), default=1)
    elif size(side := checks.whole("centre", centre, 0)) > budget:
        unit = "lines" if 1 in grid else "samples"
        raise InputError(
            f"centre is {side}, which takes {size(side)} {unit}, but the rate allows {budget}; "
            "make the centre smaller or the rate higher."
        )
    fixed = np.zeros(grid, bool)
    fixed[fourier.middle(grid, [min(side, n) for n in grid])] = True
    return fixed


def _variable_density(fixed: Array, budget: int, rng: np.random.Generator) -> Array:
    """Lustig's density, a power of the distance from the corner."""
    distance = fourier.radius(fixed.shape)
    density = (1 - distance / (distance.max() + 1e-6)) ** (2 if 1 in fixed.shape else 4.5)
    return rng.random(fixed.shape) / (density + 1e-3)


def _equispaced(fixed: Array, budget: int, rng: np.random.Generator, frame: int = 0) -> Array:
    """Evenly spaced lines, which move on by one in each frame."""
    free, count = np.flatnonzero(~fixed), budget - int(fixed.sum())
    ranks = np.ones(fixed.shape)
    places = ((np.arange(count) + 0.5) * len(free) / max(count, 1)).astype(int)
    ranks.flat[np.roll(free, -frame)[places]] = 0
    return ranks


def _poisson_disc(fixed: Array, budget: int, rng: np.random.Generator) -> Array:
    """Samples that keep a distance, which grows away from the centre."""
    from napari_tv.core.mri.poisson_disc import throw  # the other patterns need no compiler

    order = rng.permutation(fixed.size)
    # On a grid only a few distances exist; the jitter lets the density vary between them.
    growth = (1 + 2 * fourier.radius(fixed.shape)) * rng.uniform(0.85, 1.15, fixed.shape)

    def thrown(scale: float) -> Array:
        taken = fixed.copy()
        throw(order, scale * growth, taken, fixed.copy())
        return taken

    taken = _just_enough(thrown, budget, 0.0, 2 * math.sqrt(fixed.size / budget))
    return ~taken + rng.random(fixed.shape)


def _radial(fixed: Array, budget: int, rng: np.random.Generator) -> Array:
    """Evenly turned spokes; what is over the budget is cut from their tips."""
    sides, turn = np.array(fixed.shape), rng.random()
    along = np.linspace(-0.5, 0.5, max(fixed.shape) + 1)

    def spokes(count: float) -> Array:
        angles = np.pi * (np.arange(round(count)) + turn) / max(round(count), 1)
        headings = np.array([np.sin(angles), np.cos(angles)])
        headings *= sides[:, None] / np.abs(headings).max(axis=0)
        points = np.round(headings[..., None] * along).astype(int) + sides[:, None, None] // 2
        taken = fixed.copy()
        taken[tuple(np.minimum(points, sides[:, None, None] - 1))] = True
        return taken

    return 2 * ~_just_enough(spokes, budget, 4.0 * sides.max(), 0.0) + fourier.radius(fixed.shape)


def _just_enough(draw: Callable[[float], Array], budget: int, dense: float, sparse: float) -> Array:
    """Return the sparsest drawing that has at least `budget` samples, by bisection."""
    for _ in range(14):
        checkpoint()
        between = (dense + sparse) / 2
        dense, sparse = (between, sparse) if draw(between).sum() >= budget else (dense, between)
    return draw(dense)


_RANKS = {
    "variable_density": _variable_density,
    "poisson_disc": _poisson_disc,
    "random_lines": _variable_density,
    "radial": _radial,
}
