"""A 3-D scan as planes that are separate problems, for a model of planes."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier, trajectories
from napari_tv.core.mri.kspace import KSpace


def of_grid(scan: KSpace) -> KSpace:
    """Return Cartesian k-space transformed along its fully sampled axis, if it has three."""
    space = scan.axes_named("K")
    if len(space) < 3 or scan.trajectory is not None:
        return scan
    for place, (axis, own) in enumerate(zip(space, scan.in_mask(space), strict=True)):
        if (scan.mask.all(own) == scan.mask.any(own)).all():
            reference = scan.calibration
            if reference is not None and reference.ndim == scan.data.ndim:
                sides = [
                    scan.data.shape[a] if a == axis else n for a, n in enumerate(reference.shape)
                ]
                wide = np.zeros(sides, reference.dtype)
                wide[fourier.middle(wide.shape, reference.shape)] = reference
                reference = fourier.to_image(wide, [axis])
            return replace(_along(scan, scan.data, axis, place), calibration=reference)
    raise InputError("This 3-D scan has no fully sampled axis; choose the model ROF1 or TGV.")


def of_stack(scan: KSpace) -> tuple[KSpace, int]:
    """Return a stack of stars as planes, and the place of their axis Z among the image's three."""
    assert scan.trajectory is not None
    if (found := trajectories.stack_of(scan.trajectory, scan.grid)) is None:
        raise InputError("This trajectory is no full stack of planes; choose 'rof1' or 'tgv'.")
    along, place = found
    axis, coil = [a for a, x in enumerate(scan.axes) if x != "C"][along], scan.axes_named("C")
    if axis in scan.batch_axes:
        raise InputError(f"Axis {axis} holds the planes of one stack; leave it out of batch_axes.")
    measured = scan.mask & np.logical_or.reduce(np.isfinite(scan.data), coil)
    if np.mean(measured.all(along) != measured.any(along)) > 0.01:  # a sample may be 0 by chance
        raise InputError("This stack lacks some of its planes; choose the model 'rof1' or 'tgv'.")
    data = np.where(np.expand_dims(measured, coil), scan.data, 0).astype(scan.dtype)
    maps = scan.sensitivities
    if maps is not None and maps.ndim >= 4:
        coils_last = scan.axes.find("C") > scan.axes.index("K")
        maps = np.moveaxis(maps, place - 3 - coils_last, -4)
    planes = replace(
        _along(scan, data, axis, place),
        mask=np.broadcast_to(measured.any(along, keepdims=True), measured.shape),
        trajectory=np.delete(scan.trajectory, place, axis=-1),
        shape=scan.grid[:place] + scan.grid[place + 1 :],
        sensitivities=maps,
    )
    return planes, place


def _along(scan: KSpace, data: Array, axis: int, place: int) -> KSpace:
    """Transform along an axis of samples, which becomes the one batch axis named Z."""
    names = dict(zip(scan.batch_axes, scan.letters.replace("Z", "Q"), strict=True)) | {axis: "Z"}
    spacing = scan.spacing
    if spacing and len(spacing) == 3:
        spacing = spacing[:place] + spacing[place + 1 :]
    return replace(
        scan,
        data=fourier.to_image(data, [axis]),
        batch_axes=tuple(sorted(names)),
        letters="".join(names[own] for own in sorted(names)),
        spacing=spacing,
    )
