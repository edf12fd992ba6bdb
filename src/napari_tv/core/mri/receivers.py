"""A scan's coils: how they are mixed, and where their sensitivities come from."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, DType, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.mri import calibration, coils, fourier
from napari_tv.core.mri.espirit import espirit
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.samples import Samples

ENOUGH_COILS = 12  # more are compressed to this many by default
_MOST_TURNS = 32  # images that are averaged for a centre


class CoilHandling(NamedTuple):
    """What is done with a scan's coils, as far as that is the same for all slices.

    Attributes
    ----------
    physical, is_whitened
        How many there are, and whether a noise scan decorrelates them.
    given_sets
        How many sets of the user's own maps are used; 0 if there are none.
    has_reference_scan
        Whether ESPIRiT, if it is needed, works on a separate calibration scan.
    """

    physical: int
    is_whitened: bool
    given_sets: int
    has_reference_scan: bool


class Receivers:
    """The coils of a scan: they are whitened, compressed, and given their sensitivity maps.

    Parameters
    ----------
    virtual_coils, map_sets
        As in `reconstruct`; None for automatic.

    Attributes
    ----------
    findings
        What was done for any slice so far.
    """

    def __init__(
        self, scan: KSpace, virtual_coils: int | None = None, map_sets: int | None = None
    ) -> None:
        self._scan = scan
        self.findings: list[findings.Finding] = []
        self._slices = scan.sides(scan.slice_axes)
        self._batch, self._coil, self._sides = _layout(scan)
        pairs = zip(self._batch, scan.batch_axes, strict=True)
        self._time = tuple(place for place, axis in pairs if axis == scan.time_axis)
        self._maps = None if scan.sensitivities is None else self._checked(scan.sensitivities)
        self._reference = None if scan.calibration is None else self._placed(scan.calibration)
        self._whitening = None
        if scan.noise_covariance is not None:
            square = [(scan.coils, scan.coils)]
            checks.shape("noise_covariance", scan.noise_covariance.shape, square, "k-space")
            self._whitening = coils.whitening(scan.noise_covariance)
        self.virtual_coils = min(scan.coils, virtual_coils or ENOUGH_COILS)
        self._sets = map_sets

    @property
    def handling(self) -> CoilHandling:
        """What is done with the coils, for the record."""
        given_sets = 0
        if self._maps is not None:
            available = self._maps.shape[len(self._slices)]
            given_sets = min(available, self._sets or available)
        is_whitened = self._whitening is not None
        return CoilHandling(self._scan.coils, is_whitened, given_sets, self._reference is not None)

    def _checked(self, maps: Array) -> Array:
        """Return given maps as (*batch, set, coil, *space)."""
        scan = self._scan
        if not np.isfinite(maps).all() or not maps.any():
            template = "{@sensitivities} are all zero, or not finite; give valid maps, or none."
            raise InputError(Message(template))
        batch, coil, sides = self._batch, self._coil, self._sides
        shared = tuple(n for axis, n in enumerate(sides) if axis not in batch)
        per_slice = tuple(n for axis, n in enumerate(sides) if axis not in self._time)
        for given in (maps[None], maps):  # without and with sets
            own = given.shape[1:]
            absent = batch if own == shared else self._time if own == per_slice else ()
            given = np.expand_dims(given, [1 + axis for axis in absent])
            fits = given.ndim == 1 + len(sides) and all(
                k == n or (k == 1 and axis in batch)
                for axis, (k, n) in enumerate(zip(given.shape[1:], sides, strict=True))
            )
            if fits:
                break
        else:
            checks.shape("sensitivities", maps.shape, [per_slice, shared], "k-space")
        if any(given.shape[1 + axis] > 1 for axis in self._time):
            template = "{@sensitivities} change with time, but frames share theirs; give one."
            raise InputError(Message(template))
        slices = [axis for axis in batch if axis not in self._time]
        given = np.moveaxis(
            given,
            [*(1 + a for a in slices), 0, *(1 + a for a in coil)],
            range(len(slices) + 1 + len(coil)),
        )
        given = given.reshape(*given.shape[: len(slices) + 1], scan.coils, *scan.grid)
        return np.broadcast_to(given, self._slices + given.shape[len(slices) :])

    def _placed(self, given: Array) -> KSpace:
        """Return a calibration scan with the batch axes of the k-space."""
        batch, coil, sides = self._batch, self._coil, self._sides
        data = np.expand_dims(given, batch) if given.ndim == len(sides) - len(batch) else given
        allowed = {axis: (sides[axis], 1) for axis in batch} | {a: (sides[a],) for a in coil}
        if data.ndim != len(sides) or any(data.shape[a] not in own for a, own in allowed.items()):
            template = (
                "{@calibration} has shape {shape}, but {@kspace} needs one like {sides}; give "
                "centred k-space of the same coils and slices. It may have fewer samples."
            )
            raise InputError(Message(template, shape=given.shape, sides=sides))
        full = [sides[axis] if axis in batch else n for axis, n in enumerate(data.shape)]
        return KSpace.of(np.broadcast_to(data, full), None, coil or None, batch, self._time)

    def of_slice(
        self, index: int, samples: Samples, *, real: bool, workers: int = 1
    ) -> tuple[Samples, Array | None]:
        """Return a slice in whitened, virtual coils, and their maps as (set, coil, *space)."""
        mix = partial(_mixed, self._mixing_matrix(samples), samples.values.dtype)
        maps = None
        if self._maps is not None:
            maps = mix(self._maps[np.unravel_index(index, self._slices)][: self._sets])
        elif self.virtual_coils > 1:
            centre = calibration.require(self._centre(index, samples), self._scan.grid)
            if not calibration.is_enough(centre, self._scan.grid):
                sides = " × ".join(map(str, centre.shape[1:]))
                self._note(findings.SMALL_CENTRE(sides=sides, enough=calibration.GOOD_SIDE))
            centre = mix(centre[None] / (np.abs(centre).max() or 1))[0]
            maps = self._by_espirit(centre, real=real, workers=workers)
        if real and maps is not None and len(maps) > 1:
            raise InputError(
                "A real image cannot have two sets of maps; leave out one or the other."
            )
        return replace(samples, values=mix(samples.values)), maps

    def _mixing_matrix(self, samples: Samples) -> Array | None:
        """Return the matrix that whitens and compresses a slice's coils, if either is needed."""
        if self.virtual_coils == self._scan.coils:
            return self._whitening
        whitening = np.eye(self._scan.coils) if self._whitening is None else self._whitening
        return coils.principal(whitening @ samples.listed, self.virtual_coils) @ whitening

    def _by_espirit(self, centre: Array, *, real: bool, workers: int) -> Array:
        """Return the maps for a fully sampled centre; from the scan's store, if it keeps one."""
        scan, sets = self._scan, self._sets
        if sets is None and scan.trajectory is not None:  # only a grid folds an object over
            sets = 1
        store = {} if scan.found_maps is None else scan.found_maps
        key = (centre.tobytes(), scan.grid, sets, real)
        if key not in store:
            store[key] = espirit(centre, scan.grid, sets, real=real, workers=workers)
        if len(store[key]) > 1 and self._sets is None:
            self._note(findings.TWO_SETS())
        return store[key]

    def _note(self, finding: findings.Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)

    def _centre(self, index: int, samples: Samples) -> Array:
        """Return a slice's fully sampled centre of k-space, as (coil, *space).

        It comes from the calibration scan, or the slice itself; or if that has too little, from the
        mean of the images whose lines take turns with the slice's.
        """
        scan, space = self._scan, self._scan.grid
        if self._reference is not None:
            self._note(findings.MAPS_FROM(source="the calibration scan"))
            block = calibration.centre(self._reference.samples(index))
            sides = np.minimum(block.shape[1:], space).tolist()
            return block[(slice(None), *fourier.middle(block.shape[1:], sides))]
        block = calibration.centre(samples)
        if (
            calibration.is_enough(block, space)
            or not self._interleaved
            or scan.trajectory is not None
        ):
            return block
        mean = calibration.centre(self._taking_turns(index))
        if mean.size <= 2 * block.size:
            return block
        self._note(findings.MAPS_FROM(source="the mean over time"))
        return mean

    def _taking_turns(self, index: int) -> Samples:
        """Return as frames the centres of the images whose lines alternate with a slice's."""
        scan, values, measured = self._scan, [], []
        place = enumerate(np.unravel_index(index, self._slices))
        along = tuple(slice(None) if axis in self._interleaved else k for axis, k in place)
        box = (
            slice(None),
            slice(None),
            *fourier.middle(scan.grid, np.minimum(scan.grid, 32).tolist()),
        )
        for other in np.arange(scan.slices).reshape(self._slices)[along].ravel()[:_MOST_TURNS]:
            samples = scan.samples(other)
            values.append(samples.values[box].copy())
            measured.append(samples.measured[box[1:]].copy())
        return Samples(np.concatenate(values), np.concatenate(measured), scan.grid)

    @cached_property
    def _interleaved(self) -> list[int]:
        """The batch axes along which the second image has other samples than the first."""
        scan, found = self._scan, []
        for axis, size in enumerate(self._slices):
            second = int(np.prod(self._slices[axis + 1 :]))
            if (
                size > 1
                and np.mean(scan.samples(0).measured != scan.samples(second).measured) > 0.02
            ):
                found.append(axis)
        return found


def _mixed(matrix: Array | None, dtype: DType, values: Array) -> Array:
    """Return values of (any, coil, *space) with their coils mixed by a matrix, if there is one."""
    values = values.astype(dtype, copy=False)
    if matrix is None:
        return values
    flat = matrix.astype(dtype) @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(len(values), -1, *values.shape[2:])


def _layout(scan: KSpace) -> tuple[tuple[int, ...], tuple[int, ...], Shape]:
    """Return the batch axes, the coil axis and the shape of a scan, were it Cartesian.

    With a trajectory the batch axes come first, and the coils before or after the image's axes,
    as they stand to the samples.
    """
    if scan.trajectory is None:
        return scan.batch_axes, scan.axes_named("C"), scan.data.shape
    sides, count = list(scan.image_shape), len(scan.batch_axes)
    coil = tuple(len(sides) if a > scan.axes.index("K") else count for a in scan.axes_named("C"))
    for axis in coil:
        sides.insert(axis, scan.coils)
    return tuple(range(count)), coil, tuple(sides)
