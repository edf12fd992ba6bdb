"""A scan's coils: how they are mixed, and where their sensitivities come from."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.mri import calibration, coils, fourier
from napari_tv.core.mri.espirit import espirit
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.samples import Samples

_ENOUGH_COILS = 12
_MOST_TURNS = 32  # images that are averaged for a centre


class Receivers:
    """The checked arguments of `reconstruct` that concern the coils.

    Attributes
    ----------
    findings
        What was done for any slice so far.
    """

    def __init__(
        self, scan: KSpace, virtual_coils: int | str = "auto", map_sets: int | str = "auto"
    ) -> None:
        self._scan, self.findings = scan, list[findings.Finding]()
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
        auto = virtual_coils == "auto"
        wanted = _ENOUGH_COILS if auto else checks.whole("virtual_coils", virtual_coils)
        self.virtual_coils = min(scan.coils, wanted)
        self.sets = None if map_sets == "auto" else checks.whole("map_sets", map_sets)
        if (self.sets or 1) > 2:
            raise InputError(f"map_sets is {map_sets}; give 1, 2 or 'auto'.")

    def _checked(self, maps: Array) -> Array:
        """Return given maps as (*batch, set, coil, *space)."""
        scan = self._scan
        if not np.isfinite(maps).all() or not maps.any():
            raise InputError("sensitivities are all zero, or not finite; give valid maps, or none.")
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
            raise InputError("sensitivities change with time, but frames share theirs; give one.")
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
            raise InputError(
                f"calibration has shape {given.shape}, but kspace needs one like {sides}; give "
                "centred k-space of the same coils and slices. It may have fewer samples."
            )
        full = [sides[axis] if axis in batch else n for axis, n in enumerate(data.shape)]
        return KSpace.of(np.broadcast_to(data, full), None, coil or None, batch, self._time)

    def of_slice(
        self, index: int, samples: Samples, *, real: bool, workers: int = 1
    ) -> tuple[Samples, Array | None]:
        """Return a slice in whitened, virtual coils, and their maps as (set, coil, *space)."""
        scan, dtype, mix = self._scan, samples.values.dtype, self._whitening
        if self.virtual_coils < scan.coils:
            white = np.eye(scan.coils) if mix is None else mix
            mix = coils.principal(white @ samples.listed, self.virtual_coils) @ white

        def mixed(values: Array) -> Array:
            if mix is None:
                return values.astype(dtype, copy=False)
            flat = mix.astype(dtype) @ values.astype(dtype, copy=False).reshape(
                *values.shape[:2], -1
            )
            return flat.reshape(len(values), -1, *values.shape[2:])

        maps = None
        if self._maps is not None:
            maps = mixed(self._maps[np.unravel_index(index, self._slices)][: self.sets])
        elif self.virtual_coils > 1:
            block = calibration.require(self._centre(index, samples), scan.grid)
            block = mixed(block[None] / (np.abs(block).max() or 1))[0]
            sets = self.sets or (
                None if scan.trajectory is None else 1
            )  # only a grid folds an object
            found = {} if scan.found_maps is None else scan.found_maps
            if (key := (block.tobytes(), scan.grid, sets, real)) not in found:
                found[key] = espirit(block, scan.grid, sets, real=real, workers=workers)
            maps = found[key]
            if len(maps) > 1 and self.sets is None:
                self._note(findings.TWO_SETS())
        if real and maps is not None and len(maps) > 1:
            raise InputError(
                "A real image cannot have two sets of maps; leave out one or the other."
            )
        return replace(samples, values=mixed(samples.values)), maps

    def _note(self, finding: findings.Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)

    def _centre(self, index: int, samples: Samples) -> Array:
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
