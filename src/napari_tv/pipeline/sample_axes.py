"""Telling coils, slices and kz apart in samples whose file does not name its axes."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier
from napari_tv.core.types import Array
from napari_tv.pipeline.kspace import KSpace, grid_of
from napari_tv.pipeline.trajectories import (
    coordinates_last,
    noted,
    spread_of,
    stacked,
    with_trajectory,
)

_CLEARLY = 0.15  # the least difference between two shares of 1 that decides anything
_UNLIKE = 0.5  # a lower correlation says no more: slices may differ in phase, as coils do


def best_reading(scan: KSpace, points: Array, shape: Any, *, knows_coils: bool) -> KSpace:
    """Return `with_trajectory` for a scan whose axes are a guess, with a note on the choice."""
    others = [axis for axis in (scan.coil_axis, *scan.batch_axes) if axis is not None]
    depths = [axis for axis in others if _is_kz(scan.data, axis)]
    coils: list[int | None] = [axis for axis in others if axis not in depths]
    readings, errors = {}, []
    for coil in [scan.coil_axis] if knows_coils else coils or [None]:
        batch = tuple(sorted(axis for axis in others if axis != coil))
        try:
            own = KSpace.where_nonzero(scan.data, coil, batch_axes=batch)
            readings[coil] = _with_depth(own, points, shape, [a for a in depths if a != coil])
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    spreads = {coil: spread_of(reading) for coil, reading in readings.items()}
    coil, *rivals = (x for x, own in spreads.items() if own <= 1.2 * min(spreads.values()))
    if rivals:
        likeness = {x: max(_likeness(scan.data, x or 0), _UNLIKE) for x in (coil, *rivals)}
        likeness[coil] -= _CLEARLY
        coil = min(likeness, key=lambda axis: likeness[axis])
    found = readings[coil]
    if not found.batch_axes or coil is None:
        return found
    note = f"Axis {coil} was taken for {scan.data.shape[coil]} coils, and the rest for separate "
    hint = "; if one is kz, give the trajectory a third coordinate" * (len(grid_of(found)) == 2)
    return noted(found, f"{note}slices or frames{hint}.")


def _likeness(data: Array, axis: int) -> float:
    """Return the correlation of neighbours: near 1 for slices and frames, and less for coils."""
    parts = np.moveaxis(data, axis, 0)
    lengths = np.array([np.linalg.norm(part) for part in parts])
    shared = sum(np.vdot(a, b).real for a, b in pairwise(parts))
    return float(shared / (lengths[:-1] @ lengths[1:] or 1))


def _is_kz(data: Array, axis: int) -> bool:
    """Whether an axis peaks at its centre as k-space does, and no slice, frame or coil.

    A thin object has a broad peak. Its strongest sample then has one phase in all slices, but
    changes sign along kz.
    """
    parts = np.moveaxis(data, axis, 0)
    energy, middle = np.array([np.linalg.norm(part) ** 2 for part in parts]), len(parts) // 2
    rest = np.delete(energy, middle)
    if len(parts) < 4 or not energy[middle] > max(rest.max(), 10 * np.median(rest)):
        return False
    line = parts[:, *np.unravel_index(np.abs(parts[middle]).argmax(), parts.shape[1:])]
    stored, turned = (abs(x.sum()) / abs(x).sum() for x in (line, fourier.to_image(line, [0])))
    return bool(energy[middle] > 2 * rest.max() or turned > stored + _CLEARLY)


def _with_depth(scan: KSpace, points: Array, shape: Any, depths: list[int]) -> KSpace:
    """Return `with_trajectory`, as a stack of stars if a plane's points leave a kz axis over."""
    if len(depths) != 1 or coordinates_last(points)[..., 2:].any():
        return with_trajectory(scan, points, shape)
    flat = with_trajectory(scan, points, None if shape is None else shape[-2:])
    assert flat.trajectory is not None
    size, axis = scan.data.shape[depths[0]], scan.batch_axes.index(depths[0])
    depth = (np.arange(size) - size // 2).reshape(-1, *[1] * (flat.mask.ndim - axis - 1))
    stack = replace(
        flat, trajectory=np.insert(flat.trajectory, 0, depth, -1), shape=(size, *grid_of(flat))
    )
    note = f"Axis {depths[0]} of the samples peaks at its centre, and was taken for kz."
    return noted(stacked(stack), note)
