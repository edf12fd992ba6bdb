"""The compiled loop of Poisson-disc sampling."""

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.jit import kernel


@kernel
def throw(order: Array, radii: Array, taken: Array, blocked: Array) -> None:
    """Take samples in `order`, skipping those within the radius of one taken before.

    This is dart throwing. `order` has flat indices, and `blocked` marks the samples to skip.
    """
    height, width = radii.shape
    for index in order:
        row, column = index // width, index % width
        if not blocked[row, column]:
            taken[row, column] = True
            reach = int(radii[row, column])
            for i in range(max(0, row - reach), min(height, row + reach + 1)):
                for j in range(max(0, column - reach), min(width, column + reach + 1)):
                    if (i - row) ** 2 + (j - column) ** 2 < radii[row, column] ** 2:
                        blocked[i, j] = True
