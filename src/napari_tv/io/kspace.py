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
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri.kspace import KSpace
from napari_tv.io import cfl
from napari_tv.io.safety import PathLike, reading
from napari_tv.pipeline import kspace_axes as axes
from napari_tv.pipeline.kspace_axes import spread_of
from napari_tv.pipeline.trajectories import MISSING, resized, with_trajectory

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
# Samples that could be Cartesian take a trajectory only if it brings their strong signal this many
# times nearer to the centre of k-space than a grid does. Set by hand.
_TIGHTER_THAN_A_GRID = 3


def _reader_for(path: Path) -> ModuleType:
    """Return the module that reads k-space from files with this path's ending."""
    suffix = checks.choice("its ending", path.suffix.lower(), FORMATS)
    return import_module(f"napari_tv.io.{FORMATS[suffix]}")


def is_kspace(path: Path) -> bool:
    """Whether a file holds k-space; other files have the same endings."""
    try:
        with reading(path):
            return bool(_reader_for(path).is_kspace(path))
    except InputError:
        return False


def may_hold_an_image(path: Path) -> bool:
    """Whether a file's format is one for any complex array, and not for raw data alone."""
    return FORMATS.get(path.suffix.lower()) in ("cfl", "arrays")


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
    path = Path(path)
    is_plain_array = FORMATS.get(path.suffix.lower()) == "arrays"
    samples_name = ""
    other_variables: dict[str, Array] = {}
    with reading(path):
        if is_plain_array:
            from napari_tv.io import arrays

            other_variables = arrays.variables(path)
            samples_name, data = arrays.chosen(other_variables, variable)
            del other_variables[samples_name]
        else:
            scan = _reader_for(path).read(path)

    # Name the axes. `place(points)` gives the same samples on a trajectory.
    if is_plain_array and kspace_axes is not None:
        scan = axes.named(data, axes.checked(kspace_axes, data.shape))
        place = partial(axes.with_trajectory_on_named_axes, scan, shape=shape)
    elif is_plain_array and isinstance(batch_axes, str):
        scan = axes.guessed(data, coil_axis)
        place = partial(axes.best_reading, data, shape=shape, coil_axis=coil_axis)
    else:
        scan = axes.overruled(axes.guessed(data) if is_plain_array else scan, coil_axis, batch_axes)
        place = partial(with_trajectory, scan, shape=shape or scan.shape)

    # Find the trajectory: the given file, the scan's own, a named variable, or one nearby.
    points = None if trajectory is None else read_array(Path(trajectory))
    points_name = trajectory_variable if is_plain_array else None
    with reading(path):
        if points is not None:
            scan = place(points)
        elif scan.trajectory is not None:
            scan = scan if shape is None else replace(resized(scan, shape), spacing=None)
        elif points_name is None:
            points_name, scan = _on_nearby_trajectory(scan, path, other_variables, place)
        elif points_name != NO_TRAJECTORY:
            checks.choice("trajectory_variable", points_name, other_variables)
            scan = place(other_variables[points_name])
    return replace(scan, header=replace(scan.header, variables=(samples_name, points_name or "")))


def read_companion(path: Path) -> KSpace:
    """Read a file of sensitivities or a calibration scan, which both have the axes of k-space."""
    with reading(path):
        return _reader_for(path).read(path)


def read_array(path: Path) -> Array:
    """Read a .cfl or .npy file into memory, with all its axes."""
    with reading(path):
        if checks.choice("its ending", path.suffix.lower(), (".cfl", ".hdr", ".npy")) == ".npy":
            from napari_tv.io.arrays import open_npy

            return np.array(open_npy(path))
        return cfl.read_array(path)[0]


def _is_named_trajectory(path: Path) -> bool:
    """Whether a path is that of a BART or NumPy file with "traj" in its name."""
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


