"""A point-spread function from an image of beads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, spatial

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.psf import measured

_REACH = 4  # of the box around a bead, in full widths at half maximum
_MOST = 2000


class Beads(NamedTuple):
    """The mean of the isolated beads.

    Attributes
    ----------
    psf
        Centred, and with a sum of 1.
    used, found
        How many beads went into it, and how many there are.
    widths
        Its full width at half maximum along each axis, in the unit of ``spacing`` or in pixels.
    """

    psf: Array
    used: int
    found: int
    widths: tuple[float, ...]

    def __str__(self) -> str:
        widths = " × ".join(f"{width:.3g}" for width in self.widths)
        return f"Averaged {self.used} of {self.found} beads; full width at half maximum {widths}"


def from_beads(image: ArrayLike, *, spacing: Sequence[float] | None = None) -> Beads:
    """Find the isolated beads of a plane or a stack, align them within a pixel, and average them.

    Those near another or near a side are left out, and so are clumps and saturated ones.
    """
    values = np.array(checks.lazy_array("image", image)[...], np.float32)
    if values.ndim == 3 and len(values) == 1:
        values, spacing = values[0], None if spacing is None else spacing[-2:]
    if values.ndim not in (2, 3) or min(values.shape) < 3 or not np.isfinite(values).all():
        raise InputError(
            f"The beads have shape {values.shape}; give one plane or stack, without NaN."
        )
    if spacing is not None and np.shape(spacing) != (values.ndim,):
        raise InputError(
            f"spacing is {spacing!r}; give {values.ndim} numbers, as the beads have axes."
        )
    values -= np.median(values)
    # The median takes away hot pixels.
    smooth = ndimage.gaussian_filter(ndimage.median_filter(values, 3, axes=(-2, -1)), 1)
    peaks, widths = _peaks(smooth)
    reach = np.minimum(np.ceil(_REACH * widths), (np.array(values.shape) - 1) // 2).astype(int)
    # What a side cuts off a box comes from the other beads. Along z that is usual.
    for margin in (np.minimum(reach, np.r_[widths[:-2], reach[-2:]]), np.minimum(reach, widths)):
        inside = ((peaks >= np.ceil(margin)) & (peaks < values.shape - np.ceil(margin))).all(axis=1)
        if inside.any():
            break
    nearest = spatial.KDTree(peaks / reach).query(peaks / reach, 2, p=np.inf)[0][:, 1]
    heights, chosen = smooth[tuple(peaks.T)], inside & (nearest > 1.25)
    failed = {"too near a side": np.sum(~inside), "too near another": np.sum(inside & ~chosen)}
    if chosen.any():
        chosen &= heights < 1.6 * np.median(heights[chosen])
    boxes = [_aligned(values, smooth, peak, reach, widths) for peak in peaks[chosen]]
    top = values.max()
    if np.count_nonzero(values == top) > 3 * len(peaks) ** 0.5 + 5:
        failed["saturated"] = np.sum([np.nanmax(box) >= 0.95 * top for box in boxes])
        boxes = [box for box in boxes if np.nanmax(box) < 0.95 * top]
    if not boxes:
        causes = ", ".join(f"{count} {cause}" for cause, count in failed.items() if count)
        raise InputError(f"No bead can be used: of {len(peaks)} found, {causes}.")
    present = np.isfinite(boxes)
    light = np.array([box[tuple(reach)] for box in boxes]).reshape(-1, *[1] * values.ndim)
    mean = np.nansum(boxes, axis=0) / np.maximum((present * light).sum(axis=0), 1e-30)
    sizes = measured.widths(mean, spacing, reach)
    psf = measured.normalised(mean * _where_lit(mean))
    return Beads(psf, len(boxes), len(peaks), tuple(sizes.tolist()))


def _peaks(smooth: Array) -> tuple[Array, Array]:
    """Return the beads' places, and their typical widths."""
    least = max(10 * np.median(np.abs(smooth)) / 0.675, 0.1 * smooth.max())
    places = np.argwhere((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > least))
    if not len(places):
        raise InputError("No beads were found; give an image of bright points on a dark ground.")
    places = places[np.argsort(-smooth[tuple(places.T)], kind="stable")[:_MOST]]
    brightest = places[smooth[tuple(places.T)] > 0.35 * smooth.max()][:20]
    widths = np.median([measured.widths(smooth, peak=place) for place in brightest], axis=0)
    # A fainter peak within a bead's width is part of that bead, and so is a far fainter lobe.
    pairs = spatial.KDTree(places / widths).query_pairs(_REACH, p=np.inf, output_type="ndarray")
    first, second = places[pairs[:, 0]], places[pairs[:, 1]]
    is_near = (np.abs(first - second) <= widths).all(axis=1)
    is_lobe = smooth[tuple(second.T)] < 0.35 * smooth[tuple(first.T)]
    return np.delete(places, pairs[is_near | is_lobe, 1], axis=0), widths


def _aligned(values: Array, smooth: Array, peak: Array, reach: Array, widths: Array) -> Array:
    """Return the box around a bead's centre of mass, with NaN beyond the image."""
    core, box = (
        tuple(slice(max(p - r, 0), p + r + 1) for p, r in zip(peak, around, strict=True))
        for around in (np.ceil(widths).astype(int), reach + 2)
    )
    bright = (smooth[core] - smooth[tuple(peak)] / 2).clip(0)
    centre = np.add(
        ndimage.center_of_mass(bright), [a.start - b.start for a, b in zip(core, box, strict=True)]
    )
    shape = tuple(2 * reach + 1)
    return ndimage.affine_transform(
        values[box], np.eye(len(peak)), centre - reach, shape, cval=np.nan
    )


def _where_lit(mean: Array) -> Array:
    """Return where there is light. Clipping the noise elsewhere would make a new background."""
    scatter = np.median(np.abs(np.diff(mean))) / 0.954
    return (ndimage.uniform_filter(mean, 3) > scatter / 2) & (mean > 0)
