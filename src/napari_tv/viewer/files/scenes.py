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
from napari_tv.io.formats import without_ending
from napari_tv.io.safety import PathLike
from napari_tv.viewer.docks import open_tool
from napari_tv.viewer.files.readers import Paths, Reader, image_layer, paths_of
from napari_tv.viewer.layers.queries import KEY, LayerData, notes_of

# napari's own `open` must add a scene, for the layer to know its file, but passes on no options.
_wanted: contextvars.ContextVar[int | None] = contextvars.ContextVar("scene", default=None)


def microscope_reader(path: Paths) -> Reader:
    """Return the reader for CZI, ND2, LIF, LSM and DeltaVision."""
    return lambda given: [layer for file in paths_of(given) for layer in _read(file)]


def _read(path: Path) -> list[LayerData]:
    """Return the scene that `open_scene` asks for; or else the first, or all without a viewer."""
    import napari

    scenes: list[Any] = list(images.read_scenes(path).values())
    titles = [scene.title for scene in scenes]
    viewer = napari.current_viewer()
    wanted = _wanted.get()
    chosen: Sequence[int] = range(len(scenes)) if viewer is None else [0]
    if wanted is not None:
        numbers = [str(number) for number in range(len(scenes))]
        chosen = [int(checks.choice("scene", str(wanted), numbers))]
    layers = []
    for number in chosen:
        stem = without_ending(path.name)
        name = f"{stem} {titles[number]}" if len(scenes) > 1 else stem
        data, keywords, kind = image_layer(scenes[number](), name)
        keywords["metadata"][KEY] |= {"scene": number, "scenes": list(titles)}
        layers.append((data, keywords, kind))
    if viewer is not None:
        _present_when_added(viewer, offer_scenes=wanted is None and len(scenes) > 1)
    return layers


def _present_when_added(viewer: Any, *, offer_scenes: bool) -> None:
    """Once napari has added the next scene, show an XZ scan from the side, and list the scenes."""

    def added(event: Event) -> None:
        """Answer the next layer's arrival, once, if it is a scene."""
        viewer.layers.events.inserted.disconnect(added)
        layer = event.value
        notes = notes_of(layer)
        if "scene" not in notes:
            return
        axes = notes["header"].axes.removesuffix("S")
        if "Z" in axes and layer.data.shape[axes.index("Y")] == 1:
            z, y = (axes.index(letter) + viewer.dims.ndim - layer.ndim for letter in "ZY")
            order = list(range(viewer.dims.ndim))
            order[z], order[y] = y, z
            viewer.dims.order = order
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
