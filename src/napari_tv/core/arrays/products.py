"""Inner products that stay exact enough in single precision."""

import numpy as np

from napari_tv.core.arrays.types import Array


def dot(a: Array, b: Array) -> float:
    """Return the real inner product, summed in double precision."""
    product = (a.conj() * b).real if np.iscomplexobj(a) else a * b
    return float(product.sum(dtype=float))


def real_dot(a: Array, b: Array) -> float:
    """Return the inner product of real arrays, without a temporary array of their size.

    Each row is summed in the arrays' precision, and the rows' sums in double precision.
    """
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=float))
