"""The centred, orthonormal Fourier transform at points off the grid, by FINUFFT."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Shape


class Nufft:
    """The transform of `count` images at once, for one thread at a time.

    Parameters
    ----------
    points
        (sample, axis), in cycles per field of view. On whole numbers it is `fourier.to_kspace`.
    """

    def __init__(self, points: Array, shape: Shape, count: int, dtype: DTypeLike) -> None:
        import finufft

        self._dtype = np.dtype(dtype)
        self._shape = shape
        self._count = count
        self._factor = 1 / math.sqrt(math.prod(shape))
        is_single = self._dtype == np.complex64
        # FINUFFT refuses a tolerance below the rounding of the phases, which grows with the side.
        eps = max(4e-5, 1e-7 * max(shape))
        options = {"eps": eps, "upsampfac": 1.25} if is_single else {"eps": 1e-7}
        options |= {"nthreads": 1, "spread_sort": 0, "showwarn": 0}
        angles = np.ascontiguousarray((2 * np.pi * points / shape).T, "f4" if is_single else "f8")

        def planned(kind: int, sign: int) -> Any:
            plan = finufft.Plan(kind, shape, count, isign=sign, dtype=self._dtype.name, **options)
            plan.setpts(*angles)
            return plan

        self._plan = planned(2, -1)
        # Before version 2.5, which older Macs lack, the adjoint needs a plan of its own.
        self._adjoint = getattr(self._plan, "execute_adjoint", None) or planned(1, 1).execute

    def forward(self, images: Array) -> Array:
        """Return the k-space of images at the points, as (count, sample)."""
        samples = self._plan.execute(np.ascontiguousarray(images, self._dtype))
        samples *= self._factor
        return samples.reshape(self._count, -1)

    def adjoint(self, samples: Array) -> Array:
        """Return the adjoint transform of samples at the points, as images of (count, *shape)."""
        samples = np.multiply(samples, self._factor, dtype=self._dtype, order="C")
        return self._adjoint(samples).reshape(self._count, *self._shape)


def density_compensation(points: Array, shape: Shape) -> Array:
    """Return the share of a cell of the grid that each sample stands for; it is at most 1.

    That is one over the sum of its squared overlaps with all samples: the preconditioner of Ong,
    Uecker and Lustig, which is also one step of Pipe and Menon's iteration.
    """
    doubled = tuple(2 * n for n in shape)
    transform = Nufft(2 * points, doubled, 1, np.complex64)
    triangle = reduce(np.multiply.outer, [1 - np.abs(np.arange(-n, n)) / n for n in shape])
    density = transform.forward(transform.adjoint(np.ones((1, len(points)))) * triangle)
    return 1 / np.maximum(2 ** len(shape) * density[0].real, 1)
