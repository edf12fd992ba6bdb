"""A point-spread function from an image of beads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, spatial

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.psf import measured

# The thresholds in this file were set by hand.
_REACH = 4  # of the box around a bead, in full widths at half maximum
_MOST_PEAKS = 2000  # only so many of the brightest are looked at
_ISOLATED = 1.25  # the least distance to the next bead, in reaches of the box
_CLUMP = 1.6  # a peak this many times the median's height is several beads
_SATURATED = 0.95  # of the level at which the image is clipped
_FAINT = 0.35  # of a peak; what is fainter may be one of its side lobes
_MEDIAN_OF_NORMAL = 0.675  # the median of |x| for normal noise with σ = 1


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
    values, spacing = _checked(image, spacing)
    values -= np.median(values)
    # The median takes away hot pixels.
    smooth = ndimage.gaussian_filter(ndimage.median_filter(values, 3, axes=(-2, -1)), 1)
    peaks, widths = _peaks(smooth)
    reach = np.minimum(np.ceil(_REACH * widths), (np.array(values.shape) - 1) // 2).astype(int)
    boxes = _usable_boxes(values, smooth, peaks, reach, widths)

    # Each sample is divided by the brightness of only those beads whose boxes hold it.
    present = np.isfinite(boxes)
    brightness = np.array([box[tuple(reach)] for box in boxes]).reshape(-1, *[1] * values.ndim)
    mean = np.nansum(boxes, axis=0) / np.maximum((present * brightness).sum(axis=0), 1e-30)
    mean_widths = measured.widths(mean, spacing, reach)
    psf = measured.normalised(mean * _where_lit(mean))
    return Beads(psf, len(boxes), len(peaks), tuple(mean_widths.tolist()))


def _checked(
    image: ArrayLike, spacing: Sequence[float] | None
) -> tuple[Array, Sequence[float] | None]:
    """Return a copy of an image of beads, and its spacing. A stack of one plane becomes a plane."""
    values = np.array(checks.lazy_array("image", image)[...], np.float32)
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
        spacing = None if spacing is None else spacing[-2:]
    if values.ndim not in (2, 3) or min(values.shape) < 3 or not np.isfinite(values).all():
        raise InputError(
            f"The beads have shape {values.shape}; give one plane or stack, without NaN."
        )
    if spacing is not None and np.shape(spacing) != (values.ndim,):
        template = "{@spacing} is {value!r}; give {count} numbers, as the beads have axes."
        raise InputError(Message(template, value=spacing, count=values.ndim))
    return values, spacing


def _usable_boxes(
    values: Array, smooth: Array, peaks: Array, reach: Array, widths: Array
) -> list[Array]:
    """Return the aligned box of each bead that is whole, isolated, single and not saturated.

    If there is none, the error says how many failed for what cause.
    """
    inside = _clear_of_sides(peaks, values.shape, reach, widths)
    distances, _ = spatial.KDTree(peaks / reach).query(peaks / reach, 2, p=np.inf)
    usable = inside & (distances[:, 1] > _ISOLATED)  # the nearest of all is the bead itself
    rejected = {"too near a side": np.sum(~inside), "too near another": np.sum(inside & ~usable)}
    if usable.any():
        heights = smooth[tuple(peaks.T)]
        usable &= heights < _CLUMP * np.median(heights[usable])
    boxes = [_aligned(values, smooth, peak, reach, widths) for peak in peaks[usable]]
    top = values.max()
    is_clipped = np.count_nonzero(values == top) > 3 * len(peaks) ** 0.5 + 5  # more than chance
    if is_clipped:
        rejected["saturated"] = np.sum([np.nanmax(box) >= _SATURATED * top for box in boxes])
        boxes = [box for box in boxes if np.nanmax(box) < _SATURATED * top]
    if not boxes:
        causes = ", ".join(f"{count} {cause}" for cause, count in rejected.items() if count)
        raise InputError(f"No bead can be used: of {len(peaks)} found, {causes}.")
    return boxes


def _clear_of_sides(peaks: Array, shape: Shape, reach: Array, widths: Array) -> Array:
    """Return which beads are far enough from the image's sides.

    What a side cuts off a box comes from the other beads. Along z that is usual, so a bead's
    width is margin enough. In the plane the whole box must fit, unless no bead's does.
    """
    strict = np.minimum(reach, np.r_[widths[:-2], reach[-2:]])
    lenient = np.minimum(reach, widths)
    for margin in (strict, lenient):
        inside = ((peaks >= np.ceil(margin)) & (peaks < shape - np.ceil(margin))).all(axis=1)
        if inside.any():
            break
    return np.asarray(inside)


def _peaks(smooth: Array) -> tuple[Array, Array]:
    """Return the beads' places as (bead, axis), brightest first, and their typical widths.

    A bead is a local maximum of the smoothed image above ten times the noise, and above a tenth
    of the brightest. The widths are full widths at half maximum, in pixels.
    """
    threshold = max(10 * np.median(np.abs(smooth)) / _MEDIAN_OF_NORMAL, 0.1 * smooth.max())
    places = np.argwhere((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > threshold))
    if not len(places):
        raise InputError("No beads were found; give an image of bright points on a dark ground.")
    places = places[np.argsort(-smooth[tuple(places.T)], kind="stable")[:_MOST_PEAKS]]
    brightest = places[smooth[tuple(places.T)] > _FAINT * smooth.max()][:20]
    widths = np.median([measured.widths(smooth, peak=place) for place in brightest], axis=0)
    # A fainter peak within a bead's width is part of that bead, and so is a far fainter lobe.
    pairs = spatial.KDTree(places / widths).query_pairs(_REACH, p=np.inf, output_type="ndarray")
    brighter = places[pairs[:, 0]]
    fainter = places[pairs[:, 1]]
    is_near = (np.abs(brighter - fainter) <= widths).all(axis=1)
    is_lobe = smooth[tuple(fainter.T)] < _FAINT * smooth[tuple(brighter.T)]
    return np.delete(places, pairs[is_near | is_lobe, 1], axis=0), widths


def _aligned(values: Array, smooth: Array, peak: Array, reach: Array, widths: Array) -> Array:
    """Return the box around a bead's centre of mass, with NaN beyond the image."""

    def around_peak(radii: Array) -> tuple[slice, ...]:
        return tuple(slice(max(at - r, 0), at + r + 1) for at, r in zip(peak, radii, strict=True))

    core = around_peak(np.ceil(widths).astype(int))
    box = around_peak(reach + 2)  # with a rim for the cubic interpolation
    above_half = (smooth[core] - smooth[tuple(peak)] / 2).clip(0)
    core_in_box = [inner.start - outer.start for inner, outer in zip(core, box, strict=True)]
    centre = np.add(ndimage.center_of_mass(above_half), core_in_box)
    shape = tuple(2 * reach + 1)
    return ndimage.affine_transform(
        values[box], np.eye(len(peak)), centre - reach, shape, cval=np.nan
    )


def _where_lit(mean: Array) -> Array:
    """Return where the mean bead stands above its noise.

    Clipping the noise elsewhere at 0 would make a new background.
    """
    scatter = np.median(np.abs(np.diff(mean))) / 0.954  # √2 · 0.675, for a difference of two
    return (ndimage.uniform_filter(mean, 3) > scatter / 2) & (mean > 0)
