"""Inner products that stay exact enough in single precision."""

import numpy as np

from napari_tv.core.arrays.types import Array


def dot(a: Array, b: Array) -> float:
    """Return the real inner product, summed in double precision."""
    product = (a.conj() * b).real if np.iscomplexobj(a) else a * b
    return float(product.sum(dtype=float))


def real_dot(a: Array, b: Array) -> float:
    """Return `dot` of real arrays without a temporary; each row is summed in its own precision."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=float))
