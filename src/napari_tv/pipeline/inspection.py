"""Looking into a scan: what was measured, the single coils, and their sensitivities."""

from dataclasses import replace

import numpy as np

import napari_tv as tv
from napari_tv.core.automatic.mri import assess
from napari_tv.core.errors import InputError, collected
from napari_tv.core.mri import calibration, simulation
from napari_tv.core.mri.placing import placed
from napari_tv.core.mri.scan import Scan
from napari_tv.core.types import Array
from napari_tv.pipeline import kspace
from napari_tv.pipeline.kspace import KSpace
from napari_tv.pipeline.reconstruction import Reconstruction


def _checked(scan: KSpace, time_axis: int | None = None) -> Scan:
    given = Scan(scan.data, scan.mask, scan.coil_axis, scan.batch_axes, time_axis)
    return placed(given, scan.trajectory, scan.shape, planar=False)[0]


def summary(scan: KSpace) -> str:
    """Return the coils, the matrix, the acceleration and the noise in a line."""
    checked = _checked(scan)
    noise, matrix = assess(checked).noise, " × ".join(map(str, kspace.grid_of(scan)))
    coils = f"{checked.coils} coil{'s' * (checked.coils > 1)}"
    path = " on a trajectory" * (scan.trajectory is not None)
    acceleration = f"{1 / (kspace.rate_of(scan) or 1):.1f}-fold acceleration"
    return f"{coils}, {matrix}{path}, {acceleration}, noise {noise:.3g}."


def lacks_centre(scan: KSpace) -> bool:
    """Whether a Cartesian scan's first image is too sparse to give the coils' maps by itself."""
    if scan.coil_axis is None or scan.calibration is not None or scan.trajectory is not None:
        return False
    mask = kspace.ordered(scan).mask[(0,) * len(scan.batch_axes)]
    return not calibration.is_enough(mask[calibration.region(mask)][None], mask.shape)


def single_coils(work: Reconstruction) -> Array:
    """Return each coil's zero-filled image, as (coil, *batch, *space)."""
    scan = _with_coils(work)
    alone = replace(scan, coil_axis=None, noise_covariance=None, calibration=None)
    each = (replace(alone, data=data) for data in np.moveaxis(scan.data, len(scan.batch_axes), 0))
    with collected():
        arguments = (simulation.arguments(one, planar=False) for one in each)
        return work.cropped(np.array([tv.reconstruct(**x, model="zero_filled") for x in arguments]))


def sensitivities(work: Reconstruction) -> Array:
    """Return the first set of maps of the coils as they are, as (coil, *batch, *space)."""
    from napari_tv.core.mri.receivers import Receivers  # it loads the compiler

    scan = _with_coils(work)
    given = work.arguments(scan, planar=False)
    checked = _checked(scan, given.get("time_axis"))
    receivers = Receivers(
        checked,
        given.get("sensitivities"),
        given.get("calibration"),
        virtual_coils=checked.coils,
        map_sets=1,
    )
    found = np.zeros((checked.coils, *checked.image_shape), checked.dtype)
    for index in range(checked.count):
        maps = receivers.of_slice(index, checked.samples(index), real=False)[1]
        assert maps is not None
        for out, values in zip(found, maps[0], strict=True):
            checked.image_of(out, index)[...] = values
    return work.cropped(found)


def _with_coils(work: Reconstruction) -> KSpace:
    if work.used.coil_axis is None:
        raise InputError("This scan has only one coil.")
    return kspace.ordered(work.used)
