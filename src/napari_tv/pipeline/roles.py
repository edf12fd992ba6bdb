"""Which axes of an image are space, time, channels and colour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.types import Shape
from napari_tv.core.errors import InputError, InputWarning, collected, warn
from napari_tv.core.message import Message
from napari_tv.pipeline.image import Image

SPACE = "ZYX"


class _Request(NamedTuple):
    """The parameters of a step that bear on the roles of axes, not yet checked."""

    axes: str | None
    channel_axis: object
    separate_axis: object
    batch_axes: object
    time_axis: object
    spacing: Any
    scope: str | None
    short_axes: str | None
    forbids_separating: bool  # separate_axis is there, but names no axis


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
        given: dict[str, Any],
        *,
        planar: bool = False,
        shown: Sequence[int] | None = None,
    ) -> "Roles":
        """Decide each axis's role: by a step's parameters, else by the image, else by a guess.

        Parameters
        ----------
        given
            A step's parameters, as a recipe stores them. Those of `_Request` are read.
        planar
            Whether the model is defined on planes only.
        shown
            The axes on screen. A planar model and the scope ``"slice"`` take these, or else the
            last two spatial axes.
        """
        separate_axis = given.get("separate_axis")
        names_no_axis = separate_axis is None or np.size(separate_axis) == 0
        request = _Request(
            axes=given.get("axes"),
            channel_axis=given.get("channel_axis"),
            separate_axis=separate_axis,
            batch_axes=given.get("batch_axes"),
            time_axis=given.get("time_axis"),
            spacing=given.get("spacing"),
            scope=given.get("scope"),
            short_axes=given.get("short_axes"),
            forbids_separating="separate_axis" in given and names_no_axis,
        )
        time = _time_axis(image, request)
        letters = _letters(image, request, time)
        volume = tuple(axis for axis, letter in enumerate(letters) if letter in SPACE)
        space = _smoothed_axes(volume, request, planar=planar, shown=shown)
        sides = _pixel_sides(image, request.spacing, volume, space)
        return cls(letters, volume, space, sides, request.spacing is not None, time)

    def within(self, shape: Shape) -> "Roles":
        """Return the roles in a part of the image, where one channel needs no separating.

        A C of length 1 becomes T, which stands for any axis of separate images.
        """
        letters = [
            letter if letter != "C" or length > 1 else "T"
            for letter, length in zip(self.letters, shape, strict=True)
        ]
        return replace(self, letters="".join(letters))

    def is_resized(self, image: Image) -> bool:
        """Whether the pixel's size was typed, and differs from that of the image."""
        return any(self.sides[axis] != image.sides[axis] for axis in self.volume)

    def in_microns(self, image: Image) -> Image:
        """Return the image with these `sides` as its pixel size, in µm.

        An image that already has these sides, in a known unit, is returned as it is.
        """
        if image.unit and not self.is_resized(image):
            return image
        spacing = list(image.spacing)
        origin = list(image.origin)
        units = list(image.units)
        for axis in self.volume:
            if axis in self.space or self.sides[axis] != image.sides[axis]:
                # The origin stays as many pixels from zero as it was.
                origin[axis] *= self.sides[axis] / spacing[axis]
                spacing[axis] = self.sides[axis]
                units[axis] = "µm"
        # The file's OME metadata would still state the old size. "typed size" has a viewer prefer
        # this size to the scale of the layer that shows the image.
        metadata = {name: value for name, value in image.format_metadata.items() if name != "ome"}
        return replace(
            image,
            format_metadata=metadata | {"typed size": True},
            spacing=tuple(spacing),
            origin=tuple(origin),
            units=tuple(units),
        )

    @property
    def separate(self) -> int | None:
        """The axis of stains or detectors, whose channels are solved apart, or None."""
        axis = self.letters.find("C")
        return None if axis < 0 or axis in self.space else axis

    @property
    def keywords(self) -> dict[str, Any]:
        """The roles as arguments of a task, for the caller to merge with a step's others.

        They are ``spacing``, ``channel_axis`` and ``batch_axes``, and where there is such an axis,
        ``separate_axis`` and ``time_axis``.
        """
        colour = self.letters.find("S") if "S" in self.letters else None
        taken = (*self.space, colour, self.separate, self.time)
        optional = {"separate_axis": self.separate, "time_axis": self.time}
        return {
            "spacing": [self.sides[axis] for axis in self.space],
            "channel_axis": colour,
            "batch_axes": [axis for axis in range(len(self.letters)) if axis not in taken],
        } | {name: axis for name, axis in optional.items() if axis is not None}


def _smoothed_axes(
    volume: tuple[int, ...], request: _Request, *, planar: bool, shown: Sequence[int] | None
) -> tuple[int, ...]:
    """Return the spatial axes to smooth along: the whole `volume`, or one plane of it."""
    space = volume
    # With no axes on screen to go by, any `batch_axes` have already said what a slice is.
    if request.scope == "slice" and (shown or request.batch_axes is None):
        space = tuple(sorted(shown or volume[-2:]))
    if planar and len(space) > 2:
        plane = tuple(sorted((shown or space)[-2:]))
        is_spatial = set(plane) < set(space)  # the screen may show time or channels
        space = plane if is_spatial else space[-2:]
    return space


def _pixel_sides(
    image: Image, spacing: Any, volume: tuple[int, ...], space: tuple[int, ...]
) -> tuple[float, ...]:
    """Return the pixel's size along every axis, with a typed `spacing` in place of the image's.

    The spacing has a number for each axis of `volume`, or else for each axis of `space`.
    """
    sides = list(image.sides)
    if spacing is not None:
        covers_volume = hasattr(spacing, "__len__") and len(spacing) == len(volume)
        axes = volume if covers_volume else space
        checked = Axes.of((1,) * len(axes), spacing, None, ()).spacing or ()
        for axis, side in zip(axes, checked, strict=True):
            sides[axis] = side
    return tuple(sides)


