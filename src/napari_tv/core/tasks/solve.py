"""Total variation with the user's own linear operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core import findings
from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames, is_known
from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.likelihoods.squares import Squares
from napari_tv.core.operators.coils import from_channels
from napari_tv.core.operators.matrix import Matrix
from napari_tv.core.problem import Problem
from napari_tv.core.regularisers.penalties import StencilPenalty
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback, Run
from napari_tv.core.solvers.registry import solver_for
from napari_tv.core.tasks.parts import Part
from napari_tv.core.tasks.settings import Settings, chosen

_ROUGH_STEPS = 8  # of conjugate gradients, for the start and the image's scale
_ROUGH_TOL = 1e-8  # they end early when the gradient's square has fallen to this share


@dataclass(frozen=True, kw_only=True, eq=False)
class _SolveSettings(Settings):
    """The usual settings, with a weight that must be above 0."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.weight:
            raise InputError(
                "weight is 0, which leaves plain least squares; give a positive one, or use "
                "scipy.sparse.linalg.lsqr."
            )


def solve(
    operator: object,
    data: ArrayLike,
    weight: float,
    *,
    shape: Sequence[int],
    model: str = Settings.model,
    nonnegative: bool = False,
    spacing: Sequence[float] | None = None,
    tol: float = Settings.tol,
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
    settings = _SolveSettings.of(
        weight=checks.number("weight", weight),
        model=model,
        spacing=spacing,
        tol=tol,
        max_iter=max_iter,
        workers=workers,
    )
    sides = _checked_shape(shape)
    array = checks.lazy_array("data", data)
    measured = Frames(array, Axes.of(array.shape, None, None, ()), name="data")
    known = is_known(measured.source).ravel()
    if not known.any():
        raise measured.nothing_known()
    blank = np.broadcast_to(0.0, sides)  # stands in for the image, and takes no memory
    axes = Axes.of(sides, spacing, None, ())
    prior = Prior(settings.candidates[0], blank, axes, squeeze=False)
    findings.issue(prior.findings)
    image_bytes = 16.0 * blank.size  # at most, as complex numbers in double precision
    checks.memory("shape", image_bytes * (prior.stencil.copies + 8), "Give a smaller one.")
    matrix = Matrix(operator, sides, measured.source, real=bool(nonnegative))
    values = np.where(known, measured.source.ravel(), 0)
    values = values.astype(complex if matrix.is_complex else float)

    precision = measured.precision
    out = np.zeros(sides, precision if matrix.real else np.result_type(precision, np.complex64))
    run = Run(settings.control, out, 1, callback)
    if part := _pose(matrix, values, known, prior, settings, out, nonnegative=bool(nonnegative)):
        run.drive(solver_for(part.problem, settings.control), 0, part.store, part.scale)
    parameters = {
        "weight": settings.weight,
        "shape": list(sides),
        "model": model,
        "nonnegative": bool(nonnegative),
        "spacing": axes.parameters["spacing"],
        "tol": settings.tol,
        "max_iter": settings.max_iter,
    }
    return run.result(parameters, prior.findings)


def _checked_shape(shape: Sequence[int]) -> Shape:
    if np.ndim(shape) > 1 or not np.size(shape):
        raise InputError(f"shape is {shape!r}; give the image's lengths, such as (128, 128).")
    return tuple(checks.whole("shape", side) for side in np.ravel(shape).tolist())


def _pose(
    matrix: Matrix,
    values: Array,
    known: Array,
    prior: Prior,
    settings: _SolveSettings,
    out: Array,
    *,
    nonnegative: bool,
) -> Part | None:
    """Return the problem in units in which the image lies within about ±1.

    Its `Part.store` writes into `out`. None means that the image is 0, and needs no solver.
    """
    start = _rough_fit(matrix, values, known)
    scale = float(np.abs(start).max())  # the solver's unit of intensity, times the matrix's norm
    if not scale:
        return None
    stencil = prior.stencil
    for _ in prior.frames.batch_shape:  # a model of planes goes through a volume plane by plane
        stencil = stencil.in_each_frame()
    problem = Problem(
        matrix,
        Squares(values / scale, None if known.all() else known),
        StencilPenalty(stencil, chosen(settings.weight) / (scale * matrix.norm)),
        floor=np.zeros(1) if nonnegative else None,
        start=(start.clip(0) if nonnegative else start) / scale,
        workers=settings.control.workers,
    )

    def store(channels: Array) -> None:
        out[...] = from_channels(channels)[0] * (scale / matrix.norm)

    return Part(problem, store, scale)


def _rough_fit(matrix: Matrix, values: Array, known: Array) -> Array:
    """Return the image after a few conjugate-gradient steps on the squares alone."""
    residual = values.copy()
    direction = descent = matrix.adjoint(residual)
    image = np.zeros_like(descent)
    first_square = dot(descent, descent)
    for _ in range(_ROUGH_STEPS):
        if (square := dot(descent, descent)) <= _ROUGH_TOL * first_square:
            break
        mapped = matrix.forward(direction) * known
        step = square / dot(mapped, mapped)
        image += step * direction
        residual -= step * mapped
        descent = matrix.adjoint(residual)
        direction = descent + dot(descent, descent) / square * direction
    return image
