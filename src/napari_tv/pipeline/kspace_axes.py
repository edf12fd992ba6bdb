"""The one place that guesses which axes of k-space are coils, slices, time and kz."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import fourier
from napari_tv.core.mri.kspace import Header, KSpace
from napari_tv.core.mri.trajectories import looks_non_cartesian
from napari_tv.pipeline.trajectories import coordinates_last, stacked, with_trajectory

ROLES = {"K": "samples", "C": "coils", "Z": "slices", "T": "time", "Q": "separate images"}
# The thresholds of these guesses, here and in the functions below, are set by hand.
_MOST_COILS = 64
_AS_TIGHT = 1.2  # readings whose `spread_of` is within this factor of the least are rivals
_LEAST_LINES = 32  # a smaller plane may well lack a peak
_LEAST_PEAKED = 12  # a peak is sought only along an axis with so many measured indices
_LEAST_SIDE = 4  # a shorter axis is thin: seldom one of a plane, and never kz
_STRONG = 20  # a strong sample has at least the greatest energy over this
_KZ_PEAK = 10  # the centre of kz has over so many times the median energy of the other planes
_KZ_SHARP = 2  # and with so many times that of any other, the peak alone decides
_KZ_LOPSIDED = 3  # planes at +kz and -kz mostly differ in energy by no more than this factor
_THIN = 32  # no grid is so many times as long as it is wide
_PEAK = 8  # beside its peak, the energy of k-space is this many times that farther out
_SHARED = 0.75  # of the samples that either of two coils has, both have at least this share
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
    """Validate the letters that a user gives the axes of an array, and return them in capitals."""
    roles = str(letters).upper()
    names_each_axis = len(roles) == len(shape) and set(roles) <= set(ROLES)
    is_possible = roles.count("C") <= 1 and roles.count("T") <= 1 and roles.count("K") in (2, 3)
    if not (names_each_axis and is_possible):
        template = (
            "{@kspace_axes} is {letters!r}, but the array has shape {shape}. Give each axis a "
            "letter: K for two or three of samples, C for coils, Z for slices, T for time, or Q."
        )
        raise InputError(Message(template, letters=letters, shape=shape))
    return roles


def guessed(data: Array, coil_axis: int | str | None = "auto") -> KSpace:
    """Return an array as k-space. Axes of samples are told by the peak of energy along them.

    Findings say how the axes of more than a plane were taken, and whether the peak is missing.
    """
    given_coils = () if coil_axis == "auto" else checks.axes("coil_axis", coil_axis, data.ndim)
    free = [axis for axis in range(data.ndim) if axis not in given_coils]
    peaked = [axis for axis in free if _is_peaked(data, axis)]
    # The samples are the longest pair of axes, among those with a peak if there are two such.
    samples = _longest(data.shape, free)
    if len(peaked) > 1 and not set(samples) <= set(peaked):
        samples = _longest(data.shape, peaked)
    kz_axes = [axis for axis in free if axis not in samples and _is_kz(data, axis)]
    if len(kz_axes) == 1 and set(samples) <= set(peaked):
        samples = sorted([*samples, *kz_axes])
    coils = _coils_beside(data.shape, samples)[:1] if coil_axis == "auto" else given_coils
    letters = _letters(data.ndim, samples, coils)
    if coil_axis == "auto" and coils and not _shares_samples(data, *coils):
        doubt = findings.UNSHARED_SAMPLES(axis=coils[0], entries=data.shape[coils[0]])
        return named(data, letters.replace("C", "T")).noting(doubt)
    scan = named(data, letters)
    if not peaked and min(scan.grid) >= _LEAST_LINES:
        scan = scan.noting(findings.NO_CENTRE())
    if data.ndim == 2:
        return scan
    roles = ", ".join(ROLES[letter] for letter in scan.axes)
    return scan.noting(findings.AXES_TAKEN(shape=" × ".join(map(str, data.shape)), roles=roles))


def _shares_samples(data: Array, axis: int) -> bool:
    """Whether the entries along an axis are measured at the same places, as coils are."""
    masks = [mask for mask in np.moveaxis(data != 0, axis, 0) if mask.any()]  # a coil may be dead
    shares = [np.sum(one & other) / np.sum(one | other) for one, other in pairwise(masks)]
    return bool(np.median(shares or [1]) > _SHARED)


def _letters(ndim: int, samples: Sequence[int], coils: Sequence[int | None]) -> str:
    """Return K for each axis among `samples`, C for each among `coils`, and Q for the others."""
    return "".join(
        "K" if axis in samples else "C" if axis in coils else "Q" for axis in range(ndim)
    )


def _energy_along(data: Array, axis: int) -> Array:
    """Return the sum of squared magnitudes at each index along an axis."""
    return np.array([np.linalg.norm(part) ** 2 for part in np.moveaxis(data, axis, 0)])


def _is_peaked(data: Array, axis: int) -> bool:
    """Whether the energy along an axis falls off around its peak. That of coils has no order."""
    energy = _energy_along(data, axis)
    energy = energy[energy > 0]
    if len(energy) < _LEAST_PEAKED:
        return False
    from_peak = np.roll(energy, -energy.argmax())
    quarter = len(energy) // 4
    near = np.median(from_peak[[-2, -1, 1, 2]])
    far = np.median(from_peak[quarter:-quarter])
    return bool(near > _PEAK * far)


def _longest(shape: Shape, axes: Sequence[int]) -> list[int]:
    """Return the longest pair of neighbours among some axes; if that is thin, the longest two."""
    if len(axes) < 2:
        raise InputError(f"it has shape {shape}, which leaves no two axes for the samples.")
    pair = max(pairwise(axes), key=lambda pair: (min(shape[axis] for axis in pair), pair))
    if min(shape[axis] for axis in pair) >= _LEAST_SIDE:
        return list(pair)
    return sorted(sorted(axes, key=lambda axis: shape[axis])[-2:])


def _coils_beside(shape: Shape, samples: Sequence[int]) -> list[int]:
    """Return the axes that could be coils, the most usual first.

    Scanners store (readout, coil, line), MATLAB (y, x, coil, slice), Python (slice, coil, y, x).
    """
    neighbours = [*range(samples[0], samples[-1] + 2), samples[0] - 1]
    return [
        axis
        for axis in neighbours
        if axis not in samples and 0 <= axis < len(shape) and shape[axis] <= _MOST_COILS
    ]


def could_be_spokes(data: Array) -> bool:
    """Whether an array's two longest neighbouring axes look like radial spokes.

    The coils of a Cartesian scan's middle line look so too, so this alone proves nothing.
    """
    samples = _longest(data.shape, range(data.ndim))
    return is_off_grid(named(data, _letters(data.ndim, samples, [])))


def overruled(scan: KSpace, coil_axis: int | str | None, batch_axes: Sequence[int] | str) -> KSpace:
    """Return a scan with the axes that the user names. Those that are "auto" give way.

    If that changes any role, the scan is made anew from its samples: it keeps only its spacing,
    if that still fits, and the note of how its array was stored.
    """
    if coil_axis == "auto" and isinstance(batch_axes, str):
        return scan
    shape = scan.data.shape
    if isinstance(batch_axes, str):  # only the coils are named; any former ones join the batch
        taken = checks.axes("coil_axis", coil_axis, len(shape))
        not_samples = (*scan.batch_axes, scan.coil_axis)
        batch_axes = [axis for axis in not_samples if axis is not None and axis not in taken]
    elif coil_axis == "auto":  # only the batch is named; the coil axis stays unless it is in that
        taken = checks.axes("batch_axes", batch_axes, len(shape))
        coil_axis = None if scan.coil_axis in taken else scan.coil_axis
    axes = Axes.of(shape, None, coil_axis, batch_axes)
    has_same_coils = (axes.channel or (None,)) == (scan.coil_axis,)
    if has_same_coils and axes.batch == scan.batch_axes:
        return scan
    spacing = scan.spacing if len(scan.spacing or ()) == len(axes.space) else None
    renamed = KSpace.where_nonzero(scan.data, *axes.channel, batch_axes=axes.batch, spacing=spacing)
    stored_axes = renamed.axes if scan.header.stored_axes else ""
    header = Header(stored_axes=stored_axes, stored_shape=scan.header.stored_shape)
    return replace(renamed, header=header)


def time_among(letters: str) -> list[int]:
    """Return where among batch `letters` "auto" finds time, as a list of one place or none.

    That is the axis T, or else an unnamed axis if it is the only batch axis.
    """
    if "T" in letters:
        return [letters.index("T")]
    return [0] if letters == "Q" else []


def is_off_grid(scan: KSpace) -> bool:
    """Whether the samples are clearly not Cartesian."""
    # The middle image of the batch stands for all.
    middle = scan.ordered().data[tuple(scan.data.shape[axis] // 2 for axis in scan.batch_axes)]
    energy = np.abs(middle if scan.coil_axis is None else np.linalg.norm(middle, axis=0)) ** 2
    is_plain_array = bool(scan.header.stored_axes)
    is_thin = is_plain_array and max(scan.grid) > _THIN * min(scan.grid)
    return scan.header.lacks_trajectory or is_thin or looks_non_cartesian(energy)


def spread_of(scan: KSpace) -> float:
    """Return how far from the centre the strong samples lie, as a share of the image's k-space."""
    scan = scan.ordered()
    energy = np.abs(scan.data) ** 2
    energy = energy if scan.coil_axis is None else energy.sum(axis=scan.coil_axis)
    strong = np.nonzero(energy >= energy.max() / _STRONG)
    sides = np.array(scan.grid)
    if scan.trajectory is None:
        places = np.transpose(strong[len(scan.batch_axes) :]) - sides // 2
    else:
        places = scan.trajectory[strong]
    return float(np.linalg.norm(places / sides, axis=1).mean()) if len(places) else 0.0