def _on_nearby_trajectory(
    scan: KSpace, path: Path, variables: dict[str, Array], place: Callable[[Array], KSpace]
) -> tuple[str, KSpace]:
    """Look for a scan's trajectory among its file's other `variables`, and else beside the file.

    Return the name of the variable that was used, or "", and the scan that ``place(points)`` gives.
    Samples that could be Cartesian stay so, unless just one trajectory fits, and far better.
    """
    is_off_grid = axes.is_off_grid(scan)
    placed = _placed_on_variables(scan, variables, place)
    misfits: list[Message] = []
    if not placed:
        placed, misfits = _placed_on_files_beside(path, place)
    candidates = [name for name in placed if name.startswith(path.stem)] or list(placed)

    if candidates and scan.header.stored_axes:
        is_off_grid = is_off_grid or axes.could_be_spokes(scan.data)
    if not is_off_grid and (
        len(candidates) != 1
        or _TIGHTER_THAN_A_GRID * spread_of(placed[candidates[0]]) > spread_of(scan)
    ):
        return "", scan
    if len(candidates) > 1 and candidates[0] in variables:
        question = Message(
            "each of {names} could be its trajectory; name one {where}.",
            names=candidates,
            where=Phrase.WHERE_TO_ANSWER,
            argument="trajectory_variable",
        )
        raise AmbiguousError(question, {"trajectory_variable": candidates[0]})
    if len(candidates) != 1:
        raise _no_trajectory(scan, misfits[0] if misfits and not candidates else MISSING)

    (name,) = candidates
    source = f"the variable {name}" if name in variables else name
    finding = findings.TRAJECTORY_FILE(file=source)
    scan = replace(placed[name], findings=(finding, *placed[name].findings))
    return name if name in variables else "", scan


def _placed_on_variables(
    scan: KSpace, variables: dict[str, Array], place: Callable[[Array], KSpace]
) -> dict[str, KSpace]:
    """Return ``place(points)`` for each variable that fits as the scan's trajectory, by name."""
    placed = {}
    for name, points in variables.items():
        with suppress(InputError):
            # A sample has at most three coordinates.
            if points.size <= 3 * scan.data.size and _could_be_trajectory(points):
                placed[name] = place(points)
    return placed


def _placed_on_files_beside(
    path: Path, place: Callable[[Array], KSpace]
) -> tuple[dict[str, KSpace], list[Message]]:
    """Try ``place(points)`` with each trajectory file in the folder of a scan.

    Return the scans by the names of the files that fit, and why each other file does not.
    """
    placed = {}
    misfits = []
    for file in sorted(filter(_is_named_trajectory, path.parent.iterdir())):
        if file.suffix.lower() == ".hdr" or file.stem == path.stem:
            continue
        try:
            placed[file.name] = place(read_array(file))
        except InputError as error:
            template = "{file} does not fit it: {cause} {advice}"
            advice = Phrase.GIVE_A_TRAJECTORY
            misfits.append(Message(template, file=file.name, cause=error.message, advice=advice))
    return placed, misfits


def _no_trajectory(scan: KSpace, reason: Message) -> InputError:
    """Return the error for samples without a trajectory. Guessed axes may be the real fault."""
    if not scan.header.stored_axes:
        return InputError(reason)
    question = Message(
        "{reason} If its axes of {shape} are not {axes}, say so {where}.",
        reason=reason,
        shape=scan.data.shape,
        axes=scan.axes,
        where=Phrase.WHERE_TO_ANSWER,
        argument="kspace_axes",
    )
    return AmbiguousError(question, {"trajectory_variable": NO_TRAJECTORY})


def _could_be_trajectory(points: Array) -> bool:
    """Whether an array is long, and lies on both sides of 0 without the peak that k-space has."""
    magnitudes = np.abs(points)
    # Both limits are set by hand.
    is_long_and_flat = points.size >= 32 and magnitudes.max() < 10 * magnitudes.mean()
    return bool(is_long_and_flat and points.real.min() < 0 < points.real.max())
