"""The one place that guesses which axes of k-space are coils, slices, time and kz."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import Header, KSpace
from napari_tv.core.mri.trajectories import looks_non_cartesian
from napari_tv.pipeline.trajectories import coordinates_last, stacked, with_trajectory

ROLES = {"K": "samples", "C": "coils", "Z": "slices", "T": "time", "Q": "separate images"}
_MOST_COILS = 64
_LEAST_LINES = 32  # a smaller plane may well lack a peak
_THIN = 32  # no grid is so many times as long as it is wide
_PEAK = 8  # beside its peak, the energy of k-space is this many times that farther out
_CLEARLY = 0.15  # the least difference between two shares of 1 that decides anything
_UNLIKE = 0.5  # a lower correlation says no more: slices may differ in phase, as coils do


def named(data: Array, letters: str) -> KSpace:
    """Return an array as k-space, given a letter of `ROLES` for each axis."""
    batch = tuple(axis for axis, letter in enumerate(letters) if letter not in "KC")
    return KSpace.where_nonzero(
        data,
        letters.index("C") if "C" in letters else None,
        batch_axes=batch,
        letters="".join(letters[axis] for axis in batch),
        header=Header(stored_axes=letters, stored_shape=data.shape),
    )


def checked(letters: object, shape: Shape) -> str:
    """Check the letters that a user gives the axes of an array."""
    own = str(letters).upper()
    fits = len(own) == len(shape) and set(own) <= set(ROLES)
    if not fits or own.count("C") > 1 or own.count("T") > 1 or own.count("K") not in (2, 3):
        raise InputError(
            f"kspace_axes is {letters!r}, but the array has shape {shape}. Give each axis a "
            "letter: K for two or three of samples, C for coils, Z for slices, T for time, or Q."
        )
    return own


def guessed(data: Array, coil_axis: int | str | None = "auto") -> KSpace:
    """Return an array as k-space. Axes of samples are told by the peak of energy along them."""
    known = () if coil_axis == "auto" else checks.axes("coil_axis", coil_axis, data.ndim)
    free = [axis for axis in range(data.ndim) if axis not in known]
    peaked = [axis for axis in free if _is_peaked(data, axis)]
    samples = _longest(data.shape, free)
    if len(peaked) > 1 and not set(samples) <= set(peaked):
        samples = _longest(data.shape, peaked)
    depths = [axis for axis in free if axis not in samples and _is_kz(data, axis)]
    if len(depths) == 1 and set(samples) <= set(peaked):
        samples = sorted([*samples, *depths])
    coils = _coils_beside(data.shape, samples)[:1] if coil_axis == "auto" else known
    scan = named(data, _letters(data.ndim, samples, coils))
    if not peaked and min(scan.grid) >= _LEAST_LINES:
        scan = scan.noting(findings.NO_CENTRE())
    if data.ndim == 2:
        return scan
    roles = ", ".join(ROLES[letter] for letter in scan.axes)
    return scan.noting(findings.AXES_TAKEN(shape=" × ".join(map(str, data.shape)), roles=roles))


def _letters(count: int, samples: Sequence[int], coils: Sequence[int | None]) -> str:
    return "".join("K" if a in samples else "C" if a in coils else "Q" for a in range(count))


def _is_peaked(data: Array, axis: int) -> bool:
    """Whether the energy falls off around its largest value. Coils are uneven, but in no order."""
    energy = np.array([np.linalg.norm(part) ** 2 for part in np.moveaxis(data, axis, 0)])
    energy = energy[energy > 0]
    if (count := len(energy)) < 12:
        return False
    around = np.roll(energy, -energy.argmax())
    near, far = np.median(around[[-2, -1, 1, 2]]), np.median(around[count // 4 : -(count // 4)])
    return bool(near > _PEAK * far)


def _longest(shape: Shape, axes: Sequence[int]) -> list[int]:
    """Return the longest pair of neighbours among some axes; if that is thin, the longest two."""
    if len(axes) < 2:
        raise InputError(f"it has shape {shape}, which leaves no two axes for the samples.")
    pair = max(pairwise(axes), key=lambda pair: (min(shape[a] for a in pair), pair))
    if min(shape[axis] for axis in pair) >= 4:
        return list(pair)
    return sorted(sorted(axes, key=lambda axis: shape[axis])[-2:])


def _coils_beside(shape: Shape, samples: Sequence[int]) -> list[int]:
    """Return the axes that could be coils, the most usual first.

    Scanners store (readout, coil, line), MATLAB (y, x, coil, slice), Python (slice, coil, y, x).
    """
    places = [*range(samples[0], samples[-1] + 2), samples[0] - 1]
    return [
        a for a in places if a not in samples and 0 <= a < len(shape) and shape[a] <= _MOST_COILS
    ]


def could_be_spokes(data: Array) -> bool:
    """Whether the longest neighbours are like spokes; so are the coils of a scan's middle line."""
    samples = _longest(data.shape, range(data.ndim))
    return is_off_grid(named(data, _letters(data.ndim, samples, [])))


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
    scan = KSpace.where_nonzero(found.data, *axes.channel, batch_axes=axes.batch, spacing=spacing)
    stored = found.header.stored_axes and scan.axes
    return replace(scan, header=Header(stored_axes=stored, stored_shape=found.header.stored_shape))


