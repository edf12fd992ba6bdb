"""A Shapes layer for the user to draw outlines in."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_tv.viewer.layers.placement import displayed


def add_outlines(viewer: ViewerModel, image: Layer, name: str) -> Layer:
    """Add an empty one that lies on an image. In the usual plane, it counts in every slice."""
    is_usual = set(displayed(viewer.dims, image.ndim)) == set(range(image.ndim)[-2:])
    ndim = 2 if is_usual else image.ndim
    place = {name: getattr(image, name)[-ndim:] for name in ("scale", "translate", "units")}
    return viewer.add_shapes(
        name=name, ndim=ndim, face_color="transparent", edge_color="cyan", **place
    )
