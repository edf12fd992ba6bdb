"""Checking and mending a measured point-spread function."""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import scipy  # its parts load on first use
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, InputWarning, warn
from napari_tv.core.message import Message

# The thresholds in this file were set by hand.
_FAINT = 1e-3  # of the peak; cleaning crops what is fainter
_SAME_PIXEL = 0.02  # pixel sizes within this share of each other count as equal
_NOTABLE_BACKGROUND = 0.05  # of the PSF's sum
_OFF_CENTRE = 2  # pixels


class Sizes(TypedDict, total=False):
    """What is known of the sizes of a PSF and its image: the options of `clean` and `problems`."""

    image_shape: Sequence[int]
    spacing: Sequence[float]
    image_spacing: Sequence[float]


def normalised(psf: object) -> Array:
    """Return a PSF as float64 with a sum of 1."""
    array = checks.lazy_array("psf", psf)
    if array.dtype.kind == "c":
        raise InputError(Message("{@psf} is complex; give its intensity, abs(psf)**2."))
    values = np.array(array, float)
    if not np.isfinite(values).all():
        raise InputError(Message("{@psf} has NaN or infinite values; replace them with 0."))
    if not values.any():
        raise InputError(Message("{@psf} is all zeros; give one with a positive sum."))
    if values.sum() <= 1e-9 * np.abs(values).sum():
        template = "{@psf} has a zero or negative sum ({total}); give one with a positive sum."
        raise InputError(Message(template, total=f"{values.sum():.3g}"))
    return values / values.sum()


def problems(
    psf: ArrayLike,
    *,
    image_shape: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    image_spacing: Sequence[float] | None = None,
) -> list[str]:
    """Return, in words, what `clean` would mend; it takes the same arguments."""
    values = normalised(psf)
    faults = []
    if _is_at_corner(values):
        faults.append("it is centred on the corner")
        values = np.fft.fftshift(values)
    level, _ = _background(values)
    if level * values.size > _NOTABLE_BACKGROUND:
        faults.append(f"{min(level * values.size, 1):.0%} of its sum is flat background")
    middle = np.array(values.shape) // 2
    peak = np.array(np.unravel_index(values.argmax(), values.shape))
    centre = _centre(values - level)
    if np.abs(centre - middle).max() > _OFF_CENTRE and _is_symmetric(values - level, centre):
        faults.append(f"it is off centre, at {tuple(peak.tolist())}")
    if image_shape is not None and (np.array(values.shape) > image_shape).any():
        faults.append(f"it is larger than the image: {values.shape} against {tuple(image_shape)}")
    if not np.allclose(_zoom(values, spacing, image_spacing), 1, rtol=_SAME_PIXEL):
        faults.append(
            f"its pixel size is {tuple(spacing or ())}, the image's {tuple(image_spacing or ())}"
        )
    return faults


def clean(
    psf: ArrayLike,
    *,
    image_shape: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    image_spacing: Sequence[float] | None = None,
) -> Array:
    """Return a measured PSF without its background, centred, cropped, and with a sum of 1.

    Parameters
    ----------
    psf
        As measured, in any units.
    image_shape
        The image's size along the PSF's axes. The result is no larger.
    spacing, image_spacing
        The pixel sizes of the PSF and of the image. Given both, it is resampled to the image's.
    """
    values = normalised(psf)
    values = np.fft.fftshift(values) if _is_at_corner(values) else values
    values = _without_background(values)
    return normalised(_resampled(values, _zoom(values, spacing, image_spacing), image_shape))


def _without_background(values: Array) -> Array:
    """Return a PSF less its flat background, and 0 wherever only noise is left."""
    level, scatter = _background(values)
    values = values - level
    if scatter:
        # Keep the light that hangs together with the peak; clipped noise would be a new background.
        islands, _ = ndimage.label(ndimage.uniform_filter(values, 3) > scatter)
        values = values * (islands == islands.ravel()[values.argmax()])
    return values.clip(0)


