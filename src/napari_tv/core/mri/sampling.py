"""Sampling masks.

All patterns but one rank the samples, or the lines, and the first so many are taken. That is why
their rate is always met.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import fourier
from napari_tv.core.runtime.threads import checkpoint

USUAL_PATTERN = "variable_density"
MASK_KEYS = ("rate", "pattern", "seed", "centre", "axis", "vary")  # of a described mask
PATTERNS = {
    "variable_density": "Variable density",
    "poisson_disc": "Poisson disc",
    "random_lines": "Random lines",
    "equispaced_lines": "Equispaced lines",
    "regular_lines": "Every nth line",
    "radial": "Radial lines",
}
_CALIBRATION = 24  # the default side of the centre: the most that `calibration` uses


def sampling_mask(
    shape: Sequence[int],
    rate: float,
    *,
    pattern: str = USUAL_PATTERN,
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
        or ``"radial"``. ``"regular_lines"`` is what scanners measure for parallel imaging: every
        nth line, with n nearest to 1 / `rate`, and the centre on top of that.
    seed
        The same seed gives the same mask.
    centre
        The side of the fully sampled centre, in samples or lines. ``"auto"`` is 24, or less
        where that would take over a third of the budget; of all lines, for ``"regular_lines"``.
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
        template = "{@shape} is {value!r}; give the length of each axis, such as (256, 256)."
        raise InputError(Message(template, value=shape))
    full = tuple(checks.whole("shape", side) for side in shape)
    check_rate(rate)
    checks.memory("shape", 64.0 * math.prod(full[-2:]) + math.prod(full), "Give a smaller one.")
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    grid = _ranked_grid(full, checks.choice("pattern", pattern, PATTERNS), axis)
    budget = max(1, round(rate * math.prod(grid)))
    is_regular = pattern == "regular_lines"
    fixed = _centre(grid, math.prod(grid) if is_regular else budget, centre)
    time = checks.axes("time_axis", time_axis, len(full))
    if len(time) > 1 or any(along >= len(full) - 2 for along in time):
        template = "{@time_axis} is {value!r}; give one axis before the last two."
        raise InputError(Message(template, value=time_axis))

    frames = [length if along in time else 1 for along, length in enumerate(full[:-2])]
    masks = np.zeros([*frames, *grid], bool)
    for frame, mask in enumerate(masks.reshape(-1, *grid)):
        if is_regular:
            from_centre = np.arange(fixed.size).reshape(grid) - fixed.size // 2
            mask[...] = fixed | ((from_centre - frame) % round(1 / rate) == 0)
            continue
        if pattern == "equispaced_lines":
            ranks = _equispaced(fixed, budget, frame)
        else:
            ranks = _RANKS[pattern](fixed, budget, rng)
        centre_first = np.where(fixed, -np.inf, ranks)
        mask.flat[np.argsort(centre_first, axis=None, kind="stable")[:budget]] = True
    return np.broadcast_to(masks, (1, *full)).reshape(full).copy()


def check_rate(rate: float) -> None:
    """Validate a sampling rate: it is above 0, and at most 1."""
    if checks.number("rate", rate, positive=True) > 1:
        template = "{@rate} is {value}; give the share of samples to keep, such as 0.25."
        raise InputError(Message(template, value=rate))


def _ranked_grid(shape: tuple[int, ...], pattern: str, axis: int) -> tuple[int, int]:
    """Return the shape of what a pattern ranks: the plane, or one sample for each of its lines."""
    rows, columns = (1, *shape)[-2:]
    if not pattern.endswith("lines"):
        return rows, columns
    ndim = max(len(shape), 2)
    skipped = checks.axes("axis", axis, ndim)[0] - ndim  # counted from the end
    if skipped < -2:
        template = "{@axis} is {value}; the pattern lies in the last two axes."
        raise InputError(Message(template, value=axis))
    return (rows, 1) if skipped == -2 and len(shape) > 1 else (1, columns)


def _centre(grid: tuple[int, ...], budget: int, centre: int | str) -> Array:
    """Return the mask of the fully sampled centre, which must fit into `budget` samples."""

    def size(side: int) -> int:
        return math.prod(min(side, n) for n in grid)

    if centre == "auto":
        side = max((k for k in range(1, _CALIBRATION + 1) if 3 * size(k) <= budget), default=1)
    elif size(side := checks.whole("centre", centre, 0)) > budget:
        unit = "lines" if 1 in grid else "samples"
        template = (
            "{@centre} is {side}, which takes {size} {unit}, but the rate allows {budget}; "
            "make the centre smaller or the rate higher."
        )
        raise InputError(Message(template, side=side, size=size(side), unit=unit, budget=budget))
    fixed = np.zeros(grid, bool)
    fixed[fourier.middle(grid, [min(side, n) for n in grid])] = True
    return fixed


def _variable_density(fixed: Array, budget: int, rng: np.random.Generator) -> Array:
    """Rank samples or lines at random, so that fewer are taken farther from the centre.

    The density is a power of the distance that is left to the corner, as Lustig's is. The powers
    were set by hand.
    """
    distance = fourier.radius(fixed.shape)
    density = (1 - distance / (distance.max() + 1e-6)) ** (2 if 1 in fixed.shape else 4.5)
    return rng.random(fixed.shape) / (density + 1e-3)


def _equispaced(fixed: Array, budget: int, frame: int) -> Array:
    """Rank evenly spaced lines first, outside the `fixed` centre. They move by one a frame."""
    free = np.flatnonzero(~fixed)
    count = budget - int(fixed.sum())
    ranks = np.ones(fixed.shape)
    places = ((np.arange(count) + 0.5) * len(free) / max(count, 1)).astype(int)
    ranks.flat[np.roll(free, -frame)[places]] = 0
    return ranks


def _poisson_disc(fixed: Array, budget: int, rng: np.random.Generator) -> Array:
    """Rank first some random samples that keep a distance, which grows away from the centre."""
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
    """Rank first the samples on evenly turned spokes, from the centre outward.

    So what is over the budget is cut from the spokes' tips.
    """
    sides = np.array(fixed.shape)
    turn = rng.random()  # of the first spoke, as a share of the angle between two
    along = np.linspace(-0.5, 0.5, max(fixed.shape) + 1)

    def spokes(count: float) -> Array:
        angles = np.pi * (np.arange(round(count)) + turn) / max(round(count), 1)
        headings = np.array([np.sin(angles), np.cos(angles)])
        headings *= sides[:, None] / np.abs(headings).max(axis=0)
        points = np.round(headings[..., None] * along).astype(int) + sides[:, None, None] // 2
        taken = fixed.copy()
        taken[tuple(np.minimum(points, sides[:, None, None] - 1))] = True
        return taken

    on_spokes = _just_enough(spokes, budget, 4.0 * sides.max(), 0.0)
    return 2 * ~on_spokes + fourier.radius(fixed.shape)  # no radius reaches 2


def _just_enough(draw: Callable[[float], Array], budget: int, dense: float, sparse: float) -> Array:
    """Return the sparsest mask that `draw` gives with at least `budget` samples.

    Its argument is found by bisection, between one that gives a `dense` mask and a `sparse` one.
    """
    for _ in range(14):
        checkpoint()
        between = (dense + sparse) / 2
        if draw(between).sum() >= budget:
            dense = between
        else:
            sparse = between
    return draw(dense)


# Each takes the mask of the centre, the number of samples to measure, and a random generator.
_RANKS = {
    "variable_density": _variable_density,
    "poisson_disc": _poisson_disc,
    "random_lines": _variable_density,
    "radial": _radial,
}
