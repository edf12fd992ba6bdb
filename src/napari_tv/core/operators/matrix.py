"""The user's own operator: a matrix, or whatever else scipy takes for one."""

import math

import numpy as np
import scipy

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.products import dot
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.operators.coils import from_channels, to_channels
from napari_tv.core.operators.operator import Operator, top_eigenvalue

_MISMATCH = 2e-3  # of a typical inner product; single precision and NUFFTs stay far below it
_MARGIN = 1.03  # on the squared norm, which Lanczos's method approaches from below


class Matrix(Operator):
    """A checked operator on images of some shape, divided by its `norm`.

    Parameters
    ----------
    data
        What was measured. With the operator, it decides whether the image is complex.
    real
        The image is real in any case.
    """

    def __init__(self, given: object, shape: Shape, data: Array, *, real: bool) -> None:
        self._matrix = _linear_operator(given)
        self._shape = shape
        self.norm = 1.0  # until it is measured below, through `forward` and `adjoint`
        rows, columns = self._matrix.shape
        if (rows, columns) != (data.size, math.prod(shape)):
            raise InputError(
                f"operator has shape {(rows, columns)}, but {data.size} values of data and an "
                f"image of shape {shape} need {(data.size, math.prod(shape))}."
            )
        self.is_complex = np.iscomplexobj(data) or self._matrix.dtype.kind == "c"
        self.real = real or not self.is_complex
        # Four random images and four sets of data, with imaginary parts, to test the adjoint on.
        random = np.random.default_rng(0)
        images = random.standard_normal((4, 1 if self.real else 2, *shape))
        duals = random.standard_normal((2, 4, rows))
        self._check(images, duals[0] + 1j * duals[1] if self.is_complex else duals[0])
        squared_norm = top_eigenvalue(
            lambda image: self.adjoint(self.forward(image)), images[0], 30
        )
        self.norm = math.sqrt(_MARGIN * squared_norm)

    def forward(self, image: Array) -> Array:
        mapped = self._matrix.matvec(from_channels(image).flatten()) / self.norm
        return mapped.astype(complex if self.is_complex else float, copy=False)

    def adjoint(self, dual: Array) -> Array:
        image = np.reshape(self._matrix.rmatvec(dual / self.norm), (1, *self._shape))
        return to_channels(image, real=self.real).astype(float, copy=False)

    def _check(self, images: Array, duals: Array) -> None:
        """Refuse the operator unless ⟨A·u, v⟩ = ⟨u, Aᵀ·v⟩ for some random u and v."""
        try:
            mapped = np.array([self.forward(image) for image in images])
            pulled = np.array([self.adjoint(dual) for dual in duals])
        except NotImplementedError as error:
            raise InputError("operator has no adjoint; give it an rmatvec.") from error
        except ValueError as error:
            raise InputError(
                f"operator failed on a flat image or on flat data ({error}); its matvec must turn "
                f"{images[0, 0].size} values into {duals.shape[1]}, and its rmatvec the reverse."
            ) from error
        if not (np.isfinite(mapped).all() and np.isfinite(pulled).all()):
            raise InputError("operator gives NaN or infinite values; check its entries.")
        if not mapped.any():
            raise InputError("operator is all zeros, so the data say nothing of the image.")
        left = np.array([[dot(values, dual) for dual in duals] for values in mapped])
        right = np.array([[dot(image, back) for back in pulled] for image in images])
        if (mismatch := np.linalg.norm(left - right) / np.linalg.norm(left)) > _MISMATCH:
            # If the two differ only by a factor, the error names that factor.
            factor = dot(left, right) / (dot(right, right) or 1)
            cause = (
                f"⟨A·u, v⟩ and ⟨u, Aᵀ·v⟩ differ by {mismatch:.1%}. Give the exact transpose, which "
            )
            cause += "is no inverse, and is conjugated for complex numbers"
            if np.linalg.norm(left - factor * right) < _MISMATCH * np.linalg.norm(left):
                cause = f"multiply it by {factor:.6g}"
            raise InputError(f"operator's rmatvec is not the adjoint of its matvec: {cause}.")


def _linear_operator(given: object) -> "scipy.sparse.linalg.LinearOperator":
    """Return the user's operator as scipy's `LinearOperator`, or say why it cannot be one."""
    if isinstance(given, list | tuple) and any(map(callable, given)):
        raise InputError("operator holds functions; wrap them in a scipy LinearOperator.")
    if isinstance(given, list | tuple | np.ndarray):
        given = np.asarray(checks.lazy_array("operator", given))
    if isinstance(given, np.ndarray) or scipy.sparse.issparse(given):
        matrix = given if isinstance(given, np.ndarray) else scipy.sparse.csr_array(given)
        # Convert to double precision once, and not in every product.
        given = matrix.astype(np.result_type(matrix.dtype, float), copy=False)
    try:
        return scipy.sparse.linalg.aslinearoperator(given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"operator is a {type(given).__name__} that cannot be used ({error}); give a 2-D "
            "array, a sparse matrix, or a scipy.sparse.linalg.LinearOperator."
        ) from error
