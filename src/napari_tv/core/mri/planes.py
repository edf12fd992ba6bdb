"""A 3-D scan as planes that are separate problems, for a model of planes."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import fourier, trajectories
from napari_tv.core.mri.kspace import KSpace


def of_grid(scan: KSpace) -> KSpace:
    """Return Cartesian k-space transformed along its fully sampled axis, if it has three."""
    space = scan.axes_named("K")
    if len(space) < 3 or scan.trajectory is not None:
        return scan
    for place, (axis, mask_axis) in enumerate(zip(space, scan.in_mask(space), strict=True)):
        has_whole_lines = (scan.mask.all(mask_axis) == scan.mask.any(mask_axis)).all()
        if has_whole_lines:
            calibration = _calibration_along(scan, axis)
            return replace(
                _transformed_along(scan, scan.data, axis, place), calibration=calibration
            )
    raise InputError("This 3-D scan has no fully sampled axis; choose the model ROF1 or TGV.")


def _calibration_along(scan: KSpace, axis: int) -> Array | None:
    """Return the reference scan, padded to the scan's length along an axis, and transformed."""
    reference = scan.calibration
    if reference is None or reference.ndim != scan.data.ndim:
        return reference
    shape = list(reference.shape)
    shape[axis] = scan.data.shape[axis]
    padded = np.zeros(shape, reference.dtype)
    padded[fourier.middle(padded.shape, reference.shape)] = reference
    return fourier.to_image(padded, [axis])


def of_stack(scan: KSpace) -> tuple[KSpace, int]:
    """Return a stack of stars as planes, and the place of their axis Z among the image's three."""
    assert scan.trajectory is not None
    volume_models = Message("{first:choice} or {second:choice}", first="rof1", second="tgv")
    stacking = trajectories.stack_of(scan.trajectory, scan.grid)
    if stacking is None:
        template = "This trajectory is no full stack of planes; choose {models}."
        raise InputError(Message(template, models=volume_models))
    mask_axis, place = stacking
    coil = scan.axes_named("C")
    axis = [other for other in range(scan.data.ndim) if other not in coil][mask_axis]
    if axis in scan.batch_axes:
        template = "Axis {axis} holds the planes of one stack; leave it out of {@batch_axes}."
        raise InputError(Message(template, axis=axis))
    measured = scan.mask & np.logical_or.reduce(np.isfinite(scan.data), coil)
    if (
        np.mean(measured.all(mask_axis) != measured.any(mask_axis)) > 0.01
    ):  # a sample may be 0 by chance
        template = "This stack lacks some of its planes; choose the model {models}."
        raise InputError(Message(template, models=volume_models))
    data = np.where(np.expand_dims(measured, coil), scan.data, 0).astype(scan.dtype)
    maps = scan.sensitivities
    if maps is not None and maps.ndim >= 4:  # Z becomes a batch axis, before coil and plane
        coils_last = scan.axes.find("C") > scan.axes.index("K")
        maps = np.moveaxis(maps, place - 3 - coils_last, -4)
    planes = replace(
        _transformed_along(scan, data, axis, place),
        mask=np.broadcast_to(measured.any(mask_axis, keepdims=True), measured.shape),
        trajectory=np.delete(scan.trajectory, place, axis=-1),
        shape=scan.grid[:place] + scan.grid[place + 1 :],
        sensitivities=maps,
    )
    return planes, place


def _transformed_along(scan: KSpace, data: Array, axis: int, place: int) -> KSpace:
    """Return a scan of `data` transformed along an `axis` of samples, now the batch axis Z.

    `place` is where that axis is among the image's three, whose spacing loses it.
    """
    letter_of = dict(zip(scan.batch_axes, scan.letters.replace("Z", "Q"), strict=True)) | {
        axis: "Z"
    }
    spacing = scan.spacing
    if spacing and len(spacing) == 3:
        spacing = spacing[:place] + spacing[place + 1 :]
    return replace(
        scan,
        data=fourier.to_image(data, [axis]),
        batch_axes=tuple(sorted(letter_of)),
        letters="".join(letter_of[batch_axis] for batch_axis in sorted(letter_of)),
        spacing=spacing,
    )
