"""K-space for experiments: from an image, or less of a scan than was measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Keywords, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.nufft import Nufft
from napari_tv.core.mri.sampling import MASK_KEYS, PATTERNS, sampling_mask
from napari_tv.core.mri.spokes import TRAJECTORIES, sampling_trajectory
from napari_tv.core.runtime.threads import checkpoint


def of_image(image: Array, axes: Sequence[int], noise: float) -> Array:
    """Return an image's k-space, with repeatable noise of that level in each part."""
    double = image.dtype in (np.float64, np.complex128)
    values = np.ma.filled(image.astype(np.complex128 if double else np.complex64), 0)
    kspace = fourier.to_kspace(np.where(np.isfinite(values), values, 0), axes)
    return _with_noise(kspace, noise)


def shifted(scan: KSpace) -> KSpace:
    """Return k-space with its centre moved from the corner to the middle."""
    space = scan.axes_named("K")
    data, mask = np.fft.fftshift(scan.data, space), np.fft.fftshift(scan.mask, scan.in_mask(space))
    return replace(scan, data=data, mask=mask)


def is_trajectory(source: object) -> bool:
    """Whether a mask's description is that of a trajectory."""
    return isinstance(source, Mapping) and source.get("pattern") in TRAJECTORIES


def _checked(source: Mapping[str, object]) -> Keywords:
    for key in source:
        checks.choice("A key of mask", key, MASK_KEYS)
    checks.choice("pattern", source.get("pattern", "radial"), PATTERNS | TRAJECTORIES)
    return {"rate": None, **source}


def mask_for(source: object, shape: Shape, plane: Sequence[int], time: int | None = None) -> Array:
    """Return a mask that broadcasts to `shape`, from an array or `sampling_mask`'s keywords.

    With ``vary`` among those, it changes along the axis `time`.
    """
    sides, spanned = tuple(shape[axis] for axis in plane), list(plane)
    if isinstance(source, Mapping):
        keywords = _checked(source)
        if keywords.pop("vary", False) and time is not None:
            spanned, keywords["time_axis"] = [time, *plane], 0
        source = sampling_mask([shape[axis] for axis in spanned], **keywords)
        source = source.transpose(np.argsort(spanned))
    mask = np.asarray(checks.lazy_array("mask", source)) != 0
    for axes in (spanned, [*plane, time], range(len(shape))):
        wanted = [n if axis in axes else 1 for axis, n in enumerate(shape)]
        if mask.squeeze().shape == tuple(n for n in wanted if n > 1):
            return mask.reshape(wanted)
    raise InputError(f"mask has shape {mask.shape}, but k-space has planes of {sides}.")


def trajectory_for(source: Keywords, shape: Shape, time: int | None) -> Array:
    """Return a described trajectory for images of (*batch, y, x), as (*batch, spoke, sample, 2)."""
    keywords, batch = _checked(source), shape[:-2]
    frames = [n if axis == time and keywords.get("vary") else 1 for axis, n in enumerate(batch)]
    points = sampling_trajectory(
        shape[-2:], keywords["rate"], pattern=keywords["pattern"], frames=math.prod(frames)
    )
    return np.broadcast_to(points.reshape(*frames, *points.shape[1:]), batch + points.shape[1:])


def picture_of(source: Keywords, shape: Shape, plane: Sequence[int], time: int | None) -> Array:
    """Return a described mask, or the cells of the grid that a described trajectory passes."""
    if not is_trajectory(source):
        return mask_for(source, shape, plane, time)
    spanned = [*([] if time is None else [time]), *plane]
    sides = tuple(shape[axis] for axis in spanned)
    cells = np.round(trajectory_for(source, sides, 0)).astype(int) + np.array(sides[-2:]) // 2
    picture = np.zeros(sides, bool)
    for index in np.ndindex(*sides[:-2]):
        picture[index][tuple(np.minimum(cells[index], np.array(sides[-2:]) - 1).T)] = True
    return mask_for(picture.transpose(np.argsort(spanned)), shape, plane, time)


def along(images: Array, points: Array, noise: float) -> Array:
    """Return samples of (*batch, [coil,] y, x) at points of (*batch, spoke, sample, 2)."""
    plane, count = images.shape[-2:], points.ndim - 3
    samples = np.empty(images.shape[:-2] + points.shape[count:-1], images.dtype)
    for index in np.ndindex(*points.shape[:count]):
        checkpoint()
        own = images[index].reshape(-1, *plane)
        transform = Nufft(points[index].reshape(-1, 2), plane, len(own), images.dtype)
        samples[index] = transform.forward(own).reshape(samples[index].shape)
    return _with_noise(samples, noise)


def _with_noise(kspace: Array, noise: float) -> Array:
    if checks.number("noise", noise):
        real, imaginary = np.random.default_rng(0).normal(0, noise, (2, *kspace.shape))
        kspace += real + 1j * imaginary
    return kspace
