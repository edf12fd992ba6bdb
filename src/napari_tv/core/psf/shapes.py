"""Point-spread functions from a few numbers. Each sums to 1, and has its centre at ``n // 2``."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, TooLargeError
from napari_tv.core.message import Message

_SUBPIXELS = 8  # subpixels per side, for the share of a pixel that a disc covers
# A larger PSF is taken for a mistake in its unit. Set by hand.
_LONGEST = 2**17
_MOST_SAMPLES = 2**26


def gaussian(sigma: float | Sequence[float], *, spacing: Sequence[float] | None = None) -> Array:
    """Return a Gaussian, cut off at four standard deviations.

    Parameters
    ----------
    sigma
        The standard deviation along each axis. One number serves every axis of `spacing`, or two.
    spacing
        The pixel's size along each axis, if `sigma` is in physical units.
    """
    ndim = 2
    if np.ndim(sigma):
        ndim = np.shape(sigma)[0]
    elif spacing is not None:
        ndim = len(spacing)
    widths = [checks.number("sigma", width) for width in np.broadcast_to(sigma, ndim).tolist()]
    widths = (widths / _sides(spacing, ndim)).tolist()
    axes = _offsets([int(4 * width + 0.5) for width in widths])
    lines = [np.exp(-0.5 * (x / (width or 1)) ** 2) for x, width in zip(axes, widths, strict=True)]
    psf = reduce(np.multiply.outer, lines)
    return psf / psf.sum()


def disc(radius: float, *, spacing: Sequence[float] | None = None) -> Array:
    """Return the blur of a lens out of focus: a uniform disc in a plane.

    Parameters
    ----------
    radius
        In pixels, or in the unit of `spacing`.
    spacing
        The pixel's height and width.
    """
    radii = checks.number("radius", radius, positive=True) / _sides(spacing, 2)
    subpixels = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
    axes = _offsets([math.ceil(r - 0.5) for r in radii])
    # Each is (pixel, subpixel), in radii. The least radius still covers some subpixels.
    y_squared, x_squared = (
        ((axis[:, None] + subpixels) / max(r, 0.25)) ** 2
        for axis, r in zip(axes, radii, strict=True)
    )
    covered = sum(
        (y_squared[:, row, None, None] + x_squared <= 1).sum(axis=2) for row in range(_SUBPIXELS)
    )
    return covered / np.sum(covered)


def motion(length: float, angle: float = 0.0, *, spacing: Sequence[float] | None = None) -> Array:
    """Return the blur of steady motion along a line.

    Parameters
    ----------
    length
        In pixels, or in the unit of `spacing`.
    angle
        In degrees, anticlockwise on screen from the horizontal.
    spacing
        The pixel's height and width.
    """
    checks.number("angle", abs(angle) if isinstance(angle, int | float) else angle)
    heading = np.array([-math.sin(math.radians(angle)), math.cos(math.radians(angle))])
    span = checks.number("length", length) * heading / _sides(spacing, 2)
    psf = np.zeros([len(axis) for axis in _offsets([math.ceil(abs(s) / 2 - 0.5) for s in span])])
    count = 64 * max(psf.shape)  # points along the line, each of which lights the pixel it is in
    path = np.outer((np.arange(count) + 0.5) / count - 0.5, span)
    pixels = np.round(path).astype(int) + np.array(psf.shape) // 2
    np.add.at(psf, tuple(pixels.T), 1 / count)
    return psf


def make(description: Mapping[str, Any], ndim: int, spacing: Sequence[float] | None) -> Array:
    """Return the PSF of a description, for an image with `ndim` spatial axes.

    Its keys are ``shape`` (a function's name), ``size`` (its first argument), and optionally
    ``angle`` and ``physical`` (the size is in the unit of `spacing`).
    """
    for key in description:
        checks.choice("A key of psf", key, ("shape", "size", "angle", "physical"))
    shape = checks.choice("psf.shape", description.get("shape"), ("gaussian", "disc", "motion"))
    size: Any = description.get("size")
    sides = list(spacing) if spacing and description.get("physical") else [1.0] * max(ndim, 2)
    if shape == "disc":
        return disc(size, spacing=sides[-2:])
    if shape == "motion":
        return motion(size, description.get("angle", 0.0), spacing=sides[-2:])
    widths = size if np.ndim(size) else [size] * ndim
    if len(widths) > ndim:
        raise InputError(f"The PSF has {len(widths)} widths, but there are {ndim} spatial axes.")
    return gaussian(widths, spacing=sides[-len(widths) :])


def _sides(spacing: Sequence[float] | None, ndim: int) -> Array:
    """Validate a `spacing` of `ndim` sides, and return it as an array; None gives ones."""
    if spacing is not None and np.shape(spacing) != (ndim,):
        template = "{@spacing} is {value!r}, but the PSF has {count} axes; give one for each."
        raise InputError(Message(template, value=spacing, count=ndim))
    sides = [1.0] * ndim if spacing is None else spacing
    return np.array([checks.number("spacing", side, positive=True) for side in sides])


def _offsets(reaches: list[int]) -> list[Array]:
    """Return the offsets from −reach to reach along each axis, unless the PSF is too large."""
    shape = [2 * reach + 1 for reach in reaches]
    if math.prod(shape) > _MOST_SAMPLES or max(shape) > _LONGEST:
        gigabytes = 8e-9 * max(math.prod(shape), max(shape) ** 2)
        raise TooLargeError(
            f"The PSF would have shape {tuple(shape)}, and an image as wide about "
            f"{gigabytes:,.1f} GB of memory; check its size and its unit."
        )
    return [np.arange(-reach, reach + 1) for reach in reaches]
