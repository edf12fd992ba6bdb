"""A Shapes layer as a mask."""

import copy
from collections.abc import Sequence
from types import EllipsisType

import numpy as np
from napari.layers import Layer
from skimage.measure import points_in_poly

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.viewer.layers.aligned import ranges
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.selection import Selection

_OPEN = ("line", "path")  # the kinds of shape that enclose nothing


class Drawn:
    """A snapshot of shapes. They cover the pixels whose centres they hold; lines have a width.

    Shapes with fewer axes than the image count in every slice.
    """

    def __init__(self, layer: Layer, selection: Selection) -> None:
        self.dtype = np.dtype(bool)
        self.shape = selection.shape
        ndim = min(layer.ndim, len(selection.shape))
        units = selection.placement.keywords["units"]
        shared = slice(-ndim - 1, None)  # of a homogeneous matrix, the axes that both layers have
        shapes_to_world = Placement.of(layer).in_units(units)[shared, shared]
        pixels_to_world = selection.placement.in_units(units)[shared, shared]
        self._to_layer = np.linalg.solve(shapes_to_world, pixels_to_world)
        corners = [np.array(vertices, float)[:, -ndim:] for vertices in layer.data]
        self._shapes = list(zip(corners, layer.shape_type, layer.edge_width, strict=True))

    def one_by_one(self) -> list["Drawn"]:
        """Return each shape by itself."""
        singles = [copy.copy(self) for _ in self._shapes]
        for single, shape in zip(singles, self._shapes, strict=True):
            single._shapes = [shape]
        return singles

    def lies_in_plane(self, axes: Sequence[int]) -> bool:
        """Whether a single shape extends only along some of the selection's axes."""
        ((vertices, *_),) = self._shapes
        extent = np.ptp(vertices @ np.linalg.inv(self._to_layer[:-1, :-1]).T, axis=0)
        along = np.flatnonzero(extent > 0.5) + len(self.shape) - len(extent)
        return set(along.tolist()) <= set(axes)

    def vertices_of_line(self) -> Array | None:
        """Return a single line or path in the selection's pixels, as (vertex, axis); else None."""
        ((vertices, kind, _),) = self._shapes
        if kind not in _OPEN:
            return None
        in_pixels = np.linalg.solve(self._to_layer, np.c_[vertices, np.ones(len(vertices))].T)[:-1]
        return np.pad(in_pixels.T, [(0, 0), (len(self.shape) - len(in_pixels), 0)])

    def __getitem__(self, part: Box | EllipsisType) -> Array:
        """Return the mask in a box of the selection, or with ``...`` in all of it."""
        sides = ranges(part, self.shape)
        shape = tuple(map(len, sides))
        # A pixel of the box lies at linear @ pixel + shift in the coordinates of the shapes.
        linear = self._to_layer[:-1, :-1]
        shift = self._to_layer[:-1, -1] + linear @ [side.start for side in sides[-len(linear) :]]
        inverse = np.linalg.inv(linear)
        mask = np.zeros(shape[-len(shift) :], bool)
        for vertices, kind, width in self._shapes:
            plane = _plane_of(vertices)
            corners = (vertices - shift) @ inverse.T
            margin = np.abs(inverse[:, plane]).sum(axis=1) * width / 2
            box = _bounding_box(corners, margin, mask.shape)
            if mask[box].size:
                pixels = np.mgrid[box].reshape(len(box), -1).T
                points = (pixels @ linear.T + shift)[:, plane]
                covered = _covers(kind, vertices[:, plane], width, points)
                mask[box] |= covered.reshape(mask[box].shape)
        return np.broadcast_to(mask, shape)


def _plane_of(vertices: Array) -> Array:
    """Return the two axes along which a shape extends, or raise if there are more."""
    extent = np.ptp(vertices, axis=0)
    if np.count_nonzero(extent > 1e-6) > 2:  # less than that is rounding
        raise InputError(
            Message("A shape of the {@mask} leaves its plane; paint a Labels layer instead.")
        )
    return np.sort(np.argsort(extent, kind="stable")[-2:])


def _bounding_box(corners: Array, margin: Array, shape: Shape) -> Box:
    """Return the box of an array that holds some points and a margin around them."""
    low = np.clip(np.round(corners.min(axis=0) - margin), 0, shape).astype(int)
    high = np.clip(np.round(corners.max(axis=0) + margin) + 1, 0, shape).astype(int)
    return tuple(map(slice, low, high))


def _covers(kind: str, vertices: Array, width: float, points: Array) -> Array:
    """Return which points of a plane lie in a shape, or within half the `width` of a line."""
    if kind == "ellipse":  # its vertices are the corners of its box
        radii = (vertices[[1, 3]] - vertices[0]) / 2
        in_unit_circle = (points - vertices.mean(axis=0)) @ np.linalg.pinv(radii)
        return np.linalg.norm(in_unit_circle, axis=1) <= 1
    if kind not in _OPEN:
        return points_in_poly(points.round(6), vertices.round(6))
    covered = np.zeros(len(points), bool)
    for start, step in zip(vertices, np.diff(vertices, axis=0), strict=False):
        # The nearest point of the segment, as a share of its length.
        along = ((points - start) @ step / (step @ step or 1)).clip(0, 1)
        covered |= np.linalg.norm(points - start - along[:, None] * step, axis=1) <= width / 2
    return covered
