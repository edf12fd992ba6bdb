"""How far the mean of a region may be off, given how far each of its pixels may be.

The errors of neighbours are not independent. Smoothing makes them alike, and sharpening makes them
opposite. So the bootstrap also measures the errors of the means of square blocks.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array

_SIDES = (1, 2, 4, 8, 16, 32)  # of the blocks
_NO_SUMS = (0.0,) * len(_SIDES)


class BlockErrors(NamedTuple):
    """Sums over blocks of each of `_SIDES`.

    Attributes
    ----------
    of_means, of_pixels
        The squared errors of the blocks' means, and the mean squared errors of their pixels.
    """

    of_means: tuple[float, ...] = _NO_SUMS
    of_pixels: tuple[float, ...] = _NO_SUMS

    @classmethod
    def total(cls, several: Iterable["BlockErrors"]) -> "BlockErrors":
        """Return the sums over several images."""
        of_means, of_pixels = np.sum([cls(), *several], axis=0).tolist()
        return cls(tuple(of_means), tuple(of_pixels))

    def with_error(self, error: Array, plane_axes: int) -> "BlockErrors":
        """Return these sums with those of one more error, whose blocks lie in its last axes."""
        means, squares = error.real, np.square(np.abs(error))
        of_means, of_pixels = list(_NO_SUMS), list(_NO_SUMS)
        for index in range(len(_SIDES)):
            of_means[index] = float(np.square(means).sum(dtype=float))
            of_pixels[index] = float(squares.sum(dtype=float))
            if min(means.shape[-plane_axes:]) < 2:
                break
            means, squares = (_halved(values, plane_axes) for values in (means, squares))
        return self.total([self, BlockErrors(tuple(of_means), tuple(of_pixels))])

    def shares(self) -> dict[str, float]:
        """Return the rms error of a block's mean over that of its pixels, as "in_4x4" and so on."""
        sums = zip(_SIDES, self.of_means, self.of_pixels, strict=True)
        return {_name(side): (mean / pixel) ** 0.5 for side, mean, pixel in sums if pixel}


def _halved(values: Array, plane_axes: int) -> Array:
    """Return the means of pairs along each of the last axes."""
    for axis in range(-plane_axes, 0):
        rows = np.moveaxis(values, axis, 0)
        values = np.moveaxis((rows[:-1:2] + rows[1::2]) / 2, 0, axis)
    return values


def _name(side: int) -> str:
    return f"in_{side}x{side}"


def error_of_mean(uncertainties: Array, shares: Mapping[str, float]) -> float:
    """Return the expected error of the mean of a region in a plane.

    It has the `uncertainties` of its pixels, and counts as a square of as many. `shares` are those
    of `BlockErrors`. Beyond the largest block, nothing more is taken to average out.
    """
    sides = [side for side in _SIDES if _name(side) in shares]
    if not sides:
        return 0.0
    logs = np.log([max(shares[_name(side)], 1e-9) for side in sides])
    share = np.exp(np.interp(np.log(uncertainties.size) / 2, np.log(sides), logs))
    return float(share * np.sqrt(np.mean(np.square(uncertainties), dtype=float)))
