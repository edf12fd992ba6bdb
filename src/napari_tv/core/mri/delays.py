"""Gradient delays of radial scans, which shift each spoke and so leave streaks.

A spoke whose samples are a step d apart truly lies at its nominal place plus S·d. The symmetric
matrix S holds the delays along the plane's two axes and between them, in samples (Peters et al.,
"Centering the projection reconstruction trajectory: reducing gradient delay errors").

Near the centre of k-space the spokes crowd, and measure the same values many times over. S is found
as the matrix under which one small image for each coil explains all of those samples best.
"""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import coils
from napari_tv.core.mri.kspace import KSpace

Delays: TypeAlias = tuple[float, float, float]  # along the first axis, the second, and between them
NONE: Delays = (0.0, 0.0, 0.0)

# These are set by hand; benchmarks/scanner.py measures what they lead to.
_RADIUS = 3.0  # cells around the centre, in which samples are compared
_SIDE = 13  # of the small images
_FIELD = 1.25  # their field of view over the scan's, for objects that reach beyond that
# Over the number of samples. Stiff images come first, since supple ones leave false minima.
_RIDGES = (1e-1, 1e-3, 1e-6)
_FEWEST_SPOKES, _MOST_SPOKES = 8, 64
_MOST_COILS = 6
_STEPS = 20  # of Gauss and Newton's method
_LONGEST_STEP, _SETTLED = 0.5, 0.003  # samples
_LEAST_DELAY, _MOST_DELAY = 0.03, 4.0  # samples
_MOST_LEFT = 0.8  # of the nominal trajectory's misfit; delays that leave more are not believed
_STRAIGHT = 0.02  # of a step; by so much may a spoke's steps differ


class _Spokes(NamedTuple):
    """How a trajectory consists of spokes.

    Attributes
    ----------
    readout
        The trajectory's axis along which each runs.
    plane
        The two axes of the image in which they lie.
    steps
        From each spoke's first sample to its second: like the trajectory, with a readout of 1.
    """

    readout: int
    plane: list[int]
    steps: Array


