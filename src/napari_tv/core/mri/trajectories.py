"""The trajectories that users give: their shape, their units, and stacks of planes."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding

_UNITS = {"±0.5": 0.5, "±1": 1.0, "±π": math.pi}  # where each puts the edge of k-space
_GRID = 1e-3  # cycles by which a coordinate may miss a whole number


class Trajectory(NamedTuple):
    """Points in cycles per field of view, the image's shape, and what was found out."""

    points: Array
    shape: Shape
    findings: list[Finding]


def checked(trajectory: object, shape: Any, samples: Shape) -> Trajectory:
    """Return a trajectory for samples of a shape, which it may broadcast to."""
    points = np.asarray(checks.lazy_array("trajectory", trajectory))
    if points.dtype.kind == "c":
        if points.imag.any():
            raise InputError("trajectory is complex; give its two parts along a last axis.")
        points = points.real
    if shape is not None and (np.ndim(shape) != 1 or len(shape) not in (2, 3)):
        raise InputError(f"shape is {shape!r}; give two or three lengths, such as (128, 128).")
    given = points.shape
    if points.shape[-1] == 3 and len(() if shape is None else shape) != 3:
        points = points if points[..., 2].any() else points[..., :2]  # BART always has three
    count = min(max(points.shape[-1], 2), 3) if shape is None else len(shape)
    fits = all(k in (1, n) for k, n in zip(points.shape[-2::-1], samples[::-1], strict=False))
    if not fits or points.shape[-1] != count or not 1 < points.ndim <= len(samples) + 1:
        raise InputError(
            f"trajectory has shape {given}, but these samples need "
            f"{(*samples, count if fits else given[-1])}: their own shape without coils, and a "
            "coordinate for each axis."
        )
    if bad := np.count_nonzero(~np.isfinite(points)):
        raise InputError(f"trajectory has {bad} NaN or infinite values; give every sample a place.")
    points = points.astype(float)
    reach = np.abs(points).reshape(-1, count).max(axis=0)
    if not reach.all():
        raise InputError(f"trajectory is 0 all along image axis {reach.argmin()}; check its file.")
    sides = None if shape is None else tuple(checks.whole("shape", side) for side in shape)
    points, sides, found = _scaled_stack(points, sides) or _scaled(points, sides)
    points = np.broadcast_to(points, (*samples, count))
    if beyond := (np.abs(points) > np.divide(sides, 2) + 0.5).any(axis=-1).mean():
        found.append(findings.BEYOND_THE_EDGE(share=float(beyond), shape=str(sides)))
    return Trajectory(points, sides, found)


def _scaled(points: Array, shape: Shape | None) -> Trajectory:
    """Return points of any unit in cycles per field of view, for a shape that may be unknown."""
    found: list[Finding] = []
    if shape is None and (
        np.abs(points).max() <= 1.02 * math.pi or _skips_cells(points, evenly=True)
    ):
        shape = _shape_from_steps(points, found)
        points = _to_the_edge(points, shape, found, least=0.9)
    shape = shape or _shape_for(points)
    if np.abs(points).max() > 0.55 * max(shape) and _skips_cells(points, evenly=False):
        points = _to_the_edge(points, shape, found, least=1)
    return Trajectory(in_cycles(points, shape, found), shape, found)


def _scaled_stack(points: Array, shape: Shape | None) -> Trajectory | None:
    """Return `_scaled` for a full, even stack of planes in another unit, and else None."""
    for axis in range(3) if points.shape[-1] == 3 else ():
        steps = np.diff(np.unique(points[..., axis]))
        is_even = len(steps) and np.ptp(steps) < _GRID * steps[0]
        if is_even and (shape is None or shape[axis] == len(steps) + 1):
            plane = shape and shape[:axis] + shape[axis + 1 :]
            flat, plane, found = _scaled(np.delete(points, axis, -1), plane)
            if found:
                shape = (*plane[:axis], len(steps) + 1, *plane[axis:])
                depth = points[..., axis] / steps.mean()
                return Trajectory(np.insert(flat, axis, depth, -1), shape, found)
    return None


def _readout_steps(points: Array) -> Array:
    """Return the distances between neighbours along the axis where they are closest, put last."""
    lines = (np.moveaxis(points, a, -2) for a in range(points.ndim - 1) if points.shape[a] > 1)
    lengths = (np.linalg.norm(np.diff(x, axis=-2), axis=-1) for x in lines)
    return min(lengths, key=lambda x: np.median(x) or math.inf, default=np.zeros(1))


def _skips_cells(points: Array, *, evenly: bool) -> bool:
    """Whether a plane's readouts take steps too long for cycles per field of view.

    The steps are equal, or else change slowly, as a spiral's do. Scattered points do neither.
    """
    if points.shape[-1] > 2 or np.abs(points - points.round()).max() < _GRID:
        return False
    steps = _readout_steps(points)
    if steps.shape[-1] < 2 or not 1.2 < np.median(steps) < np.abs(points).max() / 8:
        return False
    changes = steps - np.median(steps) if evenly else np.diff(steps)
    return bool(np.quantile(np.abs(changes), 0.8) < 0.01 * np.median(steps))


