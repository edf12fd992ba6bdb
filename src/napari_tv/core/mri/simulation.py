"""K-space for experiments: from an image, or less of a scan than was measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.nufft import Nufft
from napari_tv.core.mri.sampling import MASK_KEYS, PATTERNS, USUAL_PATTERN, sampling_mask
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
    data = np.fft.fftshift(scan.data, space)
    mask = np.fft.fftshift(scan.mask, scan.in_mask(space))
    return replace(scan, data=data, mask=mask)


def is_trajectory(source: object) -> bool:
    """Whether a mask's description is that of a trajectory."""
    return isinstance(source, Mapping) and source.get("pattern") in TRAJECTORIES


class _Description(NamedTuple):
    """A described mask or trajectory: the arguments of `sampling_mask`, which validates them.

    With `vary`, each frame in time gets other samples.
    """

    rate: Any = None
    pattern: str = USUAL_PATTERN
    seed: int = 0
    centre: int | str = "auto"
    axis: int = -2
    vary: bool = False


def _parsed(source: Any) -> _Description:
    """Validate the keys and the pattern of a recipe's description of a mask or a trajectory."""
    for key in source:
        checks.choice("A key of mask", key, MASK_KEYS)
    description = _Description(**source)
    checks.choice("pattern", description.pattern, PATTERNS | TRAJECTORIES)
    return description


def mask_for(source: object, shape: Shape, plane: Sequence[int], time: int | None = None) -> Array:
    """Return a mask that broadcasts to `shape`, from an array or `sampling_mask`'s keywords.

    With ``vary`` among those, it changes along the axis `time`.
    """
    pattern_axes = list(plane)
    if isinstance(source, Mapping):
        description = _parsed(source)
        time_axis = None
        if description.vary and time is not None:
            pattern_axes = [time, *plane]
            time_axis = 0
        drawn = sampling_mask(
            [shape[axis] for axis in pattern_axes],
            description.rate,
            pattern=description.pattern,
            seed=description.seed,
            centre=description.centre,
            axis=description.axis,
            time_axis=time_axis,
        )
        source = drawn.transpose(np.argsort(pattern_axes))
    mask = np.asarray(checks.lazy_array("mask", source)) != 0
    for axes in (pattern_axes, [*plane, time], range(len(shape))):
        wanted = [n if axis in axes else 1 for axis, n in enumerate(shape)]
        if mask.squeeze().shape == tuple(n for n in wanted if n > 1):
            return mask.reshape(wanted)
    template = "{@mask} has shape {shape}, but k-space has planes of {sides}."
    raise InputError(
        Message(template, shape=mask.shape, sides=tuple(shape[axis] for axis in plane))
    )


def trajectory_for(source: object, shape: Shape, time: int | None) -> Array:
    """Return a described trajectory for images of (*batch, y, x), as (*batch, spoke, sample, 2)."""
    description = _parsed(source)
    batch = shape[:-2]
    frames = [n if axis == time and description.vary else 1 for axis, n in enumerate(batch)]
    points = sampling_trajectory(
        shape[-2:], description.rate, pattern=description.pattern, frames=math.prod(frames)
    )
    return np.broadcast_to(points.reshape(*frames, *points.shape[1:]), batch + points.shape[1:])


def picture_of(source: object, shape: Shape, plane: Sequence[int], time: int | None) -> Array:
    """Return a described mask, or the cells of the grid that a described trajectory passes."""
    if not is_trajectory(source):
        return mask_for(source, shape, plane, time)
    pattern_axes = [*([] if time is None else [time]), *plane]
    sides = tuple(shape[axis] for axis in pattern_axes)
    cells = np.round(trajectory_for(source, sides, 0)).astype(int) + np.array(sides[-2:]) // 2
    picture = np.zeros(sides, bool)
    for index in np.ndindex(*sides[:-2]):
        inside = np.minimum(cells[index], np.array(sides[-2:]) - 1)
        picture[index][tuple(inside.T)] = True
    return mask_for(picture.transpose(np.argsort(pattern_axes)), shape, plane, time)


def along(images: Array, points: Array, noise: float) -> Array:
    """Return the k-space of images at the points of a trajectory, with repeatable noise.

    The images are (*batch, [coil,] y, x), and the points (*batch, spoke, sample, 2).
    """
    plane = images.shape[-2:]
    batch_ndim = points.ndim - 3
    samples = np.empty(images.shape[:-2] + points.shape[batch_ndim:-1], images.dtype)
    for index in np.ndindex(*points.shape[:batch_ndim]):
        checkpoint()
        coil_images = images[index].reshape(-1, *plane)
        transform = Nufft(points[index].reshape(-1, 2), plane, len(coil_images), images.dtype)
        samples[index] = transform.forward(coil_images).reshape(samples[index].shape)
    return _with_noise(samples, noise)


def _with_noise(kspace: Array, noise: float) -> Array:
    """Add normal noise of σ = `noise` to both parts of k-space, in place and always the same."""
    if checks.number("noise", noise):
        real, imaginary = np.random.default_rng(0).normal(0, noise, (2, *kspace.shape))
        kspace += real + 1j * imaginary
    return kspace
