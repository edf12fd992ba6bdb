"""The size of the tiles, and of the halo that is solved around each and thrown away."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tv.core import checks, threads
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.frames import Axes
from napari_tv.core.types import Array, Box, Shape

LEAST_HALO = 12
_SEAM = 0.5 / 255  # the aim for a seam, over the image's range
_BLOCK = 4


def denoising_halo(weight: float, contrast: float, steps: Sequence[float], order: int) -> list[int]:
    """Return the halo along each spatial axis.

    A cut takes away a flux of at most `weight` a pixel. Spread over the depth of the halo, that
    moves a flat region by ``weight / halo``. Second-order models reach about twice as far.
    """
    depth = order * weight / (_SEAM * contrast) if contrast else 0.0
    return [max(LEAST_HALO, math.ceil(depth / step)) for step in steps]


def deblurring_halo(psf: Array, ndim: int) -> list[int]:
    """Return the halo along each spatial axis: a multiple of the PSF's standard deviation."""
    light = np.abs(psf).reshape((1,) * (ndim - psf.ndim) + psf.shape[-ndim:])
    halo = []
    for axis, size in enumerate(light.shape):
        profile = light.swapaxes(0, axis).reshape(size, -1).sum(axis=1) / light.sum()
        spread = math.sqrt(profile @ (np.arange(size) - size // 2) ** 2)
        halo.append(
            max(LEAST_HALO, size, math.ceil(min(64 * spread, 128) if ndim < 3 else 16 * spread))
        )
    return halo


def inpainting_halo(depth: int) -> int:
    """Return the halo for holes whose deepest pixel is this far from a known one."""
    return 32 + 4 * depth


def deepest(missing: Array, space: Sequence[int]) -> int:
    """Return about how far a missing pixel is from a known one at most; thin holes count as 0."""
    if not missing.any():
        return 0
    for axis in space:
        missing = np.logical_and.reduceat(missing, np.arange(0, missing.shape[axis], _BLOCK), axis)
    planes = np.moveaxis(missing, space, range(-len(space), 0))
    depths = [
        max(plane.shape) if plane.all() else ndimage.distance_transform_cdt(plane).max()
        for plane in planes.reshape(-1, *planes.shape[-len(space) :])
    ]
    return _BLOCK * int(max(depths))


def choose(
    axes: Axes, tile: Any, halo: list[int], bytes_per_sample: float, budget: float
) -> tuple[Shape, Shape]:
    """Return the tile and the halo along every axis, for a solve of about `budget` bytes."""
    sides = np.array([axes.shape[axis] for axis in axes.space])
    per_pixel = bytes_per_sample * math.prod(axes.shape[axis] for axis in axes.channel)
    rim = np.minimum(halo, sides)
    if isinstance(tile, str):
        checks.choice("tile", tile, ["auto"])
        room = checks.free_memory() / threads.cores() / 2 / per_pixel
        while np.prod(np.minimum(sides, 3 * rim), dtype=float) > room and rim.max() > LEAST_HALO:
            rim = rim * 7 // 8
        if (rim < np.minimum(halo, sides)).any():
            warn(
                InputWarning(
                    f"A halo of {halo} is needed, but only {rim.tolist()} fits in memory, "
                    "so seams may show. Lower the weight, or use a machine with more memory."
                )
            )
        core = _even(sides, rim, budget / per_pixel)
    else:
        if np.ndim(tile) and len(tile) != len(sides):
            raise InputError(
                f"tile is {tile!r}; give one size, or one for each of {len(sides)} spatial axes."
            )
        core = np.minimum(
            [checks.whole("tile", n) for n in np.broadcast_to(tile, len(sides)).tolist()], sides
        )
    sizes, rims = [1] * len(axes.shape), [0] * len(axes.shape)
    for axis, size, depth in zip(axes.space, core.tolist(), rim.tolist(), strict=True):
        sizes[axis], rims[axis] = size, depth
    for axis in axes.channel:
        sizes[axis] = axes.shape[axis]
    for axis in axes.batch[-1:]:  # small frames go together, or the graph would be all overhead
        sizes[axis] = int(np.clip(2**19 // np.prod(core), 1, axes.shape[axis]))
    return tuple(sizes), tuple(rims)


def _even(sides: Array, rim: Array, pixels: float) -> Array:
    """Cut the longest side until a tile fits, but not below its halo. Sizes halve well."""
    unit = 128 if len(sides) < 3 else 16
    counts, core = np.ones(len(sides), int), sides.copy()
    while np.prod(window := np.minimum(core + 2 * rim, sides), dtype=float) > pixels:
        if not (can := core > np.maximum(rim, unit)).any():
            break
        axis = np.argmax(window * can)
        counts[axis] += 1
        core[axis] = min(sides[axis], -(-sides[axis] // (counts[axis] * unit)) * unit)
    return core


def cores_along(size: int, tile: int) -> list[slice]:
    """Return the tiles along one axis."""
    return [slice(start, min(start + tile, size)) for start in range(0, size, tile)]


def widened(core: slice, halo: int, size: int) -> slice:
    """Return a tile with its halo, along one axis."""
    return slice(max(0, core.start - halo), min(size, core.stop + halo))


def boxes(shape: Shape, tile: Shape) -> Iterator[Box]:
    """Yield every tile."""
    return itertools.product(*map(cores_along, shape, tile))
