"""Whether an image has stripes, and how to remove them.

A small network says which of the `ridges` are stripes and no structure of the scene, and how many
dB each setting of a grid would lose. `python -m fitting.stripes` makes its numbers.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_tv.core.arrays import boxes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.stripes import Stripe
from napari_tv.core.selection import patches
from napari_tv.core.selection.learned import load_layers
from napari_tv.core.selection.ridges import Directions, Ridge

FILE = "stripes.npz"
# Widths; factors on the ridge's length; and factors on its usual weight.
GRID = np.array(list(itertools.product((0, 1.5, 4), (1, 1.7, 4), 2.2 ** np.arange(-2, 4))))

# These constants, and the limits in the functions, are set by hand.
SIDE = 512  # of the planes that are looked at
LEAST_SIDE = 24
_CERTAIN = 0.99  # a probability of stripes that leaves no doubt
_CLEAR_EVIDENCE = 10  # less is not worth a word in another tool
_LOSS_SCALE = 0.1  # dB; settings that lose about so much more than the best still have a say
_BLOCK = 16  # the side of the blocks in which the stripes' strength is measured


class Removal(NamedTuple):
    """A family of stripes, and the weight for it."""

    stripe: Stripe
    weight: float


def network(layers: Mapping[str, Array], features: Array) -> Array:
    """Run the network on a ridge's features: return the logit of stripes, then the `GRID`'s losses.

    A layer's first row is its bias. Training runs this on torch's tensors, so ``clip(0)`` stands
    for the ReLU.
    """

    def linear(name: str, inputs: Array) -> Array:
        return inputs @ layers[name][..., 1:, :] + layers[name][..., :1, :]

    hidden = linear("first", features).clip(0)
    hidden = linear("second", hidden).clip(0)
    return linear("last", hidden)


def planes_of(frames: Frames, side: int = SIDE, count: int = 4) -> Array:
    """Return some grey planes of an input, in its last two axes, with NaN where unknown."""
    plane_sides = [min(size, side) for size in frames.shape[-2:]]
    sides = [1] * (len(frames.shape) - 2) + plane_sides
    counts = [math.ceil(size / part - 0.2) for size, part in zip(frames.shape, sides, strict=True)]
    sample = patches.cut(frames, patches.spread(frames, sides, counts, count))
    return sample.mean(axis=1).reshape(-1, *plane_sides)


def settings(directions: Directions, ridge: Ridge) -> Array:
    """Return a row of width, length and weight for each point of the `GRID`, around a ridge's."""
    widths, length_factors, weight_factors = GRID.T
    usual_weights = {width: directions.usual_weight(ridge, width) for width in set(widths)}
    weights = [usual_weights[width] for width in widths] * length_factors * weight_factors
    return np.transpose([widths, ridge.length * length_factors, weights])


def _predict(ridge: Ridge) -> tuple[float, Array]:
    """Return the probability that a ridge is stripes, and the dB lost at each point of `GRID`."""
    outputs = network(load_layers(FILE), ridge.features[None]).mean(axis=0)[0]  # over the ensemble
    return float(special.expit(outputs[0])), outputs[1:]


def likeliest(directions: Directions) -> tuple[float, float]:
    """Return the angle of the ridge that is likeliest to be stripes, and that probability."""
    candidates = []
    for angle in directions.angles():
        ridge = directions.ridge(angle)
        probability, _ = _predict(ridge)
        candidates.append((probability, ridge))
        if probability > _CERTAIN:
            break
    probability, ridge = max(candidates, key=lambda candidate: candidate[0])
    return directions.refined(ridge), probability


def chance_at(directions: Directions, angle: float) -> float:
    """Return the probability that there are stripes at an angle."""
    return _predict(directions.ridge(angle))[0]


