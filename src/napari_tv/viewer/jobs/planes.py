"""Three planes through one point of a volume, as pictures of several layers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.pipeline import anatomy
from napari_tv.pipeline.anatomy import View
from napari_tv.viewer.canvas import orientation
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.selection import Selection


class Plane(NamedTuple):
    """One plane as it is drawn.

    Attributes
    ----------
    view
        In the viewer's axes.
    pictures
        Colours of (row, column, RGBA) for each layer, by its name.
    aspect
        The plane's height over its width, in the world.
    crosshair
        How far down and how far to the right it lies, from 0 to 1.
    sides
        The letters for its "top", "bottom", "left" and "right", if the file says how it lies.
    """

    view: View
    pictures: dict[str, Array]
    aspect: float
    crosshair: tuple[float, float]
    sides: dict[str, str]


class PlanesJob:
    """A snapshot of the volume of a `base` layer around the sliders' point, and of layers on it."""

    def __init__(self, viewer: ViewerModel, base: Layer, layers: Mapping[str, Layer]) -> None:
        self._volume = part = Selection.of(viewer, base, {"scope": "volume"}, one_channel=True)
        self._extra = extra = viewer.dims.ndim - base.ndim
        axes = [axis + extra for axis, length in enumerate(part.shape) if length > 1]
        if len(axes) != 3:
            raise InputError(f"Layer {base.name!r} is no volume; three planes need one.")
        self._directions = orientation.directions_of(viewer, base)
        if set(axes) == self._directions.keys():
            self._views = anatomy.three_views(self._directions)
        else:
            z, y, x = axes
            self._views = {"XY": View(y, x), "XZ": View(z, x), "YZ": View(z, y)}
            self._directions = {}
        self._to_world = part.placement.in_units(viewer.dims.units)
        point = np.linalg.solve(self._to_world, [*viewer.dims.point[extra:], 1])[:-1]
        self._pixel = np.clip(np.round(point).astype(int), 0, np.subtract(part.shape, 1))
        self._layers = {
            name: (Aligned(name, layer, part, may_be_larger=True), _Look.of(layer))
            for name, layer in layers.items()
        }

    def compute(self) -> dict[str, Plane]:
        """Read the planes, and return them by their names."""
        return {name: self._plane(view) for name, view in self._views.items()}

    def _plane(self, view: View) -> Plane:
        axes = [view.vertical - self._extra, view.horizontal - self._extra]
        box = tuple(
            slice(None) if a in axes else slice(k, k + 1) for a, k in enumerate(self._pixel)
        )
        sides = np.take(self._volume.shape, axes)
        pictures = {}
        for name, (values, look) in self._layers.items():
            plane = np.moveaxis(
                np.where(values.covers(box), values[box], np.nan), axes, (0, 1)
            ).reshape(sides)
            pictures[name] = look.colours(np.flip(plane, tuple(np.flatnonzero(view[2:]))))
        height, width = sides * np.take(self._volume.image.spacing, axes)
        shares = (self._pixel[axes] + 0.5) / sides
        down, right = np.where(view[2:], 1 - shares, shares).tolist()
        letters = anatomy.sides_of(view, self._directions) if self._directions else {}
        return Plane(view, pictures, float(height / width), (down, right), letters)

    def point_at(self, view: View, down: float, right: float) -> dict[int, float]:
        """Return the viewer's coordinates along the axes of a view, for a place in its picture."""
        axes = [view.vertical - self._extra, view.horizontal - self._extra]
        shares = np.where(view[2:], (1 - down, 1 - right), (down, right))
        sides, pixel = np.take(self._volume.shape, axes), self._pixel.copy()
        pixel[axes] = np.clip(shares * sides, 0, sides - 1)
        world = self._to_world @ [*pixel, 1]
        return {axis + self._extra: float(world[axis]) for axis in axes}


class _Look(NamedTuple):
    """How a layer turns values into colours."""

    table: Array
    limits: tuple[float, float]
    gamma: float

    @classmethod
    def of(cls, layer: Layer) -> "_Look":
        table = np.round(255 * layer.colormap.map(np.linspace(0, 1, 256))).astype(np.uint8)
        return cls(table, tuple(layer.contrast_limits), layer.gamma)

    def colours(self, values: Array) -> Array:
        """Return RGBA, which is clear where there is no value."""
        low, high = self.limits
        shares = np.nan_to_num((values.astype(float) - low) / (high - low)).clip(0, 1) ** self.gamma
        return self.table[np.round(255 * shares).astype(int)] * np.isfinite(values)[..., None]
