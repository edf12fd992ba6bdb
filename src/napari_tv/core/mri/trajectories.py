"""The trajectories that users give: their shape, their units, and stacks of planes."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message

_UNITS = {"±0.5": 0.5, "±1": 1.0, "±π": math.pi}  # where each puts the edge of k-space
# The tolerances in this file were set by hand.
_OVERSHOOT = 1.02  # a trajectory may reach this many times as far as the edge
_GRID = 1e-3  # cycles by which a coordinate may miss a whole number


class Trajectory(NamedTuple):
    """Points in cycles per field of view, the image's shape, and what was found out."""

    points: Array
    shape: Shape
    findings: list[Finding]


def checked(trajectory: object, shape: Any, samples: Shape) -> Trajectory:
    """Validate a trajectory, and return it in cycles per field of view, with the image's shape.

    `samples` is the shape of k-space without coils, to which the points are broadcast. The image's
    `shape` may be None, and is then found from the points.
    """
    points = _coordinates(trajectory, shape, samples)
    _check_values(points)
    count = points.shape[-1]
    sides = None if shape is None else tuple(checks.whole("shape", side) for side in shape)
    points, sides, notes = _scaled_stack(points, sides) or _scaled(points, sides)
    points = np.broadcast_to(points, (*samples, count))
    if beyond := (np.abs(points) > np.divide(sides, 2) + 0.5).any(axis=-1).mean():
        notes.append(findings.BEYOND_THE_EDGE(share=float(beyond), shape=str(sides)))
    return Trajectory(points, sides, notes)


def _coordinates(trajectory: object, shape: Any, samples: Shape) -> Array:
    """Return a trajectory as floats of (..., axis), if it suits the samples and the image."""
    points = np.asarray(checks.lazy_array("trajectory", trajectory))
    if points.dtype.kind == "c":
        if points.imag.any():
            raise InputError(
                Message("{@trajectory} is complex; give its two parts along a last axis.")
            )
        points = points.real
    if shape is not None and (np.ndim(shape) != 1 or len(shape) not in (2, 3)):
        template = "{@shape} is {value!r}; give two or three lengths, such as (128, 128)."
        raise InputError(Message(template, value=shape))
    given = points.shape
    is_volume = shape is not None and len(shape) == 3
    if points.shape[-1] == 3 and not is_volume and not points[..., 2].any():
        points = points[..., :2]  # BART always has three
    count = min(max(points.shape[-1], 2), 3) if shape is None else len(shape)
    lengths = zip(reversed(points.shape[:-1]), reversed(samples), strict=False)
    broadcasts = all(length in (1, wanted) for length, wanted in lengths)
    if not broadcasts or points.shape[-1] != count or not 1 < points.ndim <= len(samples) + 1:
        template = (
            "{@trajectory} has shape {given}, but these samples need {needed}: their own shape "
            "without coils, and a coordinate for each axis."
        )
        needed = (*samples, count if broadcasts else given[-1])
        raise InputError(Message(template, given=given, needed=needed))
    return points.astype(float)


def _check_values(points: Array) -> None:
    """Refuse a trajectory that is not finite, or that is 0 all along an axis of the image."""
    if count := np.count_nonzero(~np.isfinite(points)):
        template = "{@trajectory} has {count} NaN or infinite values; give every sample a place."
        raise InputError(Message(template, count=count))
    reach = np.abs(points).reshape(-1, points.shape[-1]).max(axis=0)
    if not reach.all():
        template = "{@trajectory} is 0 all along image axis {axis}; check its file."
        raise InputError(Message(template, axis=int(reach.argmin())))


def _scaled(points: Array, shape: Shape | None) -> Trajectory:
    """Return points of any unit in cycles per field of view, for a shape that may be unknown."""
    notes: list[Finding] = []
    if shape is None:
        is_unitless = np.abs(points).max() <= _OVERSHOOT * math.pi
        if is_unitless or _skips_cells(points, evenly=True):
            shape = _shape_from_steps(points, notes)
            points = _to_the_edge(points, shape, notes, least=0.9)
        else:
            shape = _shape_for(points)
    overshoots = np.abs(points).max() > 0.55 * max(shape)  # the edge is at 0.5
    if overshoots and _skips_cells(points, evenly=False):
        points = _to_the_edge(points, shape, notes, least=1)
    return Trajectory(in_cycles(points, shape, notes), shape, notes)


