"""Which way is up in a medical image, and the letters for its sides."""

from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.pipeline.image import Image

PLANES = {"Axial": 2, "Coronal": 1, "Sagittal": 0}  # each with the axis of RAS that it lies across
_LETTERS = ("LR", "PA", "IS")  # against and along each axis of RAS
_OBLIQUE = 0.4  # a direction's second component gets a letter too if it is so large; set by hand


class View(NamedTuple):
    """The two axes of a plane on screen, and whether each runs against the usual down and right."""

    vertical: int
    horizontal: int
    runs_up: bool = False
    runs_left: bool = False


def directions(image: Image) -> dict[int, Array]:
    """Return the direction in RAS of each spatial axis. It is empty unless a file has said so."""
    geometry = image.geometry
    if geometry is None or not geometry.get("known", True):
        return {}
    columns = np.asarray(geometry["to_world"])[:3, :3].T
    return {
        image.axes.index(letter): column / np.linalg.norm(column)
        for letter, column in zip("ZYX", columns, strict=True)
        if letter in image.axes
    }


def letters(direction: Array) -> str:
    """Return the side of the body that a direction points to, such as "L", or "LP" if oblique."""
    main, second, _ = np.argsort(-np.abs(direction))
    axes = [main, second] if abs(direction[second]) > _OBLIQUE else [main]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in axes)


def view_of(along: dict[int, Array], first: int, second: int) -> View:
    """Return how radiologists show the plane of two axes, given the `directions` of those.

    The head is up, or else the face. The patient's left is on the right, or else the back.
    """
    across = int(np.abs(np.cross(along[first], along[second])).argmax())
    up = 1 if across == PLANES["Axial"] else 2
    right = 1 if across == PLANES["Sagittal"] else 0
    vertical, horizontal = sorted((first, second), key=lambda axis: -abs(along[axis][up]))
    runs_up, runs_left = along[vertical][up] > 0, along[horizontal][right] > 0
    return View(vertical, horizontal, bool(runs_up), bool(runs_left))


def three_views(along: dict[int, Array]) -> dict[str, View]:
    """Return the views of a volume's three planes by their names, given its axes' `directions`."""
    left = dict(along)
    views = {}
    for name, across in PLANES.items():
        normal = max(left, key=lambda axis: abs(left[axis][across]))
        del left[normal]
        views[name] = view_of(along, *(axis for axis in along if axis != normal))
    return views


def sides_of(view: View, along: dict[int, Array]) -> dict[str, str]:
    """Return the letters for the "top", "bottom", "left" and "right" of a view."""
    down = along[view.vertical] * (-1 if view.runs_up else 1)
    right = along[view.horizontal] * (-1 if view.runs_left else 1)
    ends = {"top": -down, "bottom": down, "left": -right, "right": right}
    return {side: letters(direction) for side, direction in ends.items()}
