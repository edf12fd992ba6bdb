"""Areas of one value that are not the scene's own: saturation, and padding.

A dark background or a drawn shape is constant too. What gives the bad ones away is their rim: the
picture is cut off there, abruptly and with its noise. Each function takes one channel of a frame.
"""

import itertools
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array

_FULL_SCALES = (1023, 4095, 16383, 65535)  # a camera saturates at these; nothing pads with them
_CORNERS: list[Any] = [
    (..., *box) for box in itertools.product((slice(-1), slice(1, None)), repeat=2)
]


def in_squares(mask: Array) -> Array:
    """Return the part of a mask that is covered by squares of 2×2 in its last two axes."""
    full = np.logical_and.reduce([mask[corner] for corner in _CORNERS])
    covered = np.zeros_like(mask)
    for corner in _CORNERS:
        covered[corner] |= full
    return covered


def saturated(values: Array) -> Array | None:
    """Return the areas at the brightest value, if the picture is clipped there."""
    if values.ndim < 2 or min(values.shape[-2:]) < 4:
        return None
    if not (known := is_known(values)).any():
        return None
    at_top = values == (top := values[known].max())
    if (count := np.count_nonzero(at_top)) < 4 or not (area := in_squares(at_top)).any():
        return None
    rest = values[~at_top & known]
    if not len(rest) or count <= 3 * np.count_nonzero(rest == rest.max()):
        return None  # the top of a smooth hill is no more common than the level below it
    first, second = (ring & ~at_top for ring in _rings(values, area, 2))
    if not first.any() or not _is_noisy(values, second):
        return None
    contrast = float(top) - float(rest.min())
    return area if float(top) - np.median(values[first]) > 0.002 * contrast else None


def padding(values: Array) -> Array | None:
    """Return the constant area at the border, such as deskewing and registration leave."""
    if values.ndim < 2 or min(values.shape[-2:]) < 8:
        return None
    sides = [(*[slice(None)] * axis, end) for axis in range(values.ndim) for end in (0, -1)]
    border = np.concatenate([values[side].ravel() for side in sides])
    distinct, counts = np.unique(border[is_known(border)], return_counts=True)
    if not len(counts) or counts.max() < max(8, 0.02 * len(border)):
        return None
    value = distinct[counts.argmax()]
    if value in _FULL_SCALES and not (values > value).any():
        return None
    same = values == value
    core = ndimage.minimum_filter(same, 3, axes=(-2, -1))
    for side in sides[-4:]:  # a shift of one pixel leaves a single line
        core[side] |= same[side].all(axis=-1, keepdims=True)
    parts, _ = ndimage.label(same)
    touching = np.concatenate([parts[side].ravel() for side in sides])
    area = np.isin(parts, np.intersect1d(touching, parts[core]))
    rings = _rings(values, area, 4)
    if not all(ring.any() for ring in rings) or not _is_noisy(values, rings[3]):
        return None
    heights = [np.abs(values[ring] - np.float64(value)) for ring in rings]
    near, far = (np.quantile(heights[k], 0.25) for k in (1, 3))
    grey_level = np.diff(np.unique(np.concatenate([[0], *heights]))).min(initial=np.inf)
    if near <= max(0.7 * far, 2.5 * grey_level) or np.mean(heights[0] == 0) > 0.25:
        return None
    # Interpolation mixes the padding into the first pixels beside it.
    return area | rings[0] if heights[0].mean() < 0.85 * heights[1].mean() else area


def _rings(values: Array, area: Array, count: int) -> list[Array]:
    """Return the known pixels that are 1, 2 and so on away from an area."""
    rings, known = [], is_known(values)
    for _ in range(count):
        inner, area = area, ndimage.maximum_filter(area, 3)
        rings.append(area & ~inner & known)
    return rings


def _is_noisy(values: Array, where: Array) -> bool:
    """Whether most of some pixels lie off the line between their neighbours, along both axes."""
    *rest, rows, columns = (k[:: len(k) // 4096 + 1] for k in np.nonzero(where[..., 1:-1, 1:-1]))
    if not len(rows):
        return False

    def at(down: int, across: int) -> Array:
        return values[(*rest, rows + 1 + down, columns + 1 + across)].astype(float)

    bends = np.minimum(
        *(np.abs(at(*k) + at(-k[0], -k[1]) - 2 * at(0, 0)) for k in ((0, 1), (1, 0)))
    )
    return bool(np.mean(bends > 1e-6 * np.abs(at(0, 0))) > 0.3)
