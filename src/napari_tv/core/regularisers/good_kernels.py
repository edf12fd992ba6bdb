"""Good's roughness and its gradient, in one pass."""

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.jit import inner, kernel


@inner
def _add_along_axis(
    gradient: Array, here: Array, before: Array, after: Array, factor: float
) -> float:
    """Add the roughness along one axis to a row's gradient, and return its value.

    The value is ``factor · Σ (after − here)²``. The gradient also has the pairs with `before`.
    """
    total = gradient.dtype.type(0)
    twice = factor + factor
    for i in range(len(gradient)):
        rise = after[i] - here[i]
        gradient[i] += twice * (here[i] - before[i] - rise)
        total += rise * rise
    return factor * total


@kernel
def add_roughness(
    rows: Array,
    gradient: Array,
    neighbours: Array,
    factors: Array,
    seam: int,
    start: int,
    stop: int,
) -> float:
    """Return Good's roughness of `rows` of √u from `start` to `stop`, and add its gradient.

    `gradient` comes with respect to u, and is first turned into that with respect to √u.
    `neighbours` has the rows before and after each along the other axes, and `factors` the weight
    over the squared step for each axis. Within a row, sample `seam` is no neighbour of the one
    before it; −1 is no seam.
    """
    total = 0.0
    size = rows.shape[1]
    row_factor = factors[-1]
    for row in range(start, stop):
        here = rows[row]
        out = gradient[row]
        for i in range(size):  # the chain rule: du = 2 √u d√u
            out[i] *= here[i] + here[i]
        for axis in range(len(factors) - 1):
            before, after = rows[neighbours[row, axis, 0]], rows[neighbours[row, axis, 1]]
            total += _add_along_axis(out, here, before, after, factors[axis])
        if size > 1:  # all pairs within the row, then the one that wraps, less the one at the seam
            total += _add_along_axis(out[1:-1], here[1:], here, here[2:], row_factor)
            out[0] += 2 * row_factor * (2 * here[0] - here[1] - here[-1])
            out[-1] += 2 * row_factor * (2 * here[-1] - here[-2] - here[0])
            total += row_factor * ((here[1] - here[0]) ** 2 + (here[0] - here[-1]) ** 2)
        if seam >= 0:
            rise = here[seam] - here[seam - 1]
            out[seam] -= 2 * row_factor * rise
            out[seam - 1] += 2 * row_factor * rise
            total -= row_factor * rise * rise
    return total
