"""Which axes of an image are space, time, channels and colour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes
from napari_tv.core.arrays.types import Keywords, Shape
from napari_tv.core.errors import InputError, InputWarning, collected, warn
from napari_tv.pipeline.image import Image

SPACE = "ZYX"


@dataclass(frozen=True)
class Roles:
    """The decision for one image. The axes that it does not list are separate images.

    Attributes
    ----------
    letters
        A letter of `Image` for each axis, and none of them Q.
    volume
        The spatial axes.
    space
        Those to smooth along: all of them, or a plane.
    sides
        The pixel's size along every axis, in one unit.
    is_typed
        Whether the user gave those sizes.
    time
        The axis whose frames are solved together, if that was asked for.
    """

    letters: str
    volume: tuple[int, ...]
    space: tuple[int, ...]
    sides: tuple[float, ...]
    is_typed: bool = False
    time: int | None = None

    @classmethod
    def of(
        cls,
        image: Image,
        given: Keywords,
        *,
        planar: bool = False,
        shown: Sequence[int] | None = None,
    ) -> "Roles":
        """Decide by the keywords that are given, else by the image's own axes, else by a guess.

        A `planar` model and the scope ``"slice"`` take the axes that are `shown`, or the last two.
        """
        time = _time_axis(image, given)
        letters = _letters(image, given, time)
        volume = space = tuple(axis for axis, letter in enumerate(letters) if letter in SPACE)
        if given.get("scope") == "slice" and (shown or given.get("batch_axes") is None):
            space = tuple(sorted(shown or volume[-2:]))
        if planar and len(space) > 2:
            plane = tuple(sorted((shown or space)[-2:]))
            space = plane if set(plane) < set(space) else space[-2:]
        sides = list(image.sides)
        if (spacing := given.get("spacing")) is not None:
            axes = volume if hasattr(spacing, "__len__") and len(spacing) == len(volume) else space
            checked = Axes.of((1,) * len(axes), spacing, None, ()).spacing or ()
            for axis, side in zip(axes, checked, strict=True):
                sides[axis] = side
        return cls(letters, volume, space, tuple(sides), spacing is not None, time)

    def within(self, shape: Shape) -> "Roles":
        """Return the roles in a part of the image, where one channel needs no separating."""
        letters = [
            x if x != "C" or n > 1 else "T" for x, n in zip(self.letters, shape, strict=True)
        ]
        return replace(self, letters="".join(letters))

    def is_resized(self, image: Image) -> bool:
        """Whether the pixel's size is not the image's own."""
        return any(self.sides[axis] != image.sides[axis] for axis in self.volume)

    def in_microns(self, image: Image) -> Image:
        """Return an image with this pixel's size in µm, unless that is its own in a known unit."""
        if image.unit and not self.is_resized(image):
            return image
        spacing, origin, units = list(image.spacing), list(image.origin), list(image.units)
        for axis in (a for a in self.volume if a in self.space or self.sides[a] != image.sides[a]):
            origin[axis] *= self.sides[axis] / spacing[axis]
            spacing[axis], units[axis] = self.sides[axis], "µm"
        own = {name: value for name, value in image.own.items() if name != "ome"}
        sized: Keywords = {
            "spacing": tuple(spacing),
            "origin": tuple(origin),
            "units": tuple(units),
        }
        return replace(image, own=own | {"typed size": True}, **sized)

    @property
    def separate(self) -> int | None:
        """The axis of stains or detectors."""
        axis = self.letters.find("C")
        return None if axis < 0 or axis in self.space else axis

    @property
    def keywords(self) -> Keywords:
        """The core's arguments."""
        colour = self.letters.find("S") if "S" in self.letters else None
        taken = (*self.space, colour, self.separate, self.time)
        optional = {"separate_axis": self.separate, "time_axis": self.time}
        return {
            "spacing": [self.sides[axis] for axis in self.space],
            "channel_axis": colour,
            "batch_axes": [axis for axis in range(len(self.letters)) if axis not in taken],
        } | {name: axis for name, axis in optional.items() if axis is not None}


