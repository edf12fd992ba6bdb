"""PyWavelets' orthogonal, periodised transform, compiled. R is its `SumOfLengths`."""

import math

import numpy as np
import pywt

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.operators.operator import Operator
from napari_tv.core.runtime.jit import inner, kernel

_USUAL_LEVELS = 4


@inner
def _add(out: Array, a: Array, b: Array, ka: float, kb: float) -> None:
    for i in range(len(out)):
        out[i] += ka * a[i] + kb * b[i]


@inner
def _clear(out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0


@kernel
def _across(source: Array, out: Array, low: Array, high: Array, inverse: bool) -> None:
    """Transform by one level along the middle axis. The low half comes first."""
    n, taps = source.shape[1], len(low)
    for a in range(len(source)):
        for k in range(n):
            _clear(out[a, k])
        for k in range(n // 2):
            for j in range(0, taps, 2):
                i0, i1 = (2 * k + taps // 2 - j) % n, (2 * k + taps // 2 - j - 1) % n
                if inverse:
                    _add(out[a, i0], source[a, k], source[a, n // 2 + k], low[j], high[j])
                    _add(out[a, i1], source[a, k], source[a, n // 2 + k], low[j + 1], high[j + 1])
                else:
                    _add(out[a, k], source[a, i0], source[a, i1], low[j], low[j + 1])
                    _add(out[a, n // 2 + k], source[a, i0], source[a, i1], high[j], high[j + 1])


@inner
def _wrap(line: Array, rim: int) -> None:
    """Carry the middle of a line on periodically over its rims."""
    n = len(line) - 2 * rim
    for i in range(rim):
        line[rim - 1 - i], line[rim + n + i] = line[rim - 1 - i + n], line[rim + i]


@kernel
def _split(source: Array, out: Array, low: Array, high: Array, work: Array) -> None:
    """Transform each line by one level, through its even and odd samples."""
    half, rim = source.shape[1] // 2, len(low) // 2
    even, odd = work[0, rim:], work[1, rim:]
    for a in range(len(source)):
        line = source[a]
        for k in range(half):
            even[k], odd[k] = line[2 * k], line[2 * k + 1]
        _wrap(work[0], rim)
        _wrap(work[1], rim)
        _clear(out[a])
        for j in range(0, len(low), 2):
            at = 3 * rim - j
            first, second = work[at % 2, at // 2 :], work[(at - 1) % 2, (at - 1) // 2 :]
            _add(out[a, :half], first, second, low[j], low[j + 1])
            _add(out[a, half:], first, second, high[j], high[j + 1])


@kernel
def _merge(source: Array, out: Array, low: Array, high: Array, work: Array) -> None:
    """Undo `_split`."""
    half, rim = source.shape[1] // 2, len(low) // 2
    lows, highs, even, odd = work[0, rim:], work[1, rim:], work[2], work[3]
    for a in range(len(source)):
        line, upper = source[a], source[a, half:]
        for k in range(half):
            lows[k], highs[k], even[k], odd[k] = line[k], upper[k], 0, 0
        _wrap(work[0], rim)
        _wrap(work[1], rim)
        for j in range(len(low)):
            at = rim - (rim - j) // 2
            _add(work[2 + (rim - j) % 2, :half], work[0, at:], work[1, at:], low[j], high[j])
        line = out[a]
        for k in range(half):
            line[2 * k], line[2 * k + 1] = even[k], odd[k]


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


class Wavelets(Operator):
    """The transform Ψ of images `like` one.

    Sizes that Ψ does not divide are padded with zeros, so that ΨᵀΨ stays the identity. Ψ acts
    on the last `ndim` axes, by default all but that of the channels.
    """

    def __init__(self, name: str, levels: int, like: Array, ndim: int = 0) -> None:
        self._levels, first = levels, like.ndim - ndim if ndim else 1
        self._filters = [np.array(taps, like.dtype) for taps in pywt.Wavelet(name).filter_bank[:2]]
        self._image = tuple(map(slice, like.shape))
        padded = [-(-n // 2**levels) * 2**levels for n in like.shape[first:]]
        self._stacked = (-1, *padded)
        self._shape = (*like.shape[:first], *padded)

    def forward(self, image: Array) -> Array:
        coefficients = np.zeros(self._shape, image.dtype)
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
        shape, block = corner.shape, np.ascontiguousarray(corner)
        spare, lines = np.empty_like(block), (-1, shape[-1])
        work = np.empty((4, shape[-1] // 2 + len(self._filters[0])), block.dtype)
        along = _merge if inverse else _split
        along(block.reshape(lines), spare.reshape(lines), *self._filters, work)
        for axis in range(1, len(shape) - 1):
            block, spare = spare, block
            around = math.prod(shape[:axis]), shape[axis], -1
            _across(block.reshape(around), spare.reshape(around), *self._filters, inverse)
        if spare is not corner:
            corner[...] = spare
