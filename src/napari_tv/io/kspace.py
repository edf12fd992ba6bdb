"""Reading k-space from any of its formats."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.mri.trajectories import looks_non_cartesian
from napari_tv.core.types import Array
from napari_tv.io import cfl
from napari_tv.io.safety import PathLike, reading
from napari_tv.pipeline.kspace import KSpace, ordered
from napari_tv.pipeline.sample_axes import best_reading
from napari_tv.pipeline.trajectories import (
    HOW_TO_GIVE,
    MISSING,
    noted,
    resized,
    spread_of,
    with_trajectory,
)

FORMATS = {
    ".cfl": "cfl",
    ".hdr": "cfl",
    ".h5": "scanner",
    ".mrd": "scanner",
    ".mat": "arrays",
    ".npy": "arrays",
}


def _format(path: Path) -> ModuleType:
    suffix = checks.choice("its ending", path.suffix.lower(), FORMATS)
    return import_module(f"napari_tv.io.{FORMATS[suffix]}")


def is_kspace(path: Path) -> bool:
    """Whether a file holds k-space; other files have the same endings."""
    try:
        with reading(path):
            return bool(_format(path).is_kspace(path))
    except InputError:
        return False


def read_kspace(
    path: PathLike,
    *,
    variable: str | None = None,
    coil_axis: int | str | None = "auto",
    batch_axes: Sequence[int] | str = "auto",
    trajectory: PathLike | None = None,
    shape: Sequence[int] | None = None,
) -> KSpace:
    """Read k-space.

    Parameters
    ----------
    path
        BART (.cfl or .hdr), ISMRMRD or fastMRI (.h5, .mrd), or a complex .mat or .npy file.
    variable
        Which array of a .mat file, if it has several.
    coil_axis, batch_axes
        Overrule the file. A .mat or .npy file does not say, so there ``"auto"`` takes the two
        longest neighbouring axes as space, one of at most 64 beside them as coils, and the rest
        as batch axes.
    trajectory
        A .cfl or .npy file of the samples' places. For samples that are clearly not Cartesian, it
        is by default the one such file in their folder that has "traj" in its name and fits.
    shape
        That of the image, for a trajectory that does not say it.
    """
    path = Path(path)
    with reading(path):
        extra = [variable] * (path.suffix.lower() == ".mat")
        scan = _format(path).read(path, *extra)
    scan = _with_roles(scan, coil_axis, batch_axes)
    place = partial(with_trajectory, scan, shape=shape or scan.shape)
    if FORMATS[path.suffix.lower()] == "arrays" and isinstance(batch_axes, str):
        place = partial(best_reading, scan, shape=shape, knows_coils=coil_axis != "auto")
    if trajectory is not None:
        points = read_array(Path(trajectory))
        with reading(path):
            return place(points)
    with reading(path):
        if scan.trajectory is not None:
            return scan if shape is None else replace(resized(scan, shape), spacing=None)
        return _with_neighbour(scan, path, place)


def read_companion(path: Path) -> KSpace:
    """Read a file of sensitivities or a calibration scan, which both have the axes of k-space."""
    with reading(path):
        return _format(path).read(path)


def read_array(path: Path) -> Array:
    """Return all of a .cfl or .npy file."""
    with reading(path):
        if checks.choice("its ending", path.suffix.lower(), (".cfl", ".hdr", ".npy")) == ".npy":
            return np.array(import_module("napari_tv.io.arrays").open_npy(path))
        return cfl.read_array(path)[0]


def _is_named_trajectory(path: Path) -> bool:
    return "traj" in path.stem.lower() and path.suffix.lower() in (".cfl", ".hdr", ".npy")


def is_trajectory(path: Path) -> bool:
    """Whether a file is named as a trajectory is, and holds real numbers."""
    if not _is_named_trajectory(path):
        return False
    try:
        points = read_array(path)
    except InputError:
        return False
    return not np.iscomplexobj(points) or not points.imag.any()


def _is_off_grid(scan: KSpace) -> bool:
    middle = ordered(scan).data[tuple(scan.data.shape[axis] // 2 for axis in scan.batch_axes)]
    energy = np.abs(middle if scan.coil_axis is None else np.linalg.norm(middle, axis=0)) ** 2
    return scan.header.lacks_trajectory or looks_non_cartesian(energy)


def _with_neighbour(scan: KSpace, path: Path, place: Callable[[Array], KSpace]) -> KSpace:
    """Return a scan on the trajectory beside it; of several that fit, that with its own name.

    Samples that could be Cartesian take it only if it gathers their signal far better than a grid.
    """
    fitting, reasons, is_off_grid = {}, [], _is_off_grid(scan)
    for other in sorted(filter(_is_named_trajectory, path.parent.iterdir())):
        if other.suffix.lower() != ".hdr" and other.stem != path.stem:
            try:
                fitting[other.name] = place(read_array(other))
            except InputError as error:
                reasons.append(f"{other.name} does not fit it: {error} {HOW_TO_GIVE}")
    own = [name for name in fitting if name.startswith(path.stem)] or list(fitting)
    if not is_off_grid and (len(own) != 1 or 3 * spread_of(fitting[own[0]]) > spread_of(scan)):
        return scan
    if len(own) != 1:
        raise InputError(reasons[0] if reasons and not own else MISSING)
    return noted(fitting[own[0]], f"The trajectory is that of {own[0]}.")


def _with_roles(found: KSpace, coil_axis: Any, batch_axes: Any) -> KSpace:
    if coil_axis == "auto" and isinstance(batch_axes, str):
        return found
    shape = found.data.shape
    if isinstance(batch_axes, str):
        taken = checks.axes("coil_axis", coil_axis, len(shape))
        batch_axes = [
            a for a in (*found.batch_axes, found.coil_axis) if a is not None and a not in taken
        ]
    elif coil_axis == "auto":
        coil_axis = (
            None
            if found.coil_axis in checks.axes("batch_axes", batch_axes, len(shape))
            else found.coil_axis
        )
    axes = Axes.of(shape, None, coil_axis, batch_axes)
    if (axes.channel or (None,), axes.batch) == ((found.coil_axis,), found.batch_axes):
        return found
    spacing = found.spacing if len(found.spacing or ()) == len(axes.space) else None
    return KSpace.where_nonzero(found.data, *axes.channel, batch_axes=axes.batch, spacing=spacing)
