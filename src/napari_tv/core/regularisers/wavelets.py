"""PyWavelets' orthogonal, periodised transform, compiled; and its ℓ1 norm as a term."""

import math

import numpy as np
import pywt

from napari_tv.core import checks
from napari_tv.core.errors import InputError
from napari_tv.core.jit import inner, kernel
from napari_tv.core.terms import SumOfLengths
from napari_tv.core.types import Array, Shape

_USUAL_LEVELS = 4


@inner
def _add(out: Array, a: Array, b: Array, ka: float, kb: float) -> None:
    for i in range(len(out)):
        out[i] += ka * a[i] + kb * b[i]


@kernel
def _across(source: Array, out: Array, low: Array, high: Array, inverse: bool) -> None:
    """Add one level along the middle axis to `out`, whose low half comes first."""
    n, taps = source.shape[1], len(low)
    for a in range(len(source)):
        for k in range(n // 2):
            for j in range(0, taps, 2):
                i0, i1 = (2 * k + taps // 2 - j) % n, (2 * k + taps // 2 - j - 1) % n
                if inverse:
                    _add(out[a, i0], source[a, k], source[a, n // 2 + k], low[j], high[j])
                    _add(out[a, i1], source[a, k], source[a, n // 2 + k], low[j + 1], high[j + 1])
                else:
                    _add(out[a, k], source[a, i0], source[a, i1], low[j], low[j + 1])
                    _add(out[a, n // 2 + k], source[a, i0], source[a, i1], high[j], high[j + 1])


def levels_for(wavelet: object, levels: object, shape: Shape) -> int:
    """Check the two wavelet arguments, and return the number of levels."""
    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise InputError(
            f"wavelet is {wavelet!r}; give an orthogonal one of PyWavelets, such as 'db2'."
        )
    most = max(1, int(math.log2(max(shape))))
    if levels is None:
        return max(1, min(_USUAL_LEVELS, pywt.dwtn_max_level(shape, wavelet)))
    if checks.whole("wavelet_levels", levels) > most:
        raise InputError(f"wavelet_levels is {levels}, but images of {shape} allow {most} at most.")
    return checks.whole("wavelet_levels", levels)


class Wavelets(SumOfLengths):
    """``weight · Σ |Ψu|``, with the channels under one root.

    Sizes that Ψ does not divide are padded with zeros, so that ΨᵀΨ stays the identity. Ψ acts
    on the last `ndim` axes, by default all but that of the channels.
    """

    def __init__(self, name: str, levels: int, like: Array, weight: float, ndim: int = 0) -> None:
        self._levels, first = levels, like.ndim - ndim if ndim else 1
        self._filters = [np.array(taps, like.dtype) for taps in pywt.Wavelet(name).filter_bank[:2]]
        self._image = tuple(map(slice, like.shape))
        padded = [-(-n // 2**levels) * 2**levels for n in like.shape[first:]]
        self._stacked = (-1, *padded)
        super().__init__(weight, np.zeros((*like.shape[:first], *padded), like.dtype))

    def forward(self, image: Array) -> Array:
        coefficients = np.zeros_like(self.dual)
        coefficients[self._image] = image
        for level in range(self._levels):
            self._transform(coefficients, level, inverse=False)
        return coefficients

    def adjoint(self, dual: Array) -> Array:
        image = dual.copy()
        for level in reversed(range(self._levels)):
            self._transform(image, level, inverse=True)
        return image[self._image]

    def _transform(self, values: Array, level: int, *, inverse: bool) -> None:
        values = values.reshape(self._stacked)
        corner = values[(slice(None), *(slice(n >> level) for n in values.shape[1:]))]
        block = corner
        for _ in values.shape[1:]:  # each axis comes first in turn, where the loops vectorise
            source = np.ascontiguousarray(block).reshape(*block.shape[:2], -1)
            out = np.zeros_like(source)
            _across(source, out, *self._filters, inverse)
            block = out.reshape(block.shape).transpose(0, *range(2, block.ndim), 1)
        corner[...] = block
