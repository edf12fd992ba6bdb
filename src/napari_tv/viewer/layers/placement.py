"""Where a layer's pixels lie in the world."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Layer
from numpy.typing import ArrayLike

from napari_tv.core.arrays.types import Array, Keywords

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

    keywords: Keywords
    matrix: Array

    @classmethod
    def of(cls, layer: Layer) -> "Placement":
        """Read it from a layer."""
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
        """Return the place of a stack of such layers along a new first axis."""
        matrix, own = np.eye(len(self.matrix) + 1), self.keywords
        matrix[1:, 1:] = self.matrix
        linear = {name: np.eye(len(matrix) - k) for name, k in (("rotate", 1), ("affine", 0))}
        for name, value in linear.items():
            value[1:, 1:] = own[name]
        keywords = linear | {
            "scale": np.append(1, own["scale"]),
            "translate": np.append(0, own["translate"]),
            "shear": np.append(np.zeros(len(own["scale"])), own["shear"]),
            "units": ("pixel", *own["units"]),
            "axis_labels": (label, *own["axis_labels"]),
        }
        return Placement(keywords, matrix)

    def in_units(self, units: Sequence[Any] | None) -> Array:
        """Return `matrix` with world coordinates in other units, where they convert."""
        own = self.keywords["units"]
        factors = np.ones(len(own) + 1)
        for axis in range(-min(len(own), len(units or ())), 0):
            if units and own[axis].is_compatible_with(units[axis]):
                factors[axis - 1] = (1.0 * own[axis]).to(units[axis]).magnitude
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


def displayed(dims: Dims, ndim: int) -> tuple[int, ...]:
    """Return the axes of a layer that the viewer displays."""
    extra = dims.ndim - ndim
    return tuple(axis - extra for axis in dims.order if axis >= extra)[-dims.ndisplay :]