def _scaled_stack(points: Array, shape: Shape | None) -> Trajectory | None:
    """Return a stack of planes in cycles per field of view, if it came in another unit.

    The planes must be evenly spaced, and none missing. For any other trajectory, return None.
    """
    if points.shape[-1] != 3:
        return None
    for axis in range(3):
        steps = np.diff(np.unique(points[..., axis]))
        plane_count = len(steps) + 1
        is_even = len(steps) and np.ptp(steps) < _GRID * steps[0]
        if not is_even or (shape is not None and shape[axis] != plane_count):
            continue
        given_plane = None if shape is None else shape[:axis] + shape[axis + 1 :]
        in_plane, plane, notes = _scaled(np.delete(points, axis, -1), given_plane)
        if notes:  # the planes were in another unit
            depth = points[..., axis] / steps.mean()
            volume = (*plane[:axis], plane_count, *plane[axis:])
            return Trajectory(np.insert(in_plane, axis, depth, -1), volume, notes)
    return None


def _readout_steps(points: Array) -> Array:
    """Return the distances between neighbouring samples of each readout, along the last axis.

    The readout is taken to run along the axis on which neighbours are closest, but not equal.
    """
    axes = [axis for axis in range(points.ndim - 1) if points.shape[axis] > 1]
    lines = (np.moveaxis(points, axis, -2) for axis in axes)
    distances = (np.linalg.norm(np.diff(line, axis=-2), axis=-1) for line in lines)
    return min(distances, key=lambda steps: np.median(steps) or math.inf, default=np.zeros(1))


def _skips_cells(points: Array, *, evenly: bool) -> bool:
    """Whether a plane's readouts take steps too long for cycles per field of view.

    With `evenly` the steps must be equal, and otherwise change slowly, as a spiral's do. Scattered
    points do neither.
    """
    if points.shape[-1] > 2 or np.abs(points - points.round()).max() < _GRID:
        return False
    steps = _readout_steps(points)
    if steps.shape[-1] < 2 or not 1.2 < np.median(steps) < np.abs(points).max() / 8:
        return False
    changes = steps - np.median(steps) if evenly else np.diff(steps)
    return bool(np.quantile(np.abs(changes), 0.8) < 0.01 * np.median(steps))


def _shape_from_steps(points: Array, notes: list[Finding]) -> Shape:
    """Return the image shape that a unitless readout samples, and add that to `notes`.

    A spiral's turns may lie closer than its samples, and then it is they that set the field.
    """
    steps = _readout_steps(points)
    reach = np.abs(points).max()
    step = float(np.median(steps)) or math.inf
    if steps.sum(axis=-1).max() > 2.1 * reach:  # longer than a spoke
        # The turns are as far apart as the disc's area over the length of all distinct arms.
        distinct_share = np.unique(points.reshape(-1, points.shape[-1]), axis=0).size / points.size
        step = np.clip(math.pi * reach**2 / (distinct_share * steps.sum()), step / 2, step)
    side = 2 * round(reach / step + 0.25)  # BART's ends half a step short
    if not 16 <= side <= 2048 or points.shape[-1] > 2:
        raise InputError(
            Message("{@trajectory} does not say how large the image is; give the shape.")
        )
    notes.append(findings.SHAPE_FROM_READOUT(side=side))
    return side, side


def _shape_for(points: Array) -> Shape:
    """Return the smallest image shape whose k-space holds points in cycles per field of view."""
    flat = points.reshape(-1, points.shape[-1])
    reach = np.abs(flat).max(axis=0)
    sides = 2 * np.ceil(reach - _GRID)
    on_grid = np.abs(flat - flat.round()).max(axis=0) < _GRID
    if not on_grid.all():  # a few spokes or arms need not reach their full length along an axis
        radius = np.linalg.norm(flat[:, ~on_grid], axis=1).max()
        if reach[~on_grid].min() > 0.85 * radius:
            sides[~on_grid] = 2 * np.ceil(radius - _GRID)
    # An even side n has the whole coordinates up to n/2 − 1, so a sample at n/2 needs one more.
    sides += on_grid & (flat.max(axis=0).round() >= sides / 2)
    return tuple(sides.astype(int).tolist())


