"""Where a layer's pixels lie in the world."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Layer
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array

_FIELDS = ("scale", "translate", "rotate", "shear", "units", "axis_labels")


@dataclass(frozen=True)
class Placement:
    """A copy of a layer's transform.

    Attributes
    ----------
    keywords
        The arguments that put a new layer in the same place.
    matrix
        Data to world coordinates, homogeneous, in the layer's own units.
    """

    keywords: dict[str, Any]
    matrix: Array

    @classmethod
    def of(cls, layer: Layer) -> "Placement":
        """Copy a layer's transform, and find its matrix from where unit steps land."""
        keywords = {name: getattr(layer, name) for name in _FIELDS}
        keywords["affine"] = np.array(layer.affine.affine_matrix)
        matrix = np.eye(layer.ndim + 1)
        matrix[:-1, -1] = layer.data_to_world(np.zeros(layer.ndim))
        for axis, unit in enumerate(np.eye(layer.ndim)):
            matrix[:-1, axis] = np.array(layer.data_to_world(unit)) - matrix[:-1, -1]
        return cls(keywords, matrix)

    def window(self, start: Sequence[float], factors: ArrayLike = 1.0) -> "Placement":
        """Return the place of a crop that begins at `start` of a level `factors` times coarser."""
        factors = np.broadcast_to(factors, len(start))
        crop = np.diag([*factors, 1.0])
        crop[:-1, -1] = np.multiply(start, factors) + (factors - 1) / 2
        linear = np.linalg.solve(self.keywords["affine"], self.matrix)[:-1, :-1]
        moved = {
            "scale": self.keywords["scale"] * factors,
            "translate": self.keywords["translate"] + linear @ crop[:-1, -1],
        }
        return replace(self, keywords=self.keywords | moved, matrix=self.matrix @ crop)

    def stacked(self, label: str) -> "Placement":
        """Return the place of a stack of such layers along a new first axis, named `label`."""
        single = self.keywords
        keywords = {
            "rotate": _with_first_axis(single["rotate"]),
            "affine": _with_first_axis(single["affine"]),
            "scale": np.append(1, single["scale"]),
            "translate": np.append(0, single["translate"]),
            "shear": np.append(np.zeros(len(single["scale"])), single["shear"]),
            "units": ("pixel", *single["units"]),
            "axis_labels": (label, *single["axis_labels"]),
        }
        return Placement(keywords, _with_first_axis(self.matrix))

    def in_units(self, units: Sequence[Any] | None) -> Array:
        """Return `matrix` with world coordinates in other units, where they convert.

        The `units` are matched with the last axes, as napari aligns a layer with the viewer.
        """
        layer_units = self.keywords["units"]
        factors = np.ones(len(layer_units) + 1)
        for axis in range(-min(len(layer_units), len(units or ())), 0):
            if units and layer_units[axis].is_compatible_with(units[axis]):
                factors[axis - 1] = (1.0 * layer_units[axis]).to(units[axis]).magnitude
        return factors[:, None] * self.matrix

    @property
    def pixel_size(self) -> list[float]:
        """The pixel's side along each data axis, in the unit of the last."""
        units = [self.keywords["units"][-1]] * len(self.matrix)
        sides = np.linalg.norm(self.in_units(units)[:-1, :-1], axis=0)
        return [float(f"{side:.10g}") for side in sides]

    def on_screen(self, dims: Dims) -> dict[int, int]:
        """Return the index that the viewer shows along each axis that it does not display.

        As napari does, this leaves out any rotation or shear out of the slice.
        """
        ndim = len(self.matrix) - 1
        hidden = [axis for axis in range(ndim) if axis not in displayed(dims, ndim)]
        inverse = np.linalg.inv(self.in_units(dims.units))
        point = np.array(dims.point[-ndim:])[hidden]
        indices = inverse[np.ix_(hidden, hidden)] @ point + inverse[hidden, -1]
        return dict(zip(hidden, np.round(indices).astype(int).tolist(), strict=True))


def _with_first_axis(matrix: Array) -> Array:
    """Return a square matrix, extended by a first axis that it leaves unchanged."""
    extended = np.eye(len(matrix) + 1)
    extended[1:, 1:] = matrix
    return extended


def displayed(dims: Dims, ndim: int) -> tuple[int, ...]:
    """Return the axes of a layer that the viewer displays."""
    extra = dims.ndim - ndim
    return tuple(axis - extra for axis in dims.order if axis >= extra)[-dims.ndisplay :]
