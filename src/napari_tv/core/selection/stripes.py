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

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.stripes import Stripe
from napari_tv.core.selection import patches
from napari_tv.core.selection.learned import numbers
from napari_tv.core.selection.ridges import Directions, Ridge

FILE = "stripes.npz"
# Widths; factors on the ridge's length; and factors on its usual weight.
GRID = np.array(list(itertools.product((0, 1.5, 4), (1, 1.7, 4), 2.2 ** np.arange(-2, 4))))
SIDE, LEAST_SIDE = 512, 24  # of the planes that are looked at
_CERTAIN = 0.99
_CLEAR = 10  # less evidence is not worth a word in another tool
_SPREAD = 0.1  # dB; settings that lose about so much more than the best still have a say


class Removal(NamedTuple):
    """A family of stripes, and the weight for it."""

    stripe: Stripe
    weight: float


def network(layers: Mapping[str, Array], features: Array) -> Array:
    """Return the logit of stripes, and then the `GRID`'s losses. The fit runs this on tensors."""
    values = features
    for name in ("first", "second", "last"):
        values = values if name == "first" else values.clip(0)
        values = values @ layers[name][..., 1:, :] + layers[name][..., :1, :]
    return values


def planes_of(frames: Frames, side: int = SIDE, count: int = 4) -> Array:
    """Return some grey planes of an input, in its last two axes, with NaN where unknown."""
    sides = [*[1] * (len(frames.shape) - 2), *(min(n, side) for n in frames.shape[-2:])]
    counts = [math.ceil(n / own - 0.2) for n, own in zip(frames.shape, sides, strict=True)]
    found = patches.cut(frames, patches.spread(frames, sides, counts, count))
    return found.mean(axis=1).reshape(-1, *sides[-2:])


def settings(seen: Directions, ridge: Ridge) -> Array:
    """Return the width, the length and the weight of each point of the `GRID`."""
    widths, longer, stronger = GRID.T
    usual = {width: seen.usual_weight(ridge, width) for width in set(widths)}
    weights = [usual[width] for width in widths] * longer * stronger
    return np.transpose([widths, ridge.length * longer, weights])


def _judged(ridge: Ridge) -> Array:
    return network(numbers(FILE), ridge.features[None]).mean(axis=0)[0]


def likeliest(seen: Directions) -> tuple[float, float]:
    """Return the angle of the ridge that is likeliest to be stripes, and that chance."""
    found = []
    for angle in seen.angles():
        ridge = seen.ridge(angle)
        found.append((float(special.expit(_judged(ridge)[0])), ridge))
        if found[-1][0] > _CERTAIN:
            break
    chance, ridge = max(found, key=lambda pair: pair[0])
    return seen.refined(ridge), chance


def removal(seen: Directions, angle: float, length: float | None, width: float | None) -> Removal:
    """Return how best to remove the stripes at an angle. The length and the width may be given."""
    ridge = seen.ridge(angle, length)
    losses = _judged(ridge)[1:]
    shares = special.softmax(-losses / _SPREAD - 99 * (GRID[:, 1] > 1) * bool(length))
    widths, lengths, _ = settings(seen, ridge).T
    length, usual = length or math.exp(shares @ np.log(lengths)), float(shares @ widths)
    width = usual if width is None else width
    factor = math.exp(shares @ np.log(GRID[:, 2] * GRID[:, 1]))
    stripe = Stripe(angle, length, width)
    return Removal(stripe, factor * seen.usual_weight(ridge, width))


def clear_angle(frames: Frames) -> float | None:
    """Return the angle of an input's stripes, if a glance leaves no doubt of them."""
    if len(frames.shape) < 2 or min(frames.shape[-2:]) < 4 * LEAST_SIDE:
        return None
    seen = Directions(planes_of(frames, SIDE // 2, 1))
    if seen.evidence.max() < _CLEAR:
        return None
    angle, chance = likeliest(seen)
    return angle if chance > _CERTAIN else None


def are_shadows(planes: Array, angle: float) -> bool:
    """Whether stripes grow with the brightness, clearly by more than its root.

    Their strength is what differences across them have in common a few pixels farther along.
    """
    down, right = -math.sin(math.radians(angle)), math.cos(math.radians(angle))
    if abs(right) > abs(down):
        planes, down, right = planes.swapaxes(1, 2), right, down
    rows = min(range(4, 10), key=lambda k: abs((k * right / down + 0.5) % 1 - 0.5) + k / 100)
    shift, side = round(rows * right / down), 16
    across = planes[..., 2:] - planes[..., :-2]
    (count, height, width), first = across.shape, max(-shift, 0)
    height, width = (height - rows) // side, (width - abs(shift)) // side
    if not height * width or np.nanquantile(planes[:, ::4, ::4], 0.05) < 0:
        return False

    def blocks(values: Array, top: int, left: int) -> Array:
        part = values[:, top : top + height * side, left : left + width * side]
        return part.reshape(count, height, side, width, side).mean(axis=(2, 4)).ravel()

    products = across[:, :-rows, first : across.shape[2] - max(shift, 0)]
    products = products * across[:, rows:, first + shift :][..., : products.shape[2]]
    levels, strengths = blocks(planes, 0, first), blocks(products, 0, 0)
    order = np.argsort(levels)[np.isfinite(strengths + levels)[np.argsort(levels)]]
    if len(order) < 3:
        return False
    dark, _, bright = np.array_split(order, 3)
    low, high = levels[dark].mean(), levels[bright].mean()
    if not high > 1.1 * low > 0:
        return False
    quartiles = (
        np.quantile(strengths[x] / levels[x].mean(), (0.25, 0.5, 0.75)) for x in (dark, bright)
    )
    weak, strong = quartiles
    error = np.hypot(np.ptp(weak), np.ptp(strong)) / math.sqrt(len(dark))  # that of two medians
    return bool(strong[1] - max(weak[1], 0) > 3 * error)