def in_cycles(points: Array, shape: Shape, notes: list[Finding]) -> Array:
    """Return points in cycles per field of view, for an image of `shape`.

    Points that reach no farther than one of `_UNITS` are scaled, and a finding is added to `notes`.
    """
    reach = np.abs(points).max()
    edge = min((edge for edge in _UNITS.values() if reach <= _OVERSHOOT * edge), default=math.inf)
    is_unitless = _OVERSHOOT * edge < max(shape) / 4  # in cycles, it would span under half
    return _to_the_edge(points, shape, notes, least=0.45) if is_unitless else points


def _to_the_edge(points: Array, shape: Shape, notes: list[Finding], least: float) -> Array:
    """Return unitless points in cycles per field of view, and add their unit to `notes`.

    They are taken to be in one of `_UNITS` only if they reach the share `least` of its edge.
    """
    name, edge = _edge_of_kspace(points, shape, least)
    notes.append(findings.UNITLESS_TRAJECTORY(edge=edge, span=name))
    return points * np.divide(shape, 2 * edge)


def _edge_of_kspace(points: Array, shape: Shape, least: float) -> tuple[str, float]:
    """Return where the edge of k-space is in the points' unit, in words and as a number.

    That is the edge of one of `_UNITS` if the points reach at least the share `least` of it, and
    else their own reach. Scanners oversample a readout by a whole factor, which tells a scan that
    stops short of a known edge from one in a unit of its own.
    """
    reach = float(np.abs(points).max())
    step = float(np.median(_readout_steps(points)))
    plain_edge = step * max(shape) / 2 or math.inf  # if the readout is not oversampled

    def snapped(edge: float) -> float | None:
        """Return the edge of a whole oversampling factor, if one is within a step of `edge`."""
        whole = max(1, round(edge / plain_edge)) * plain_edge
        return whole if abs(whole - edge) <= 1.01 * step else None

    snapped_reach = snapped(reach)
    for name, edge in _UNITS.items():
        is_in_range = least <= reach / edge <= _OVERSHOOT
        if is_in_range and (reach > 0.9 * edge or snapped(edge) or not snapped_reach):
            return name, edge
    edge = snapped_reach or reach
    return f"±{edge:.3g}", edge


def per_length(points: Array, shape: Shape, field: list[float], notes: list[Finding]) -> Array:
    """Return points in cycles per field of view, if they came per millimetre or per metre.

    They did if in that unit they just reach the edge of k-space, for a `field` of view in
    millimetres. Then a finding is added to `notes`. Other points are returned as they are.
    """
    if any(abs(np.abs(points).max() / edge - 1) < 0.02 for edge in _UNITS.values()):
        return points
    for unit, lengths in ("millimetre", np.array(field)), ("metre", np.divide(field, 1000)):
        radius = np.linalg.norm(2 * points * lengths / shape, axis=-1).max()
        changes_scale = abs(lengths.max() - 1) > 0.05
        if abs(radius - 1) < 0.05 and changes_scale:
            notes.append(findings.TRAJECTORY_UNIT(unit=unit))
            return points * lengths
    return points


def stack_of(points: Array, shape: Shape) -> tuple[int, int] | None:
    """Return the samples' axis and the image's axis along which equal planes are stacked.

    There must be a plane at each whole coordinate of that axis of `shape`. Otherwise return None.
    """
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
    if energy.ndim != 2:
        return False
    if min(energy.shape) < 4:
        return min(energy.shape) > 1 and max(energy.shape) >= 32
    for lines in (energy, energy.T):
        profile = lines.mean(axis=0)
        peaks = lines.max(axis=1)
        is_peaked = profile.max() > 100 * np.median(profile) > 0
        if is_peaked and peaks.min() > peaks.max() / 8:
            return True
    return False
