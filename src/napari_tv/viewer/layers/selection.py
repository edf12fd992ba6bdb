"""The part of an image layer that a run works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.lazy import window
from napari_tv.core.arrays.types import Array, Box, Keywords, Shape, Sliceable
from napari_tv.core.errors import InputError
from napari_tv.pipeline.image import Image
from napari_tv.pipeline.roles import Roles
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.placement import Placement, displayed
from napari_tv.viewer.layers.queries import is_layer, kind_of, levels_of

Region = Sequence[Sequence[int]]  # a start and a stop for each axis
_AXES = {"T": "frame", "C": "channel"}
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "interpolation2d", "rendering")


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
        Those of the box.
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
    look: Keywords

    @classmethod
    def of(
        cls,
        viewer: ViewerModel,
        layer: Layer,
        given: Keywords,
        *,
        planar: bool = False,
        region: Region | None = None,
        one_channel: bool = False,
        entire: Sequence[int] = (),
    ) -> "Selection":
        """Take it, given the keywords of `tv.apply`.

        A slice or a volume has all known channels, or with `one_channel` that on screen. It has
        all of the axes in `entire` too, and of a ``time_axis``.
        """
        if kind_of(layer) != "Image":
            raise InputError(f"layer is a {kind_of(layer)} layer; this task needs an Image layer.")
        level = given.get("level", 0)
        scope = "all" if region is not None else given.get("scope", "all")
        checks.choice("scope", scope, ("slice", "volume", "all"))
        whole, place = images.known(layer, level).image, Placement.of(layer)
        shape, shown = whole.data.shape[: layer.ndim], displayed(viewer.dims, layer.ndim)
        roles = Roles.of(whole, {**given, "scope": scope}, planar=planar, shown=shown)
        factors = np.array(whole.binning or [1] * len(shape))
        box = [slice(0, size) for size in shape] if region is None else _box(region, shape)
        kept = set(roles.volume if scope == "volume" else roles.space) | set(entire)
        kept |= set() if roles.time is None else {roles.time}
        sure = "C" in whole.axes or given.get("axes") or given.get("separate_axis") is not None
        if sure and roles.separate is not None and not one_channel:
            kept.add(roles.separate)
        for axis, index in {} if scope == "all" else place.on_screen(viewer.dims).items():
            if axis not in kept:
                if not 0 <= index < round(shape[axis] * factors[axis]):
                    raise InputError(
                        f"The slice on screen is outside layer {layer.name!r}; "
                        "move the slider onto it."
                    )
                box[axis] = slice(start := int(index / factors[axis]), start + 1)
        starts = [side.start for side in box]
        channel = images.place_among(images.siblings(viewer.layers, layer), layer)
        if roles.separate is not None:
            channel = starts[roles.separate], shape[roles.separate]
        origin = whole.origin + (starts + (1 - 1 / factors) / 2) * whole.spacing
        image = replace(whole, data=window(whole.data, box), origin=tuple(origin), channel=channel)
        if channel is not None:
            count = 1 if roles.separate is None else image.data.shape[roles.separate]
            named = whole.channels if roles.separate is not None else images.channels_of(layer)
            own = named[channel[0] : channel[0] + count] if len(named) == channel[1] else ()
            image = replace(image, channels=own or whole.channels[: roles.separate is None])
        if tuple(image.data.shape) != tuple(whole.data.shape):
            image = replace(image, own={k: v for k, v in whole.own.items() if k != "ome"})
        place, look = place.window(starts, factors), look_of(layer)
        return cls(layer.name, whole.data, level, tuple(box), image, roles, place, look)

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
        sides = zip(self.image.axes, self.box, self.data.shape, strict=False)
        single = ((x, side.start) for x, side, size in sides if side.stop - side.start == 1 < size)
        return ", ".join(f"{_AXES.get(letter, 'slice')} {index}" for letter, index in single)

    @property
    def extent(self) -> Keywords:
        """The keywords of `tv.apply` that select the same, whatever is on screen."""
        region = None if self.is_whole else [(side.start, side.stop) for side in self.box]
        return {"scope": None, "axes": None, "region": region} | self.roles.keywords

    @property
    def notes(self) -> Keywords:
        """What results inherit, so that the next tool knows of them what this one knew."""
        image, count = self.image, len(self.box)
        letters = image.axes if "Q" in image.axes else self.roles.letters
        header = replace(image, data=None, axes=letters[:count], spacing=self.roles.sides[:count])
        notes = {"header": header, "input_type": self.data.dtype}
        return notes | ({"geometry": image.geometry} if image.geometry else {})

    def matching(self, name: str, layer: Layer) -> Sliceable:
        """Return the box of another layer that has this one's shape, unread and without alpha."""
        arrays = levels_of(layer) if is_layer(layer) else [np.asarray(layer)]
        for array in arrays:
            if array.shape[: array.ndim - self.rgb] == self.data.shape[: len(self.box)]:
                return window(array, (*self.box, slice(3)) if self.rgb else self.box)
        raise InputError(
            f"The {name} has shape {arrays[0].shape}, but layer {self.name!r} has "
            f"{self.data.shape}; choose one of the same shape, or none."
        )


def look_of(layer: Layer) -> Keywords:
    """Return the display settings of an image layer."""
    return {name: getattr(layer, name) for name in _LOOK} | {"colormap": layer.colormap.name}


def read(part: Sliceable) -> Array:
    """Return the pixels of `Selection.matching`."""
    return np.asanyarray(part[...])


def _box(region: Region, shape: Shape) -> list[slice]:
    try:
        box = [slice(int(start), int(stop)) for start, stop in region]
        if all(0 <= side.start < side.stop <= n for side, n in zip(box, shape, strict=True)):
            return box
    except (TypeError, ValueError):
        pass
    raise InputError(f"region is {region!r}; give (start, stop) for each axis, within {shape}.")
