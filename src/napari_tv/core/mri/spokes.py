"""Radial and spiral trajectories, turned by the golden angle."""

import math
from collections.abc import Sequence

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri.sampling import check_rate

TRAJECTORIES = {"golden_angle": "Golden-angle spokes", "spiral": "Spiral"}
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_ARMS = 21  # of a spiral; set by hand


def sampling_trajectory(
    shape: Sequence[int], rate: float, *, pattern: str = "golden_angle", frames: int | None = None
) -> Array:
    """Return points of k-space for `reconstruct`, as (spoke or arm, sample, 2).

    Parameters
    ----------
    shape
        That of the image's plane.
    rate
        The share of the readout that full sampling would take: π/2 spokes for each pixel of the
        longer side, or turns that are one cell apart. Along each, samples are half a cell apart.
    pattern
        ``"golden_angle"`` for spokes, or ``"spiral"`` for arms that are dense at the centre.
    frames
        Add an axis of frames in front. Each frame goes on turning from where the last one ended.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.sampling_trajectory((64, 64), 0.25).shape
    (25, 128, 2)
    """
    if np.shape(shape) != (2,):
        template = "{@shape} is {value!r}; give the two sides of a plane, such as (128, 128)."
        raise InputError(Message(template, value=shape))
    sides = np.array([checks.whole("shape", side) for side in shape])
    check_rate(rate)
    frame_count = 1 if frames is None else checks.whole("frames", frames)
    size = int(sides.max())
    checks.memory("shape", 200.0 * frame_count * rate * size**2, "Give a smaller one.")
    if checks.choice("pattern", pattern, TRAJECTORIES) == "spiral":
        # Few arms alias into vortices. An even number would measure a real image twice over.
        arms = min(_MOST_ARMS, int(rate * size) | 1)
        line = _arm(size, arms, rate * math.pi * size**2 / 4 / arms)
        turns: Array = (np.arange(arms) + _GOLDEN * np.arange(frame_count)[:, None]) / arms
    else:
        line = np.arange(-size, size) / (2.0 * size)
        spokes = max(1, round(rate * size * math.pi / 2))
        turns = _GOLDEN / 2 * np.arange(frame_count * spokes).reshape(frame_count, spokes)
    # One line in the complex plane, turned for each frame and each spoke or arm.
    points = np.exp(2j * np.pi * turns)[..., None] * line
    points = np.stack([points.imag, points.real], axis=-1) * sides
    return points[0] if frames is None else points


def _arm(size: int, arms: int, length: float) -> Array:
    """Return one of a spiral's `arms`, `length` cells long, as complex points out to 1/2.

    `size` is the image's side. The points are half a cell apart.

    At a share r of the way out, neighbouring turns are ``1 + (spread · r)²`` cells apart.
    """
    outward = np.linspace(0, 1, 64 * size)

    def curve(spread: float) -> tuple[Array, Array]:
        """Return an arm's points, and the length in cells from the centre to each."""
        arm = outward / 2 * np.exp(1j * np.pi * size / arms * np.arctan(spread * outward) / spread)
        return arm, np.concatenate([[0], np.cumsum(np.abs(np.diff(arm)))]) * size

    spreads = np.geomspace(1e3, 1e-2, 60)
    lengths = [curve(spread)[1][-1] for spread in spreads]
    arm, arc_length = curve(float(np.interp(length, lengths, spreads)))
    return np.interp(np.arange(0, arc_length[-1], 0.5), arc_length, arm)
