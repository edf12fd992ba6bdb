"""The part of an image layer that a run works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.types import Array, Box, Shape
from napari_tv.viewer.layers import is_layer, kind_of, levels_of, notes_of
from napari_tv.viewer.placement import Placement, displayed

SCOPES = ("slice", "volume", "all")
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "interpolation2d", "rendering")


@dataclass(frozen=True)
class Selection:
    """A snapshot of a layer and a box in it. It is cheap to take, and safe on any thread.

    Attributes
    ----------
    data
        The whole array at the chosen level, which may be lazy.
    factors
        How much coarser than the finest that level is, along each axis.
    box
        A slice for each axis but the colour one. Slices keep their axes, with length 1.
    space
        The axes along which to smooth.
    placement
        That of the box.
    look
        The layer's display settings.
    notes
        What results inherit of its metadata: a medical image's geometry.
    """

    name: str
    data: Any
    level: int
    factors: Array
    box: Box
    rgb: bool
    space: tuple[int, ...]
    placement: Placement
    look: dict[str, Any]
    notes: dict[str, Any]

    @classmethod
    def of(
        cls,
        viewer: Any,
        layer: Any,
        scope: str = "all",
        level: int = 0,
        region: Sequence[Sequence[int]] | None = None,
        batch_axes: Sequence[int] | None = None,
    ) -> "Selection":
        """Take it; see `tv.apply` for the arguments."""
        if kind_of(layer) != "Image":
            raise InputError(f"layer is a {kind_of(layer)} layer; this task needs an Image layer.")
        levels, ndim = levels_of(layer), layer.ndim
        if checks.whole("level", level, 0) >= len(levels):
            raise InputError(f"level is {level}, but the layer has levels 0 to {len(levels) - 1}.")
        shape = levels[level].shape[:ndim]
        factors = np.divide(levels[0].shape[:ndim], shape)
        placement = Placement.of(layer)
        space = placement.likely_space
        if batch_axes is not None:
            batch = checks.axes("batch_axes", batch_axes, ndim)
            space = tuple(axis for axis in range(ndim) if axis not in batch)
        box = [slice(0, size) for size in shape]
        if region is not None:
            box = _box(region, shape)
        elif checks.choice("scope", scope, SCOPES) != "all":
            if scope == "slice":
                space = tuple(sorted(displayed(viewer.dims, ndim)))
            for axis, index in placement.on_screen(viewer.dims).items():
                if axis in space:
                    continue
                if not 0 <= index < levels[0].shape[axis]:
                    raise InputError(
                        f"The slice on screen is outside layer {layer.name!r}; "
                        "move the slider onto it."
                    )
                start = int(index / factors[axis])
                box[axis] = slice(start, start + 1)
        placement = placement.window([side.start for side in box], factors)
        look = {name: getattr(layer, name) for name in _LOOK} | {"colormap": layer.colormap.name}
        notes = {key: value for key, value in notes_of(layer).items() if key == "geometry"}
        return cls(
            layer.name,
            levels[level],
            level,
            factors,
            tuple(box),
            layer.rgb,
            space,
            placement,
            look,
            notes,
        )

    def in_planes(self, viewer: Any) -> "Selection":
        """Return the selection whose space is the displayed plane, if it has more axes."""
        plane = tuple(sorted(displayed(viewer.dims, len(self.box))[-2:]))
        return replace(self, space=plane) if set(plane) < set(self.space) else self

    @property
    def shape(self) -> Shape:
        """The box's shape, without colour."""
        return tuple(side.stop - side.start for side in self.box)

    @property
    def axes(self) -> dict[str, Any]:
        """The core's three axis arguments."""
        sides = self.placement.pixel_size
        return {
            "spacing": [sides[axis] for axis in self.space],
            "channel_axis": len(self.box) if self.rgb else None,
            "batch_axes": [axis for axis in range(len(self.box)) if axis not in self.space],
        }

    @property
    def extent(self) -> dict[str, Any]:
        """The keywords of `tv.apply` that select the same, whatever is on screen."""
        whole = self.shape == tuple(self.data.shape[: len(self.box)])
        region = None if whole else [(side.start, side.stop) for side in self.box]
        return {"scope": None, "region": region, "batch_axes": self.axes["batch_axes"]}

    def lazy(self, colours: slice = slice(3)) -> Any:
        """Return the box without alpha, and without reading it."""
        import dask.array as da

        if self.extent["region"] is None and not self.rgb:
            return self.data
        data = (
            self.data if isinstance(self.data, np.ndarray | da.Array) else da.from_array(self.data)
        )
        return data[(*self.box, *[colours] * self.rgb)]

    def read(self, data: Any = None) -> Array:
        """Return the box of the layer, or of an array like it, without alpha."""
        source = self.data if data is None else data
        if not isinstance(source, np.ndarray):
            needed = np.prod(self.shape, dtype=float) * source.dtype.itemsize * (1 + 2 * self.rgb)
            checks.memory(f"Layer {self.name!r}", needed, "Choose one slice or a coarser level.")
        return np.asanyarray(source[(*self.box, *[slice(3)] * self.rgb)])

    def with_alpha(self, colours: Array) -> Array:
        """Return `colours` with the layer's own alpha, if it has one."""
        if not self.rgb or self.data.shape[-1] == 3:
            return colours
        alpha = np.asarray(self.data[(*self.box, slice(3, 4))], colours.dtype)
        return np.concatenate([colours, alpha], axis=-1)

    def matching(self, name: str, layer: Any) -> Any:
        """Return the array of another layer that has this one's shape, for `read`."""
        arrays = levels_of(layer) if is_layer(layer) else [np.asarray(layer)]
        for array in arrays:
            if array.shape[: array.ndim - self.rgb] == self.data.shape[: len(self.box)]:
                return array
        raise InputError(
            f"The {name} has shape {arrays[0].shape}, but layer {self.name!r} has "
            f"{self.data.shape}; choose one of the same shape, or none."
        )


def _box(region: Sequence[Sequence[int]], shape: Shape) -> list[slice]:
    try:
        box = [slice(int(start), int(stop)) for start, stop in region]
        if all(0 <= side.start < side.stop <= n for side, n in zip(box, shape, strict=True)):
            return box
    except (TypeError, ValueError):
        pass
    raise InputError(f"region is {region!r}; give (start, stop) for each axis, within {shape}.")
