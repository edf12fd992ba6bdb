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
    """Takes over the canvas, and gives it back as it was."""

    def __init__(self, viewer: ViewerModel, source: Layer) -> None:
        self._viewer, self._source, self._tiles = viewer, source, list[Transient]()
        camera, grid = viewer.scene.camera, viewer.canvas.grid
        self._camera, self._grid = (camera.center, camera.zoom), grid.model_dump()
        self._canvas = np.array(viewer.canvas.size)
        self._hidden = [layer for layer in viewer.layers if layer.visible]

    @property
    def layers(self) -> list[Layer]:
        """The tiles' layers, but for those that the user has deleted."""
        return [x.layer for x in self._tiles if is_among(x.layer, self._viewer.layers)]

    def add(self, output: Output) -> None:
        """Add a layer. It gets a tile, under its name, while it is visible."""
        self._tiles.append(tile := Transient(self._viewer))
        tile.show(output, self._source, on_top=True)
        tile.layer.name_overlay.visible = True

    def lay_out(self) -> None:
        """Hide all other layers, and show the same detail in every tile."""
        viewer, own = self._viewer, self.layers
        with viewer.layers.batched_update():
            while others := [x for x in viewer.layers if x.visible and not is_among(x, own)]:
                others[-1].visible = False
            viewer.canvas.grid.update(_GRID)
        centre, zoom = self._camera
        extent = own[0].extent
        plane = list(displayed(viewer.dims, own[0].ndim))
        sides = np.ptp(extent.world, axis=0)[plane]
        if np.all(sides * zoom < 1.2 * self._canvas):  # all of it was in view
            centre = tuple(np.array(own[0].data_to_world(_busiest(own[1], plane)))[plane])
            across = np.minimum(_DETAIL * np.abs(extent.step[plane]), sides).max()
            zoom = min(viewer.canvas.viewbox_size(viewer.layers)) / across
        viewer.scene.camera.center, viewer.scene.camera.zoom = centre, zoom

    def show(self, role: str) -> None:
        """Show the first tile and those of one role. The view stays."""
        camera = self._viewer.scene.camera
        view, others = (camera.center, camera.zoom), self.layers[1:]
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
    edges = sum(np.abs(np.diff(data, axis=a, append=data.take([-1], a))) for a in plane)
    sides = [min(_DETAIL, n) for n in data.shape]
    busy = scipy.ndimage.uniform_filter(edges, sides, mode="constant")
    inside = tuple(slice(k // 2, n - (k - 1) // 2) for n, k in zip(data.shape, sides, strict=True))
    best = np.unravel_index(busy[inside].argmax(), busy[inside].shape)
    return [float(index + side.start) for index, side in zip(best, inside, strict=True)]
