"""Layers side by side in napari's grid, whose tiles share one camera."""

import numpy as np
import scipy
from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.canvas.outputs import Output, Transient
from napari_tv.viewer.layers.placement import displayed
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import is_among

_GRID = {"stride": 1, "shape": (-1, -1), "spacing": 4, "enabled": True}
_DETAIL = 96  # the image's pixels across a tile, unless the user had zoomed in


class Tiles:
    """A grid of layers that takes over the canvas, and gives it back as it was."""

    def __init__(self, viewer: ViewerModel, source: Layer) -> None:
        self._viewer = viewer
        self._source = source
        self._tiles: list[Transient] = []
        # What `remove` puts back:
        self._camera = viewer.scene.camera.center, viewer.scene.camera.zoom
        self._grid = viewer.canvas.grid.model_dump()
        self._canvas = np.array(viewer.canvas.size)
        self._hidden = [layer for layer in viewer.layers if layer.visible]

    @property
    def layers(self) -> list[Layer]:
        """The tiles' layers, but for those that the user has deleted."""
        return [tile.layer for tile in self._tiles if is_among(tile.layer, self._viewer.layers)]

    def add(self, output: Output) -> None:
        """Add a layer. It gets a tile, under its name, while it is visible."""
        tile = Transient(self._viewer)
        self._tiles.append(tile)
        tile.show(output, self._source, on_top=True)
        tile.layer.name_overlay.visible = True

    def lay_out(self) -> None:
        """Hide all other layers, and show the same detail in every tile."""
        viewer = self._viewer
        tiles = self.layers
        with viewer.layers.batched_update():
            # One at a time, as hiding a result brings back the layers that it stood in for.
            while others := [x for x in viewer.layers if x.visible and not is_among(x, tiles)]:
                others[-1].visible = False
            viewer.canvas.grid.update(_GRID)
        self._zoom_to_detail(tiles[0], tiles[1])

    def _zoom_to_detail(self, source: Layer, result: Layer) -> None:
        """Zoom in on the part of a result with the most edges, unless the user had zoomed in."""
        viewer = self._viewer
        centre, zoom = self._camera
        extent = source.extent
        plane = list(displayed(viewer.dims, source.ndim))
        sides = np.ptp(extent.world, axis=0)[plane]
        if np.all(sides * zoom < 1.2 * self._canvas):  # about all of it was in view
            centre = tuple(np.array(source.data_to_world(_busiest(result, plane)))[plane])
            across = np.minimum(_DETAIL * np.abs(extent.step[plane]), sides).max()
            zoom = min(viewer.canvas.viewbox_size(viewer.layers)) / across
        viewer.scene.camera.center = centre
        viewer.scene.camera.zoom = zoom

    def show(self, role: str) -> None:
        """Show the first tile and those of one role. The view stays."""
        camera = self._viewer.scene.camera
        view = camera.center, camera.zoom
        others = self.layers[1:]
        with self._viewer.layers.batched_update():
            for layer in others[:-1]:  # they share their scale
                layer.colorbar.visible = False
            for layer in others:
                layer.visible = notes_of(layer)["role"] == role
        camera.center, camera.zoom = view

    def remove(self) -> None:
        """Take the tiles away, and put back the layers and the view."""
        self._viewer.canvas.grid.update(self._grid)
        with self._viewer.layers.batched_update():
            for tile in self._tiles:
                tile.remove()
        for layer in self._hidden:
            if is_among(layer, self._viewer.layers):
                layer.visible = True
        camera = self._viewer.scene.camera
        camera.center, camera.zoom = self._camera


def _busiest(layer: Layer, plane: list[int]) -> list[float]:
    """Return the middle of the window in which a slice has the most edges."""
    data = np.nan_to_num(layer.data[..., :3].mean(axis=-1) if layer.rgb else layer.data)
    edges = sum(np.abs(np.diff(data, axis=axis, append=data.take([-1], axis))) for axis in plane)
    sides = [min(_DETAIL, size) for size in data.shape]
    edge_density = scipy.ndimage.uniform_filter(edges, sides, mode="constant")
    inside = tuple(
        slice(width // 2, size - (width - 1) // 2)
        for size, width in zip(data.shape, sides, strict=True)
    )
    best = np.unravel_index(edge_density[inside].argmax(), edge_density[inside].shape)
    return [float(index + side.start) for index, side in zip(best, inside, strict=True)]