def _plane_of(points: Array, shape: Shape, axes: Sequence[int]) -> list[int]:
    """Return the two of some axes that a trajectory runs along: the longest that it fits."""
    longest = _longest(shape, axes)
    trajectory_sides = list(combinations([side for side in points.shape if side > 1], 2))
    for first, second in (longest, *combinations(axes, 2)):
        if (shape[first], shape[second]) in trajectory_sides:
            return [first, second]
    return longest


def with_trajectory_on_named_axes(
    scan: KSpace, points: Array, shape: Sequence[int] | None
) -> KSpace:
    """Return a scan whose axes the user has named, with its samples at a trajectory's `points`.

    The letter K marks the axes of samples. With three of those and points for a single plane, the
    scan is a stack of stars: the K that the points do not fit is kz, which is Cartesian.
    """
    sample_axes = scan.axes_named("K")
    points_cover_three_axes = np.squeeze(points).ndim > 3  # their last axis holds coordinates
    if len(sample_axes) == 2 or points_cover_three_axes:
        return with_trajectory(scan, points, shape)
    plane = _plane_of(points, scan.data.shape, sample_axes)
    (kz_axis,) = set(sample_axes) - set(plane)
    letters = list(scan.axes)
    letters[kz_axis] = "Q"  # an axis of separate planes, until `_with_depth` joins them
    return _with_depth(named(scan.data, "".join(letters)), points, shape, [kz_axis])


