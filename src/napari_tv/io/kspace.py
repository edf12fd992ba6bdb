"""Reading k-space from any of its formats."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import AmbiguousError, InputError
from napari_tv.core.mri.kspace import KSpace
from napari_tv.io import cfl
from napari_tv.io.safety import PathLike, reading
from napari_tv.pipeline import kspace_axes as axes
from napari_tv.pipeline.kspace_axes import spread_of
from napari_tv.pipeline.trajectories import HOW_TO_GIVE, MISSING, resized, with_trajectory

FORMATS = {
    ".cfl": "cfl",
    ".hdr": "cfl",
    ".h5": "scanner",
    ".mrd": "scanner",
    ".dat": "siemens",
    ".mat": "arrays",
    ".npy": "arrays",
}
NO_TRAJECTORY = "none"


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
    trajectory_variable: str | None = None,
    kspace_axes: str | None = None,
) -> KSpace:
    """Read k-space.

    Parameters
    ----------
    path
        BART (.cfl or .hdr), ISMRMRD or fastMRI (.h5, .mrd), Siemens raw data (.dat), or a complex
        .mat or .npy file.
    variable, trajectory_variable
        Which arrays of a .mat file hold the samples and their places, if that is not plain. A
        field of a struct is ``"struct.field"``; ``"none"`` is no trajectory.
    kspace_axes
        For a .mat or .npy file, a letter for each axis that is longer than 1: K for samples, C
        for coils, Z for slices, T for time and Q for other separate images. By default, axes
        along which the energy peaks are samples, and one of at most 64 beside them is coils.
    coil_axis, batch_axes
        Overrule the file, or that guess.
    trajectory
        A .cfl or .npy file of the samples' places. For samples that are clearly not Cartesian, it
        is by default the one such file in their folder that has "traj" in its name and fits.
    shape
        That of the image, for a trajectory that does not say it.
    """
    path, name, others = Path(path), "", dict[str, Array]()
    with reading(path):
        if is_plain := FORMATS.get(path.suffix.lower()) == "arrays":
            from napari_tv.io import arrays

            name, data = arrays.chosen(others := arrays.variables(path), variable)
            del others[name]
        else:
            scan = _format(path).read(path)
    if is_plain and kspace_axes is not None:
        scan = axes.named(data, axes.checked(kspace_axes, data.shape))
        place = partial(axes.along_named, scan, shape=shape)
    elif is_plain and isinstance(batch_axes, str):
        scan = axes.guessed(data, coil_axis)
        place = partial(axes.best_reading, data, shape=shape, coil_axis=coil_axis)
    else:
        scan = axes.overruled(axes.guessed(data) if is_plain else scan, coil_axis, batch_axes)
        place = partial(with_trajectory, scan, shape=shape or scan.shape)
    points = None if trajectory is None else read_array(Path(trajectory))
    own = trajectory_variable if is_plain else None
    with reading(path):
        if points is not None:
            scan = place(points)
        elif scan.trajectory is not None:
            scan = scan if shape is None else replace(resized(scan, shape), spacing=None)
        elif own is None:
            own, scan = _with_neighbour(scan, path, others, place)
        elif own != NO_TRAJECTORY:
            scan = place(others[checks.choice("trajectory_variable", own, others)])
    return replace(scan, header=replace(scan.header, variables=(name, own or "")))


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


def _with_neighbour(
    scan: KSpace, path: Path, variables: dict[str, Array], place: Callable[[Array], KSpace]
) -> tuple[str, KSpace]:
    """Return a scan on the trajectory in its file or beside it, after the name of that variable.

    Samples that could be Cartesian take it only if it gathers their signal far better than a grid.
    """
    fitting, reasons, is_off_grid = {}, [], axes.is_off_grid(scan)
    for name, points in variables.items():
        with suppress(InputError):
            if points.size <= 3 * scan.data.size and _is_path(points):
                fitting[name] = place(points)
    for other in sorted(filter(_is_named_trajectory, () if fitting else path.parent.iterdir())):
        if other.suffix.lower() != ".hdr" and other.stem != path.stem:
            try:
                fitting[other.name] = place(read_array(other))
            except InputError as error:
                reasons.append(f"{other.name} does not fit it: {error} {HOW_TO_GIVE}")
    own = [name for name in fitting if name.startswith(path.stem)] or list(fitting)
    if own and scan.header.stored_axes:
        is_off_grid = is_off_grid or axes.could_be_spokes(scan.data)
    if not is_off_grid and (len(own) != 1 or 3 * spread_of(fitting[own[0]]) > spread_of(scan)):
        return "", scan
    if len(own) > 1 and own[0] in variables:
        raise AmbiguousError(
            f"each of {own} could be its trajectory; name one as trajectory_variable.",
            {"trajectory_variable": own[0]},
        )
    if len(own) != 1:
        why = reasons[0] if reasons and not own else MISSING
        if not scan.header.stored_axes:
            raise InputError(why)
        raise AmbiguousError(
            f"{why} If its axes of {scan.data.shape} are not {scan.axes}, say so as kspace_axes.",
            {"trajectory_variable": NO_TRAJECTORY},
        )
    found, source = fitting[own[0]], f"the variable {own[0]}" if own[0] in variables else own[0]
    found = replace(found, findings=(findings.TRAJECTORY_FILE(file=source), *found.findings))
    return own[0] if own[0] in variables else "", found


def _is_path(points: Array) -> bool:
    """Whether an array could be a trajectory: long, and on both sides of 0 without any peak."""
    sizes = np.abs(points)
    is_even = points.size >= 32 and sizes.max() < 10 * sizes.mean()
    return bool(is_even and points.real.min() < 0 < points.real.max())
