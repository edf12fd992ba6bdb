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
    """Return ``weight · Σ |∇root|²`` on a periodic domain, and add its part to `gradient`.

    `root` is √u. On entry, `gradient` is that of the objective's other terms with respect to u; on
    return, that of all terms with respect to the root. Along each axis, the sample at its entry of
    `seams` is no neighbour of the one before; −1 is no seam.
    """
    from napari_tv.core.regularisers.good_kernels import add_roughness

    rows = root.reshape(-1, root.shape[-1])
    gradient_rows = gradient.reshape(rows.shape)
    factors = np.array([weight / step**2 for step in steps], root.dtype)
    neighbours = _neighbours(root.shape[:-1], seams[:-1])

    def on_rows(span: tuple[int, int]) -> float:
        return add_roughness(rows, gradient_rows, neighbours, factors, seams[-1], *span)

    return sum(spread(on_rows, spans(len(rows), root.size // 2**17), workers))


@lru_cache(8)
def _neighbours(shape: Shape, seams: Shape) -> Array:
    """Return the numbers of the rows before and after each row, as (row, axis, 2).

    `shape` is (channel, *space) without the last axis. Across a seam, a row is its own neighbour.
    """
    rows = np.arange(math.prod(shape)).reshape(shape)
    table = np.empty((rows.size, len(seams), 2), np.intp)
    for axis, seam in enumerate(seams):
        size = shape[axis + 1]
        here = np.arange(size)
        before = np.where(here == seam, here, here - 1)
        after = np.where((here + 1) % size == seam, here, here + 1)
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
