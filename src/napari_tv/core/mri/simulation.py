"""K-space for experiments: from an image, or less of a scan than was measured."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.mri import fourier
from napari_tv.core.mri.sampling import sampling_mask
from napari_tv.core.types import Array, Shape


def of_image(image: Array, axes: Sequence[int], noise: float) -> tuple[Array, Array]:
    """Return an image's k-space, with repeatable noise of that level in each part, and its mask."""
    double = image.dtype in (np.float64, np.complex128)
    values = np.ma.filled(image.astype(np.complex128 if double else np.complex64), 0)
    kspace = fourier.to_kspace(np.where(np.isfinite(values), values, 0), axes)
    if checks.number("noise", noise):
        real, imaginary = np.random.default_rng(0).normal(0, noise, (2, *kspace.shape))
        kspace += real + 1j * imaginary
    return kspace, np.ones(kspace.shape, bool)


def shifted(scan: Any) -> Any:
    """Return a `KSpace` with its centre moved from the corner to the middle."""
    space = Axes.of(scan.data.shape, None, scan.coil_axis, scan.batch_axes).space
    plain = [axis - (scan.coil_axis is not None and axis > scan.coil_axis) for axis in space]
    return replace(
        scan, data=np.fft.fftshift(scan.data, space), mask=np.fft.fftshift(scan.mask, plain)
    )


def mask_for(source: Any, shape: Shape, plane: Sequence[int]) -> Array:
    """Return a mask that broadcasts to `shape`, from an array or `sampling_mask`'s keywords."""
    sides = tuple(shape[axis] for axis in plane)
    if isinstance(source, Mapping):
        for key in source:
            checks.choice("A key of mask", key, ("rate", "pattern", "seed", "centre", "axis"))
        keywords: dict[str, Any] = {"rate": None, **source}
        source = sampling_mask(sides, **keywords)
    mask = np.asarray(checks.lazy_array("mask", source)) != 0
    for wanted in ([n if a in plane else 1 for a, n in enumerate(shape)], shape):
        if mask.squeeze().shape == tuple(n for n in wanted if n > 1):
            return mask.reshape(wanted)
    raise InputError(f"mask has shape {mask.shape}, but k-space has planes of {sides}.")


def arguments(scan: Any, mask: Array, *, planar: bool) -> dict[str, Any]:
    """Return the keywords of `reconstruct` for a `KSpace` and a mask.

    For a `planar` model, a 3-D scan is transformed along its fully sampled axis, which leaves
    planes that are separate problems.
    """
    names = ("coil_axis", "batch_axes", "spacing", "noise_covariance")
    found = {"kspace": scan.data, "mask": mask} | {name: getattr(scan, name) for name in names}
    space = Axes.of(scan.data.shape, None, scan.coil_axis, scan.batch_axes).space
    if not planar or len(space) < 3:
        return found
    wide = mask if scan.coil_axis is None else np.expand_dims(mask, scan.coil_axis)
    for k, axis in enumerate(space):
        if (wide.all(axis) == wide.any(axis)).all():
            return found | {
                "kspace": fourier.to_image(scan.data, [axis]),
                "batch_axes": (*scan.batch_axes, axis),
                "spacing": scan.spacing and scan.spacing[:k] + scan.spacing[k + 1 :],
            }
    raise InputError("This 3-D scan has no fully sampled axis; choose the model ROF1 or TGV.")
