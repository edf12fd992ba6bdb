"""Total variation with the user's own linear operator."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.frames import Axes, Frames, is_known
from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.coils import from_channels
from napari_tv.core.operators.matrix import Matrix
from napari_tv.core.operators.terms import Term
from napari_tv.core.regularisers import MODELS
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback, Control, Run
from napari_tv.core.solvers.splitting import Balanced
from napari_tv.core.stencils.operator import StencilOperator

_REACH = 1.0  # only a start, which the solver rebalances
_ROUGH_STEPS = 8


def solve(
    operator: object,
    data: ArrayLike,
    weight: float,
    *,
    shape: Sequence[int],
    model: str = "rof1",
    nonnegative: bool = False,
    spacing: Sequence[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    callback: Callback | None = None,
    workers: int | None = None,
) -> Result:
    """Recover an image from linear measurements by minimising ``½‖A u − data‖² + weight · R(u)``.

    Parameters
    ----------
    operator
        A, which acts on ``u.ravel()``: an array, a sparse matrix, or anything else that
        ``scipy.sparse.linalg.aslinearoperator`` takes. Its adjoint is checked, and its norm found.
    data
        A value for each row of A, in any shape. NaN, infinite and masked ones are left out.
    weight
        Above 0; larger is smoother. Scaling A and the data by k calls for k² times the weight.
    shape
        That of the image.
    model
        Any model of `denoise` but ``"auto"``. ``"tvdis"`` smooths along the last two axes.
    nonnegative
        Keep the image real, and at 0 or above. Otherwise it is complex if A or the data are.
    spacing, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> sums = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
    >>> tv.solve(sums, [2.0, 4.0, 6.0], 1e-3, shape=[4]).data.round(1)
    array([1., 1., 3., 3.])
    """
    if not (given := checks.number("weight", weight)):
        raise InputError(
            "weight is 0, which leaves plain least squares; give a positive one, or use "
            "scipy.sparse.linalg.lsqr."
        )
    chosen = MODELS[checks.choice("model", model, MODELS)]
    control = Control.of((), "auto", tol, max_iter, callback, workers)
    if np.ndim(shape) > 1 or not np.size(shape):
        raise InputError(f"shape is {shape!r}; give the image's lengths, such as (128, 128).")
    sides = tuple(checks.whole("shape", side) for side in np.ravel(shape).tolist())
    array = checks.lazy_array("data", data)
    stored = Frames(array, Axes.of(array.shape, None, None, ()), name="data")
    if not (known := is_known(stored.source).ravel()).any():
        raise stored.nothing_known()
    blank = np.broadcast_to(0.0, sides)
    prior = Prior(chosen, blank, Axes.of(sides, spacing, None, ()), squeeze=False)
    checks.memory("shape", 16.0 * blank.size * (prior.stencil.copies + 8), "Give a smaller one.")
    matrix = Matrix(operator, sides, stored.source, real=bool(nonnegative))

    values = np.where(known, stored.source.ravel(), 0).astype(
        complex if matrix.is_complex else float
    )
    start = _rough_fit(matrix, values, known)
    scale = float(np.abs(start).max())  # the solver's unit of intensity, times the norm
    dtype = stored.precision if matrix.real else np.result_type(stored.precision, np.complex64)
    run = Run(control, np.zeros(sides, dtype), 1)

    def store(channels: Array) -> None:
        run.out[...] = from_channels(channels)[0] * (scale / matrix.norm)

    if scale:
        stencil = prior.stencil
        for _ in prior.frames.batch_shape:
            stencil = stencil.in_each_frame()
        solver = Balanced(
            StencilOperator(stencil, sides, len(start), float, workers=control.workers),
            given / (scale * matrix.norm),
            (start.clip(0) if nonnegative else start) / scale,
            [Term(matrix, Squares(values / scale, None if known.all() else known))],
            _REACH,
            floor=np.zeros(1) if nonnegative else None,
        )
        run.drive(solver, 0, store, scale)
    used = {"shape": list(sides), "model": model, "nonnegative": bool(nonnegative)}
    result = run.result(given, used | {"spacing": prior.parameters["spacing"]}, prior.findings)
    del result.parameters["solver"]
    return result


def _rough_fit(matrix: Matrix, values: Array, known: Array) -> Array:
    """Return a few conjugate-gradient steps on the squares alone. They find the scale."""
    residual = values.copy()
    direction = slope = matrix.adjoint(residual)
    image, first = np.zeros_like(slope), dot(slope, slope)
    for _ in range(_ROUGH_STEPS):
        if (square := dot(slope, slope)) <= 1e-8 * first:
            break
        mapped = matrix.forward(direction) * known
        step = square / dot(mapped, mapped)
        image += step * direction
        residual -= step * mapped
        slope = matrix.adjoint(residual)
        direction = slope + dot(slope, slope) / square * direction
    return image
