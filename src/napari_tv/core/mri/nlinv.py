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

_NEWTON_STEPS, _INNER_STEPS = 12, 12
_SIZE = 100  # the norm to which the data are scaled, beside a first penalty of 1


def solved(normal: Callable[[Array], Array], right: Array, steps: int) -> Array:
    """Return the x of ``normal(x) = right``, by some conjugate gradients."""
    operator = scipy.sparse.linalg.LinearOperator(
        (right.size,) * 2, lambda x: normal(x.reshape(right.shape)).ravel(), dtype=right.dtype
    )
    found = scipy.sparse.linalg.cg(operator, right.ravel(), rtol=1e-4, maxiter=steps)[0]
    return found.reshape(right.shape)


def coil_images(normal: Callable[[Array], Array], gridded: Array) -> Array:
    """Return (coil, *space) for which `normal`, the sampling and its adjoint, gives `gridded`."""
    space, scale = gridded.shape[1:], float(np.linalg.norm(gridded)) / _SIZE
    if not scale:
        return gridded
    squares = sum(k**2 for k in np.ix_(*(fft.fftfreq(n, 1 / n) for n in space)))
    smooth = np.array((1 + squares / 100) ** -16, gridded.real.dtype)
    how = {"axes": range(1, gridded.ndim), "norm": "ortho"}
    start = np.zeros((1 + len(gridded), *space), gridded.dtype)
    start[0] = 1

    def maps_of(x: Array) -> Array:
        return fft.ifftn(smooth * x[1:], **how)

    def improved(x: Array, penalty: float) -> Array:
        image, maps = x[0], maps_of(x)

        def back(coils: Array) -> Array:
            spectra = smooth * fft.fftn(image.conj() * coils, **how)
            return np.concatenate([np.sum(maps.conj() * coils, axis=0)[None], spectra])

        def linearised(step: Array) -> Array:
            return back(normal(step[0] * maps + image * maps_of(step))) + penalty * step

        right = back(gridded / scale - normal(image * maps)) + penalty * (start - x)
        return x + solved(linearised, right, _INNER_STEPS)

    x = start
    for step in range(_NEWTON_STEPS):
        checkpoint()
        x = improved(x, 0.5**step)
    return scale * x[0] * maps_of(x)
