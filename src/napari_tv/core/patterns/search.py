"""Which pattern some grey planes show, and whether it is added to the scene or multiplies it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns.centres import clearest_rings
from napari_tv.core.patterns.lines import Lines
from napari_tv.core.patterns.pattern import Pattern
from napari_tv.core.patterns.profiled import ProfiledPattern
from napari_tv.core.patterns.ripple import Ripple, has_a_peak
from napari_tv.core.patterns.steps import Steps, local_scale, medians, typical
from napari_tv.core.runtime.threads import checkpoint

# These are set by hand.
_MOST_PIXELS = 512  # of a line, by which a gain is told from an offset
_AROUND = 6  # lines, which tell the scene's brightness at a step
_BETTER = 0.01  # in the mean logarithm of the misfit, by which a gain must beat an offset
_SURE = 3  # standard errors, by which it must do so too
_FEW_LINES, _MOST_OF_IT = 0.05, 0.8


class Sighting(NamedTuple):
    """A pattern, and its `Pattern.clarity` in the plane that shows it best."""

    pattern: Pattern
    clarity: float
    plane: Array


def lines(planes: Sequence[Array], directions: Sequence[bool]) -> Sighting:
    """Return the clearest lines, among some values of `Lines.are_rows`."""
    patterns = [Lines(are_rows) for are_rows in directions]
    return max((of(pattern, planes) for pattern in patterns), key=lambda seen: seen.clarity)


def rings(planes: Sequence[Array]) -> Sighting:
    """Return the clearest rings, around any centre."""
    return _clearest(planes, clearest_rings)


def clear_ripple(planes: Sequence[Array]) -> Ripple | None:
    """Return the ripple that one of some planes shows clearly, if any does."""
    for plane in filter(has_a_peak, planes):
        ripple = Ripple.strongest_in(plane)
        if ripple.clarity(plane) >= 1:
            return ripple
    return None


def of(pattern: Pattern, planes: Sequence[Array]) -> Sighting:
    """Return how clearly some planes show a given pattern."""
    return _clearest(planes, lambda plane: (pattern, pattern.clarity(pattern.evened(plane))))


def _clearest(planes: Sequence[Array], look: Callable[[Array], tuple[Pattern, float]]) -> Sighting:
    """Look at some planes in turn, until one shows a pattern beyond doubt."""
    sightings = []
    for plane in planes:
        checkpoint()
        sightings.append(Sighting(*look(plane), plane))
        if sightings[-1].clarity > 2:
            break
    return max(sightings, key=lambda seen: seen.clarity)


def is_gain(pattern: ProfiledPattern, plane: Array) -> bool:
    """Whether the lines' faults are in proportion to the brightness, in a plane of intensities.

    If both fit alike, it is a gain only where an offset would have made values negative.
    """
    if np.nanmin(plane) < 0:
        return False
    lines = pattern.unrolled(pattern.evened(plane))
    lines = lines[:, :: -(-lines.shape[1] // _MOST_PIXELS)]
    differences = np.diff(lines, axis=0)
    brightness = ndimage.median_filter(np.nan_to_num(lines), (_AROUND, 1), mode="mirror")[1:]
    offsets = medians(differences)[:, None]
    gains = medians(differences / np.where(brightness > 0, brightness, np.nan))[:, None]
    as_offsets, as_gains = np.abs(differences - offsets), np.abs(differences - gains * brightness)
    is_known = np.isfinite(differences)
    if not is_known.any():
        return False
    floor = local_scale(np.minimum(as_offsets, as_gains), is_known, (1, 9))
    weights = np.abs(offsets) * is_known  # the worst lines tell most
    advantages = np.nan_to_num(weights * np.log((as_offsets + floor) / (as_gains + floor)))
    margin = _BETTER * weights.sum() + _SURE * np.linalg.norm(advantages)
    is_dark = np.nanquantile(plane[::3, ::3], 0.02) < typical(offsets)
    return bool(advantages.sum() > (-margin if is_dark else margin))


def is_in_few_lines(pattern: Lines, plane: Array) -> bool:
    """Whether a few lines make nearly all of the pattern, as the walls of a tube would."""
    power = np.sort(np.diff(Steps.of(pattern.unrolled(plane)).values) ** 2)[::-1]
    return bool(power[: round(_FEW_LINES * len(power))].sum() > _MOST_OF_IT * power.sum())
