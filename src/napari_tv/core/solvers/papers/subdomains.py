"""Cutting an image into subdomains."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.runtime.threads import spans

SCHEMES = ("sequential", "parallel")
USUAL_COUNT = 4
USUAL_OVERLAP = 8  # pixels, for inpainting


class Layout(NamedTuple):
    """How many subdomains, and by how many pixels neighbours overlap."""

    subdomains: int
    overlap: int

    def boxes(self, shape: Shape) -> list[Box]:
        """Return the subdomains, as nearly square as their number allows."""
        counts = [1] * len(shape)
        for factor in _prime_factors(self.subdomains):
            longest = int(np.argmax(np.divide(shape, counts)))
            counts[longest] *= factor
        if any(count > size for count, size in zip(counts, shape, strict=True)):
            template = "{@subdomains} is {count}, too many for an image of {shape}."
            raise InputError(Message(template, count=self.subdomains, shape=shape))
        back, ahead = self.overlap // 2, (self.overlap + 1) // 2
        sides = [
            [
                slice(max(0, start - back), min(size, stop + ahead))
                for start, stop in spans(size, count)
            ]
            for size, count in zip(shape, counts, strict=True)
        ]
        return list(itertools.product(*sides))


def _prime_factors(number: int) -> list[int]:
    """Return the prime factors of a number, the largest first."""
    factors = []
    for factor in range(2, number + 1):
        while number % factor == 0:
            factors.append(factor)
            number //= factor
    return factors[::-1]


def partition_of_unity(boxes: list[Box], shape: Shape) -> list[Array]:
    """Return weights on each box that add up to 1, and fall off towards its inner borders."""
    tents = []  # on each box, the product over the axes of the distance from its nearer end
    total = np.zeros(shape)
    for box in boxes:
        ramps = [np.arange(1, side.stop - side.start + 1) for side in box]
        tents.append(math.prod(np.ix_(*(np.minimum(ramp, ramp[::-1]) for ramp in ramps))))
        total[box] += tents[-1]
    return [tent / total[box] for tent, box in zip(tents, boxes, strict=True)]
