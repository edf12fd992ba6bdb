"""Choosing the pattern: streaks, whole lines, rings or ripple."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import boxes
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import Finding
from napari_tv.core.message import Message
from napari_tv.core.patterns import centres, search
from napari_tv.core.patterns.lines import Lines
from napari_tv.core.patterns.profiled import ProfiledPattern
from napari_tv.core.patterns.rings import Rings
from napari_tv.core.patterns.ripple import Ripple
from napari_tv.core.patterns.search import Sighting
from napari_tv.core.runtime.threads import serial_blas
from napari_tv.core.selection import patches, stripes
from napari_tv.core.tasks.destripe.choose_streaks import Streaks
from napari_tv.core.tasks.destripe.load import StripedImage, brightness_for
from napari_tv.core.tasks.destripe.settings import DestripeSettings
from napari_tv.core.tasks.settings import Choice, Chooser, given

# These are set by hand.
_BEYOND_DOUBT = 2.0  # clarity
_WIDEST_FOR_RIPPLE = 512  # pixels a side, that are searched


def choose(data: StripedImage, settings: DestripeSettings) -> Choice[DestripeSettings]:
    """Return the settings with nothing left automatic. Without stripes, the weight is 0."""
    if settings.weight == 0:
        return Choice(_to_remove_nothing(data, settings))
    with serial_blas():
        looks = _Looks(data, settings)
        if settings.flatten:
            seen = _named(looks, replace(settings, pattern="lines"))
        elif settings.pattern == "auto":
            seen = _likeliest(looks, settings)
        else:
            seen = _named(looks, settings)
        if seen is not None:
            return _for_a_whole_pattern(seen, data, settings)
        if looks.streaks.are_to_be_removed:
            return _for_streaks(looks, data, settings)
    return Choice(_to_remove_nothing(data, settings), [findings.NO_STRIPES()])


class _Looks:
    """An input as the searches see it. Each look is taken when it is first asked for."""

    def __init__(self, data: StripedImage, settings: DestripeSettings) -> None:
        self.frames = data.frames
        self._settings = settings

    @cached_property
    def streaks(self) -> Streaks:
        return Streaks(self.frames, self._settings)

    @cached_property
    def planes(self) -> list[Array]:
        """Some whole, grey planes that are not blank, scaled to about 1; the middle one first."""
        count = self.frames.count
        indices = dict.fromkeys(count * sixths // 6 for sixths in (3, 1, 5))
        planes = (patches.cut(self.frames, [(index, ())])[0].mean(axis=0) for index in indices)
        known = (plane for plane in planes if np.isfinite(plane).any())
        return [
            (plane / span).astype(np.float32)
            for plane in known
            if (span := np.nanmax(plane) - np.nanmin(plane))
        ]

    @property
    def middles(self) -> list[Array]:
        """The middle of each of the `planes`, in which a ripple is looked for."""
        box = boxes.middle(self.frames.shape, _WIDEST_FOR_RIPPLE)
        return [plane[box] for plane in self.planes]


def _likeliest(looks: _Looks, settings: DestripeSettings) -> Sighting | None:
    """Return the lines, rings or ripple that an input shows; None for streaks, or for nothing.

    A value that the user has given rules out the patterns that have no use for it.
    """
    is_small = min(looks.frames.shape) < stripes.LEAST_SIDE
    is_of_streaks = {settings.weight, settings.length, settings.width} != {"auto"}
    if is_of_streaks or is_small or looks.frames.is_complex or not looks.planes:
        return None
    if given(settings.centre) is not None:
        return _named(looks, replace(settings, pattern="rings"))
    if given(settings.period) is not None:
        return _named(looks, replace(settings, pattern="ripple"))
    if settings.angle == "auto" and (ripple := search.clear_ripple(looks.middles)):
        return Sighting(ripple, 1.0, looks.planes[0])

    streaks = looks.streaks
    if streaks.are_sure:
        if (lines := streaks.lines_along) is None:
            return None
        seen = search.of(lines, looks.planes)
        return seen if seen.clarity >= 1 and not lines.are_streaks(seen.plane) else None
    sightings = [search.of(Lines(are_rows), looks.planes) for are_rows in settings.allowed_lines]
    if _is_a_grid(sightings):
        sightings = []
    has_lines = any(seen.clarity > _BEYOND_DOUBT for seen in sightings)
    if settings.angle == "auto" and not has_lines:
        sightings.append(search.rings(looks.planes))
    return max((x for x in sightings if x.clarity >= 1), key=lambda x: x.clarity, default=None)


def _is_a_grid(sightings: list[Sighting]) -> bool:
    """Whether a few lone lines run both ways, as those of a box or a table do."""
    return len(sightings) == 2 and all(
        clarity >= 1 and isinstance(lines, Lines) and not lines.are_dense(plane)
        for lines, clarity, plane in sightings
    )


def _named(looks: _Looks, settings: DestripeSettings) -> Sighting | None:
    """Return the pattern that the user has named, with what was left open of it found."""
    if settings.pattern == "streaks":
        return None
    if looks.frames.is_complex or min(looks.frames.shape) < 8:
        template = (
            "{@pattern} {pattern:choice} needs real planes of at least 8 pixels a side; use "
            "{streaks:choice}."
        )
        raise InputError(Message(template, pattern=settings.pattern, streaks="streaks"))
    planes = looks.planes or [np.zeros(looks.frames.shape, np.float32)]
    if settings.pattern == "lines":
        return search.lines(planes, settings.allowed_lines)
    if settings.pattern == "rings":
        if (centre := given(settings.centre)) is None:
            return search.rings(planes)
        if settings.weight == "auto":  # a click is a pixel or two off
            centre = centres.refined(planes[0], np.array(centre, float))
        return search.of(Rings((float(centre[0]), float(centre[1]))).as_in(planes[0]), planes)
    angle, period = given(settings.angle), given(settings.period)
    if angle is None or period is None:
        found = Ripple.strongest_in(planes[0], angle, period)
        angle, period = found.angle, found.period
    return search.of(Ripple(angle, period), planes)


def _for_a_whole_pattern(
    seen: Sighting, data: StripedImage, settings: DestripeSettings
) -> Choice[DestripeSettings]:
    """Return the settings that remove a pattern, and the findings on it."""
    pattern, kind = seen.pattern, given(settings.kind)
    if kind is None:
        is_gain = isinstance(pattern, ProfiledPattern) and search.is_gain(pattern, seen.plane)
        kind = "shadows" if is_gain else "added"
    values, description = _described(seen, "gain" if kind == "shadows" else "offset")
    weight = given(settings.weight) or settings.smoothing * data.frames.channels**0.5
    brightness = brightness_for(kind, stripes.planes_of(data.frames), data.frames, settings)
    is_seen = seen.clarity >= 1 or settings.flatten
    values |= {"weight": weight, "kind": kind, "brightness": brightness, "is_seen": is_seen}
    found = [description]
    if not is_seen:
        found.append(findings.PATTERN_NOT_SEEN())
    elif isinstance(pattern, ProfiledPattern) and pattern.has_lone_lines(seen.plane):
        found.append(findings.UNSURE_STRIPES())
    if isinstance(pattern, Lines):
        found += _on_levelling(pattern, seen.plane, is_asked=settings.flatten)
    return Choice(_resolved(data, settings, Chooser.SIZES, **values), found)


def _on_levelling(lines: Lines, plane: Array, *, is_asked: bool) -> list[Finding]:
    """Return the offer to level some lines, or the warning that they have no level to go by."""
    if is_asked:
        return [] if lines.have_even_backgrounds(plane) else [findings.UNEVEN_LINES()]
    return [findings.COULD_BE_LEVELLED()] if lines.could_be_levelled(plane) else []


def _described(seen: Sighting, fault: str) -> tuple[dict[str, object], Finding]:
    """Return the settings that name a pattern, and the finding that does."""
    pattern = seen.pattern
    if isinstance(pattern, Lines):
        angle, lines = (0.0, "Rows") if pattern.are_rows else (90.0, "Columns")
        found = findings.FAULTY_LINES(fault=fault, lines=lines, angle=angle)
        return {"pattern": "lines", "angle": angle}, found
    if isinstance(pattern, Rings):
        row, column = pattern.centre
        found = findings.RINGS(row=row, column=column)
        return {"pattern": "rings", "centre": pattern.centre}, found
    assert isinstance(pattern, Ripple)
    shape = {"angle": pattern.angle, "period": pattern.period}
    return {"pattern": "ripple", **shape}, findings.RIPPLE(**shape)


def _for_streaks(
    looks: _Looks, data: StripedImage, settings: DestripeSettings
) -> Choice[DestripeSettings]:
    """Return the settings that remove streaks, and the findings on them."""
    values, found = looks.streaks.removal()
    lines = looks.streaks.lines_along
    if looks.streaks.are_found and lines and looks.planes:
        may_be_walls = search.is_in_few_lines(lines, looks.planes[0])
        if may_be_walls and not findings.UNSURE_STRIPES.among(found):
            found.append(findings.UNSURE_STRIPES())
        if lines.could_be_levelled(looks.planes[0]):
            found.append(findings.COULD_BE_LEVELLED())
    values |= {"pattern": "streaks", "is_seen": not findings.PATTERN_NOT_SEEN.among(found)}
    return Choice(_resolved(data, settings, Chooser.NETWORK, **values), found)


def _to_remove_nothing(data: StripedImage, settings: DestripeSettings) -> DestripeSettings:
    """Return the settings at a weight of 0."""
    nothing = {"weight": 0.0, "pattern": "streaks", "flatten": False}
    return _resolved(data, settings, Chooser.NOTHING_TO_REMOVE, **nothing)


def _resolved(
    data: StripedImage, settings: DestripeSettings, chooser: Chooser, **values: Any
) -> DestripeSettings:
    """Return the settings with some values, and harmless ones for those that are of no use."""
    shape = {"angle": 0.0, "length": 1.0, "width": 0.0, "period": 2.0}
    harmless = {**shape, "kind": "added", "brightness": 1.0}
    unused = {name: value for name, value in harmless.items() if name in settings.automatic}
    return settings.resolved(chooser, **unused | values, **data.axes.parameters)
