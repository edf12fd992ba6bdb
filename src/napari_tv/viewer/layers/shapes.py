"""A Shapes layer as a mask."""

from collections.abc import Collection
from types import EllipsisType

import numpy as np
from napari.layers import Layer
from skimage.measure import points_in_poly

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.errors import InputError
from napari_tv.viewer.layers.aligned import ranges
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.selection import Selection


class Drawn:
    """A snapshot of shapes. They cover the pixels whose centres they hold; lines have their width.

    Shapes with fewer axes than the image count in every slice. It may take `only` some.
    """

    def __init__(self, layer: Layer, selection: Selection, only: Collection[int] = ()) -> None:
        self.dtype = np.dtype(bool)
        self.shape, ndim = selection.shape, min(layer.ndim, len(selection.shape))
        units = selection.placement.keywords["units"]
        own, image = (
            x.in_units(units)[-ndim - 1 :, -ndim - 1 :]
            for x in (Placement.of(layer), selection.placement)
        )
        self._to_layer = np.linalg.solve(own, image)
        corners = [np.array(vertices, float)[:, -ndim:] for vertices in layer.data]
        self._shapes = list(zip(corners, layer.shape_type, layer.edge_width, strict=True))
        self._shapes = [self._shapes[index] for index in only] or self._shapes

    def __getitem__(self, part: Box | EllipsisType) -> Array:
        """Return the mask in a box of the selection, or with ``...`` in all of it."""
        sides = ranges(part, self.shape)
        shape, linear = tuple(map(len, sides)), self._to_layer[:-1, :-1]
        shift = self._to_layer[:-1, -1] + linear @ [side.start for side in sides[-len(linear) :]]
        inverse = np.linalg.inv(linear)
        mask = np.zeros(shape[-len(shift) :], bool)
        for vertices, kind, width in self._shapes:
            extent = np.ptp(vertices, axis=0)
            plane = np.sort(np.argsort(extent, kind="stable")[-2:])
            if np.count_nonzero(extent > 1e-6) > 2:
                raise InputError(
                    "A shape of the mask leaves its plane; paint a Labels layer instead."
                )
            pixels = (vertices - shift) @ inverse.T
            reach = np.abs(inverse[:, plane]).sum(axis=1) * width / 2
            low = np.clip(np.round(pixels.min(axis=0) - reach), 0, mask.shape).astype(int)
            high = np.clip(np.round(pixels.max(axis=0) + reach) + 1, 0, mask.shape).astype(int)
            box = tuple(map(slice, low, high))
            if mask[box].size:
                points = (np.mgrid[box].reshape(len(box), -1).T @ linear.T + shift)[:, plane]
                mask[box] |= _covers(kind, vertices[:, plane], width, points).reshape(
                    mask[box].shape
                )
        return np.broadcast_to(mask, shape)


def _covers(kind: str, vertices: Array, width: float, points: Array) -> Array:
    if kind == "ellipse":  # its vertices are the corners of its box
        radii = (vertices[[1, 3]] - vertices[0]) / 2
        return np.linalg.norm((points - vertices.mean(axis=0)) @ np.linalg.pinv(radii), axis=1) <= 1
    if kind not in ("line", "path"):
        return points_in_poly(points.round(6), vertices.round(6))
    covered = np.zeros(len(points), bool)
    for start, step in zip(vertices, np.diff(vertices, axis=0), strict=False):
        along = ((points - start) @ step / (step @ step or 1)).clip(0, 1)
        covered |= np.linalg.norm(points - start - along[:, None] * step, axis=1) <= width / 2
    return covered
