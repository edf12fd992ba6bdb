"""Good's roughness and its gradient, in one pass."""

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.jit import inner, kernel


@inner
def _pull(gradient: Array, own: Array, before: Array, after: Array, factor: float) -> float:
    total, twice = gradient.dtype.type(0), factor + factor
    for i in range(len(gradient)):
        rise = after[i] - own[i]
        gradient[i] += twice * (own[i] - before[i] - rise)
        total += rise * rise
    return factor * total


@kernel
def add_roughness(
    rows: Array, gradient: Array, neighbours: Array, factors: Array, seam: int, a: int, b: int
) -> float:
    """Do the work of `good.roughness` on rows a to b."""
    total, size, along = 0.0, rows.shape[1], factors[-1]
    for row in range(a, b):
        own, out = rows[row], gradient[row]
        for i in range(size):
            out[i] *= own[i] + own[i]
        for axis in range(len(factors) - 1):
            before, after = rows[neighbours[row, axis, 0]], rows[neighbours[row, axis, 1]]
            total += _pull(out, own, before, after, factors[axis])
        if size > 1:  # all pairs within the row, then the one that wraps, less the one at the seam
            total += _pull(out[1:-1], own[1:], own, own[2:], along)
            out[0] += 2 * along * (2 * own[0] - own[1] - own[-1])
            out[-1] += 2 * along * (2 * own[-1] - own[-2] - own[0])
            total += along * ((own[1] - own[0]) ** 2 + (own[0] - own[-1]) ** 2)
        if seam >= 0:
            rise = own[seam] - own[seam - 1]
            out[seam] -= 2 * along * rise
            out[seam - 1] += 2 * along * rise
            total -= along * rise * rise
    return total
