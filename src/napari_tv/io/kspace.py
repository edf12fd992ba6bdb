"""Reading k-space from any of its formats."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from napari_tv.core import checks, findings
from napari_tv.core.errors import InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.types import Array
from napari_tv.io import cfl
from napari_tv.io.safety import PathLike, reading
from napari_tv.pipeline import kspace_axes
from napari_tv.pipeline.kspace_axes import spread_of
from napari_tv.pipeline.trajectories import HOW_TO_GIVE, MISSING, resized, with_trajectory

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
        extra = [variable] if path.suffix.lower() == ".mat" else []
        scan = _format(path).read(path, *extra)
    scan = kspace_axes.overruled(scan, coil_axis, batch_axes)
    place = partial(with_trajectory, scan, shape=shape or scan.shape)
    if FORMATS[path.suffix.lower()] == "arrays" and isinstance(batch_axes, str):
        place = partial(
            kspace_axes.best_reading, scan, shape=shape, knows_coils=coil_axis != "auto"
        )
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
            from napari_tv.io.arrays import open_npy

            return np.array(open_npy(path))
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


def _with_neighbour(scan: KSpace, path: Path, place: Callable[[Array], KSpace]) -> KSpace:
    """Return a scan on the trajectory beside it; of several that fit, that with its own name.

    Samples that could be Cartesian take it only if it gathers their signal far better than a grid.
    """
    fitting, reasons, is_off_grid = {}, [], kspace_axes.is_off_grid(scan)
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
    found = fitting[own[0]]
    return replace(found, findings=(findings.TRAJECTORY_FILE(file=own[0]), *found.findings))
