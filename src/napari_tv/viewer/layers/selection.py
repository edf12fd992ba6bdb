"""The part of an image layer that a run works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Box, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import kind_of

Region = Sequence[Sequence[int]]  # a start and a stop for each axis
_AXES = {"T": "frame", "C": "channel"}


class Look(TypedDict, total=False):
    """Display settings of an image layer, under napari's names."""

    colormap: str
    contrast_limits: Sequence[float]
    gamma: float
    blending: str
    interpolation2d: str
    rendering: str


@dataclass(frozen=True)
class Selection:
    """A snapshot of a layer and a box in it. It is cheap to take, and safe on any thread.

    Attributes
    ----------
    data
        The whole array at the chosen level, which may be lazy.
    box
        A slice for each axis but the colour one. Slices keep their axes, with length 1.
    image, placement
        The box as an image, and where it lies in the world.
    roles
        Which axes are space, time and channels.
    look
        The layer's display settings.
    """

    name: str
    data: Sliceable
    level: int
    box: Box
    image: Image
    roles: Roles
    placement: Placement
    look: Look

    @classmethod
    def of(
        cls,
        viewer: ViewerModel,
        layer: Layer,
        given: dict[str, Any],
        *,
        planar: bool = False,
        region: Region | None = None,
        one_channel: bool = False,
        entire: Sequence[int] = (),
    ) -> "Selection":
        """Select the part of a layer that `region`, or the `given` keywords of `tv.apply`, ask for.

        A slice or a volume has all known channels, or with `one_channel` that on screen. It has
        all of the axes in `entire` too, and of a ``time_axis``.
        """
        if kind_of(layer) != "Image":
            raise InputError(
                Message(
                    "{@layer} is a {kind} layer; this task needs an Image layer.",
                    kind=kind_of(layer),
                )
            )
        level = given.get("level", 0)
        scope = "all" if region is not None else given.get("scope", "all")
        checks.choice("scope", scope, ("slice", "volume", "all"))
        whole = images.known(layer, level).image
        shape = whole.data.shape[: layer.ndim]
        shown = displayed(viewer.dims, layer.ndim)
        roles = Roles.of(whole, {**given, "scope": scope}, planar=planar, shown=shown)
        binning = np.array(whole.binning or [1] * len(shape))

        if region is not None:
            box = _box_of_region(region, shape)
        elif scope == "all":
            box = tuple(slice(0, size) for size in shape)
        else:
            full_axes = {*(roles.volume if scope == "volume" else roles.space), *entire}
            if roles.time is not None:
                full_axes.add(roles.time)
            channels_are_known = (
                "C" in whole.axes or given.get("axes") or given.get("separate_axis") is not None
            )
            if channels_are_known and roles.separate is not None and not one_channel:
                full_axes.add(roles.separate)
            box = _box_on_screen(viewer, layer, shape, binning, full_axes)

        starts = [side.start for side in box]
        image = _cropped(whole, box, binning)
        if roles.separate is None:
            image = _as_channel_layer(image, viewer, layer)
        else:
            image = _with_channels_in(image, box[roles.separate], shape[roles.separate])
        placement = Placement.of(layer).window(starts, binning)
        return cls(layer.name, whole.data, level, box, image, roles, placement, look_of(layer))

    @property
    def rgb(self) -> bool:
        """Whether the layer's last axis is colour."""
        return self.image.axes[-1] == "S"

    @property
    def shape(self) -> Shape:
        """The box's shape, without colour."""
        return tuple(side.stop - side.start for side in self.box)

    @property
    def is_whole(self) -> bool:
        """Whether the box is all of the layer."""
        return self.shape == tuple(self.data.shape[: len(self.box)])

    @property
    def slices(self) -> str:
        """Words for the single slices that the box is, such as "frame 2, slice 5"; or ""."""
        words = []
        for letter, side, size in zip(self.image.axes, self.box, self.data.shape, strict=False):
            if size > 1 and side.stop - side.start == 1:
                words.append(f"{_AXES.get(letter, 'slice')} {side.start}")
        return ", ".join(words)

    @property
    def extent(self) -> dict[str, Any]:
        """The keywords of `tv.apply` that select this box again, whatever is on screen."""
        region = None if self.is_whole else [(side.start, side.stop) for side in self.box]
        return {"scope": None, "axes": None, "region": region} | self.roles.keywords

    @property
    def notes(self) -> dict[str, Any]:
        """The metadata that results inherit: the input's axes, voxel size and data type."""
        image = self.image
        ndim = len(self.box)
        letters = image.axes if "Q" in image.axes else self.roles.letters
        header = replace(image, data=None, axes=letters[:ndim], spacing=self.roles.sides[:ndim])
        notes = {"header": header, "input_type": self.data.dtype}
        return notes | ({"geometry": image.geometry} if image.geometry else {})


