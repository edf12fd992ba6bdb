"""K-space, checked against its settings and split into the slices that are solved apart."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri import planes, trajectories
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.receivers import ENOUGH_COILS, Receivers
from napari_tv.core.regularisers import stencil_of
from napari_tv.core.regularisers.model import Model
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.solvers.papers.subdomains import SCHEMES
from napari_tv.core.tasks.reconstruct.settings import ReconstructSettings
from napari_tv.core.tasks.settings import given


class LoadedScan:
    """The input of MRI reconstruction.

    Attributes
    ----------
    as_given
        The k-space with the caller's axes, and with the arrays among the settings.
    scan
        The same as it is solved. A model of planes has a 3-D scan transformed along one axis.
    stack_axis
        If that was a stack of stars: where its planes go among the image's three axes.
    prior
        The model on the grid of one image.
    """

    def __init__(self, kspace: Any, settings: ReconstructSettings) -> None:
        (model,) = settings.candidates
        self.as_given = _on_its_trajectory(
            _with_arrays(_named(kspace, settings), settings), settings
        )
        _check_suits(self.as_given, settings)
        scan = self.as_given
        # An array's third axis is more often coils or slices that were not named as such.
        if model.planar and isinstance(kspace, KSpace):
            scan = planes.of_grid(scan)
        self.scan, self.stack_axis = _in_planes_if_stacked(scan, model)
        self.receivers = Receivers(
            self.scan, given(settings.virtual_coils), given(settings.map_sets)
        )
        self.prior = _prior(self.scan, model, settings.stencil)
        advice = "Take fewer slices or coils, or a smaller shape."
        checks.memory("kspace", memory_for(self.scan, settings), advice)


def memory_for(scan: KSpace, settings: ReconstructSettings) -> float:
    """Return about how many bytes a scan takes. Its coils and samples take more than its images."""
    (model,), control = settings.candidates, settings.control
    pixels = scan.frames * math.prod(scan.grid)
    copies: float = 8 + 3 * min(scan.coils, ENOUGH_COILS)
    if model.stencil:
        copies += stencil_of(model, (1.0,) * (2 if model.planar else len(scan.grid))).copies
    if scan.trajectory is not None:  # the finer grids of the transform, and of the density
        copies += 2 ** len(scan.grid) * (1 + min(scan.coils, control.workers))
    one_slice = pixels * copies + 5 * scan.data.size / scan.slices
    at_once = control.at_once(scan.slices, pixels)
    return scan.dtype.itemsize * (2 * pixels * scan.slices + at_once * one_slice)


def _named(kspace: Any, settings: ReconstructSettings) -> KSpace:
    """Return checked k-space. A `KSpace` keeps its axes, but may get a mask and an axis of time."""
    mask, coil_axis, batch_axes = settings.mask, settings.coil_axis, settings.batch_axes
    if not isinstance(kspace, KSpace):
        return KSpace.of(kspace, mask, coil_axis, batch_axes, settings.time_axis)
    time_axis = kspace.time_axis if settings.time_axis is None else settings.time_axis
    roles = kspace.coil_axis, kspace.batch_axes, time_axis
    checked = KSpace.of(kspace.data, kspace.mask, *roles)
    coil, batch = (checks.axes("axis", x, checked.data.ndim) for x in (coil_axis, batch_axes))
    if not {*coil} <= {checked.coil_axis} or not {*batch} <= {*checked.batch_axes}:
        template = "This KSpace has the axes {axes}; leave out {@coil_axis} and {@batch_axes}."
        raise InputError(Message(template, axes=checked.axes))
    if mask is not None:
        checked.mask[...] &= KSpace.of(kspace.data, mask, *roles).mask
    return replace(
        kspace,
        data=checked.data,
        mask=checked.mask,
        coil_axis=checked.coil_axis,
        batch_axes=checked.batch_axes,
        time_axis=checked.time_axis,
    )


def _with_arrays(scan: KSpace, settings: ReconstructSettings) -> KSpace:
    """Return k-space with the spacing, maps, calibration and noise that the settings give."""
    for name in ("sensitivities", "calibration", "noise_covariance"):
        if (value := getattr(settings, name)) is not None:
            array: Any = np.asarray(checks.lazy_array(name, value))
            scan = replace(scan, **{name: array})
    if (spacing := settings.spacing) is not None:
        scan = replace(scan, spacing=Axes.of((1,) * np.size(spacing), spacing, None, ()).spacing)
    return scan


def _on_its_trajectory(scan: KSpace, settings: ReconstructSettings) -> KSpace:
    """Return k-space with its trajectory checked and in the units of its image, if it has one."""
    points = scan.trajectory if settings.trajectory is None else settings.trajectory
    shape = settings.shape
    if points is None:
        if shape is not None and tuple(np.ravel(shape)) != scan.grid:
            template = "{@shape} is given, but the trajectory is missing; give it too."
            raise InputError(Message(template))
        return scan
    checked = trajectories.checked(points, scan.shape if shape is None else shape, scan.mask.shape)
    return replace(scan, trajectory=checked.points, shape=checked.shape).noting(*checked.findings)


def _check_suits(scan: KSpace, settings: ReconstructSettings) -> None:
    """Refuse a solver or a time weight that does not go with this kind of scan."""
    is_still_and_cartesian = scan.trajectory is None and scan.time_axis is None
    if settings.solver in SCHEMES and not is_still_and_cartesian:
        template = "{@solver} {solver:choice} is for still, Cartesian scans; use {default}."
        raise InputError(Message(template, solver=settings.solver, default=Phrase.DEFAULT_SOLVER))
    if given(settings.time_weight) and scan.time_axis is None:
        template = "{@time_weight} is given, but no {@time_axis}; say which axis is time."
        raise InputError(Message(template))


def _in_planes_if_stacked(scan: KSpace, model: Model) -> tuple[KSpace, int | None]:
    """Return a stack of stars as planes, if the model needs that or it only has to be gridded."""
    if scan.trajectory is not None and len(scan.grid) == 3:
        if model.planar:
            return planes.of_stack(scan)
        if not model.regularises and scan.calibration is None:
            with suppress(InputError):
                return planes.of_stack(scan)
    return scan, None


def _prior(scan: KSpace, model: Model, stencil: str) -> Prior:
    """Return the model on the grid of one image, if the scan suits it."""
    if model.planar and len(scan.grid) > 2:
        template = (
            "{@kspace} has shape {shape}, but model {model:choice} needs two spatial axes. Name "
            "coils in {@coil_axis} and slices in {@batch_axes}; for a 3-D scan use {first:choice} "
            "or {second:choice}."
        )
        facts = {"shape": scan.data.shape, "model": model.name, "first": "rof1", "second": "tgv"}
        raise InputError(Message(template, **facts))
    image = np.broadcast_to(scan.dtype.type(0), scan.grid)
    axes = Axes.of(scan.grid, scan.spacing, None, ())
    return Prior(model, image, axes, squeeze=False, stencil=stencil)