def best_reading(
    data: Array, points: Array, shape: Sequence[int] | None, coil_axis: int | str | None
) -> KSpace:
    """Put an array whose axes have no names on a trajectory, trying each axis as that of the coils.

    A finding says which was taken, if there was a choice. If no reading fits the trajectory, the
    error of the most usual one is raised.
    """
    given_coils = () if coil_axis == "auto" else checks.axes("coil_axis", coil_axis, data.ndim)
    free = [axis for axis in range(data.ndim) if axis not in given_coils]
    plane = _plane_of(points, data.shape, free)
    usual = _coils_beside(data.shape, plane)[:1]
    others = [*usual, *(axis for axis in range(data.ndim) if axis not in (*plane, *usual))]
    kz_axes = [axis for axis in others if _is_kz(data, axis)]
    candidates: list[int | None] = list(given_coils)
    if coil_axis == "auto":
        candidates = [axis for axis in others if axis not in kz_axes]

    readings = {}
    errors = []
    for coil in candidates or [None]:
        try:
            scan = named(data, _letters(data.ndim, plane, [coil]))
            free_kz_axes = [axis for axis in kz_axes if axis != coil]
            readings[coil] = _with_depth(scan, points, shape, free_kz_axes)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]

    coil = _likeliest_coil_axis(data, readings)
    scan = readings[coil]
    if not scan.batch_axes or coil is None:
        return scan
    hint = "; if one is kz, give the trajectory a third coordinate" if len(scan.grid) == 2 else ""
    finding = findings.COIL_AXIS(axis=coil, coils=data.shape[coil], hint=hint)
    return replace(scan, findings=(finding, *scan.findings))