def time_among(letters: str) -> list[int]:
    """Return the batch axis that "auto" takes for time, if any: named so, or the only unnamed."""
    return [letters.index("T")] if "T" in letters else [0] if letters == "Q" else []


def is_off_grid(scan: KSpace) -> bool:
    """Whether the samples are clearly not Cartesian."""
    middle = scan.ordered().data[tuple(scan.data.shape[axis] // 2 for axis in scan.batch_axes)]
    energy = np.abs(middle if scan.coil_axis is None else np.linalg.norm(middle, axis=0)) ** 2
    is_thin = bool(scan.header.stored_axes) and max(scan.grid) > _THIN * min(scan.grid)
    return scan.header.lacks_trajectory or is_thin or looks_non_cartesian(energy)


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


def _plane_of(points: Array, shape: Shape, axes: Sequence[int]) -> list[int]:
    """Return the two of some axes that a trajectory runs along: the longest that it fits."""
    usual, lengths = _longest(shape, axes), [n for n in points.shape if n > 1]
    pairs = [usual, *map(list, combinations(axes, 2))]
    fitting = (x for x in pairs if (shape[x[0]], shape[x[1]]) in combinations(lengths, 2))
    return next(fitting, usual)


def along_named(scan: KSpace, points: Array, shape: Sequence[int] | None) -> KSpace:
    """Return `with_trajectory` for axes that the user has named. A third of samples may be kz."""
    letters, samples = scan.axes, scan.axes_named("K")
    if len(samples) == 2 or np.squeeze(points).ndim > 3:
        return with_trajectory(scan, points, shape)
    plane = _plane_of(points, scan.data.shape, samples)
    (depth,) = set(samples) - set(plane)
    planes = named(scan.data, f"{letters[:depth]}Q{letters[depth + 1 :]}")
    return _with_depth(planes, points, shape, [depth])


def best_reading(
    data: Array, points: Array, shape: Sequence[int] | None, coil_axis: int | str | None
) -> KSpace:
    """Return `with_trajectory` for an array without names, with a finding on the choice."""
    known = () if coil_axis == "auto" else checks.axes("coil_axis", coil_axis, data.ndim)
    plane = _plane_of(points, data.shape, [a for a in range(data.ndim) if a not in known])
    usual = _coils_beside(data.shape, plane)[:1]
    others = [*usual, *(a for a in range(data.ndim) if a not in (*plane, *usual))]
    depths = [axis for axis in others if _is_kz(data, axis)]
    coils: list[int | None] = [axis for axis in others if axis not in depths]
    readings, errors = {}, []
    for coil in (coils if coil_axis == "auto" else list(known)) or [None]:
        try:
            own = named(data, _letters(data.ndim, plane, [coil]))
            readings[coil] = _with_depth(own, points, shape, [a for a in depths if a != coil])
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    spreads = {coil: spread_of(reading) for coil, reading in readings.items()}
    coil, *rivals = (x for x, own in spreads.items() if own <= 1.2 * min(spreads.values()))
    if rivals:
        likeness = {x: max(_likeness(data, x or 0), _UNLIKE) for x in (coil, *rivals)}
        likeness[coil] -= _CLEARLY
        coil = min(likeness, key=lambda axis: likeness[axis])
    found = readings[coil]
    if not found.batch_axes or coil is None:
        return found
    hint = "; if one is kz, give the trajectory a third coordinate" if len(found.grid) == 2 else ""
    taken = findings.COIL_AXIS(axis=coil, coils=data.shape[coil], hint=hint)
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
    sides = zip(energy[middle + 1 :], energy[middle - 1 :: -1], strict=False)
    if np.median([max(pair) / min(pair) for pair in sides if min(pair)] or [1]) > 3:
        return False  # k-space falls off alike on both sides
    line = parts[:, *np.unravel_index(np.abs(parts[middle]).argmax(), parts.shape[1:])]
    stored, turned = (abs(x.sum()) / abs(x).sum() for x in (line, fourier.to_image(line, [0])))
    return bool(energy[middle] > 2 * rest.max() or turned > stored + _CLEARLY)


def _with_depth(
    scan: KSpace, points: Array, shape: Sequence[int] | None, depths: list[int]
) -> KSpace:
    """Return `with_trajectory`, as a stack of stars if a plane's points leave a kz axis over."""
    if len(depths) != 1 or coordinates_last(points, scan.mask.shape)[..., 2:].any():
        return with_trajectory(scan, points, shape)
    flat = with_trajectory(scan, points, None if shape is None else shape[-2:])
    assert flat.trajectory is not None
    size, axis = scan.data.shape[depths[0]], scan.batch_axes.index(depths[0])
    depth = (np.arange(size) - size // 2).reshape(-1, *[1] * (flat.mask.ndim - axis - 1))
    stack = replace(
        flat, trajectory=np.insert(flat.trajectory, 0, depth, -1), shape=(size, *flat.grid)
    )
    return replace(stacked(stack), findings=(findings.KZ_AXIS(axis=depths[0]), *flat.findings))
