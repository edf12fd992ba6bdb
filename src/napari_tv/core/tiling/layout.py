"""The size of the tiles, given the halo that is solved around each and thrown away."""

import math
from collections.abc import Sequence

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.runtime import threads
from napari_tv.core.tasks.windows import LEAST_HALO

Tile = int | Sequence[int] | str  # a side, one for each spatial axis, or "auto"
_FRAMES = 64  # in a tile whose sides alone are given
_GROUPED_PIXELS = 2**19  # small frames are put together into tiles of up to so many


def choose(
    axes: Axes,
    tile: Tile,
    halo: list[int],
    bytes_per_sample: float,
    budget: float,
    grain: Shape | None = None,
) -> tuple[Shape, Shape]:
    """Return the tile and the halo along every axis, for a solve of about `budget` bytes.

    A `grain` is the block in which a series is solved, with time first. A tile is then one block
    long in time, and a whole number of blocks wide.
    """
    sides = np.array([axes.shape[axis] for axis in axes.solved])
    if grain:
        sides[0] = grain[0]
    rim = np.minimum(halo, sides)
    if isinstance(tile, str):
        checks.choice("tile", tile, ["auto"])
        bytes_per_pixel = bytes_per_sample * math.prod(axes.shape[axis] for axis in axes.channel)
        rim = _affordable_halo(halo, sides, bytes_per_pixel)
        uncut = 1 if grain else 0  # leading axes that are not cut
        pixels = budget / bytes_per_pixel / np.prod(sides[:uncut])
        core = np.append(sides[:uncut], _even_tile(sides[uncut:], rim[uncut:], pixels))
    else:
        core = _given_tile(tile, axes, sides)
    if grain:
        core = np.minimum(-(-core // grain) * grain, sides)  # rounded up to whole blocks
    return _along_every_axis(axes, core, rim)


def _affordable_halo(halo: list[int], sides: Array, bytes_per_pixel: float) -> Array:
    """Return the halo, narrowed with a warning until a tile as wide as it fits in memory.

    With a halo on either side, such a tile is three halos wide. Every processor core must be able
    to solve one, in half of the free memory between them.
    """
    wanted = rim = np.minimum(halo, sides)
    pixels = checks.free_memory() / threads.cores() / 2 / bytes_per_pixel
    while np.prod(np.minimum(sides, 3 * rim), dtype=float) > pixels and rim.max() > LEAST_HALO:
        rim = rim * 7 // 8
    if (rim < wanted).any():
        warn(
            InputWarning(
                f"A halo of {halo} is needed, but only {rim.tolist()} fits in memory, "
                "so seams may show. Lower the weight, or use a machine with more memory."
            )
        )
    return rim


def _even_tile(sides: Array, rim: Array, pixels: float) -> Array:
    """Cut the longest side until a tile with its rim has at most so many pixels.

    No side gets shorter than its rim. Sides are multiples of a power of two, so they halve well.
    """
    unit = 128 if len(sides) < 3 else 16
    counts = np.ones(len(sides), int)
    core = sides.copy()
    while np.prod(window := np.minimum(core + 2 * rim, sides), dtype=float) > pixels:
        can_shrink = core > np.maximum(rim, unit)
        if not can_shrink.any():
            break
        axis = np.argmax(window * can_shrink)
        counts[axis] += 1
        core[axis] = min(sides[axis], -(-sides[axis] // (counts[axis] * unit)) * unit)
    return core


def _given_tile(tile: int | Sequence[int], axes: Axes, sides: Array) -> Array:
    """Check the user's tile, and return its length along each of the axes that are solved.

    For a series, one size for each spatial axis gets `_FRAMES` frames in front. No length is more
    than the image's `sides`.
    """
    if axes.time and np.shape(tile) == (len(axes.space),):
        tile = [_FRAMES, *np.ravel(tile)]
    if np.ndim(tile) and np.shape(tile) != sides.shape:
        raise InputError(
            f"tile is {tile!r}; give one size, or one for each of {len(sides)} spatial axes."
        )
    lengths = np.broadcast_to(tile, len(sides)).tolist()
    return np.minimum([checks.whole("tile", length) for length in lengths], sides)


def _along_every_axis(axes: Axes, core: Array, rim: Array) -> tuple[Shape, Shape]:
    """Return a tile and its halo, given along the solved axes, for all axes of the array.

    A tile holds all colours, and one index of each batch axis but the last. Neither has a halo.
    """
    sizes, rims = [1] * len(axes.shape), [0] * len(axes.shape)
    for axis, size, depth in zip(axes.solved, core.tolist(), rim.tolist(), strict=True):
        sizes[axis], rims[axis] = size, depth
    for axis in axes.channel:
        sizes[axis] = axes.shape[axis]
    for axis in axes.batch[-1:]:  # small frames go together, or the graph would be all overhead
        sizes[axis] = int(np.clip(_GROUPED_PIXELS // np.prod(core), 1, axes.shape[axis]))
    return tuple(sizes), tuple(rims)


def cores_along(size: int, tile: int) -> list[slice]:
    """Return the tiles along one axis."""
    return [slice(start, min(start + tile, size)) for start in range(0, size, tile)]


def widened(core: slice, halo: int, size: int) -> slice:
    """Return a tile with its halo, along one axis."""
    return slice(max(0, core.start - halo), min(size, core.stop + halo))