def _likeliest_coil_axis(data: Array, readings: dict[int | None, KSpace]) -> int | None:
    """Choose among readings of an array, which are keyed by their coil axis, the most usual first.

    The right one has its signal near the centre of k-space. Among those that do, the first wins,
    unless neighbours along another axis are clearly less alike, as coils are.
    """
    spreads = {axis: spread_of(scan) for axis, scan in readings.items()}
    least = min(spreads.values())
    usual, *rivals = (axis for axis, spread in spreads.items() if spread <= _AS_TIGHT * least)
    if not rivals:
        return usual
    likeness = {axis: max(_likeness(data, axis or 0), _UNLIKE) for axis in (usual, *rivals)}
    likeness[usual] -= _CLEARLY  # a head start, as the least alike wins
    return min(likeness, key=lambda axis: likeness[axis])


def _likeness(data: Array, axis: int) -> float:
    """Return the correlation of neighbours: near 1 for slices and frames, and less for coils."""
    parts = np.moveaxis(data, axis, 0)
    norms = np.array([np.linalg.norm(part) for part in parts])
    inner_products = sum(
        np.vdot(part_before, part_after).real for part_before, part_after in pairwise(parts)
    )
    return float(inner_products / (norms[:-1] @ norms[1:] or 1))


def _is_kz(data: Array, axis: int) -> bool:
    """Whether an axis peaks at its centre as k-space does, and no slice, frame or coil.

    A thin object has a broad peak. Its strongest sample then has one phase in all slices, but
    changes sign along kz.
    """
    parts = np.moveaxis(data, axis, 0)
    energy = _energy_along(data, axis)
    middle = len(parts) // 2
    rest = np.delete(energy, middle)
    if len(parts) < _LEAST_SIDE or not energy[middle] > max(rest.max(), _KZ_PEAK * np.median(rest)):
        return False
    mirrored_pairs = zip(energy[middle + 1 :], energy[middle - 1 :: -1], strict=False)
    mirrored_ratios = [max(pair) / min(pair) for pair in mirrored_pairs if min(pair)]
    if np.median(mirrored_ratios or [1]) > _KZ_LOPSIDED:
        return False  # k-space falls off alike on both sides
    is_sharp = energy[middle] > _KZ_SHARP * rest.max()
    strongest = parts[:, *np.unravel_index(np.abs(parts[middle]).argmax(), parts.shape[1:])]
    as_slices = fourier.to_image(strongest, [0])
    return bool(is_sharp or _coherence(as_slices) > _coherence(strongest) + _CLEARLY)


def _coherence(values: Array) -> float:
    """Return how far complex values share one phase: 1 if all do, and 0 if they cancel."""
    return abs(values.sum()) / abs(values).sum()


def _with_depth(
    scan: KSpace, points: Array, shape: Sequence[int] | None, kz_axes: list[int]
) -> KSpace:
    """Put a scan on a trajectory; as a stack of stars, if that is flat and one batch axis is kz."""
    if len(kz_axes) != 1 or coordinates_last(points, scan.mask.shape)[..., 2:].any():
        return with_trajectory(scan, points, shape)
    (kz_axis,) = kz_axes
    flat = with_trajectory(scan, points, None if shape is None else shape[-2:])
    assert flat.trajectory is not None
    partitions = scan.data.shape[kz_axis]
    # Each partition's points get its whole-numbered kz as a new first coordinate.
    later_axes = flat.mask.ndim - scan.batch_axes.index(kz_axis) - 1
    kz = (np.arange(partitions) - partitions // 2).reshape(-1, *[1] * later_axes)
    trajectory = np.insert(flat.trajectory, 0, kz, axis=-1)
    stack = replace(flat, trajectory=trajectory, shape=(partitions, *flat.grid))
    return replace(stacked(stack), findings=(findings.KZ_AXIS(axis=kz_axis), *flat.findings))