def share_left(before: Array, after: Array, angle: float) -> float | None:
    """Return the stripes' contrast from line to line in the middle of a plane, over what it was.

    Return None if the plane is too small to tell.
    """
    if min(before.shape) < LEAST_SIDE:
        return None
    middle = boxes.middle(before.shape, SIDE // 2)
    was = Directions(before[middle][None]).ridge(angle)
    stays = Directions(after[middle][None]).ridge(angle, was.length)
    return min(stays.strength / was.strength, 1)


def removal(
    directions: Directions, angle: float, length: float | None, width: float | None
) -> Removal:
    """Choose the weight for the stripes at an angle, and their length and width if those are None.

    Each is a mean over the `GRID`, in which a setting counts more the less it is predicted to lose.
    """
    ridge = directions.ridge(angle, length)
    _, length_factors, weight_factors = GRID.T
    _, losses = _predict(ridge)
    is_ruled_out = (length_factors > 1) & bool(length)  # a given length stays as it is
    shares = special.softmax(-losses / _LOSS_SCALE - 99 * is_ruled_out)
    grid_widths, grid_lengths, _ = settings(directions, ridge).T
    if not length:
        length = math.exp(shares @ np.log(grid_lengths))
    if width is None:
        width = float(shares @ grid_widths)
    factor = math.exp(shares @ np.log(weight_factors * length_factors))
    return Removal(Stripe(angle, length, width), factor * directions.usual_weight(ridge, width))


def clear_angle(frames: Frames) -> float | None:
    """Return the angle of an input's stripes, if one small plane leaves no doubt of them."""
    if len(frames.shape) < 2 or min(frames.shape[-2:]) < 4 * LEAST_SIDE:
        return None
    directions = Directions(planes_of(frames, SIDE // 2, count=1))
    if directions.evidence.max() < _CLEAR_EVIDENCE:
        return None
    angle, probability = likeliest(directions)
    return angle if probability > _CERTAIN else None


def are_shadows(planes: Array, angle: float) -> bool:
    """Whether the stripes at an angle grow with the brightness, clearly by more than its root.

    Such stripes multiply the scene, as shadows do. Their variance over the brightness is compared
    between the darkest and the brightest third of the blocks of (plane, y, x).
    """
    levels, variances = _stripe_variances(planes, angle)
    order = np.argsort(levels)
    order = order[np.isfinite(variances + levels)[order]]
    if len(order) < 3:
        return False
    dark, _, bright = np.array_split(order, 3)
    dark_level = levels[dark].mean()
    bright_level = levels[bright].mean()
    if not bright_level > 1.1 * dark_level > 0:
        return False
    dark_quartiles = np.quantile(variances[dark] / dark_level, (0.25, 0.5, 0.75))
    bright_quartiles = np.quantile(variances[bright] / bright_level, (0.25, 0.5, 0.75))
    growth = bright_quartiles[1] - max(dark_quartiles[1], 0)
    # About the standard error of the difference between the two medians.
    error = np.hypot(np.ptp(dark_quartiles), np.ptp(bright_quartiles)) / math.sqrt(len(dark))
    return bool(growth > 3 * error)


def _stripe_variances(planes: Array, angle: float) -> tuple[Array, Array]:
    """Return the brightness of each block of (plane, y, x), and the variance of its stripes.

    That variance is what differences across the stripes have in common a few pixels farther along.
    There are no blocks if the planes are too small, or if negative values show them not to be
    intensities.
    """
    down = -math.sin(math.radians(angle))
    right = math.cos(math.radians(angle))
    if abs(right) > abs(down):  # so that the stripes are nearer to upright
        planes = planes.swapaxes(1, 2)
        down, right = right, down
    row_lag, column_lag = _step_along(down, right)
    across = planes[..., 2:] - planes[..., :-2]
    count, height, width = across.shape
    rows = (height - row_lag) // _BLOCK
    columns = (width - abs(column_lag)) // _BLOCK
    if not rows * columns or np.nanquantile(planes[:, ::4, ::4], 0.05) < 0:
        return np.zeros(0), np.zeros(0)

    def block_means(values: Array) -> Array:
        whole_blocks = values[:, : rows * _BLOCK, : columns * _BLOCK]
        return whole_blocks.reshape(count, rows, _BLOCK, columns, _BLOCK).mean(axis=(2, 4)).ravel()

    left = max(-column_lag, 0)
    here = across[:, :-row_lag, left : width - max(column_lag, 0)]
    farther = across[:, row_lag:, left + column_lag :][..., : here.shape[2]]
    return block_means(planes[..., left:]), block_means(here * farther)


def _step_along(down: float, right: float) -> tuple[int, int]:
    """Return the step of 4 to 9 rows, and its columns, that best follows a steep direction."""

    def miss(rows: int) -> float:
        off_the_pixel = abs((rows * right / down + 0.5) % 1 - 0.5)
        return off_the_pixel + rows / 100  # of two as good, the shorter

    rows = min(range(4, 10), key=miss)
    return rows, round(rows * right / down)
