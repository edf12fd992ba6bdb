"""The microscope makers' files in napari. Of several scenes, the first opens, with their list."""

import contextvars
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.events import Event

from napari_tv.core.arrays import checks
from napari_tv.io import images
from napari_tv.io.safety import PathLike
from napari_tv.viewer.docks import open_tool
from napari_tv.viewer.files.readers import Paths, Reader, image_layer, stem_of
from napari_tv.viewer.layers.queries import KEY, LayerData, notes_of

# napari's own `open` must add a scene, for the layer to know its file, but passes on no options.
_wanted: contextvars.ContextVar[int | None] = contextvars.ContextVar("scene", default=None)


def microscope_reader(path: Paths) -> Reader:
    """Return the reader for CZI, ND2, LIF, LSM and DeltaVision."""
    return lambda given: [
        layer
        for path in (given if isinstance(given, list) else [given])
        for layer in _read(Path(path))
    ]


def _read(path: Path) -> list[LayerData]:
    import napari

    scenes: list[Any] = list(images.read_scenes(path).values())
    viewer, wanted = napari.current_viewer(), _wanted.get()
    chosen: Sequence[int] = range(len(scenes)) if viewer is None else [0]
    if wanted is not None:
        chosen = [int(checks.choice("scene", str(wanted), list(map(str, range(len(scenes))))))]
    layers = []
    for number in chosen:
        name = f"{stem_of(path)} {scenes[number].title}" if scenes[1:] else stem_of(path)
        layers.append(layer := image_layer(scenes[number](), name))
        layer[1]["metadata"][KEY] |= {"scene": number, "scenes": [x.title for x in scenes]}
    if viewer is not None:
        _greet(viewer, offer_scenes=wanted is None and len(scenes) > 1)
    return layers


def _greet(viewer: Any, *, offer_scenes: bool) -> None:
    """Once the layer is there, show an XZ scan from the side, and the list of scenes."""

    def added(event: Event) -> None:
        viewer.layers.events.inserted.disconnect(added)
        if "scene" not in (notes := notes_of(layer := event.value)):
            return
        axes = notes["header"].axes.removesuffix("S")
        if "Z" in axes and layer.data.shape[axes.index("Y")] == 1:
            z, y = (axes.index(x) + viewer.dims.ndim - layer.ndim for x in "ZY")
            viewer.dims.order = [{z: y, y: z}.get(axis, axis) for axis in range(viewer.dims.ndim)]
        if offer_scenes:
            open_tool(viewer, "Scenes").follow(layer)

    viewer.layers.events.inserted.connect(added, position="last")


def open_scene(viewer: ViewerModel, path: PathLike, scene: int = 0) -> Layer:
    """Open one scene of a CZI, ND2, LIF, LSM or DeltaVision file, and return its layer.

    Scenes count from 0, in the order in which the widget "Scenes" lists them.
    """
    token = _wanted.set(scene)
    try:
        return viewer.open(str(path), plugin="napari-tv")[0]
    finally:
        _wanted.reset(token)
