"""TV_dis: differences in four directions, measured on four staggered grids.

R(u) = min Σ_grids Σ_pixels |v_grid| subject to Σ_grids O_gridᵀ v_grid = D u, where D takes the
four differences and O_grid averages them onto a grid (Hosseini and Esfahani, Theorem 2).

Each direction lives on one of the grids, where O is a plain copy. A residual of the constraint
can be moved into that grid's v at no more than its own size, so the constraint is written as a
penalty with factor 1. That is exact, and it makes every iterate's objective an upper bound.
"""

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.stencils.algebra import Auxiliary, Difference, Norm, Stencil

STENCILS = ("centred", "printed")
_DIRECTIONS = ((1, 0), (0, 1), (1, 1), (-1, 1))
# For each grid and direction, the rows and the columns over which O averages.
_CENTRED = {
    "vertical": [((0,), (0,)), ((0, 1), (-1, 0)), ((0,), (-1, 0)), ((1,), (-1, 0))],
    "horizontal": [((-1, 0), (0, 1)), ((0,), (0,)), ((-1, 0), (0,)), ((0, 1), (0,))],
    "centre": [((-1, 0), (0,)), ((0,), (-1, 0)), ((-1, 0), (-1, 0)), ((0, 1), (-1, 0))],
    "corner": [((0,), (0, 1)), ((0, 1), (0,)), ((0,), (0,)), ((1,), (0,))],
}
# The paper averages the fourth direction half a pixel off on two grids.
_PRINTED = {
    **_CENTRED,
    "vertical": [*_CENTRED["vertical"][:3], ((0, 1), (-1, 0))],
    "corner": [*_CENTRED["corner"][:3], ((0,), (0,))],
}


def _stencil(steps: Steps, stencil: str = "centred") -> Stencil:
    """Return TV_dis as a stencil: a field v for each grid and direction, and four residuals.

    A direction's residual is its difference of the image, less Σ_grids O_gridᵀ v_grid. `stencil`
    chooses the averages O: "centred", or as "printed" in the paper.
    """
    if stencil not in STENCILS:
        template = "{@stencil} is {value!r}; choose 'centred' or 'printed'."
        raise InputError(Message(template, value=stencil))
    grids = _CENTRED if stencil == "centred" else _PRINTED
    image = Difference.of(0, len(steps))
    residuals = []
    for direction_index, direction in enumerate(_DIRECTIONS):
        difference = image.shifted(direction) - image
        residual = difference
        for grid_index, averages in enumerate(grids.values()):
            rows, columns = averages[direction_index]
            field = 1 + len(_DIRECTIONS) * grid_index + direction_index  # field 0 is the image
            share = Difference.of(field, 2) * (1 / (len(rows) * len(columns)))
            for row in rows:
                for column in columns:
                    residual -= share.shifted((-row, -column))
        residuals.append(residual.existing_with(difference))
    norms = tuple(Norm((residual,)) for residual in residuals)
    return Stencil(norms, (Auxiliary(4, 1.0),) * len(grids))


TVDIS = Model(
    "tvdis",
    "TV_dis",
    _stencil,
    weight_per_sigma=0.4,
    solvers=("chambolle_pock",),
    options=("stencil",),
    planar=True,
    description="four-direction total variation (TV_dis)",
    source='Hosseini and Esfahani (2020), "A four directions variational method for solving '
    'image processing problems"',
)
