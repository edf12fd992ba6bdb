"""How far neighbours share their noise, and how much of the finest detail is noise at all.

Both come from a variogram: the energy of fourth differences between samples that are 1, 2, 3 and 4
apart. Slopes and bends add nothing to it. Noise adds the same at every distance beyond its reach,
whatever its distribution, while edges and texture add more with each step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.selection import patches

_NEAR, _FAR = (1, 2, 3, 4), (3, 6, 12)  # distances
_SECOND_DIFFERENCE = (1, -2, 1)
_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)
_BLOCK = 256  # samples

# These limits were set by hand. benchmarks/unforeseen.py measures what the choice loses.
_SHARED = 1.2  # noise is shared if the energy rises so much in three of four blocks
_OPPOSED = 0.92  # and opposed, as after sharpening, if it falls so far in half of them
_EVENLY = 1.6  # the calmer quarter of the blocks is within this factor of the typical one
_CALM = 0.75  # of the blocks
_LEVELS_OFF = 1.35  # over twice the distance; edges and texture would double it


class Grain(NamedTuple):
    """What the variogram says of an image's finest detail.

    Attributes
    ----------
    radii
        Along each axis, how many samples on either side depend on the noise of the middle one.
    is_shared
        Whether neighbours have alike noise along any axis, and not opposite or independent noise.
    variance, noise_share
        What cannot be predicted from beyond those radii, and the share of it that is noise.
    """

    radii: Shape
    is_shared: bool
    variance: float
    noise_share: float


def grain_of(sample: Array, axes: Sequence[int]) -> Grain | None:
    """Return the grain of (patch, channel, *box) along some of its axes; NaN is left out.

    The radii are for all axes of the box. Return None if no axis is long enough to tell.
    """
    radii = [0] * sample.ndim
    is_shared = False
    beyond_reach = []  # for each axis, the blocks' energies at the first two distances there
    for axis in axes:
        energies = _block_energies(sample, axis, _FOURTH_DIFFERENCE, _NEAR)
        if energies is None:
            continue
        rises = energies[1:] / energies[:-1]
        shared = np.quantile(rises, 0.25, axis=1) > _SHARED
        opposed = np.median(rises, axis=1) < _OPPOSED
        radius = 0
        while radius < len(rises) - 1 and (shared[radius] or opposed[radius]):
            radius += 1
        radii[axis] = radius
        is_shared |= bool(radius and shared[0])
        beyond_reach.append(energies[radius : radius + 2])
    if not beyond_reach:
        return None

    # A few stars or edges need not count where holes are small, since a result shows them.
    calm_share = 1.0 if is_shared else _CALM
    nearer, farther = np.transpose([_calm_mean(pair, calm_share) for pair in beyond_reach])
    # Detail adds about as much at the first distance as it adds more at the next.
    noise_shares = np.clip(1 - (farther - nearer) / nearer, 0, 1)
    return Grain(tuple(radii[2:]), is_shared, float(nearer.mean()), float(noise_shares.mean()))


def _calm_mean(energies: Array, share: float) -> Array:
    """Return the mean of (distance, block) over the calmest `share` of the blocks."""
    greatest = energies.max(axis=0)
    return energies[:, greatest <= np.quantile(greatest, share)].mean(axis=1)


def sill_of(sample: Array, axes: Sequence[int]) -> float | None:
    """Return the variance of blotches that lie on an otherwise even scene, if there are any.

    They are too wide for `grain_of`. But the variogram of a typical block levels off beyond their
    width, and that of a scene goes on rising.
    """
    sills = []
    for axis in axes:
        energies = _block_energies(sample, axis, _SECOND_DIFFERENCE, _FAR)
        if energies is None or len(energies) < len(_FAR):
            continue
        near, middle, far = np.median(energies, axis=1)
        are_wide = middle > _SHARED * near
        are_everywhere = _EVENLY * np.quantile(energies[-1], 0.25) > far
        if not (are_wide and are_everywhere) or far > _LEVELS_OFF * middle:
            return None
        sills.append(far)
    return float(np.mean(sills)) if sills else None


def _block_energies(
    sample: Array, axis: int, difference: Sequence[int], distances: Sequence[int]
) -> Array | None:
    """Return the variogram along an axis, as (distance, block), at the distances that fit into it.

    White noise gives its variance. Return None without two distances and one block that varies.
    """
    length, half = sample.shape[axis], len(difference) // 2
    distances = [distance for distance in distances if 2 * half * distance < length]
    if len(distances) < 2:
        return None
    rows = np.moveaxis(sample, axis, -1)
    margin = half * distances[-1]
    energies = []
    for distance in distances:
        total = np.zeros_like(rows[..., margin:-margin])
        for tap, factor in enumerate(difference, -half):
            start = margin + tap * distance
            total += factor * rows[..., start : start + length - 2 * margin]
        energies.append(_block_energy(total))
    stacked = np.array(energies, float) / np.sum(np.square(difference))
    usable = (stacked > 0).all(axis=0)
    return stacked[:, usable] if usable.any() else None


def _block_energy(differences: Array) -> Array:
    """Return the mean square in each block of (patch, channel, *box); 0 if most of it is NaN."""
    sides = patches.sides_of(differences.shape[2:], _BLOCK)
    known = np.isfinite(differences)
    if known.all():
        return patches.block_means(differences**2, sides).ravel()
    known_share = patches.block_means(known.astype(np.float32), sides).ravel()
    energy = patches.block_means(np.where(known, differences, 0) ** 2, sides).ravel()
    return np.where(known_share > 0.5, energy / np.maximum(known_share, 0.5), 0)
