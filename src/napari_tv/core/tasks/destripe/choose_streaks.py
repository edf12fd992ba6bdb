"""Finding the streaks in an image: their angle, kind and shape, and the weight for them."""

from functools import cached_property

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.patterns.lines import Lines
from napari_tv.core.selection import stripes
from napari_tv.core.selection.ridges import Directions, angle_between
from napari_tv.core.tasks.destripe.load import brightness_for, logarithm
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.settings import given

# The network's chance of stripes from which they are removed, and from which that needs no warning.
_LIKELY, _SURE = 0.5, 0.98
_NEAR_AN_AXIS = 3  # degrees; set by hand


class Streaks:
    """The likeliest streaks in an input, or those at a given angle.

    Attributes
    ----------
    angle
        None if the planes are too small to show one.
    """

    def __init__(self, frames: Frames, settings: DestripeSettings) -> None:
        self._frames = frames
        self._settings = settings
        self._planes = stripes.planes_of(frames)
        self.angle, self._chance = given(settings.angle), 1.0
        self._is_judged = min(frames.shape) >= stripes.LEAST_SIDE
        if self._is_judged and self.angle is None:
            self.angle, self._chance = stripes.likeliest(self._directions)
        elif self._is_judged and self.angle is not None:
            self._chance = stripes.chance_at(self._directions, self.angle)
        if self.angle is None and settings.weight != "auto":
            raise InputError(f"Planes of {frames.shape} are too small to show an angle; give it.")

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self._planes)

    @property
    def are_found(self) -> bool:
        """Whether their angle and weight are automatic, and the image shows them."""
        is_open = self._settings.angle == self._settings.weight == "auto"
        return is_open and self._is_judged and self._chance >= _LIKELY

    @property
    def are_sure(self) -> bool:
        """Whether the image shows them beyond doubt."""
        return self._is_judged and self._chance >= _SURE

    @property
    def are_to_be_removed(self) -> bool:
        """Whether they were found, or else the user has asked for them."""
        is_asked = self._settings.angle != "auto" or self._settings.weight != "auto"
        has_data = self.angle is not None and bool(np.isfinite(self._planes).any())
        return has_data and (is_asked or self.are_found)

    @property
    def lines_along(self) -> Lines | None:
        """The rows or the columns, if they lie about along those."""
        if self.angle is None or angle_between(2 * self.angle, 0) > 2 * _NEAR_AN_AXIS:
            return None
        return Lines(are_rows=bool(angle_between(self.angle, 0) < 45))

    def removal(self) -> tuple[dict[str, object], list[Finding]]:
        """Return the settings that remove them, and the findings on them."""
        frames, settings, angle = self._frames, self._settings, self.angle
        assert angle is not None
        kind = given(settings.kind)
        if kind is None:
            are_shadows = not frames.is_complex and stripes.are_shadows(self._planes, angle)
            kind = "shadows" if are_shadows else "added"
        brightness = brightness_for(kind, self._planes, frames, settings)
        weight, length, width = map(given, (settings.weight, settings.length, settings.width))
        if weight is None or length is None or width is None:
            in_logarithms = kind == "shadows" and Directions(logarithm(self._planes, brightness))
            weight, length, width = self._weight_and_shape(in_logarithms or self._directions, angle)

        sort = findings.CROSSING_STRIPES if length > max(frames.shape) else findings.STRIPES
        what = "Shadows" if kind == "shadows" else "Stripes"
        found = [sort(angle=angle, length=length, what=what)]
        if self._chance < _LIKELY:
            found.append(findings.PATTERN_NOT_SEEN())
        elif self._chance < _SURE and settings.angle == "auto":
            found.append(findings.UNSURE_STRIPES())
        shape = {"angle": float(angle), "length": length, "width": width}
        return {"weight": weight, "kind": kind, "brightness": brightness, **shape}, found

    def _weight_and_shape(self, directions: Directions, angle: float) -> tuple[float, float, float]:
        """Return the weight, the length and the width: as given, or as the network prefers."""
        frames, settings = self._frames, self._settings
        best = stripes.removal(directions, angle, given(settings.length), given(settings.width))
        _, length, width = best.stripe
        shortening = 1.0
        is_oblique = angle_between(2 * angle, 0)
        if settings.length == "auto" and max(frames.shape) > stripes.SIDE and is_oblique:
            # A part of the image does not tell the angle well enough to follow them farther.
            shortening = min(1, 1.5 * stripes.SIDE / length)
        weight = given(settings.weight)
        if weight is None:
            weight = settings.smoothing * best.weight
            weight *= frames.channels**0.5  # the channels share one root
            weight *= shortening
        return weight, length * shortening, width
