"""Cutting an image into subdomains."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.runtime.threads import spans

SCHEMES = ("sequential", "parallel")
USUAL_OVERLAP = 8


class Layout(NamedTuple):
    """How many subdomains, and by how many pixels neighbours overlap."""

    subdomains: int
    overlap: int

    @classmethod
    def of(cls, subdomains: int | str, overlap: int | str, usual_overlap: int) -> "Layout":
        """Check the two arguments of a task."""
        return cls(
            4 if subdomains == "auto" else checks.whole("subdomains", subdomains),
            usual_overlap if overlap == "auto" else checks.whole("overlap", overlap, 0),
        )

    def boxes(self, shape: Shape) -> list[Box]:
        """Return the subdomains, as nearly square as their number allows."""
        counts, left = [1] * len(shape), self.subdomains
        for factor in range(left, 1, -1):
            while left % factor == 0 and all(factor % k for k in range(2, math.isqrt(factor) + 1)):
                counts[int(np.argmax(np.divide(shape, counts)))] *= factor
                left //= factor
        if any(count > size for count, size in zip(counts, shape, strict=True)):
            raise InputError(f"subdomains is {self.subdomains}, too many for an image of {shape}.")
        back, ahead = self.overlap // 2, (self.overlap + 1) // 2
        sides = [
            [slice(max(0, a - back), min(size, b + ahead)) for a, b in spans(size, count)]
            for size, count in zip(shape, counts, strict=True)
        ]
        return list(itertools.product(*sides))


def partition_of_unity(boxes: list[Box], shape: Shape) -> list[Array]:
    """Return weights on each box that add up to 1, and fall off towards its inner borders."""
    tents, total = [], np.zeros(shape)
    for box in boxes:
        ramps = [np.arange(1, side.stop - side.start + 1) for side in box]
        tents.append(math.prod(np.ix_(*(np.minimum(ramp, ramp[::-1]) for ramp in ramps))))
        total[box] += tents[-1]
    return [tent / total[box] for tent, box in zip(tents, boxes, strict=True)]
