"""Areas of one value that are not the scene's own: saturation, and padding.

A dark background or a drawn shape is constant too. What gives the bad ones away is their rim: the
picture is cut off there, abruptly and with its noise. `saturated` and `padding` take one channel
of a frame. Highlights are the wider areas that a camera's tone curve has bent, in all colours.

The limits here are set by hand.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.frames import is_known
from napari_tv.core.arrays.types import Array

_FULL_SCALES = (1023, 4095, 16383, 65535)  # a camera saturates at these; nothing pads with them
_BLANK_SIDE = 9  # pixels
_HIGHLIGHT, _AROUND_HIGHLIGHTS = 0.95, 9  # of the range of values; a side
_LEAST_CLIPPED = 9  # pixels at the very brightest value
_MOST_HIGHLIGHTS = 0.4  # of the picture
# Indexed by these, an array gives each of the four corners of all its squares of 2×2.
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
    """Return a mask of the areas at the brightest value; None unless the image is clipped there."""
    if values.ndim < 2 or min(values.shape[-2:]) < 4:
        return None
    known = is_known(values)
    if not known.any():
        return None
    top = values[known].max()
    at_top = values == top
    count = np.count_nonzero(at_top)
    if count < 4:
        return None
    area = in_squares(at_top)
    if not area.any():
        return None

    below_top = values[~at_top & known]
    if not len(below_top) or count <= 3 * np.count_nonzero(below_top == below_top.max()):
        return None  # the top of a smooth hill is no more common than the level below it
    rim, beyond_rim = (ring & ~at_top for ring in _rings(values, area, 2))
    if not rim.any() or not _is_noisy(values, beyond_rim):
        return None
    drop = float(top) - np.median(values[rim])
    contrast = float(top) - float(below_top.min())
    return area if drop > 0.002 * contrast else None


def highlight_level(colours: Array) -> float:
    """Return the value above which a frame's pixels are bent or clipped; infinite if none are.

    Where a camera has clipped, its white is more common than the level below it. Compression frays
    those areas, so values a little below count too.
    """
    values = colours[is_known(colours)] if colours.dtype.kind == "f" else colours
    if not values.size:
        return math.inf
    low, high = float(values.min()), float(values.max())
    level = low + _HIGHLIGHT * (high - low)
    _, counts = np.unique(values[values > level], return_counts=True)
    is_clipped = len(counts) > 1 and counts[-1] >= max(_LEAST_CLIPPED, counts[-2])
    return level if is_clipped else math.inf


def highlights(colours: Array, level: float) -> Array:
    """Return a mask of the pixels that are above a `highlight_level` in any colour, with a rim.

    It is empty if they fill much of the picture, as paper or the sky does.
    """
    is_bright = np.logical_or.reduce(colours > level)
    if not is_bright.any():
        return is_bright
    with_rims = ndimage.maximum_filter(is_bright, _AROUND_HIGHLIGHTS)
    return with_rims & (with_rims.mean() < _MOST_HIGHLIGHTS)


def padding(values: Array) -> Array | None:
    """Return a mask of the constant area at the border, as deskewing and registration leave one.

    Without one, it is any patch that was blanked out, as for a scale bar. Return None if there is
    none, or if the picture fades into it as into a dark background.
    """
    if values.ndim < 2 or min(values.shape[-2:]) < 8:
        return None
    value = _border_value(values)
    area = None if value is None else _areas_at_border(values == value)
    if area is None or not area.any():
        value, area = 0, _blanked_patches(values)
    if area is None:
        return None
    rings = _rings(values, area, 4)
    if not all(ring.any() for ring in rings) or not _is_noisy(values, rings[3]):
        return None
    heights = [np.abs(values[ring] - np.float64(value)) for ring in rings]
    if not _rises_abruptly(heights):
        return None
    # Interpolation mixes the padding into the first pixels beside it.
    is_mixed = heights[0].mean() < 0.85 * heights[1].mean()
    return area | rings[0] if is_mixed else area


def _faces(ndim: int) -> list[tuple[slice | int, ...]]:
    """Return the indices of an array's first and last slice along each axis in turn."""
    return [(*[slice(None)] * axis, end) for axis in range(ndim) for end in (0, -1)]


def _border_value(values: Array) -> float | None:
    """Return the commonest value on an array's border; None if it is rare, or is saturation."""
    border = np.concatenate([values[face].ravel() for face in _faces(values.ndim)])
    distinct, counts = np.unique(border[is_known(border)], return_counts=True)
    if not len(counts) or counts.max() < max(8, 0.02 * len(border)):
        return None
    value = distinct[counts.argmax()]
    if value in _FULL_SCALES and not (values > value).any():
        return None
    return value


def _areas_at_border(mask: Array) -> Array:
    """Return a mask's connected parts that touch the border, and hold 3×3 pixels or a full edge."""
    faces = _faces(mask.ndim)
    solid = ndimage.minimum_filter(mask, 3, axes=(-2, -1))
    for edge in faces[-4:]:  # a shift of one pixel leaves a single line
        solid[edge] |= mask[edge].all(axis=-1, keepdims=True)
    labels, _ = ndimage.label(mask)
    at_border = np.concatenate([labels[face].ravel() for face in faces])
    return np.isin(labels, np.intersect1d(at_border, labels[solid]))


def _blanked_patches(values: Array) -> Array | None:
    """Return the zeros that are covered by large squares of zeros in the plane, if any are."""
    if values.size - np.count_nonzero(values) < _BLANK_SIDE**2:
        return None
    middles = ndimage.minimum_filter(values == 0, _BLANK_SIDE, axes=(-2, -1))
    return ndimage.maximum_filter(middles, _BLANK_SIDE, axes=(-2, -1)) if middles.any() else None


def _rises_abruptly(heights: list[Array]) -> bool:
    """Whether a picture stands at nearly its full height right beside a constant area.

    `heights` holds, for four rings around the area, each pixel's distance from the area's value.
    """
    near = np.quantile(heights[1], 0.25)
    far = np.quantile(heights[3], 0.25)
    grey_level = np.diff(np.unique(np.concatenate([[0], *heights]))).min(initial=np.inf)
    fades = near <= max(0.7 * far, 2.5 * grey_level)
    is_frayed = np.mean(heights[0] == 0) > 0.25
    return not (fades or is_frayed)


def _rings(values: Array, area: Array, count: int) -> list[Array]:
    """Return masks of the known pixels that are 1, 2, …, `count` pixels away from an area."""
    known = is_known(values)
    rings = []
    for _ in range(count):
        grown = ndimage.maximum_filter(area, 3)
        rings.append(grown & ~area & known)
        area = grown
    return rings


def _is_noisy(values: Array, mask: Array) -> bool:
    """Whether many pixels of a mask lie off the line between their neighbours, along both axes."""
    indices = np.nonzero(mask[..., 1:-1, 1:-1])
    stride = len(indices[0]) // 4096 + 1
    *planes, rows, columns = (index[::stride] for index in indices)
    if not len(rows):
        return False

    def neighbour(down: int, across: int) -> Array:
        return values[(*planes, rows + 1 + down, columns + 1 + across)].astype(float)

    centre = neighbour(0, 0)
    bend_across = np.abs(neighbour(0, 1) + neighbour(0, -1) - 2 * centre)
    bend_down = np.abs(neighbour(1, 0) + neighbour(-1, 0) - 2 * centre)
    is_off_line = np.minimum(bend_across, bend_down) > 1e-6 * np.abs(centre)
    return bool(np.mean(is_off_line) > 0.3)