def _resampled(values: Array, zoom: Array, image_shape: Sequence[int] | None) -> Array:
    """Return a PSF magnified by `zoom` about its centre, and cropped to its light and the image."""
    centre = np.round(_centre(values))
    reach = np.abs(np.argwhere(values > _FAINT * values.max()) - centre).max(axis=0)
    reach = np.ceil(reach * zoom - 1e-6).astype(int)
    if image_shape is not None:
        reach = np.minimum(reach, (np.array(image_shape) - 1) // 2)
    # Averaged over the larger pixel, so that coarsening skips nothing. A box of width w has the
    # variance w²/12, and the PSF's own pixel supplies 1/12 of it.
    values = ndimage.gaussian_filter(values, np.sqrt((zoom**-2 - 1).clip(0) / 12), mode="constant")
    shape = tuple(2 * reach + 1)
    return ndimage.affine_transform(
        values, np.diag(1 / zoom), centre - reach / zoom, shape, order=1, mode="grid-constant"
    )


def prepared(psf: Array, sizes: Sizes, *, clean_it: bool) -> Array:
    """Return the PSF cleaned, or else warn of its pixel size, which `deblur` cannot see."""
    if clean_it:
        return clean(psf, **sizes)
    zoom = _zoom(psf, sizes.get("spacing"), sizes.get("image_spacing"))
    if not np.allclose(zoom, 1, rtol=_SAME_PIXEL):
        other_pixel_size = problems(psf, **sizes)[-1]
        warn(InputWarning(f"Check the PSF: {other_pixel_size}. Cleaning resamples it."))
    return psf


def widths(values: Array, sides: Sequence[float] | None = None, peak: Array | None = None) -> Array:
    """Return the full width at half maximum along each axis through a peak, by default the top."""
    peak = np.array(np.unravel_index(values.argmax(), values.shape)) if peak is None else peak
    full_widths = np.zeros(values.ndim)
    for axis in range(values.ndim):
        line = values[(*peak[:axis], slice(None), *peak[axis + 1 :])] / values[tuple(peak)]
        for outward in (line[peak[axis] :], line[peak[axis] :: -1]):
            profile = np.append(outward, 0)  # so that it falls below a half somewhere
            first_below = int(np.argmax(profile < 0.5))
            full_widths[axis] += first_below - (0.5 - profile[first_below]) / (
                profile[first_below - 1] - profile[first_below]
            )
    return full_widths * (1 if sides is None else np.array(sides))


def scaled(psf: Array, factor: float) -> Array:
    """Return a PSF with all of its widths times a factor, and a sum of 1. Its shape never shrinks.

    Each pixel gets the light that falls on it, from a monotone curve through the PSF's running sum.
    """
    if factor == 1:
        return psf
    for axis, size in enumerate(psf.shape):
        edges = np.arange(size + 1) - size // 2 - 0.5
        margin = math.ceil(max(factor - 1, 0) * size / 2) if size > 1 else 0
        sources = (np.arange(-margin, size + margin + 1) + edges[0]) / factor
        sums = np.insert(psf.cumsum(axis), 0, 0, axis)
        with np.errstate(over="ignore"):  # the slopes in a PSF's tails are next to nothing
            curve = scipy.interpolate.PchipInterpolator(edges, sums, axis)
        within = sources.clip(edges[0], edges[-1])
        sums = curve(within)
        if psf.ndim > 2 and axis == 0:  # a widefield's haze goes on beyond its outermost planes
            beyond = (sources - within).reshape(-1, *[1] * (psf.ndim - 1))
            sums += beyond * np.where(beyond < 0, psf[:1], psf[-1:])
        psf = np.diff(sums, axis=axis)
    return psf / psf.sum()


def near_enough(psf: Array, shape: Sequence[int]) -> Array:
    """Return a PSF without what lies over four images away, which only a tiny image has."""
    lengths = zip(psf.shape, shape, strict=True)
    near = psf[tuple(slice(max(k // 2 - 4 * n, 0), k // 2 + 4 * n + 1) for k, n in lengths)]
    is_cropped = near.shape != psf.shape
    return near / near.sum() if is_cropped and near.max() == psf.max() else psf


def _is_at_corner(values: Array) -> bool:
    """Whether a PSF is centred on index 0: `fftshift` makes its light ten times more compact."""

    def second_moment(candidate: Array) -> float:
        return float(np.sum(candidate * sum(axis**2 for axis in _from_middle(values))))

    light = (values - np.median(values)).clip(0) ** 2
    return max(values.shape) > 5 and 10 * second_moment(np.fft.fftshift(light)) < second_moment(
        light
    )


def _background(values: Array) -> tuple[float, float]:
    """Return the level and the scatter of a flat background, or zeros if there is none."""
    if max(values.shape) < 9:
        return 0.0, 0.0
    radius = sum((axis / axis.size) ** 2 for axis in _from_middle(values))
    outward = values.ravel()[np.argsort(radius, axis=None)]
    near, far = np.array_split(outward[len(outward) // 3 :], 2)
    level = float(np.median(far))
    scatter = float(np.percentile(np.abs(far - level), 60)) / 0.84  # σ, if the noise is normal
    # The tail of a PSF keeps falling on the way out; a background does not.
    is_flat = np.median(near) - level <= 0.2 * abs(level) + 0.25 * scatter
    # Nor is a widefield's haze one: beside the focus it is all but dark.
    is_flat &= not 0 < values.min() < 0.05 * level
    stands_out = values.max() - level > max(8 * scatter, 0.2 * level)
    return (max(level, float(np.median(values))), scatter) if is_flat and stands_out else (0.0, 0.0)


def _from_middle(values: Array) -> tuple[Array, ...]:
    """Return each axis's offsets from its middle, ``n // 2``, as arrays that broadcast."""
    return np.ix_(*(np.arange(n) - n // 2 for n in values.shape))


def _centre(values: Array) -> Array:
    """Return the centre of mass of the part of a PSF that is above a tenth of its peak."""
    return np.array(ndimage.center_of_mass(np.where(values > 0.1 * values.max(), values, 0)))


def _is_symmetric(values: Array, centre: Array) -> bool:
    """Whether a PSF resembles its mirror image through `centre`.

    A spot does. A trail of camera shake does not, and its centre is anyone's choice.
    """
    mirrored = ndimage.affine_transform(values, -np.eye(values.ndim), 2 * centre, order=1)
    return bool(np.sum(values * mirrored) > 0.8 * np.sum(values * values))


def _zoom(
    values: Array, spacing: Sequence[float] | None, image_spacing: Sequence[float] | None
) -> Array:
    """Return the PSF's pixel size over the image's along each axis; 1 if either is unknown."""
    if spacing is None or image_spacing is None:
        return np.ones(values.ndim)
    if not np.shape(spacing) == np.shape(image_spacing) == (values.ndim,):
        template = "{@spacing} and {@image_spacing} need {count} numbers each, as the PSF has."
        raise InputError(Message(template, count=values.ndim))
    psf_sides = [checks.number("spacing", side, positive=True) for side in spacing]
    image_sides = [checks.number("spacing", side, positive=True) for side in image_spacing]
    return np.divide(psf_sides, image_sides)
