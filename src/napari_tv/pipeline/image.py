"""What a file and a layer both become."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError
from napari_tv.pipeline.units import SECONDS, converted, is_length

_PER_AXIS = ("spacing", "origin", "units")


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
        """Its colours, or else greys."""
        return (
            np.tile(np.arange(256, dtype=np.uint8), (3, 1))
            if self.colours is None
            else self.colours
        )

    @property
    def rgb(self) -> int:
        """Its brightest colour."""
        return int.from_bytes(bytes(self.table[:, -1].tolist()), "big")

    @property
    def is_ramp(self) -> bool:
        """Whether that colour says all there is to its table."""
        return bool(np.abs(self.coloured("", self.rgb).table.astype(int) - self.table).max() <= 2)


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
        For medical images: ``to_world``, the 4×4 matrix from (Z, Y, X) positions to RAS
        millimetres; and ``order`` and ``flips``, how those axes lay in the file. With ``known``
        false, nobody has said how they lie in the patient.
    levels
        Coarser copies of `data`.
    binning
        If `data` is itself a coarser level: by how much, along each axis.
    channel
        If it holds only some of its source's channels: which comes first, and how many there are.
    channels
        One for each channel, or none if nothing is known of them.
    own
        What a format must get back, such as NIfTI's header, under that format's name.
        Under ``"unread"`` are words for what the file has and no result keeps.
    """

    UNPLACED: ClassVar[dict[str, Any]] = {
        "to_world": np.eye(4)[[2, 1, 0, 3]],
        "order": [2, 1, 0],
        "flips": [False] * 3,
    }

    data: Any = field(repr=False)
    axes: str
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    units: tuple[str, ...]
    geometry: dict[str, Any] | None = None
    levels: tuple[Any, ...] = field(default=(), repr=False)
    binning: tuple[float, ...] = ()
    channel: tuple[int, int] | None = None
    channels: tuple[Channel, ...] = field(default=(), repr=False)
    own: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, data: Any, axes: str = "", sizes: dict[str, float] | None = None, unit: str = ""
    ) -> "Image":
        """Return an image at the origin, given the pixel's size along some of Z, Y and X."""
        axes = axes or ("Q" * len(data.shape) + "YX")[-len(data.shape) :]
        names = cls(data, axes, (), (), ()).named_axes(strict=False).replace("S", "")
        sizes = sizes or {}
        spacing = tuple(
            float(sizes.get(name, sizes.get("X", 1) if name in "ZY" else 1)) for name in names
        )
        return cls(
            data,
            axes,
            spacing,
            (0.0,) * len(names),
            tuple(unit * (name in "YX" or (name == "Z" and name in sizes)) for name in names),
        )

    @property
    def unit(self) -> str:
        """The unit of length of the last axis that has one."""
        return next(filter(is_length, reversed(self.units)), "")

    @property
    def sides(self) -> tuple[float, ...]:
        """The pixel's size along every axis, in `unit`."""
        sides = [
            converted(*pair, self.unit) for pair in zip(self.spacing, self.units, strict=False)
        ]
        return (*sides, 1.0)[: len(self.axes)]

    @property
    def is_sized(self) -> bool:
        """Whether anyone has said how large a pixel is."""
        return bool(self.unit) or set(self.spacing) != {1}

    @property
    def seconds(self) -> float | None:
        """The time between frames, if it is known."""
        axis = self.axes.find("T")
        unit = SECONDS.get(self.units[axis]) if axis >= 0 else None
        return unit and self.spacing[axis] * unit

    def timed(self, interval: float, unit: str) -> "Image":
        """Return it with a time between its frames."""
        spacing, units = list(self.spacing), list(self.units)
        if (axis := self.axes.find("T")) >= 0:
            spacing[axis], units[axis] = float(interval), unit
        return replace(self, spacing=tuple(spacing), units=tuple(units))

    def transposed(self, order: Sequence[int]) -> "Image":
        """Return it with its axes in another order, as lazy as it was. S must stay last."""
        if list(order) == sorted(order):
            return self
        import dask.array as da

        data, *levels = (
            (x if isinstance(x, np.ndarray) else da.asarray(x)).transpose(list(order))
            for x in (self.data, *self.levels)
        )
        own = [axis for axis in order if axis < len(self.spacing)]
        fields: Keywords = {
            name: tuple(getattr(self, name)[axis] for axis in own) for name in _PER_AXIS
        }
        axes = "".join(self.axes[axis] for axis in order)
        return replace(self, data=data, axes=axes, levels=tuple(levels), **fields)

    def with_axis(self, axis: int, letter: str, data: Any) -> "Image":
        """Return it with other pixels, which have one more axis."""
        added = zip(_PER_AXIS, (1.0, 0.0, ""), strict=True)
        fields: Keywords = {
            k: (*getattr(self, k)[:axis], new, *getattr(self, k)[axis:]) for k, new in added
        }
        axes = self.axes[:axis] + letter + self.axes[axis:]
        return replace(self, data=data, axes=axes, levels=(), **fields)

    def planar(self) -> "Image":
        """Return it with at least the axes Y and X."""
        return self if len(self.axes) > 1 else self.with_axis(0, "Y", self.data[None])

    def take(self, axis: int, index: int) -> "Image":
        """Return one index along an axis, in memory."""
        return self.without_axis(axis, np.take(self.data[...], index, axis))

    def without_axis(self, axis: int, data: Any) -> "Image":
        """Return it with other pixels, which have one axis fewer."""

        def without(values: Any) -> Any:
            return values[:axis] + values[axis + 1 :]

        fields = {name: without(getattr(self, name)) for name in ("axes", *_PER_AXIS)}
        return replace(self, data=data, levels=(), **fields)

    def grey(self) -> "Image":
        """Return it without colour, as a mask or a PSF is."""
        if "S" not in self.axes:
            return self
        return replace(self, data=drawn(np.asarray(self.data[...])), axes=self.axes[:-1], levels=())

    def named_axes(self, *, strict: bool = True) -> str:
        """Return `axes`, with each Q, from the last, named as the first free one of Z, T and C."""
        names, free = list(self.axes), [name for name in "ZTC" if name not in self.axes]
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
    """Return what is drawn in a picture: its opacity, or if it is opaque its brightest colour."""
    has_alpha = colours.shape[-1] in (2, 4)
    if has_alpha and not colours[..., -1].all():
        return colours[..., -1]
    return colours[..., : colours.shape[-1] - has_alpha].max(axis=-1)
