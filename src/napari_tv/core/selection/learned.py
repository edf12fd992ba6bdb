"""The choice that was learnt from simulated instruments: the weights, and what the noise is like.

A small network looks at each cell of `features`, pools what it finds, looks again with that in
mind, and pools once more. `python -m fitting` makes its numbers.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection import features, patches
from napari_tv.core.selection.correlation import Correlation
from napari_tv.core.selection.features import CELL, Description
from napari_tv.core.selection.noise import Noise

FILE = "learned.npz"
HEADS = 6  # ways to weigh the cells when they are pooled
_TILE, _TILES = 4 * CELL, 32


class Outputs(NamedTuple):
    """What the network returns, each with a last axis.

    Attributes
    ----------
    weights
        For ROF1 and ROF2: the logarithm of the best weight over the description's unit.
    errors
        The squared error at those weights over the input's, in bels.
    level
        The logarithm of the noise's rms over that unit.
    white, clean
        The logits that the noise is white and was measured well, and that there is none.
    doubt
        The logarithm of 1 plus the dB that the weights are expected to lose.
    lags
        The noise's correlation at distances of 1 to 7, down and then across.
    """

    weights: Array
    errors: Array
    level: Array
    white: Array
    clean: Array
    doubt: Array
    lags: Array

    @classmethod
    def of(cls, values: Array) -> "Outputs":
        """Return the parts of the last layer."""
        return cls(*(values[..., a:b] for a, b in itertools.pairwise(ENDS)))


ENDS = (0, 2, 4, 5, 6, 7, 8, 22)


def network(numbers: Mapping[str, Array], cells: Array) -> Array:
    """Return the last layer for cells as (…, cell, feature). The fit runs this on tensors."""

    def linear(name: str, x: Array) -> Array:
        return x @ numbers[name][..., 1:, :] + numbers[name][..., :1, :]

    def pooled(name: str, x: Array) -> Array:
        both = linear(name, x)
        shares = math.e ** both[..., :HEADS].clip(-15, 15)
        sums = shares.swapaxes(-1, -2) @ both[..., HEADS:] / shares.sum(-2)[..., None]
        return sums.reshape(*sums.shape[:-2], 1, -1)

    seen = linear("second", linear("first", cells).clip(0)).clip(0)
    context = linear("context", pooled("survey", seen)).clip(0)
    again = (linear("third", seen) + linear("recall", context)).clip(0)
    whole = (linear("whole", pooled("verdict", again)) + linear("carry", context)).clip(0)
    return linear("last", whole + linear("think", whole).clip(0))[..., 0, :]


class Guess(NamedTuple):
    """The `Outputs` in the image's own units. `errors` are rms, `white` is a chance, `doubt` dB."""

    weights: Array
    errors: Array
    level: float
    white: float
    doubt: float
    correlation: Correlation


def guess(frames: Frames, white: Noise) -> Guess | None:
    """Return what the network makes of an input; None if that is too small, or blank."""
    if (seen := description(frames, white)) is None:
        return None
    each = Outputs.of(network(numbers(), seen.cells).astype(float))
    found = Outputs(*(part.mean(axis=0) for part in each))
    level = seen.unit * math.exp(found.level.item()) / seen.lively**0.5 * (found.clean.item() < 0)
    down, across = plane = _plane(frames)
    step = math.sqrt(frames.steps[down] * frames.steps[across])
    is_last = plane == [len(frames.shape) - 2, len(frames.shape) - 1]
    return Guess(
        seen.unit * np.exp(found.weights) * [step, step**2] * bool(level),
        level * 10 ** (found.errors / 2),
        level,
        float(special.expit(found.white.item())),
        math.expm1(found.doubt.item()),
        Correlation.separable(*found.lags.reshape(2, -1) * is_last),
    )


def description(frames: Frames, white: Noise) -> Description | None:
    """Describe some tiles, each in the plane with the finest steps, and with its two neighbours."""
    shape, plane = frames.shape, _plane(frames)
    if len(plane) < 2 or min(shape[axis] for axis in plane) < 2 * CELL:
        return None
    sides, counts, depth = [1] * len(shape), list(shape), 1.0
    for axis in plane:
        sides[axis] = min(_TILE, shape[axis] // CELL * CELL)
        counts[axis] = math.ceil(shape[axis] / sides[axis] - 0.25)
    if deep := [axis for axis in range(len(shape)) if axis not in plane and shape[axis] > 2]:
        axis = min(deep, key=frames.steps.__getitem__)
        sides[axis], counts[axis] = 3, shape[axis] // 2
        depth = frames.steps[axis] / frames.steps[plane[0]]
    tiles = patches.cut(frames, patches.spread(frames, sides, counts, _TILES))
    tiles = np.moveaxis(tiles, np.add(plane, 2), (-2, -1))
    return features.describe(tiles.reshape(*tiles.shape[:2], -1, *tiles.shape[-2:]), depth, white)


def _plane(frames: Frames) -> list[int]:
    """Return the two axes to look at: long enough, finely sampled, and late."""
    ranks = [
        (n >= 2 * CELL, -round(step, 1)) for n, step in zip(frames.shape, frames.steps, strict=True)
    ]
    return sorted(sorted(range(len(ranks)), key=ranks.__getitem__)[-2:])


@cache
def numbers(fitted: str = FILE) -> dict[str, Array]:
    """Return a file's layers; ours are (network, row, column). The first row is the bias."""
    with resources.files(__package__).joinpath(fitted).open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}
