"""Giving a scan its trajectory, and binning its spokes into frames."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message, Phrase
from napari_tv.core.mri import trajectories
from napari_tv.core.mri.kspace import BART_TIME, Header, KSpace

MISSING = Message(
    "its samples are not Cartesian, and their trajectory is missing. {advice}",
    advice=Phrase.GIVE_A_TRAJECTORY,
)


def with_trajectory(scan: KSpace, points: Array, shape: Sequence[int] | None = None) -> KSpace:
    """Return an `ordered` scan on a trajectory, whose axes are in the order of the scan's own.

    The coordinates may come first or last, or be the two parts of complex numbers. `shape` is the
    image's; if it is None, it is found from the points.
    """
    points = coordinates_last(points, scan.mask.shape)
    if shape is not None and np.shape(shape) == (2,) and points[..., 2:].any():
        # The points are 3-D, but the shape is a plane's: find the depth from the points first.
        return resized(with_trajectory(scan, points), shape)
    if scan.coil_axis is not None and points.shape[:-1] == scan.data.shape:
        # Coils would share their points, so what was taken for coils is a batch axis.
        batch = tuple(sorted((*scan.batch_axes, scan.coil_axis)))
        stored = scan.header.stored_axes.replace("C", "Q")
        header = Header(stored_axes=stored, stored_shape=scan.header.stored_shape)
        scan = KSpace.where_nonzero(scan.data, batch_axes=batch, header=header)
    trajectory = trajectories.checked(_aligned(points, scan.mask.shape), shape, scan.mask.shape)
    dims = scan.header.dims
    if dims:  # BART's dimensions of space are now those of the image, not those of the samples
        dims = (*dims[: len(scan.batch_axes)], *range(len(trajectory.shape)))
    header = replace(scan.header, dims=dims, lacks_trajectory=False)
    scan = _attached(replace(scan, header=header), trajectory).ordered()
    return stacked(scan) if len(trajectory.shape) == 3 else scan


def resized(scan: KSpace, shape: Sequence[int]) -> KSpace:
    """Return a scan for images of another shape. A trajectory that had no unit spans that too."""
    points = scan.trajectory
    assert points is not None
    stack = trajectories.stack_of(points, scan.grid)
    if stack and np.shape(shape) == (points.shape[-1] - 1,):  # only the planes' shape is given
        _, depth_axis = stack
        shape = (*shape[:depth_axis], scan.grid[depth_axis], *shape[depth_axis:])
    trajectory = trajectories.checked(points, shape, scan.mask.shape)
    if findings.UNITLESS_TRAJECTORY.among(scan.findings):
        trajectory = trajectories.Trajectory(
            points * np.divide(trajectory.shape, scan.grid), trajectory.shape, []
        )
    # The shape is now given, so a finding on how it was guessed no longer holds.
    kept = (
        finding for finding in scan.findings if not findings.SHAPE_FROM_READOUT.among([finding])
    )
    return _attached(replace(scan, findings=tuple(kept)), trajectory)


def _attached(scan: KSpace, trajectory: trajectories.Trajectory) -> KSpace:
    """Return a scan with a checked trajectory, and with the findings on how that was scaled.

    The finding on points beyond the edge is left out, since a run looks for those by itself.
    """
    scaling = (
        finding for finding in trajectory.findings if not findings.BEYOND_THE_EDGE.among([finding])
    )
    return replace(scan, trajectory=trajectory.points, shape=trajectory.shape).noting(*scaling)


def coordinates_last(stored: Array, samples: Shape) -> Array:
    """Return a file's points as real numbers, with their coordinates along the last axis.

    Two or three spokes could pass for coordinates, so the shape of the samples decides.
    """
    points = np.squeeze(stored)
    if points.dtype.kind == "c" and points.imag.any():
        return np.stack([points.real, points.imag], axis=-1)
    ends = [axis for axis in (-1, 0) if points.ndim and points.shape[axis] in (2, 3)]
    readings = [np.moveaxis(points.real, axis, -1) for axis in ends]
    if not readings:
        template = (
            "{@trajectory} has shape {shape}; its first or last axis must hold 2 or 3 coordinates."
        )
        raise InputError(Message(template, shape=stored.shape))
    # A reading fits if its axes, but for the coordinates, are the last axes of the samples.
    fitting = (reading for reading in readings if reading.shape[:-1] == samples[1 - reading.ndim :])
    return next(fitting, readings[0])


def _aligned(points: Array, samples: Shape) -> Array:
    """Reshape points to broadcast against the samples, or leave them if their axes do not fit."""
    # From the last axis back, each axis of the samples takes the points' next one if that is as
    # long, and else gets a length of 1.
    unmatched = list(points.shape[:-1])
    shape = []
    for length in reversed(samples):
        shape.append(unmatched.pop() if unmatched and unmatched[-1] == length else 1)
    return points if unmatched else points.reshape(*reversed(shape), -1)


def stacked(scan: KSpace) -> KSpace:
    """Give a stack of stars an axis of samples that runs across its partitions.

    The partitions may come as a batch axis, or mixed among the spokes. Other scans stay the same.
    """
    assert scan.trajectory is not None
    sample_axes = tuple(range(len(scan.batch_axes), scan.mask.ndim))
    extents = np.ptp(scan.trajectory, sample_axes).reshape(-1, 3).max(axis=0)
    constant_coordinates = np.flatnonzero(extents == 0)  # within each image of the batch
    kz = scan.trajectory[..., min(constant_coordinates, default=2)]  # if none is, the last
    for axis in scan.batch_axes:
        # Partitions lie a whole step apart, so over half a step is no mere rounding.
        if constant_coordinates.size and np.ptp(kz, axis).max() > 0.5:
            return _batch_axis_as_samples(scan, axis)
    return _sorted_into_partitions(scan, kz) if len(sample_axes) == 2 else scan


def _batch_axis_as_samples(scan: KSpace, axis: int) -> KSpace:
    """Return an `ordered` scan in which one batch axis has become an axis of samples."""
    # The header's letter for that axis becomes K too.
    parts = re.split("([ZTQ])", scan.header.stored_axes)  # its batch axes are at odd places
    stored_axes = "".join(
        "K" if place == 2 * axis + 1 else part for place, part in enumerate(parts)
    )
    dims = scan.header.dims[:axis] + scan.header.dims[axis + 1 :]
    return replace(
        scan,
        batch_axes=tuple(other for other in scan.batch_axes if other != axis),
        letters=scan.letters[:axis] + scan.letters[axis + 1 :],
        header=replace(scan.header, dims=dims, stored_axes=stored_axes),
    ).ordered()


def _sorted_into_partitions(scan: KSpace, kz: Array) -> KSpace:
    """Group spokes by their `kz`, if each keeps to one and every partition has equally many."""
    assert scan.shape is not None
    axis = _spoke_axis(scan)
    kz_by_spoke = np.moveaxis(kz, axis, -1).reshape(-1, kz.shape[axis]).round(3)
    counts = np.unique(kz_by_spoke[0], return_counts=True)[1]
    varies_along_a_spoke = np.ptp(kz_by_spoke, axis=0).any()
    partitions_are_unequal = np.ptp(counts) > 0
    if varies_along_a_spoke or partitions_are_unequal or len(counts) != scan.shape[2]:
        return scan
    partitions = np.argsort(kz_by_spoke[0], kind="stable").reshape(len(counts), -1)
    return _split(scan, axis, partitions, None)


def _spoke_axis(scan: KSpace) -> int:
    """Return the negative axis of samples that counts the spokes: the points jump most along it."""
    assert scan.trajectory is not None
    points = scan.trajectory[(0,) * len(scan.batch_axes)]
    # The points end in an axis of coordinates, so the samples' `axis` is their `axis - 1`.
    axes = [axis for axis in range(-points.ndim + 1, 0) if points.shape[axis - 1] > 1]
    return max(axes, key=lambda axis: np.abs(np.diff(points, axis=axis - 1)).mean())


def _split(scan: KSpace, axis: int, groups: Array, place: int | None) -> KSpace:
    """Split a scan's negative `axis` of spokes in two, given their indices as (group, spoke).

    The new axis of groups stands before that of the spokes, or else at `place`.
    """
    assert scan.trajectory is not None

    def grouped(array: Array, axis: int) -> Array:
        array = np.take(array, groups, axis)
        return array if place is None else np.moveaxis(array, axis - 1, place)

    points = grouped(scan.trajectory, axis - 1)  # it has one more axis, of coordinates
    return replace(
        scan, data=grouped(scan.data, axis), mask=grouped(scan.mask, axis), trajectory=points
    )


def binned(scan: KSpace, count: int) -> KSpace:
    """Return an `ordered` scan with its spokes in frames of `count`, along a new first axis.

    That axis is time, and any former one becomes unnamed. Spokes that fill no frame are dropped,
    with a finding.
    """
    if scan.trajectory is None or scan.mask.ndim - len(scan.batch_axes) < 2:
        raise InputError(
            Message("{@spokes_per_frame} is for spokes or spirals, which this scan has not.")
        )
    axis = _spoke_axis(scan)
    header = scan.header
    frames, left_over = divmod(scan.mask.shape[axis], checks.whole("spokes_per_frame", count))
    if not frames:
        template = "{@spokes_per_frame} is {count}, but there are only {spokes} spokes."
        raise InputError(Message(template, count=count, spokes=left_over))
    time_dim = BART_TIME + 1 if BART_TIME in header.dims else BART_TIME
    if left_over:
        scan = scan.noting(findings.SPOKES_LEFT_OVER(count=left_over))
    return replace(
        _split(scan, axis, np.arange(frames * count).reshape(frames, count), 0),
        coil_axis=None if scan.coil_axis is None else scan.coil_axis + 1,
        batch_axes=tuple(range(len(scan.batch_axes) + 1)),
        calibration=None if scan.calibration is None else scan.calibration[None],
        letters="T" + scan.letters.replace("T", "Q"),
        header=replace(header, dims=header.dims and (time_dim, *header.dims)),
    )