def _time_axis(image: Image, request: _Request) -> int | None:
    """Return the axis that ``time_axis`` names, or None if it names none.

    "auto" is the first T, or else the first Q, that is longer than 1. It warns if there is none.
    """
    shape = image.data.shape
    if request.time_axis != "auto":
        named = checks.axes("time_axis", request.time_axis, len(shape))
        return named[0] if named else None
    with collected():  # `_letters` gives the same warning, and once is enough
        letters = _stated_letters(image, request.axes)
    for wanted in "TQ":
        for axis, letter in enumerate(letters):
            if letter == wanted and shape[axis] > 1:
                return axis
    findings.issue([findings.NO_TIME_AXIS()])
    return None


def _letters(image: Image, request: _Request, time: int | None) -> str:
    """Return the letter of each axis's role, with none left unknown and at most one C.

    T stands for every axis of separate images, and the spatial axes end in Z, Y and X.
    """
    letters = _with_axis_arguments(_stated_letters(image, request.axes), request, time)
    if "Q" in letters:
        # A spacing of three numbers implies three spatial axes, however short they are.
        typed_sides = max(np.size(request.spacing), 2)
        least_spatial = 3 if request.short_axes == "depth" else typed_sides
        letters = _with_channels_guessed(letters, image.data.shape, image.sides, least_spatial)
        letters = _with_space_guessed(letters, image.data.shape)
    # Only the last axis of channels is kept; any other holds separate images.
    channels = [axis for axis, letter in enumerate(letters) if letter == "C"]
    surplus_channels = channels if request.forbids_separating else channels[:-1]
    for axis in surplus_channels:
        letters[axis] = "T"
    space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
    for place, axis in enumerate(reversed(space)):
        letters[axis] = "XYZ"[min(place, 2)]  # all before Y are Z
    return "".join(letters)


def _with_axis_arguments(stated: str, request: _Request, time: int | None) -> list[str]:
    """Return the `stated` letters, overruled by the arguments that name axes by number."""
    colour = checks.axes("channel_axis", request.channel_axis, len(stated))
    separate = checks.axes("separate_axis", request.separate_axis, len(stated))
    batch = checks.axes("batch_axes", request.batch_axes, len(stated))
    if len({*colour, *separate, *batch}) < len(colour + separate + batch) or len(colour) > 1:
        raise InputError(
            Message(
                "An axis is repeated among {@channel_axis}, {@separate_axis} and {@batch_axes}."
            )
        )
    if time in colour + separate:
        raise InputError(
            Message("{@time_axis} is {time}, which holds channels; give it one role.", time=time)
        )
    letters = list(stated)
    if request.batch_axes is not None:  # all that is not listed is space
        kept = SPACE if colour else SPACE + "S"
        letters = [letter if letter in kept else "Z" for letter in letters]
    # An axis that loses its role to another is unknown if it was colour, and else a batch axis.
    if colour:
        letters = [letter.replace("S", "Q") for letter in letters]
    if separate:
        letters = [letter.replace("C", "T") for letter in letters]
    for axes, role in ((batch, "T"), (colour, "S"), (separate, "C")):
        for axis in axes:
            letters[axis] = role
    if time is not None:
        letters[time] = "T"
    return letters


def _stated_letters(image: Image, axes: str | None) -> str:
    """Return the letters that the user gave as `axes` if they suit the image, else the image's.

    The user may leave out the S of a colour image.
    """
    if axes is None:
        return image.axes
    letters = checks.letters("axes", axes)
    if "S" in image.axes and "S" not in letters:
        letters += "S"
    if len(letters) == len(image.axes):
        return letters
    template = "{@axes} is {axes!r}, but this image has {count} axes, so it kept its own."
    warn(InputWarning(Message(template, axes=axes, count=len(image.axes))))
    return image.axes


def _with_channels_guessed(
    letters: list[str], shape: Shape, sides: Sequence[float], least_spatial: int
) -> list[str]:
    """Return the letters with a C on short axes, since smoothing across channels does harm.

    An axis of 2 to 4 is taken for channels, unless it has a pixel size of its own, or the image
    needs it to have `least_spatial` spatial axes. Unknown axes (Q) are tried before Y and X.
    """
    letters = letters.copy()
    candidates = [axis for axis, letter in enumerate(letters) if letter in "QYX"]
    depth_axes = letters.count("Z") if least_spatial > 2 else 0
    for axis in sorted(candidates, key=lambda axis: letters[axis] != "Q"):
        is_unsized = sides[axis] in (1, sides[candidates[-1]])
        spatial_axes = sum(shape[other] > 1 for other in candidates) + depth_axes
        if 2 <= shape[axis] <= 4 and is_unsized and spatial_axes > least_spatial:
            letters[axis] = "C"
            candidates.remove(axis)
    if letters.count("C") > 1:  # then the first holds separate images
        letters[letters.index("C")] = "T"
    return letters


def _with_space_guessed(letters: list[str], shape: Shape) -> list[str]:
    """Return the letters with each unknown axis (Q) made spatial, or past three of those, batch.

    Later axes become spatial first, and those of length 1 last.
    """
    letters = letters.copy()
    unknown = [axis for axis, letter in enumerate(letters) if letter == "Q"]
    unknown.sort(key=lambda axis: (shape[axis] > 1, axis), reverse=True)
    room = 3 - sum(letter in SPACE for letter in letters)
    for place, axis in enumerate(unknown):
        letters[axis] = "Z" if place < room else "T"
    return letters
