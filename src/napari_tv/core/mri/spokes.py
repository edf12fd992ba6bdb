"""Radial and spiral trajectories, turned by the golden angle."""

import math
from collections.abc import Sequence

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.types import Array

TRAJECTORIES = {"golden_angle": "Golden-angle spokes", "spiral": "Spiral"}
_GOLDEN = (math.sqrt(5) - 1) / 2
_ARMS = 8


def sampling_trajectory(
    shape: Sequence[int], rate: float, *, pattern: str = "golden_angle", frames: int | None = None
) -> Array:
    """Return points of k-space for `reconstruct`, as (spoke or arm, sample, 2).

    Parameters
    ----------
    shape
        That of the image's plane.
    rate
        The share of the spokes or turns that full sampling would take. Spokes are fully sampled
        at π/2 times the longer side. Along each, the samples are half a cell apart.
    pattern
        ``"golden_angle"`` for spokes, or ``"spiral"`` for eight arms that are dense at the centre.
    frames
        Add an axis of frames in front. Each frame goes on turning from where the last one ended.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.sampling_trajectory((64, 64), 0.25).shape
    (25, 128, 2)
    """
    if np.shape(shape) != (2,):
        raise InputError(f"shape is {shape!r}; give the two sides of a plane, such as (128, 128).")
    sides = np.array([checks.whole("shape", side) for side in shape])
    if checks.number("rate", rate, positive=True) > 1:
        raise InputError(f"rate is {rate}; give the share of samples to keep, such as 0.25.")
    count, size = 1 if frames is None else checks.whole("frames", frames), int(sides.max())
    checks.memory("shape", 200.0 * count * rate * size**2, "Give a smaller one.")
    if checks.choice("pattern", pattern, TRAJECTORIES) == "spiral":
        line = _arm(size, rate)
        turns: Array = (np.arange(_ARMS) + _GOLDEN * np.arange(count)[:, None]) / _ARMS
    else:
        line = np.arange(-size, size) / (2.0 * size)
        spokes = max(1, round(rate * size * math.pi / 2))
        turns = _GOLDEN / 2 * np.arange(count * spokes).reshape(count, spokes)
    points = np.exp(2j * np.pi * turns)[..., None] * line
    points = np.stack([points.imag, points.real], axis=-1) * sides
    return points[0] if frames is None else points


def _arm(size: int, rate: float) -> Array:
    """Return one arm out to 1/2. Its turns are a cell apart at the centre, and ever wider."""
    along = np.linspace(0, 1, 64 * size)
    radius = (rate * along + (1 - rate) * along**3) / 2
    arm = radius * np.exp(2j * np.pi * along * rate * size / 2 / _ARMS)
    length = np.concatenate([[0], np.cumsum(np.abs(np.diff(arm)))]) * size
    return np.interp(np.arange(0, length[-1], 0.5), length, arm)
