"""Looking into a scan: what was measured, the single coils, and their sensitivities."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError, collected
from napari_tv.core.mri import calibration, delays
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.receivers import Receivers
from napari_tv.core.selection.mri import assess
from napari_tv.core.tasks.reconstruct import reconstruct
from napari_tv.core.tasks.reconstruct.settings import ZERO_FILLED
from napari_tv.core.words import counted, number
from napari_tv.pipeline import kspace
from napari_tv.pipeline.scan_step import ScanStep


def summary(scan: KSpace) -> str:
    """Return the coils, the matrix, the acceleration and the noise in a line."""
    matrix = " × ".join(map(str, scan.grid))
    matrix += "" if scan.trajectory is None else " on a trajectory"
    acceleration = f"{1 / (kspace.rate_of(scan) or 1):.1f}-fold acceleration"
    return (
        f"{counted(scan.coils, 'coil')}, {matrix}, {acceleration}, "
        f"noise {number(assess(scan).noise, 3)}."
    )


def lacks_centre(scan: KSpace) -> bool:
    """Whether a Cartesian scan's first image is too sparse to give the coils' maps by itself."""
    if scan.coil_axis is None or scan.calibration is not None or scan.trajectory is not None:
        return False
    mask = scan.ordered().mask[(0,) * len(scan.batch_axes)]
    sampled_centre = mask[calibration.region(mask)]
    return not calibration.is_enough(sampled_centre[None], mask.shape)  # as (coil, *sides)


def single_coils(step: ScanStep) -> Array:
    """Return each coil's zero-filled image, as (coil, *batch, *space)."""
    scan = _with_coils(step)
    one_coil = replace(
        scan, coil_axis=None, time_axis=None, noise_covariance=None, calibration=None
    )
    coils = np.moveaxis(scan.data, len(scan.batch_axes), 0)
    settings: Any = {"model": ZERO_FILLED.name, "gradient_delay": delays.estimate(scan) or 0}
    with collected():
        images = [reconstruct(replace(one_coil, data=coil), **settings) for coil in coils]
        return step.cropped(np.array(images))


def sensitivities(step: ScanStep) -> Array:
    """Return the first set of maps of the uncompressed coils, as (coil, *batch, *space)."""
    scan = replace(step.complete(_with_coils(step)), noise_covariance=None)
    receivers = Receivers(scan, virtual_coils=scan.coils, map_sets=1)
    all_maps = np.zeros((scan.coils, *scan.image_shape), scan.dtype)
    for index in range(scan.slices):
        _, maps = receivers.of_slice(index, scan.samples(index), real=False)
        assert maps is not None
        for coil_maps, values in zip(all_maps, maps[0], strict=True):
            scan.image_in(coil_maps, index)[...] = values
    return step.cropped(all_maps)


def _with_coils(step: ScanStep) -> KSpace:
    """Return the samples that a step uses, with their axes `ordered`; refuse a single coil."""
    if step.used.coil_axis is None:
        raise InputError("This scan has only one coil.")
    return step.used.ordered()