def _shape_from_steps(points: Array, found: list[Finding]) -> Shape:
    """Return the field of view that the readout samples, for a trajectory that has no unit.

    A spiral's turns may lie closer than its samples, and then it is they that set the field.
    """
    steps, reach = _readout_steps(points), np.abs(points).max()
    step = float(np.median(steps)) or math.inf
    if steps.sum(axis=-1).max() > 2.1 * reach:  # longer than a spoke
        arms = np.unique(points.reshape(-1, points.shape[-1]), axis=0).size / points.size
        step = np.clip(math.pi * reach**2 / (arms * steps.sum()), step / 2, step)
    side = 2 * round(reach / step + 0.25)  # BART's ends half a step short
    if not 16 <= side <= 2048 or points.shape[-1] > 2:
        raise InputError("trajectory does not say how large the image is; give the shape.")
    found.append(findings.SHAPE_FROM_READOUT(side=side))
    return side, side


def _shape_for(points: Array) -> Shape:
    flat = points.reshape(-1, points.shape[-1])
    reach = np.abs(flat).max(axis=0)
    sides = 2 * np.ceil(reach - _GRID)
    on_grid = np.abs(flat - flat.round()).max(axis=0) < _GRID
    if not on_grid.all():  # a few spokes or arms need not reach their full length along an axis
        radius = np.linalg.norm(flat[:, ~on_grid], axis=1).max()
        if reach[~on_grid].min() > 0.85 * radius:
            sides[~on_grid] = 2 * np.ceil(radius - _GRID)
    sides += on_grid & (flat.max(axis=0).round() >= sides / 2)
    return tuple(sides.astype(int).tolist())


def in_cycles(points: Array, shape: Shape, found: list[Finding]) -> Array:
    """Return points in cycles per field of view, and add a finding if they were in other units."""
    edge = min((x for x in _UNITS.values() if np.abs(points).max() <= 1.02 * x), default=math.inf)
    return _to_the_edge(points, shape, found, 0.45) if 1.02 * edge < max(shape) / 4 else points


def _to_the_edge(points: Array, shape: Shape, found: list[Finding], least: float) -> Array:
    """Scale points by a unit of whose k-space they span some share, or else by their reach.

    Scanners oversample a readout by a whole factor, which tells the two apart.
    """
    reach, step = float(np.abs(points).max()), float(np.median(_readout_steps(points)))
    plain = step * max(shape) / 2 or math.inf  # the edge, if the readout is not oversampled

    def snapped(edge: float) -> float | None:
        whole = max(1, round(edge / plain)) * plain
        return whole if abs(whole - edge) <= 1.01 * step else None

    own = snapped(reach)
    known = (
        (name, edge)
        for name, edge in _UNITS.items()
        if least <= reach / edge <= 1.02 and (reach > 0.9 * edge or snapped(edge) or not own)
    )
    name, edge = next(known, (f"±{own or reach:.3g}", own or reach))
    found.append(findings.UNITLESS_TRAJECTORY(edge=edge, span=name))
    return points * np.divide(shape, 2 * edge)


def per_length(points: Array, shape: Shape, field: list[float], found: list[Finding]) -> Array:
    """Return points in cycles per field of view, if per millimetre or metre they just span it."""
    if any(abs(np.abs(points).max() / edge - 1) < 0.02 for edge in _UNITS.values()):
        return points
    for unit, lengths in ("millimetre", np.array(field)), ("metre", np.divide(field, 1000)):
        radius = np.linalg.norm(2 * points * lengths / shape, axis=-1).max()
        if abs(radius - 1) < 0.05 < abs(lengths.max() - 1):
            found.append(findings.TRAJECTORY_UNIT(unit=unit))
            return points * lengths
    return points


def stack_of(points: Array, shape: Shape) -> tuple[int, int] | None:
    """Return the samples' axis and the image's axis along which equal planes are stacked."""
    for image_axis, size in enumerate(shape):
        for axis in (a for a, n in enumerate(points.shape[:-1]) if n == size):
            along = np.moveaxis(points, axis, -2)
            expected = np.repeat(along[..., :1, :], size, axis=-2)
            expected[..., image_axis] = np.arange(size) - size // 2
            if np.abs(along - expected).max() < _GRID:
                return axis, image_axis
    return None


def looks_non_cartesian(energy: Array) -> bool:
    """Whether a plane of samples is spokes or spirals: every line has the centre's peak.

    No grid has only two or three long lines.
    """
    if energy.ndim != 2 or min(energy.shape) < 4:
        return energy.ndim == 2 and min(energy.shape) > 1 and max(energy.shape) >= 32
    for lines in (energy, energy.T):
        along, peaks = lines.mean(axis=0), lines.max(axis=1)
        if along.max() > 100 * np.median(along) > 0 and peaks.min() > peaks.max() / 8:
            return True
    return False
