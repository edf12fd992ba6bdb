"""Giving a scan its trajectory, and binning its spokes into frames."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.mri import trajectories
from napari_tv.core.mri.kspace import BART_TIME, Header, KSpace

HOW_TO_GIVE = (
    "Give its trajectory as a .cfl or .npy file beside it, with 'traj' in its name; or name one "
    'with --trajectory, or in the MRI tool with More > "Open samples with a trajectory".'
)
MISSING = f"its samples are not Cartesian, and their trajectory is missing. {HOW_TO_GIVE}"


def with_trajectory(scan: KSpace, points: Array, shape: Sequence[int] | None = None) -> KSpace:
    """Return an `ordered` scan on a trajectory, whose axes are in the order of the scan's own.

    The coordinates may come first or last, or be the two parts of complex numbers.
    """
    points = coordinates_last(points, scan.mask.shape)
    if shape is not None and np.shape(shape) == (2,) and points[..., 2:].any():
        return resized(with_trajectory(scan, points), shape)
    if scan.coil_axis is not None and points.shape[:-1] == scan.data.shape:  # there are no coils
        batch = tuple(sorted((*scan.batch_axes, scan.coil_axis)))
        stored = scan.header.stored_axes.replace("C", "Q")
        header = Header(stored_axes=stored, stored_shape=scan.header.stored_shape)
        scan = KSpace.where_nonzero(scan.data, batch_axes=batch, header=header)
    found = trajectories.checked(_aligned(points, scan.mask.shape), shape, scan.mask.shape)
    dims = scan.header.dims and (
        *scan.header.dims[: len(scan.batch_axes)],
        *range(len(found.shape)),
    )
    header = replace(scan.header, dims=dims, lacks_trajectory=False)
    scan = _on(replace(scan, header=header), found).ordered()
    return stacked(scan) if len(found.shape) == 3 else scan


def resized(scan: KSpace, shape: Sequence[int]) -> KSpace:
    """Return a scan for images of another shape. A trajectory that had no unit spans that too."""
    points = scan.trajectory
    assert points is not None
    stack = trajectories.stack_of(points, scan.grid)
    if stack and np.shape(shape) == (points.shape[-1] - 1,):  # that of its planes
        shape = (*shape[: stack[1]], scan.grid[stack[1]], *shape[stack[1] :])
    found = trajectories.checked(points, shape, scan.mask.shape)
    if findings.UNITLESS_TRAJECTORY.among(scan.findings):
        found = trajectories.Trajectory(points * np.divide(found.shape, scan.grid), found.shape, [])
    kept = (x for x in scan.findings if not findings.SHAPE_FROM_READOUT.among([x]))
    return _on(replace(scan, findings=tuple(kept)), found)


def _on(scan: KSpace, found: trajectories.Trajectory) -> KSpace:
    """Return a scan on scaled points. A run looks by itself for those beyond the edge."""
    scaling = (x for x in found.findings if not findings.BEYOND_THE_EDGE.among([x]))
    return replace(scan, trajectory=found.points, shape=found.shape).noting(*scaling)


def coordinates_last(stored: Array, samples: Shape) -> Array:
    """Return a file's points as real numbers, with their coordinates along the last axis.

    Two or three spokes could pass for coordinates, so the shape of the samples decides.
    """
    points = np.squeeze(stored)
    if points.dtype.kind == "c" and points.imag.any():
        return np.stack([points.real, points.imag], axis=-1)
    ends = [axis for axis in (-1, 0) if points.ndim and points.shape[axis] in (2, 3)]
    if ways := [np.moveaxis(points.real, axis, -1) for axis in ends]:
        return next((x for x in ways if x.shape[:-1] == samples[1 - x.ndim :]), ways[0])
    raise InputError(
        f"trajectory has shape {stored.shape}; its first or last axis must hold 2 or 3 coordinates."
    )


def _aligned(points: Array, samples: Shape) -> Array:
    """Return points with axes of length 1 where all share them, if the others fit the samples."""
    own, shape = list(points.shape[:-1]), []
    for size in reversed(samples):
        shape.append(own.pop() if own and own[-1] == size else 1)
    return points if own else points.reshape(*reversed(shape), -1)


def stacked(scan: KSpace) -> KSpace:
    """Return a stack of stars with an axis of samples along which only its partitions differ."""
    assert scan.trajectory is not None
    assert scan.shape is not None
    within = tuple(range(len(scan.batch_axes), scan.mask.ndim))
    level = np.flatnonzero(np.ptp(scan.trajectory, within).reshape(-1, 3).max(axis=0) == 0)
    depth, header = scan.trajectory[..., min(level, default=2)], scan.header
    for axis in scan.batch_axes:
        if level.size and np.ptp(depth, axis).max() > 0.5:
            letters = scan.letters[:axis] + scan.letters[axis + 1 :]
            dims = header.dims[:axis] + header.dims[axis + 1 :]
            parts = re.split("([ZTQ])", header.stored_axes)  # its batch axes are at odd places
            stored = "".join("K" if k == 2 * axis + 1 else x for k, x in enumerate(parts))
            header = replace(header, dims=dims, stored_axes=stored)
            batch = tuple(other for other in scan.batch_axes if other != axis)
            return replace(scan, batch_axes=batch, letters=letters, header=header).ordered()
    if scan.mask.ndim - len(scan.batch_axes) != 2:
        return scan
    axis = _spoke_axis(scan)
    planes = np.moveaxis(depth, axis, -1).reshape(-1, depth.shape[axis]).round(3)
    counts = np.unique(planes[0], return_counts=True)[1]
    if np.ptp(planes, axis=0).any() or np.ptp(counts) or len(counts) != scan.shape[2]:
        return scan
    return _split(scan, axis, np.argsort(planes[0], kind="stable").reshape(len(counts), -1), None)


def _spoke_axis(scan: KSpace) -> int:
    """Return the axis of samples, counted from the end, along which the points jump the most."""
    assert scan.trajectory is not None
    points = scan.trajectory[(0,) * len(scan.batch_axes)]
    axes = [axis for axis in range(-points.ndim + 1, 0) if points.shape[axis - 1] > 1]
    return max(axes, key=lambda a: np.abs(np.diff(points, axis=a - 1)).mean())


def _split(scan: KSpace, axis: int, groups: Array, place: int | None) -> KSpace:
    """Return the spokes in groups, whose axis stands before theirs or else at `place`."""
    assert scan.trajectory is not None

    def grouped(array: Array, axis: int) -> Array:
        array = np.take(array, groups, axis)
        return array if place is None else np.moveaxis(array, axis - 1, place)

    points = grouped(scan.trajectory, axis - 1)
    return replace(
        scan, data=grouped(scan.data, axis), mask=grouped(scan.mask, axis), trajectory=points
    )


def binned(scan: KSpace, count: int) -> KSpace:
    """Return an `ordered` scan with its spokes in frames of `count`, along a new first axis."""
    if scan.trajectory is None or scan.mask.ndim - len(scan.batch_axes) < 2:
        raise InputError("spokes_per_frame is for spokes or spirals, which this scan has not.")
    axis, header = _spoke_axis(scan), scan.header
    frames, left = divmod(scan.mask.shape[axis], checks.whole("spokes_per_frame", count))
    if not frames:
        raise InputError(f"spokes_per_frame is {count}, but there are only {left} spokes.")
    time = BART_TIME + 1 if BART_TIME in header.dims else BART_TIME
    if left:
        scan = scan.noting(findings.SPOKES_LEFT_OVER(count=left))
    return replace(
        _split(scan, axis, np.arange(frames * count).reshape(frames, count), 0),
        coil_axis=None if scan.coil_axis is None else scan.coil_axis + 1,
        batch_axes=tuple(range(len(scan.batch_axes) + 1)),
        calibration=None if scan.calibration is None else scan.calibration[None],
        letters="T" + scan.letters.replace("T", "Q"),
        header=replace(header, dims=header.dims and (time, *header.dims)),
    )
