"""Small coil images from few samples, as one image times smooth sensitivities.

This is the nonlinear inversion of Uecker, Hohage, Block and Frahm (2008): Gauss-Newton steps under
a penalty that falls by half each time. The unknowns are the image, and then each coil's spectrum.
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import fft

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.threads import checkpoint

# The constants in this file were set by hand.
_NEWTON_STEPS = 12
_INNER_STEPS = 12  # of conjugate gradients, in each Gauss-Newton step
_DATA_NORM = 100  # the norm to which the data are scaled, beside a first penalty of 1


def solved(normal: Callable[[Array], Array], right: Array, steps: int) -> Array:
    """Solve ``normal(x) = right`` for x, by at most `steps` of conjugate gradients from 0."""
    operator = scipy.sparse.linalg.LinearOperator(
        (right.size,) * 2, lambda x: normal(x.reshape(right.shape)).ravel(), dtype=right.dtype
    )
    solution = scipy.sparse.linalg.cg(operator, right.ravel(), rtol=1e-4, maxiter=steps)[0]
    return solution.reshape(right.shape)


def coil_images(normal: Callable[[Array], Array], gridded: Array) -> Array:
    """Return (coil, *space) for which `normal`, the sampling and its adjoint, gives `gridded`."""
    scale = float(np.linalg.norm(gridded)) / _DATA_NORM
    if not scale:
        return gridded
    space = gridded.shape[1:]
    axes = range(1, gridded.ndim)
    squared_frequency = sum(k**2 for k in np.ix_(*(fft.fftfreq(n, 1 / n) for n in space)))
    # The inverse of a Sobolev weight, which keeps the sensitivities smooth.
    low_pass = np.array((1 + squared_frequency / 100) ** -16, gridded.real.dtype)
    start = np.zeros((1 + len(gridded), *space), gridded.dtype)
    start[0] = 1

    def maps_of(unknowns: Array) -> Array:
        return fft.ifftn(low_pass * unknowns[1:], axes=axes, norm="ortho")

    def newton_step(unknowns: Array, penalty: float) -> Array:
        image = unknowns[0]
        maps = maps_of(unknowns)

        def jacobian_adjoint(coils: Array) -> Array:
            spectra = low_pass * fft.fftn(image.conj() * coils, axes=axes, norm="ortho")
            return np.concatenate([np.sum(maps.conj() * coils, axis=0)[None], spectra])

        def linearised(step: Array) -> Array:
            change = step[0] * maps + image * maps_of(step)
            return jacobian_adjoint(normal(change)) + penalty * step

        residual = gridded / scale - normal(image * maps)
        right = jacobian_adjoint(residual) + penalty * (start - unknowns)
        return unknowns + solved(linearised, right, _INNER_STEPS)

    unknowns = start
    for step in range(_NEWTON_STEPS):
        checkpoint()
        unknowns = newton_step(unknowns, 0.5**step)
    return scale * unknowns[0] * maps_of(unknowns)
