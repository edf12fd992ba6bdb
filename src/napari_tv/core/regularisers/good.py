"""Good's roughness: R(u) = Σ |∇√u|², which is convex in u ≥ 0.

It costs a bright spot little and a ripple in the dark much, as suits photon counts. It is smooth,
so it has a gradient instead of a stencil, and exists only in photon deblurring.
"""

import numpy as np

from napari_tv.core.products import real_dot
from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.types import Array


def roughness(root: Array, steps: Steps, weight: float, gradient: Array) -> float:
    """Return ``weight · Σ |∇root|²`` on a periodic domain, and add its gradient to `gradient`."""
    total, change = 0.0, np.empty_like(root)
    for axis, step in enumerate(steps, 1):
        v, d, g = (x.swapaxes(0, axis) for x in (root, change, gradient))
        np.subtract(v[1:], v[:-1], out=d[:-1])
        d[-1] = v[0] - v[-1]
        total += weight / step**2 * real_dot(change, change)
        change *= 2 * weight / step**2
        gradient -= change
        g[1:] += d[:-1]
        g[0] += d[-1]
    return total


GOOD = Model(
    "good",
    "Good's roughness",
    gradient=roughness,
    solvers=("richardson_lucy",),
    description="Good's roughness penalty",
    source='Good and Gaskins (1971), "Nonparametric roughness penalties for probability '
    'densities", Biometrika 58',
)
