"""What a file and a layer both become."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, NotRequired, TypedDict

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.pipeline.units import SECONDS, converted, is_length


class Geometry(TypedDict):
    """How a medical image lies in the patient, and how it lay in its file."""

    to_world: list[list[float]] | Array  # 4×4, from (Z, Y, X) positions to RAS millimetres
    order: list[int]  # the file's axis for each of Z, Y and X
    flips: list[bool]  # whether each of Z, Y and X runs against the file's axis
    known: NotRequired[bool]  # False if nobody has said how it lies in the patient


class Channel(NamedTuple):
    """How a channel is named and shown: its table of (3, 256) bytes, and its display range."""

    name: str = ""
    colours: Array | None = None
    limits: tuple[float, ...] | None = None

    @classmethod
    def coloured(cls, name: str, rgb: int | None) -> "Channel":
        """Return a channel that goes from black to a colour such as 0xFF00FF."""
        if rgb is None:
            return cls(name)
        brightest = [rgb >> shift & 255 for shift in (16, 8, 0)]
        return cls(name, np.linspace(0, brightest, 256).T.round().astype(np.uint8))

    @property
    def table(self) -> Array:
        """The lookup table of (3, 256) bytes, which is grey if the channel has no colours."""
        if self.colours is None:
            return np.tile(np.arange(256, dtype=np.uint8), (3, 1))
        return self.colours

    @property
    def rgb(self) -> int:
        """The last colour of the lookup table, as a number such as 0xFF00FF."""
        return int.from_bytes(bytes(self.table[:, -1].tolist()), "big")

    @property
    def is_ramp(self) -> bool:
        """Whether the lookup table runs straight from black to one colour, but for rounding."""
        ramp = self.coloured("", self.rgb).table
        return bool(np.abs(ramp.astype(int) - self.table).max() <= 2)


@dataclass(frozen=True, eq=False)
class Image:
    """An image, and where it lies.

    Attributes
    ----------
    data
        An array, which may be lazy.
    axes
        A letter for each axis: Z, Y, X for space, S for the colours of a pixel, C for separate
        channels, T for time, Q where nobody has said.
    spacing, origin, units
        For each axis but S; a unit is "" where unknown.
    geometry
        For medical images: how they lie in the patient.
    levels
        Coarser copies of `data`.
    binning
        If `data` is itself a coarser level: by how much, along each axis.
    channel
        If it holds only some of its source's channels: which comes first, and how many there are.
    channels
        One for each channel, or none if nothing is known of them.
    format_metadata
        What a format must get back, such as NIfTI's header, under that format's name.
        Under ``"unread"`` are words for what the file has and no result keeps.
    """

    UNPLACED: ClassVar[Geometry] = {
        "to_world": np.eye(4)[[2, 1, 0, 3]],
        "order": [2, 1, 0],
        "flips": [False] * 3,
    }

    data: Any = field(repr=False)
    axes: str
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    units: tuple[str, ...]
    geometry: Geometry | None = None
    levels: tuple[Any, ...] = field(default=(), repr=False)
    binning: tuple[float, ...] = ()
    channel: tuple[int, int] | None = None
    channels: tuple[Channel, ...] = field(default=(), repr=False)
    format_metadata: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, data: Any, axes: str = "", sizes: dict[str, float] | None = None, unit: str = ""
    ) -> "Image":
        """Return an image at the origin, given the pixel's size along some of Z, Y and X.

        Without `axes`, the last two are Y and X, and the others are unnamed.
        """
        ndim = len(data.shape)
        axes = axes or ("Q" * ndim + "YX")[-ndim:]
        # Unnamed axes get their sizes by the letters that would be guessed for them.
        names = cls(data, axes, (), (), ()).named_axes(strict=False).replace("S", "")
        sizes = sizes or {}
        spacing = []
        units = []
        for name in names:
            # Z and Y default to the size along X. A z step that is only assumed has no unit.
            default = sizes.get("X", 1) if name in "ZY" else 1
            spacing.append(float(sizes.get(name, default)))
            has_unit = name in "YX" or (name == "Z" and name in sizes)
            units.append(unit if has_unit else "")
        return cls(data, axes, tuple(spacing), (0.0,) * len(names), tuple(units))

    @property
    def channel_count(self) -> int:
        """The length of the axis C, or 1 if there is none."""
        return self.data.shape[self.axes.index("C")] if "C" in self.axes else 1

    @property
    def unit(self) -> str:
        """The unit of length of the last axis that has one."""
        return next(filter(is_length, reversed(self.units)), "")

    @property
    def sides(self) -> tuple[float, ...]:
        """The pixel's size along every axis, with all lengths converted to the image's `unit`."""
        sides = [
            converted(side, unit, self.unit)
            for side, unit in zip(self.spacing, self.units, strict=False)
        ]
        return (*sides, 1.0)[: len(self.axes)]  # the 1 is for S, which has no spacing

    @property
    def is_sized(self) -> bool:
        """Whether anyone has said how large a pixel is."""
        return bool(self.unit) or set(self.spacing) != {1}

    @property
    def is_unsized_scan(self) -> bool:
        """Whether it comes from a file of MRI data that does not say how large a pixel is."""
        return "bart" in self.format_metadata and not self.is_sized

    @property
    def seconds(self) -> float | None:
        """The time between frames, if it is known."""
        axis = self.axes.find("T")
        seconds_per_unit = SECONDS.get(self.units[axis]) if axis >= 0 else None
        return seconds_per_unit and self.spacing[axis] * seconds_per_unit

    @property
    def is_deconvolved(self) -> bool:
        """Whether its file, or the step that made it, says that it has been deconvolved."""
        return bool(self.format_metadata.get("deconvolved"))

    def as_deconvolved(self, says: str = "The file") -> "Image":
        """Return the image marked as deconvolved, with the words for what `says` so."""
        return replace(self, format_metadata=self.format_metadata | {"deconvolved": says})

    def timed(self, interval: float, unit: str) -> "Image":
        """Return the image with a time between its frames, if it has the axis T."""
        spacing, units = list(self.spacing), list(self.units)
        if (axis := self.axes.find("T")) >= 0:
            spacing[axis], units[axis] = float(interval), unit
        return replace(self, spacing=tuple(spacing), units=tuple(units))

    def transposed(self, order: Sequence[int]) -> "Image":
        """Return the image with its axes in another order, as lazy as it was. S must stay last."""
        if list(order) == sorted(order):
            return self
        import dask.array as da

        data, *levels = (
            (level if isinstance(level, np.ndarray) else da.asarray(level)).transpose(list(order))
            for level in (self.data, *self.levels)
        )
        without_colour = [axis for axis in order if axis < len(self.spacing)]
        return replace(
            self,
            data=data,
            axes="".join(self.axes[axis] for axis in order),
            spacing=tuple(self.spacing[axis] for axis in without_colour),
            origin=tuple(self.origin[axis] for axis in without_colour),
            units=tuple(self.units[axis] for axis in without_colour),
            levels=tuple(levels),
        )

    def with_axis(self, axis: int, letter: str, data: Any) -> "Image":
        """Return the image with other pixels, which have one more axis, named `letter`."""
        return replace(
            self,
            data=data,
            axes=self.axes[:axis] + letter + self.axes[axis:],
            spacing=(*self.spacing[:axis], 1.0, *self.spacing[axis:]),
            origin=(*self.origin[:axis], 0.0, *self.origin[axis:]),
            units=(*self.units[:axis], "", *self.units[axis:]),
            levels=(),
        )

    def planar(self) -> "Image":
        """Return the image with at least two axes: a line becomes a plane of one row."""
        return self if len(self.axes) > 1 else self.with_axis(0, "Y", self.data[None])

    def take(self, axis: int, index: int) -> "Image":
        """Return the image at one index along an axis, in memory."""
        return self.without_axis(axis, np.take(self.data[...], index, axis))

    def without_axis(self, axis: int, data: Any) -> "Image":
        """Return the image with other pixels, which lack one of its axes."""

        def without(values: Any) -> Any:
            return values[:axis] + values[axis + 1 :]

        fields = {
            name: without(getattr(self, name)) for name in ("axes", "spacing", "origin", "units")
        }
        return replace(self, data=data, levels=(), **fields)

    def grey(self) -> "Image":
        """Return the image with one value a pixel in place of colours, as a mask or a PSF has."""
        if "S" not in self.axes:
            return self
        return replace(self, data=drawn(np.asarray(self.data[...])), axes=self.axes[:-1], levels=())

    def named_axes(self, *, strict: bool = True) -> str:
        """Return the axes' letters with the unnamed ones (Q) guessed, from the last, as Z, T and C.

        Only letters that are free are given out. With `strict`, a Q that remains is an error.
        """
        names = list(self.axes)
        free = [name for name in "ZTC" if name not in self.axes]
        for axis in reversed(range(len(names))):
            if names[axis] == "Q" and free:
                names[axis] = free.pop(0)
        if strict and "Q" in names:
            raise InputError(
                f"The image has {len(names)} axes, too many for this format; use .npy."
            )
        return "".join(names)


Scenes = dict[str, Callable[[], Image]]  # the images of a file, each read when it is called


@dataclass(frozen=True)
class Titled:
    """One of `Scenes` whose file gives it a name."""

    title: str
    load: Callable[[], Image]

    def __call__(self) -> Image:
        return self.load()


def drawn(colours: Array) -> Array:
    """Return what is drawn in a picture: its opacity, or if it is opaque its brightest colour.

    It counts as opaque unless some pixel is wholly transparent.
    """
    has_alpha = colours.shape[-1] in (2, 4)  # grey or RGB, and then alpha
    if has_alpha and not colours[..., -1].all():
        return colours[..., -1]
    return colours[..., : colours.shape[-1] - has_alpha].max(axis=-1)
