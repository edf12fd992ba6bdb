"""K-space for experiments: from an image, or less of a scan than was measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.mri import fourier
from napari_tv.core.mri.nufft import Nufft
from napari_tv.core.mri.sampling import MASK_KEYS, PATTERNS, sampling_mask
from napari_tv.core.mri.spokes import TRAJECTORIES, sampling_trajectory
from napari_tv.core.threads import checkpoint
from napari_tv.core.types import Array, Shape


def of_image(image: Array, axes: Sequence[int], noise: float) -> tuple[Array, Array]:
    """Return an image's k-space, with repeatable noise of that level in each part, and its mask."""
    double = image.dtype in (np.float64, np.complex128)
    values = np.ma.filled(image.astype(np.complex128 if double else np.complex64), 0)
    kspace = fourier.to_kspace(np.where(np.isfinite(values), values, 0), axes)
    return _with_noise(kspace, noise), np.ones(kspace.shape, bool)


def shifted(scan: Any) -> Any:
    """Return a `KSpace` with its centre moved from the corner to the middle."""
    space = Axes.of(scan.data.shape, None, scan.coil_axis, scan.batch_axes).space
    plain = [axis - (scan.coil_axis is not None and axis > scan.coil_axis) for axis in space]
    return replace(
        scan, data=np.fft.fftshift(scan.data, space), mask=np.fft.fftshift(scan.mask, plain)
    )


def is_trajectory(source: Any) -> bool:
    """Whether a mask's description is that of a trajectory."""
    return isinstance(source, Mapping) and source.get("pattern") in TRAJECTORIES


def _checked(source: Mapping[str, Any]) -> dict[str, Any]:
    for key in source:
        checks.choice("A key of mask", key, MASK_KEYS)
    checks.choice("pattern", source.get("pattern", "radial"), PATTERNS | TRAJECTORIES)
    return {"rate": None, **source}


def mask_for(source: Any, shape: Shape, plane: Sequence[int], time: int | None = None) -> Array:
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


def trajectory_for(source: Mapping[str, Any], shape: Shape, time: int | None) -> Array:
    """Return a described trajectory for images of (*batch, y, x), as (*batch, spoke, sample, 2)."""
    keywords, batch = _checked(source), shape[:-2]
    frames = [n if axis == time and keywords.get("vary") else 1 for axis, n in enumerate(batch)]
    points = sampling_trajectory(
        shape[-2:], keywords["rate"], pattern=keywords["pattern"], frames=math.prod(frames)
    )
    return np.broadcast_to(points.reshape(*frames, *points.shape[1:]), batch + points.shape[1:])


def picture_of(
    source: Mapping[str, Any], shape: Shape, plane: Sequence[int], time: int | None
) -> Array:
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


def arguments(scan: Any, *, planar: bool) -> dict[str, Any]:
    """Return the keywords of `reconstruct` for a `KSpace`.

    For a `planar` model, a 3-D scan is transformed along its fully sampled axis, which leaves
    planes that are separate problems.
    """
    names: tuple[str, ...] = (
        "coil_axis",
        "batch_axes",
        "spacing",
        "noise_covariance",
        "calibration",
    )
    names += () if scan.trajectory is None else ("trajectory", "shape")
    mask = scan.mask
    found = {"kspace": scan.data, "mask": mask} | {name: getattr(scan, name) for name in names}
    space = Axes.of(scan.data.shape, None, scan.coil_axis, scan.batch_axes).space
    if not planar or len(space) < 3 or scan.trajectory is not None:
        return found
    wide = mask if scan.coil_axis is None else np.expand_dims(mask, scan.coil_axis)
    for k, axis in enumerate(space):
        if (wide.all(axis) == wide.any(axis)).all():
            if (reference := scan.calibration) is not None:
                extra = scan.data.shape[axis] // 2 - reference.shape[axis] // 2
                ends = extra, scan.data.shape[axis] - reference.shape[axis] - extra
                wide = np.pad(reference, [ends if a == axis else (0, 0) for a in range(wide.ndim)])
                found["calibration"] = fourier.to_image(wide, [axis])
            return found | {
                "kspace": fourier.to_image(scan.data, [axis]),
                "batch_axes": (*scan.batch_axes, axis),
                "spacing": scan.spacing and scan.spacing[:k] + scan.spacing[k + 1 :],
            }
    raise InputError("This 3-D scan has no fully sampled axis; choose the model ROF1 or TGV.")