def _time_axis(image: Image, given: Keywords) -> int | None:
    """Return the axis that ``time_axis`` names. "auto" is time, or else the first unnamed one."""
    asked, shape = given.get("time_axis"), image.data.shape
    if asked != "auto":
        return next(iter(checks.axes("time_axis", asked, len(shape))), None)
    with collected():
        letters = _chosen(image, given.get("axes"))
    found = [a for x in "TQ" for a, letter in enumerate(letters) if letter == x and shape[a] > 1]
    if not found:
        warn(InputWarning("It has no axis of time, so there are no neighbouring frames to use."))
    return next(iter(found), None)


def _letters(image: Image, given: Keywords, time: int | None) -> str:
    shape, letters = image.data.shape, list(_chosen(image, given.get("axes")))
    colour, separate, batch = (
        checks.axes(name, given.get(name), len(shape))
        for name in ("channel_axis", "separate_axis", "batch_axes")
    )
    if len({*colour, *separate, *batch}) < len(colour + separate + batch) or len(colour) > 1:
        raise InputError("An axis is repeated among channel_axis, separate_axis and batch_axes.")
    if given.get("batch_axes") is not None:  # all that is not listed is space
        letters = [x if x in SPACE or (x == "S" and not colour) else "Z" for x in letters]
    for axes, letter in ((batch, "T"), (colour, "S"), (separate, "C")):
        if axes and letter != "T":
            letters = [x.replace(letter, "T" if letter == "C" else "Q") for x in letters]
        for axis in axes:
            letters[axis] = letter
    if time is not None:
        if time in colour + separate:
            raise InputError(f"time_axis is {time}, which holds channels; give it one role.")
        letters[time] = "T"
    if "Q" in letters:
        spacing = given.get("spacing", ())
        depth = 3 if given.get("short_axes") == "depth" else max(np.size(spacing), 2)
        letters = _guessed(letters, shape, image.sides, depth)
    channels = [axis for axis, letter in enumerate(letters) if letter == "C"]
    for axis in channels if "separate_axis" in given and not separate else channels[:-1]:
        letters[axis] = "T"
    space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
    for place, axis in enumerate(reversed(space)):
        letters[axis] = "XYZ"[min(place, 2)]
    return "".join(letters)


def _chosen(image: Image, axes: str | None) -> str:
    """Return the letters that the user gave, if they suit this image; they may leave out S."""
    if axes is None:
        return image.axes
    letters = checks.letters("axes", axes)
    if "S" in image.axes and "S" not in letters:
        letters += "S"
    if len(letters) == len(image.axes):
        return letters
    message = f"axes is {axes!r}, but this image has {len(image.axes)} axes"
    warn(InputWarning(f"{message}, so it kept its own."))
    return image.axes


def _guessed(letters: list[str], shape: Shape, sides: Sequence[float], least: int) -> list[str]:
    """Name the unknown axes with caution: smoothing across channels does more harm than none.

    So an axis of 2 to 4 is taken for channels, unless it has a pixel size of its own, or the
    image needs it to have the `least` spatial axes.
    """
    open_ = [axis for axis, letter in enumerate(letters) if letter in "QYX"]
    named = letters.count("Z") if least > 2 else 0
    for axis in sorted(open_, key=lambda axis: letters[axis] != "Q"):
        unsized = sides[axis] in (1, sides[open_[-1]])
        if 2 <= shape[axis] <= 4 and unsized and sum(shape[a] > 1 for a in open_) + named > least:
            letters[axis] = "C"
            open_.remove(axis)
    if sum(letter == "C" for letter in letters) > 1:
        letters[letters.index("C")] = "T"
    unknown = [axis for axis in open_ if letters[axis] == "Q"]
    unknown.sort(key=lambda axis: (shape[axis] > 1, axis))
    room = 3 - sum(letter in SPACE for letter in letters)
    for place, axis in enumerate(reversed(unknown)):
        letters[axis] = "Z" if place < room else "T"
    return letters