def look_of(layer: Layer) -> Look:
    """Return the display settings of an image layer."""
    return Look(
        colormap=layer.colormap.name,
        contrast_limits=layer.contrast_limits,
        gamma=layer.gamma,
        blending=layer.blending,
        interpolation2d=layer.interpolation2d,
        rendering=layer.rendering,
    )


def read(part: Sliceable) -> Array:
    """Read all pixels of an array that may be lazy."""
    return np.asanyarray(part[...])


def _box_of_region(region: Region, shape: Shape) -> Box:
    """Return a start and a stop for each axis as slices, or raise unless they lie in `shape`."""
    try:
        box = tuple(slice(int(start), int(stop)) for start, stop in region)
        if all(0 <= side.start < side.stop <= n for side, n in zip(box, shape, strict=True)):
            return box
    except (TypeError, ValueError):
        pass
    raise InputError(
        Message(
            "{@region} is {region!r}; give (start, stop) for each axis, within {shape}.",
            region=region,
            shape=shape,
        )
    )


def _box_on_screen(
    viewer: ViewerModel, layer: Layer, shape: Shape, binning: Array, full_axes: set[int]
) -> Box:
    """Return the box with all of the displayed and `full_axes`, and the others at their sliders.

    `shape` is that of a level which is `binning` times coarser than the layer's finest.
    """
    box = [slice(0, size) for size in shape]
    for axis, index in Placement.of(layer).on_screen(viewer.dims).items():
        if axis in full_axes:
            continue
        if not 0 <= index < round(shape[axis] * binning[axis]):
            raise InputError(
                f"The slice on screen is outside layer {layer.name!r}; move the slider onto it."
            )
        start = int(index / binning[axis])
        box[axis] = slice(start, start + 1)
    return tuple(box)


def _cropped(whole: Image, box: Box, binning: Array) -> Image:
    """Return a box of an image, unread, with its origin at the centre of its first pixel."""
    starts = [side.start for side in box]
    to_centre = (1 - 1 / binning) / 2  # from the first fine pixel to the binned pixel's centre
    origin = whole.origin + (starts + to_centre) * whole.spacing
    image = replace(whole, data=window(whole.data, box), origin=tuple(origin))
    if tuple(image.data.shape) == tuple(whole.data.shape):
        return image
    # The file's OME metadata describe the whole image only.
    return replace(
        image,
        format_metadata={
            key: value for key, value in whole.format_metadata.items() if key != "ome"
        },
    )


def _as_channel_layer(image: Image, viewer: ViewerModel, layer: Layer) -> Image:
    """Note in the image of a layer which channel it is, if other layers are its fellow channels."""
    place = images.place_among(images.channel_layers(viewer.layers, layer), layer)
    if place is None:
        return replace(image, channel=None)
    index, count = place
    in_file = images.channels_of(layer)
    channels = in_file[index : index + 1] if len(in_file) == count else image.channels[:1]
    return replace(image, channel=place, channels=channels)


def _with_channels_in(image: Image, side: slice, count: int) -> Image:
    """Note in a cropped image that it has the range `side` of an axis of `count` channels."""
    channels = image.channels[side] if len(image.channels) == count else ()
    return replace(image, channel=(side.start, count), channels=channels)
