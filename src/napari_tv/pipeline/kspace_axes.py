"""The one place that guesses which axes of k-space are coils, slices, time and kz."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_tv.core import checks, findings
from napari_tv.core.errors import InputError
from napari_tv.core.frames import Axes
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.trajectories import looks_non_cartesian
from napari_tv.core.types import Array
from napari_tv.pipeline.trajectories import coordinates_last, stacked, with_trajectory

_MOST_COILS = 64
_CLEARLY = 0.15  # the least difference between two shares of 1 that decides anything
_UNLIKE = 0.5  # a lower correlation says no more: slices may differ in phase, as coils do


def by_lengths(data: Array) -> KSpace:
    """Return an array as k-space whose two longest neighbouring axes are space."""
    first = max(range(data.ndim - 1), key=lambda a: (min(data.shape[a : a + 2]), a))
    others = [axis for axis in range(data.ndim) if axis not in (first, first + 1)]
    # Coils are usually next to space: (slice, coil, y, x) in Python, (y, x, coil, slice) in MATLAB.
    coils = [a for a in (first + 2, first - 1) if a in others and data.shape[a] <= _MOST_COILS][:1]
    batch = tuple(axis for axis in others if axis not in coils)
    return KSpace.where_nonzero(data, *coils, batch_axes=batch)


def overruled(
    found: KSpace, coil_axis: int | str | None, batch_axes: Sequence[int] | str
) -> KSpace:
    """Return a scan with the axes that the user names. Those that are "auto" give way."""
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


def time_among(letters: str) -> list[int]:
    """Return the batch axis that "auto" takes for time, if any: named so, or the only unnamed."""
    return [letters.index("T")] if "T" in letters else [0] if letters == "Q" else []


def is_off_grid(scan: KSpace) -> bool:
    """Whether the samples are clearly not Cartesian."""
    middle = scan.ordered().data[tuple(scan.data.shape[axis] // 2 for axis in scan.batch_axes)]
    energy = np.abs(middle if scan.coil_axis is None else np.linalg.norm(middle, axis=0)) ** 2
    return scan.header.lacks_trajectory or looks_non_cartesian(energy)


def spread_of(scan: KSpace) -> float:
    """Return how far from the centre the strong samples lie, as a share of the image's k-space."""
    scan = scan.ordered()
    energy = np.abs(scan.data) ** 2
    energy = energy if scan.coil_axis is None else energy.sum(axis=scan.coil_axis)
    strong, sides = np.nonzero(energy >= energy.max() / 20), np.array(scan.grid)
    if scan.trajectory is None:
        places = np.transpose(strong[len(scan.batch_axes) :]) - sides // 2
    else:
        places = scan.trajectory[strong]
    return float(np.linalg.norm(places / sides, axis=1).mean()) if len(places) else 0.0


def best_reading(
    scan: KSpace, points: Array, shape: Sequence[int] | None, *, knows_coils: bool
) -> KSpace:
    """Return `with_trajectory` for a scan whose axes are a guess, with a finding on the choice."""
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
    hint = "; if one is kz, give the trajectory a third coordinate" if len(found.grid) == 2 else ""
    taken = findings.COIL_AXIS(axis=coil, coils=scan.data.shape[coil], hint=hint)
    return replace(found, findings=(taken, *found.findings))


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


def _with_depth(
    scan: KSpace, points: Array, shape: Sequence[int] | None, depths: list[int]
) -> KSpace:
    """Return `with_trajectory`, as a stack of stars if a plane's points leave a kz axis over."""
    if len(depths) != 1 or coordinates_last(points)[..., 2:].any():
        return with_trajectory(scan, points, shape)
    flat = with_trajectory(scan, points, None if shape is None else shape[-2:])
    assert flat.trajectory is not None
    size, axis = scan.data.shape[depths[0]], scan.batch_axes.index(depths[0])
    depth = (np.arange(size) - size // 2).reshape(-1, *[1] * (flat.mask.ndim - axis - 1))
    stack = replace(
        flat, trajectory=np.insert(flat.trajectory, 0, depth, -1), shape=(size, *flat.grid)
    )
    return replace(stacked(stack), findings=(findings.KZ_AXIS(axis=depths[0]), *flat.findings))
