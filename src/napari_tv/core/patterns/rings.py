"""Rings in a reconstructed slice, which a detector's faulty columns have drawn around the axis."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.patterns.faults import Faults
from napari_tv.core.patterns.pattern import PatternFit
from napari_tv.core.patterns.profiled import RIM, ProfiledPattern, clarities
from napari_tv.core.patterns.steps import Steps

# These are set by hand.
_ANGLES = 360
_NEIGHBOURS = 15  # rings, which tell the size of the one in their middle
_CENTRAL = 3  # pixels from the middle
_SMALLEST = 6  # radius
_HALVED = 1.3  # times the evidence for whole circles, which half ones must have
_INTERPOLATION = 0.6  # pixels; the blur that unrolling adds


@dataclass(frozen=True)
class Rings(ProfiledPattern):
    """Circles around a centre of (row, column).

    Attributes
    ----------
    halved_along
        A scan over half a turn draws half circles. Then this is the axis, 0 or 1, along which the
        two halves lie apart. Each has its own faults, as the two sides of the detector have.
    """

    centre: tuple[float, float]
    halved_along: int | None = None
    knots_per_line = 3

    def _radii(self, shape: Shape) -> Array:
        """Return the radii of the circles that meet a plane, a pixel apart."""
        centre, last = np.array(self.centre), np.subtract(shape, 1)
        nearest = np.hypot(*(centre - centre.clip(0, last)))
        farthest = np.hypot(*np.maximum(centre, last - centre))
        return np.arange(math.floor(nearest), math.ceil(farthest) + 1)

    def _lines(self, shape: Shape) -> Array:
        """Return the radius of each line. Of half circles, those on one side count as negative."""
        radii = self._radii(shape)
        return radii if self.halved_along is None else np.concatenate([-radii[:0:-1], radii])

    def positions(self, shape: Shape) -> Array:
        rows, columns = np.indices(shape, np.float32, sparse=True)
        offsets = rows - np.float32(self.centre[0]), columns - np.float32(self.centre[1])
        radii = self._radii(shape)
        outwards = np.sqrt(offsets[0] ** 2 + offsets[1] ** 2) - int(radii[0])
        if self.halved_along is None:
            return outwards.clip(0)
        return (len(radii) - 1 + np.copysign(outwards, offsets[self.halved_along])).clip(0)

    def unrolled(self, plane: Array) -> Array:
        radii = self._lines(plane.shape)
        angles = (np.arange(_ANGLES) + 0.5) * 2 * np.pi / _ANGLES
        directions = np.array([np.sin(angles), np.cos(angles)])
        if self.halved_along is not None:
            directions = directions[::-1] if self.halved_along else directions
            directions = directions[:, : _ANGLES // 2]
        places = np.reshape(self.centre, (2, 1, 1)) + directions[:, None] * radii[:, None]
        return ndimage.map_coordinates(plane, places, order=1, cval=np.nan)

    def clarity(self, plane: Array) -> float:
        """Judge without the plane's frame, and without the smallest circles, which any speck is.

        One lone ring counts only around the plane's middle. Elsewhere it may be a bubble or a cell.
        """
        inside = np.full_like(plane, np.nan)
        inside[RIM:-RIM, RIM:-RIM] = plane[RIM:-RIM, RIM:-RIM]
        circles = self.unrolled(inside)
        circles[np.abs(self._lines(plane.shape)) < _SMALLEST] = np.nan
        is_central = np.abs(np.subtract(self.centre, np.divide(plane.shape, 2))).max() < _CENTRAL
        return max(clarities(circles, Steps.of(circles), 1 if is_central else 2))

    def as_in(self, plane: Array) -> "Rings":
        """Return whole or half circles around this centre, whichever a plane shows."""
        kinds = [Rings(self.centre, halved_along) for halved_along in (None, 0, 1)]
        whole, *halved = (rings.evidence(plane) for rings in kinds)
        return kinds[1 + int(np.argmax(halved))] if max(halved) > _HALVED * whole else kinds[0]

    def evidence(self, plane: Array) -> float:
        """Return the squared differences between neighbouring rings, each times its precision."""
        steps = Steps.of(self.unrolled(plane))
        precisions = np.minimum(steps.precisions[1:], steps.precisions[:-1])
        return float(np.diff(steps.values) ** 2 @ precisions)

    def fit(self, plane: Array) -> PatternFit:
        return ProfiledPattern.fit(self.as_in(plane), plane)

    def faults_in(self, steps: Steps) -> Faults:
        """Allow for the blur of unrolling, and for rings that grow stronger towards the centre."""
        faults = super().faults_in(steps)
        bends = np.abs(np.diff(steps.values, prepend=steps.values[0], append=steps.values[-1]))
        local = ndimage.median_filter(bends, _NEIGHBOURS, mode="mirror")
        return faults._replace(
            offsets=faults.offsets * np.maximum(local / (np.median(local) or 1), 1),
            width=math.sqrt(max(faults.width**2 - _INTERPOLATION**2, 0)),
        )
