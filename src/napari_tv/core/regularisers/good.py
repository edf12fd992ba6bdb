"""Good's roughness: R(u) = Σ |∇√u|², which is convex in u ≥ 0.

It costs a bright spot little and a ripple in the dark much, as suits photon counts. It is smooth,
so it has a gradient instead of a stencil, and exists only in photon deblurring.
"""

import math
from functools import lru_cache

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.runtime.threads import spans, spread


def roughness(
    root: Array, steps: Steps, weight: float, gradient: Array, seams: Shape, workers: int
) -> float:
    """Return ``weight · Σ |∇root|²`` on a periodic domain, and turn `gradient` into the whole one.

    It comes as that of the other terms in u, and leaves as that of all in the root. Along each
    axis, the sample at its entry of `seams` is no neighbour of the one before; −1 is no seam.
    """
    from napari_tv.core.regularisers.good_kernels import add_roughness

    rows, out = (x.reshape(-1, root.shape[-1]) for x in (root, gradient))
    factors = np.array([weight / step**2 for step in steps], root.dtype)
    given = rows, out, _neighbours(root.shape[:-1], seams[:-1]), factors, seams[-1]
    slabs = spans(len(rows), root.size // 2**17)
    return sum(spread(lambda ends: add_roughness(*given, *ends), slabs, workers))


@lru_cache(8)
def _neighbours(shape: Shape, seams: Shape) -> Array:
    """Return the rows before and after each row, as (row, axis, 2). At a seam it is the row."""
    rows = np.arange(math.prod(shape)).reshape(shape)
    table = np.empty((rows.size, len(seams), 2), np.intp)
    for axis, seam in enumerate(seams):
        own = np.arange(size := shape[axis + 1])
        before = np.where(own == seam, own, own - 1)
        after = np.where((own + 1) % size == seam, own, own + 1)
        for side, index in enumerate((before, after)):
            table[:, axis, side] = rows.take(index, axis + 1, mode="wrap").ravel()
    return table


GOOD = Model(
    "good",
    "Good's roughness",
    gradient=roughness,
    solvers=("richardson_lucy",),
    description="Good's roughness penalty",
    source='Good and Gaskins (1971), "Nonparametric roughness penalties for probability '
    'densities", Biometrika 58',
)
