"""What a Shapes or Labels layer marks in a selection: regions, a line, or a place to follow."""

from typing import NamedTuple, TypeAlias

import numpy as np
from napari.layers import Layer
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.viewer.layers.aligned import Aligned
from napari_tv.viewer.layers.queries import kind_of
from napari_tv.viewer.layers.selection import Selection
from napari_tv.viewer.layers.shapes import Drawn

Pixels: TypeAlias = Array  # their indices, as (axis, pixel)


class Line(NamedTuple):
    """The pixels along a line, about one apart, and how far along it each lies in the world."""

    name: str
    pixels: Pixels
    distances: Array


class Regions:
    """A snapshot of a Shapes or Labels layer, or of none, and of a `click` in the world."""

    def __init__(
        self, layer: Layer | None, selection: Selection, click: tuple[float, ...] = ()
    ) -> None:
        self._selection = selection
        self._click = click
        self._shapes: list[Drawn] = []
        self._selected: list[int] = []  # the indices of shapes, or a label
        self._labels: Aligned | None = None
        if layer is not None and kind_of(layer) == "Labels":
            self._labels = Aligned("regions", layer, selection, may_be_larger=True)
            self._selected = [layer.selected_label]
        elif layer is not None:
            self._shapes = Drawn(layer, selection).one_by_one()
            self._selected = sorted(layer.selected_data)

    def each(self) -> dict[str, Pixels]:
        """Return the pixels of each label or closed shape that has any, by a name for it."""
        if self._labels is not None:
            labels = np.ascontiguousarray(self._labels[...], int)
            found = ndimage.value_indices(labels, ignore_value=0)
            return {f"Label {label}": np.array(pixels) for label, pixels in found.items()}
        plane = self._selection.roles.space  # a shape of another plane does not show in this one
        regions = {
            _name(index): np.array(np.nonzero(shape[...]))
            for index, shape in enumerate(self._shapes)
            if shape.vertices_of_line() is None and shape.lies_in_plane(plane)
        }
        return {name: pixels for name, pixels in regions.items() if pixels.size}

    def line(self) -> Line | None:
        """Return the last of the selected lines that crosses the selection, or else of all."""
        indices = [*range(len(self._shapes)), *self._selected] if self._shapes else []
        for index in reversed(indices):
            vertices = self._shapes[index].vertices_of_line()
            if vertices is not None and (line := self._line_through(_name(index), vertices)):
                return line
        return None

    def _line_through(self, name: str, vertices: Array) -> Line | None:
        """Return the line through (vertex, axis), if it has two of the selection's pixels."""
        shape, steps = self._selection.shape, np.diff(vertices, axis=0)
        at_vertices = np.r_[0, np.cumsum(np.linalg.norm(steps, axis=1))]  # in pixels
        along = np.arange(int(at_vertices[-1] + 1e-6) + 1)
        points = np.array([np.interp(along, at_vertices, axis) for axis in vertices.T])
        pixels = np.floor(points + 0.5).astype(int)
        inside = np.all((pixels >= 0) & (pixels < np.array(shape)[:, None]), axis=0)
        lengths = np.linalg.norm(steps * self._selection.image.spacing[: len(shape)], axis=1)
        distances = np.interp(along, at_vertices, np.r_[0, np.cumsum(lengths)])
        return Line(name, pixels[:, inside], distances[inside]) if inside.sum() > 1 else None

    def followed(self, time: int) -> tuple[str, Array] | None:
        """Return what to follow over time, with its mask in all frames; None if nothing is marked.

        That is the clicked pixel, or else the selected shapes or label, or else all. Labels that
        are painted in several frames count where they are. All else counts in every frame.
        """
        shape = self._selection.shape
        mask = np.zeros(shape, bool)
        name = "all regions"
        if self._click:
            name = "the clicked pixel"
            pixel = self._clicked_pixel()
            pixel[time] = 0
            if np.all((pixel >= 0) & (pixel < shape)):
                mask[tuple(pixel)] = True
        elif self._labels is not None:
            labels, (label,) = self._labels[...], self._selected
            mask = labels != 0
            if label and np.any(labels == label):
                name, mask = f"Label {label}", labels == label
        else:
            indices = self._selected or range(len(self._shapes))
            name = _name(indices[0]) if len(indices) == 1 else f"{len(indices)} shapes"
            for index in indices:
                mask |= self._shapes[index][...]
        marked_frames = np.count_nonzero(np.moveaxis(mask, time, 0).reshape(shape[time], -1).any(1))
        if self._labels is None or marked_frames == 1:
            mask = np.broadcast_to(mask.any(axis=time, keepdims=True), shape)
        return (name, mask) if marked_frames else None

    def _clicked_pixel(self) -> Array:
        """Return the index of the pixel that was clicked, which stays in the selection's slice."""
        shape, to_world = self._selection.shape, self._selection.placement.matrix
        position = np.linalg.solve(to_world, [*self._click[-len(shape) :], 1])[:-1]
        return np.where(np.equal(shape, 1), 0, np.round(position)).astype(int)


def _name(index: int) -> str:
    return f"Shape {index + 1}"