def _spokes_of(scan: KSpace) -> _Spokes | None:
    """Return a scan's spokes; None unless they are straight, evenly sampled and in one plane."""
    points = scan.trajectory
    for axis in () if points is None else scan.in_mask(scan.axes_named("K")):
        assert points is not None
        if (length := points.shape[axis]) < 4 * _RADIUS:
            continue
        first, middle, last = (points.take([k], axis) for k in (0, length // 2, length - 1))
        steps = points.take([1], axis) - first
        size = np.linalg.norm(steps, axis=-1).min()
        bends = middle - first - length // 2 * steps, last - first - (length - 1) * steps
        plane = np.flatnonzero(np.abs(steps).reshape(-1, steps.shape[-1]).max(axis=0) > size / 100)
        if size and len(plane) == 2 and np.abs(bends).max() < _STRAIGHT * size * length:
            return _Spokes(axis, plane.tolist(), steps)
    return None


def _shifts(steps: Array, sides: Array, delays: Array) -> Array:
    """Return how far some delays move spokes with steps of (…, 2), in cycles per field of view."""
    first, second, between = delays
    return (steps / sides) @ np.array([[first, between], [between, second]]) * sides


def checked(typed: object) -> Delays:
    """Return three delays, given those or one for both axes."""
    numbers = np.ravel(np.asarray(typed))
    if (
        numbers.dtype.kind not in "iuf"
        or len(numbers) not in (1, 3)
        or not np.isfinite(numbers).all()
    ):
        template = "{@gradient_delay} is {value!r}; give one number of samples, or three."
        raise InputError(Message(template, value=typed))
    first, second, between = numbers if len(numbers) == 3 else (numbers[0], numbers[0], 0)
    return float(first), float(second), float(between)


def corrected(scan: KSpace, delays: Delays | None) -> KSpace:
    """Return a scan with its spokes where some delays have put them."""
    if delays is None or not any(delays):
        return scan
    if (spokes := _spokes_of(scan)) is None:
        template = "{@gradient_delay} is for straight spokes in a plane, which this scan lacks."
        raise InputError(Message(template))
    shifts, sides = np.zeros_like(spokes.steps), np.take(scan.grid, spokes.plane)
    shifts[..., spokes.plane] = _shifts(spokes.steps[..., spokes.plane], sides, np.array(delays))
    assert scan.trajectory is not None
    return replace(scan, trajectory=scan.trajectory + shifts)


def estimate(scan: KSpace) -> Delays | None:
    """Return a scan's delays, or `NONE` if it shows none. Return None if it has no spokes."""
    if (spokes := _spokes_of(scan)) is None:
        return None
    if (centre := _Centre.of(scan, spokes)) is None:
        return NONE
    delays = np.zeros(3)
    nominal_misfit, _ = centre.misfit_and_step(delays, _RIDGES[-1])
    for ridge in _RIDGES:
        for _ in range(_STEPS):
            misfit, step = centre.misfit_and_step(delays, ridge)
            delays += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
            if np.abs(step).max() < _SETTLED:
                break
    is_likely = _LEAST_DELAY < np.abs(delays).max() < _MOST_DELAY
    if not is_likely or misfit > _MOST_LEFT * nominal_misfit:
        return NONE
    first, second, between = delays.round(3).tolist()
    return first, second, between


class _Centre(NamedTuple):
    """The samples near the centre of one slice's k-space.

    Attributes
    ----------
    values, points, steps
        As (sample, coil); and as (sample, 2), their nominal places and their spokes' steps.
    sides
        Those of the image.
    """

    values: Array
    points: Array
    steps: Array
    sides: Array

    @classmethod
    def of(cls, scan: KSpace, spokes: _Spokes) -> "_Centre | None":
        """Return the central samples of a scan's middle slice; None if it has too few spokes."""
        index = scan.slices // 2
        samples = scan.samples(index)
        assert samples.points is not None
        off_plane = np.abs(np.delete(samples.points, spokes.plane, -1)).sum(axis=-1)
        points = samples.points[..., spokes.plane]
        is_near = samples.measured & (np.linalg.norm(points, axis=-1) < _RADIUS) & (off_plane < 0.5)

        numbers = np.arange(spokes.steps[..., 0].size).reshape(spokes.steps.shape[:-1])
        spoke_of = scan.samples_in(np.broadcast_to(numbers, scan.mask.shape), index)
        # Successive spokes see the same contrast and the same motion. The last are the steadiest.
        used = np.unique(spoke_of[is_near])[-_MOST_SPOKES:]
        is_near &= np.isin(spoke_of, used)
        values = samples.values.swapaxes(0, 1)[:, is_near].astype(complex)
        steps = spokes.steps.reshape(numbers.size, -1)[spoke_of[is_near]][:, spokes.plane]
        is_behind = np.sum(points[is_near] * steps, axis=1) < 0
        if len(used) < _FEWEST_SPOKES or not values.any() or not 0.3 < is_behind.mean() < 0.7:
            return None
        values /= np.abs(values).max()
        if len(values) > _MOST_COILS:
            values = coils.principal(values, _MOST_COILS) @ values
        return cls(values.T, points[is_near], steps, np.take(scan.grid, spokes.plane))

    def misfit_and_step(self, delays: Array, ridge: float) -> tuple[float, Array]:
        """Return what the best small images leave unexplained under some delays, and their change.

        The images are eliminated, which is Golub and Pereyra's variable projection.
        """
        places = (np.indices((_SIDE, _SIDE)).reshape(2, -1) - _SIDE // 2) * (_FIELD / _SIDE)
        points = self.points + _shifts(self.steps, self.sides, delays)
        transform = np.exp(-2j * np.pi * points @ places)  # (sample, pixel)
        normal = transform.conj().T @ transform + ridge * len(points) * np.eye(_SIDE**2)

        def fitted(values: Array) -> Array:
            return np.linalg.solve(normal, transform.conj().T @ values)

        images = fitted(self.values)
        residual = self.values - transform @ images
        slopes = np.array([transform @ (-2j * np.pi * along[:, None] * images) for along in places])
        changes = []  # of the residual, for each of the three delays
        for unit in np.eye(3):
            change = np.einsum("sa,asc->sc", _shifts(self.steps, self.sides, unit), slopes)
            changes.append((change - transform @ fitted(change)).ravel())
        jacobian = np.transpose(changes)
        normal_of_delays = (jacobian.conj().T @ jacobian).real
        step = np.linalg.lstsq(normal_of_delays, (jacobian.conj().T @ residual.ravel()).real)[0]
        return float(np.sum(np.abs(residual) ** 2)), step
