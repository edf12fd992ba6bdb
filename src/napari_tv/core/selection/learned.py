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
_TILE_SIDE = 4 * CELL
_MOST_TILES = 32  # that are cut from an input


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
        """Split the values of the network's last layer into its named outputs."""
        return cls(*(values[..., start:stop] for start, stop in itertools.pairwise(ENDS)))


ENDS = (0, 2, 4, 5, 6, 7, 8, 22)  # where each of the `Outputs` starts and ends in the last layer


def network(numbers: Mapping[str, Array], cells: Array) -> Array:
    """Run the network on features of shape (…, cell, feature), and return its last layer.

    `numbers` has the matrix of each layer, with the bias as its first row. Training runs this on
    torch's tensors, so it uses only what those share with arrays: ``clip(0)`` is the ReLU.
    """

    def linear(name: str, inputs: Array) -> Array:
        return inputs @ numbers[name][..., 1:, :] + numbers[name][..., :1, :]

    def attention_pool(name: str, inputs: Array) -> Array:
        """Return the means over the cells under `HEADS` softmax weightings, side by side."""
        projected = linear(name, inputs)
        attention = math.e ** projected[..., :HEADS].clip(-15, 15)
        values = projected[..., HEADS:]
        means = attention.swapaxes(-1, -2) @ values / attention.sum(-2)[..., None]
        return means.reshape(*means.shape[:-2], 1, -1)

    embedded = linear("second", linear("first", cells).clip(0)).clip(0)
    context = linear("context", attention_pool("survey", embedded)).clip(0)
    in_context = (linear("third", embedded) + linear("recall", context)).clip(0)
    pooled = attention_pool("verdict", in_context)
    summary = (linear("whole", pooled) + linear("carry", context)).clip(0)
    return linear("last", summary + linear("think", summary).clip(0))[..., 0, :]


class Guess(NamedTuple):
    """The network's prediction, in the image's own units.

    Attributes
    ----------
    weights, errors
        For ROF1 and ROF2: the best weight, and the rms error of the result at that weight.
    level
        The noise's rms; 0 if there seems to be none.
    white_probability
        The probability that the noise is white and was measured well.
    doubt
        The dB that the weights are expected to lose against the best ones.
    """

    weights: Array
    errors: Array
    level: float
    white_probability: float
    doubt: float
    correlation: Correlation


def guess(frames: Frames, white: Noise) -> Guess | None:
    """Predict an input's weights and noise; None if it is too small, or blank.

    `white` is its noise as measured on the assumption that it is white.
    """
    described = description(frames, white)
    if described is None:
        return None
    ensemble = Outputs.of(network(load_layers(), described.cells).astype(float))
    outputs = Outputs(*(part.mean(axis=0) for part in ensemble))

    has_noise = outputs.clean.item() < 0
    overall_level = described.unit * math.exp(outputs.level.item())
    level = overall_level / described.nonblank_fraction**0.5 * has_noise

    down, across = _plane_axes(frames)
    step = math.sqrt(frames.steps[down] * frames.steps[across])
    # A `Correlation` is about the last two axes. In any other plane the noise counts as white.
    is_last_plane = [down, across] == [len(frames.shape) - 2, len(frames.shape) - 1]
    lags_down, lags_across = outputs.lags.reshape(2, -1) * is_last_plane
    return Guess(
        weights=described.unit * np.exp(outputs.weights) * [step, step**2] * bool(level),
        errors=level * 10 ** (outputs.errors / 2),
        level=level,
        white_probability=float(special.expit(outputs.white.item())),
        doubt=math.expm1(outputs.doubt.item()),
        correlation=Correlation.separable(lags_down, lags_across),
    )


def description(frames: Frames, white: Noise) -> Description | None:
    """Return the network's features of an input; None if it is too small, or blank.

    They come from tiles in the plane with the finest steps. In a volume, each tile includes the
    two neighbouring planes.
    """
    shape = frames.shape
    plane = _plane_axes(frames)
    if len(plane) < 2 or min(shape[axis] for axis in plane) < 2 * CELL:
        return None
    sides = [1] * len(shape)
    counts = list(shape)
    for axis in plane:
        sides[axis] = min(_TILE_SIDE, shape[axis] // CELL * CELL)
        counts[axis] = math.ceil(shape[axis] / sides[axis] - 0.25)
    plane_distance = 1.0
    other_axes = [axis for axis in range(len(shape)) if axis not in plane and shape[axis] > 2]
    if other_axes:
        depth_axis = min(other_axes, key=lambda axis: frames.steps[axis])
        sides[depth_axis] = 3
        counts[depth_axis] = shape[depth_axis] // 2
        plane_distance = frames.steps[depth_axis] / frames.steps[plane[0]]
    tiles = patches.cut(frames, patches.spread(frames, sides, counts, _MOST_TILES))
    tiles = np.moveaxis(tiles, np.add(plane, 2), (-2, -1))
    tiles = tiles.reshape(*tiles.shape[:2], -1, *tiles.shape[-2:])  # (tile, channel, z, y, x)
    return features.describe(tiles, plane_distance, white)


def _plane_axes(frames: Frames) -> list[int]:
    """Return the two axes to look at: first those long enough, then the finest, then the last."""

    def merit(axis: int) -> tuple[bool, float]:
        return frames.shape[axis] >= 2 * CELL, -round(frames.steps[axis], 1)

    worst_first = sorted(range(len(frames.shape)), key=merit)
    return sorted(worst_first[-2:])


@cache
def load_layers(fitted: str = FILE) -> dict[str, Array]:
    """Load the trained layers that a file of this package holds, by name.

    A layer's first row is its bias. Those of `FILE` are an ensemble, as (network, row, column).
    """
    with resources.files(__package__).joinpath(fitted).open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}
