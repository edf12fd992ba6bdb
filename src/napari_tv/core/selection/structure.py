"""Which patches to sample from an image: those with structure, or those of every brightness."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.types import Array
from napari_tv.core.operators import binning
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection import patches
from napari_tv.core.selection.patches import Place

# These are set by hand.
_SAMPLE_PIXELS = 2**20  # over which the brightnesses are spanned
_SEARCHED_PIXELS = 2**26
_MOST_SEARCHED = 2048  # patches, for their structures
_COVER = 1.25  # the patches that are searched overlap, so that no structure is only at their rims
_STANDS_OUT, _SURELY_LIT = 4, 7  # times the noise
_SPOT = 5  # pixels across


def with_structure(
    frames: Frames, sides: Sequence[int], count: int, variance_at: Callable[[Array], Array | float]
) -> list[Place]:
    """Draw `count` boxes of some `sides` in proportion to their detail; so one may come often.

    `variance_at` gives the noise's variance at some brightnesses; detail within it does not count.
    There are no boxes if no sample is known.
    """
    counts = [
        1 if side == size else math.ceil(_COVER * size / side)
        for size, side in zip(frames.shape, sides, strict=True)
    ]
    searched = patches.spread(frames, list(sides), counts, _MOST_SEARCHED)
    details = np.array([_detail(frames.channels_of(*place), variance_at) for place in searched])
    order = np.argsort(details, kind="stable")[: np.count_nonzero(np.isfinite(details))]
    if not len(order):
        return []
    cumulative = np.cumsum(details[order])
    draws = (np.arange(count) + 0.5) / count * cumulative[-1]
    return [searched[index] for index in order[np.searchsorted(cumulative, draws)]]


def _detail(values: Array, variance_at: Callable[[Array], Array | float]) -> float:
    """Return how far the bins of a patch stand out from their neighbours, beyond the noise.

    It is a sum of squares, and NaN for a patch without a known sample.
    """
    checkpoint()
    known = is_known(values)
    if not known.any():
        return math.nan
    pixels = binning.summed(known)
    means = binning.summed(np.where(known, values, 0)) / np.maximum(pixels, 1)
    plane = tuple(range(1, values.ndim))[-2:]
    totals, counts = (ndimage.uniform_filter(x, 3, axes=plane) for x in (means * pixels, pixels))
    squares = (means - totals / np.maximum(counts, 0.1)).astype(float) ** 2 * pixels
    beyond_noise = np.maximum(squares - _STANDS_OUT**2 * variance_at(means), 0)
    return float(beyond_noise.sum() + 1e-5 * squares.sum())  # the second decides if all is faint


def has_light(sample: Array, background: float, variance: float) -> bool:
    """Whether any spot of (channel, *space) is clearly above a background with some `variance`."""
    plane = tuple(range(1, sample.ndim))[-2:]
    light = ndimage.uniform_filter(np.nan_to_num(sample - background), _SPOT, axes=plane)
    return bool(light.max() > _SURELY_LIT * math.sqrt(variance / _SPOT ** len(plane)))


class _Patch(NamedTuple):
    """A patch's place, and the mean and the maximum of its known samples."""

    place: Place
    mean: float
    peak: float


def from_dark_to_bright(frames: Frames) -> Array:
    """Return patches from dark to bright, and the one with the most prominent peak.

    They are (patch, channel, *space), with NaN where missing. Small frames are taken whole.
    """
    frame_pixels = math.prod(frames.shape)
    if frame_pixels <= _SAMPLE_PIXELS:
        places = patches.places(frames, _SEARCHED_PIXELS, _SAMPLE_PIXELS)
        count = max(2, _SAMPLE_PIXELS // frame_pixels)
    else:
        patch_pixels = 2**16 if len(frames.shape) < 3 else 2**18
        places = patches.places(frames, _SEARCHED_PIXELS, patch_pixels)
        count = _SAMPLE_PIXELS // patch_pixels
    chosen = _by_brightness(frames, places)
    if len(chosen) > count:
        most_prominent = max(chosen, key=lambda patch: patch.peak - patch.mean)
        chosen.remove(most_prominent)
        ranks = np.linspace(0, len(chosen) - 1, count - 1, dtype=int)
        chosen = [*(chosen[rank] for rank in ranks), most_prominent]
    return patches.cut(frames, [patch.place for patch in chosen])


def _by_brightness(frames: Frames, places: list[Place]) -> list[_Patch]:
    """Return the patches at some places from dark to bright, without those that are all missing."""
    measured = []
    for place in places:
        values = frames.channels_of(*place)
        known = values[is_known(values)]
        if len(known):
            measured.append(_Patch(place, float(known.mean(dtype=float)), float(known.max())))
    return sorted(measured, key=lambda patch: patch.mean)
