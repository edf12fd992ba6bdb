"""The vector steps of L-BFGS on flat arrays. Each returns the inner product that comes next."""

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.jit import kernel


@kernel
def copy(out: Array, x: Array, partner: Array) -> float:
    """Copy x."""
    total = out.dtype.type(0)
    for i in range(len(out)):
        out[i] = x[i]
        total += x[i] * partner[i]
    return total


@kernel
def add(out: Array, factor: float, x: Array, partner: Array) -> float:
    """Add ``factor · x``."""
    total = out.dtype.type(0)
    for i in range(len(out)):
        out[i] += factor * x[i]
        total += out[i] * partner[i]
    return total


@kernel
def scale(out: Array, factor: float, scaling: Array, partner: Array) -> float:
    """Multiply by ``factor · scaling``."""
    total = out.dtype.type(0)
    for i in range(len(out)):
        out[i] *= factor * scaling[i]
        total += out[i] * partner[i]
    return total


@kernel
def move(root: Array, step: Array) -> float:
    """Take a step, reflected where it would cross 0, and keep in it what was taken."""
    for i in range(len(root)):
        new = abs(root[i] + step[i])
        step[i] = new - root[i]
        root[i] = new
    return 0.0


@kernel
def turn(old: Array, new: Array, step: Array, scaling: Array) -> tuple[float, float]:
    """Make the old gradient its change y; return ⟨step, y⟩ and ⟨y, scaling · y⟩."""
    curvature = square = old.dtype.type(0)
    for i in range(len(old)):
        y = new[i] - old[i]
        old[i] = y
        curvature += step[i] * y
        square += y * y * scaling[i]
    return curvature, square
