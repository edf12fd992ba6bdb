"""Checking and mending a measured point-spread function."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError, InputWarning, warn

_FAINT = 1e-3  # of the peak; cleaning crops what is fainter


def normalised(psf: object) -> Array:
    """Return a PSF as float64 with a sum of 1."""
    array = checks.lazy_array("psf", psf)
    if array.dtype.kind == "c":
        raise InputError("psf is complex; give its intensity, abs(psf)**2.")
    values = np.array(array, float)
    if not np.isfinite(values).all():
        raise InputError("psf has NaN or infinite values; replace them with 0.")
    if not values.any():
        raise InputError("psf is all zeros; give one with a positive sum.")
    if values.sum() <= 1e-9 * np.abs(values).sum():
        raise InputError(
            f"psf has a zero or negative sum ({values.sum():.3g}); give one with a positive sum."
        )
    return values / values.sum()


def problems(
    psf: ArrayLike,
    *,
    image_shape: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    image_spacing: Sequence[float] | None = None,
) -> list[str]:
    """Return, in words, what `clean` would mend; it takes the same arguments."""
    values, found = normalised(psf), []
    if _is_at_corner(values):
        found.append("it is centred on the corner")
        values = np.fft.fftshift(values)
    level, _ = _background(values)
    if level * values.size > 0.05:
        found.append(f"{min(level * values.size, 1):.0%} of its sum is flat background")
    middle = np.array(values.shape) // 2
    peak = np.array(np.unravel_index(values.argmax(), values.shape))
    centre = _centre(values - level)
    if np.abs(centre - middle).max() > 2 and _is_symmetric(values - level, centre):
        found.append(f"it is off centre, at {tuple(peak.tolist())}")
    if image_shape is not None and (np.array(values.shape) > image_shape).any():
        found.append(f"it is larger than the image: {values.shape} against {tuple(image_shape)}")
    if not np.allclose(_zoom(values, spacing, image_spacing), 1, rtol=0.02):
        found.append(
            f"its pixel size is {tuple(spacing or ())}, the image's {tuple(image_spacing or ())}"
        )
    return found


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
    level, scatter = _background(values)
    values = values - level
    if scatter:
        # Keep the light that hangs together with the peak; clipped noise would be a new background.
        islands, _ = ndimage.label(ndimage.uniform_filter(values, 3) > scatter)
        values = values * (islands == islands.ravel()[values.argmax()])
    values = values.clip(0)
    centre, zoom = np.round(_centre(values)), _zoom(values, spacing, image_spacing)
    reach = np.abs(np.argwhere(values > _FAINT * values.max()) - centre).max(axis=0)
    reach = np.ceil(reach * zoom - 1e-6).astype(int)
    if image_shape is not None:
        reach = np.minimum(reach, (np.array(image_shape) - 1) // 2)
    # Averaged over the larger pixel, so that coarsening skips nothing.
    values = ndimage.gaussian_filter(values, np.sqrt((zoom**-2 - 1).clip(0) / 12), mode="constant")
    shape = tuple(2 * reach + 1)
    values = ndimage.affine_transform(
        values, np.diag(1 / zoom), centre - reach / zoom, shape, order=1, mode="grid-constant"
    )
    return normalised(values)


def prepared(psf: Array, sizes: Keywords, *, clean_it: bool) -> Array:
    """Return the PSF cleaned, or else warn of its pixel size, which `deblur` cannot see."""
    if clean_it:
        return clean(psf, **sizes)
    if not np.allclose(_zoom(psf, sizes.get("spacing"), sizes.get("image_spacing")), 1, rtol=0.02):
        warn(InputWarning(f"Check the PSF: {problems(psf, **sizes)[-1]}. Cleaning resamples it."))
    return psf


def widths(values: Array, sides: Sequence[float] | None = None, peak: Array | None = None) -> Array:
    """Return the full width at half maximum along each axis through a peak, by default the top."""
    peak = np.array(np.unravel_index(values.argmax(), values.shape)) if peak is None else peak
    found = np.zeros(values.ndim)
    for axis in range(values.ndim):
        line = values[(*peak[:axis], slice(None), *peak[axis + 1 :])] / values[tuple(peak)]
        for side in (line[peak[axis] :], line[peak[axis] :: -1]):
            ended = np.append(side, 0)
            k = int(np.argmax(ended < 0.5))
            found[axis] += k - (0.5 - ended[k]) / (ended[k - 1] - ended[k])
    return found * (1 if sides is None else np.array(sides))


def near_enough(psf: Array, shape: Sequence[int]) -> Array:
    """Return a PSF without what lies over four images away, which only a tiny image has."""
    sizes = zip(psf.shape, shape, strict=True)
    near = psf[tuple(slice(max(k // 2 - 4 * n, 0), k // 2 + 4 * n + 1) for k, n in sizes)]
    return near / near.sum() if near.shape != psf.shape and near.max() == psf.max() else psf


def _is_at_corner(values: Array) -> bool:
    def spread(candidate: Array) -> float:
        return float(np.sum(candidate * sum(axis**2 for axis in _from_middle(values))))

    light = (values - np.median(values)).clip(0) ** 2
    return max(values.shape) > 5 and 10 * spread(np.fft.fftshift(light)) < spread(light)


def _background(values: Array) -> tuple[float, float]:
    """Return the level and the scatter of a flat background, or zeros if there is none."""
    if max(values.shape) < 9:
        return 0.0, 0.0
    radius = sum((axis / axis.size) ** 2 for axis in _from_middle(values))
    outward = values.ravel()[np.argsort(radius, axis=None)]
    near, far = np.array_split(outward[len(outward) // 3 :], 2)
    level = float(np.median(far))
    scatter = float(np.percentile(np.abs(far - level), 60)) / 0.84
    # The tail of a PSF keeps falling on the way out; a background does not.
    flat = np.median(near) - level <= 0.2 * abs(level) + 0.25 * scatter
    # Nor is a widefield's haze one: beside the focus it is all but dark.
    flat &= not 0 < values.min() < 0.05 * level
    stands_out = values.max() - level > max(8 * scatter, 0.2 * level)
    return (max(level, float(np.median(values))), scatter) if flat and stands_out else (0.0, 0.0)


def _from_middle(values: Array) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(n) - n // 2 for n in values.shape))


def _centre(values: Array) -> Array:
    """Return the centre of mass of the bright part."""
    return np.array(ndimage.center_of_mass(np.where(values > 0.1 * values.max(), values, 0)))


def _is_symmetric(values: Array, centre: Array) -> bool:
    """Whether it is a spot, not a trail of camera shake, whose centre is anyone's choice."""
    mirrored = ndimage.affine_transform(values, -np.eye(values.ndim), 2 * centre, order=1)
    return bool(np.sum(values * mirrored) > 0.8 * np.sum(values * values))


def _zoom(
    values: Array, spacing: Sequence[float] | None, image_spacing: Sequence[float] | None
) -> Array:
    if spacing is None or image_spacing is None:
        return np.ones(values.ndim)
    if not np.shape(spacing) == np.shape(image_spacing) == (values.ndim,):
        raise InputError(
            f"spacing and image_spacing need {values.ndim} numbers each, as the PSF has."
        )
    sides = [
        [checks.number("spacing", s, positive=True) for s in x] for x in (spacing, image_spacing)
    ]
    return np.divide(sides[0], sides[1])
