"""Putting a scan's samples in their places, and a stack of stars into planes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.core.mri import trajectories
from napari_tv.core.mri.scan import Scan
from napari_tv.core.types import Array


class Stack(NamedTuple):
    """The shape that was asked for, and how the planes that are solved make it up.

    Attributes
    ----------
    solved, wanted
        The planes' axis in the solved array, and counted from the end in the result. Both are None
        unless a stack is solved plane by plane.
    coils_last
        Whether the coils follow the samples.
    """

    shape: list[int]
    solved: int | None = None
    wanted: int | None = None
    coils_last: bool = False

    def volume(self, planes: Array) -> Array:
        """Return the solved array as the result."""
        if self.solved is None or self.wanted is None:
            return planes
        return np.moveaxis(planes, self.solved, self.wanted)

    def maps(self, given: Any) -> Any:
        """Return a volume's sensitivities as those of its planes."""
        if given is None or self.wanted is None or np.ndim(given) < 4:
            return given
        return np.moveaxis(given, self.wanted - self.coils_last, -4)

    def spacing(self, given: Sequence[float] | None) -> Sequence[float] | None:
        """Return a voxel's size as that of a plane's pixel."""
        if given is None or self.wanted is None or np.shape(given) != (3,):
            return given
        return np.delete(given, self.wanted).tolist()


def in_planes_if_stacked(scan: Scan, trajectory: Any, shape: Any) -> tuple[Scan, list[str], Stack]:
    """Return `placed`, in planes if the scan allows: their coils are quicker to calibrate."""
    try:
        return placed(scan, trajectory, shape, planar=True)
    except InputError:
        return placed(scan, trajectory, shape, planar=False)


def placed(
    scan: Scan, trajectory: Any, shape: Any, *, planar: bool
) -> tuple[Scan, list[str], Stack]:
    """Return the scan to solve, notes on its trajectory, and the way back to the result."""
    if trajectory is None:
        if shape is not None and tuple(np.ravel(shape)) != scan.space:
            raise InputError("shape is given, but the trajectory is missing; give it too.")
        return scan, [], Stack(list(scan.space))
    found = trajectories.checked(trajectory, shape, scan.sample_shape)
    points, sides, stack = found.points, list(found.shape), Stack(list(found.shape))
    if planar and len(sides) == 3:
        if (axes := trajectories.stack_of(found)) is None:
            raise InputError("This trajectory is no full stack of planes; choose 'rof1' or 'tgv'.")
        before, scan = scan.axes, scan.in_planes(axes[0])
        solved = next(k for k, axis in enumerate(scan.axes.batch) if axis not in before.batch)
        coils_last = any(coil > before.space[0] for coil in before.channel)
        stack = Stack(list(sides), solved, axes[1] - 3, coils_last)
        points = np.delete(points, axes[1], axis=-1)
        del sides[axes[1]]
    scan.follow(points, tuple(sides))
    return scan, found.notes, stack
