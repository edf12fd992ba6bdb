"""PyWavelets' orthogonal, periodised transform, compiled. R is its `SumOfLengths`."""

import math

import numpy as np
import pywt

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.operators.operator import Operator
from napari_tv.core.runtime.jit import inner, kernel

_USUAL_LEVELS = 4  # the default, where the image is large enough; set by hand


@inner
def _add(out: Array, a: Array, b: Array, factor_a: float, factor_b: float) -> None:
    """Add ``factor_a · a + factor_b · b`` to a row."""
    for i in range(len(out)):
        out[i] += factor_a * a[i] + factor_b * b[i]


@inner
def _clear(out: Array) -> None:
    """Set a row to 0."""
    for i in range(len(out)):
        out[i] = 0


@kernel
def _across(source: Array, out: Array, low: Array, high: Array, inverse: bool) -> None:
    """Transform `source` into `out` by one level along the middle of its three axes.

    `low` and `high` are the filters. The low-pass half of the coefficients comes first.
    """
    n = source.shape[1]
    taps = len(low)
    for outer in range(len(source)):
        for k in range(n):
            _clear(out[outer, k])
        for k in range(n // 2):
            for tap in range(0, taps, 2):
                i0 = (2 * k + taps // 2 - tap) % n
                i1 = (2 * k + taps // 2 - tap - 1) % n
                if inverse:
                    _add(
                        out[outer, i0],
                        source[outer, k],
                        source[outer, n // 2 + k],
                        low[tap],
                        high[tap],
                    )
                    _add(
                        out[outer, i1],
                        source[outer, k],
                        source[outer, n // 2 + k],
                        low[tap + 1],
                        high[tap + 1],
                    )
                else:
                    _add(
                        out[outer, k], source[outer, i0], source[outer, i1], low[tap], low[tap + 1]
                    )
                    _add(
                        out[outer, n // 2 + k],
                        source[outer, i0],
                        source[outer, i1],
                        high[tap],
                        high[tap + 1],
                    )


@inner
def _wrap(line: Array, rim: int) -> None:
    """Fill the `rim` samples at each end of a line from its other end, to make it periodic."""
    n = len(line) - 2 * rim
    for i in range(rim):
        line[rim - 1 - i], line[rim + n + i] = line[rim - 1 - i + n], line[rim + i]


@kernel
def _split(source: Array, out: Array, low: Array, high: Array, work: Array) -> None:
    """Transform each line of `source` into `out` by one level: low-pass half, then high-pass.

    A line's even and odd samples are first copied to two rows of `work`, with periodic rims, so
    that each pair of the filters' taps is one pass over contiguous samples.
    """
    half = source.shape[1] // 2
    rim = len(low) // 2
    even, odd = work[0, rim:], work[1, rim:]
    for row in range(len(source)):
        line = source[row]
        for k in range(half):
            even[k], odd[k] = line[2 * k], line[2 * k + 1]
        _wrap(work[0], rim)
        _wrap(work[1], rim)
        _clear(out[row])
        for tap in range(0, len(low), 2):
            at = 3 * rim - tap
            first = work[at % 2, at // 2 :]
            second = work[(at - 1) % 2, (at - 1) // 2 :]
            _add(out[row, :half], first, second, low[tap], low[tap + 1])
            _add(out[row, half:], first, second, high[tap], high[tap + 1])


@kernel
def _merge(source: Array, out: Array, low: Array, high: Array, work: Array) -> None:
    """Rebuild each line of `out` from its low-pass and high-pass halves in `source`.

    The halves are copied to the first two rows of `work`, with periodic rims. The even and odd
    samples add up in the other two, and are then interleaved.
    """
    half = source.shape[1] // 2
    rim = len(low) // 2
    lows = work[0, rim:]
    highs = work[1, rim:]
    even = work[2]
    odd = work[3]
    for row in range(len(source)):
        line = source[row]
        upper = source[row, half:]
        for k in range(half):
            lows[k], highs[k], even[k], odd[k] = line[k], upper[k], 0, 0
        _wrap(work[0], rim)
        _wrap(work[1], rim)
        for tap in range(len(low)):
            at = rim - (rim - tap) // 2
            _add(work[2 + (rim - tap) % 2, :half], work[0, at:], work[1, at:], low[tap], high[tap])
        line = out[row]
        for k in range(half):
            line[2 * k], line[2 * k + 1] = even[k], odd[k]


def levels_for(wavelet: object, levels: object, shape: Shape) -> int:
    """Validate `wavelet` and ``wavelet_levels``, and return the number of levels for a shape."""
    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        template = "{@wavelet} is {value!r}; give an orthogonal one of PyWavelets, such as 'db2'."
        raise InputError(Message(template, value=wavelet))
    most = max(1, int(math.log2(max(shape))))
    if levels is None:
        return max(1, min(_USUAL_LEVELS, pywt.dwtn_max_level(shape, wavelet)))
    if checks.whole("wavelet_levels", levels) > most:
        template = "{@wavelet_levels} is {levels}, but images of {shape} allow {most} at most."
        raise InputError(Message(template, levels=levels, shape=shape, most=most))
    return checks.whole("wavelet_levels", levels)


class Wavelets(Operator):
    """The orthogonal wavelet transform Ψ, for images with the shape and type of `like`.

    Sizes that Ψ does not divide are padded with zeros, so that ΨᵀΨ stays the identity. Ψ acts
    on the last `ndim` axes, by default all but that of the channels.
    """

    def __init__(self, name: str, levels: int, like: Array, ndim: int = 0) -> None:
        self._levels = levels
        first = like.ndim - ndim if ndim else 1  # of the axes that are transformed
        self._filters = [np.array(taps, like.dtype) for taps in pywt.Wavelet(name).filter_bank[:2]]
        self._image = tuple(map(slice, like.shape))
        padded = [math.ceil(n / 2**levels) * 2**levels for n in like.shape[first:]]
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
        """Apply or undo one level in place, along each axis of that level's low-pass corner."""
        values = values.reshape(self._stacked)
        corner = values[(slice(None), *(slice(n >> level) for n in values.shape[1:]))]
        shape = corner.shape
        # Each pass reads `block` and writes `spare`, and then the two change places.
        block = np.ascontiguousarray(corner)
        spare = np.empty_like(block)
        lines = (-1, shape[-1])
        work = np.empty((4, shape[-1] // 2 + len(self._filters[0])), block.dtype)
        along_lines = _merge if inverse else _split
        along_lines(block.reshape(lines), spare.reshape(lines), *self._filters, work)
        for axis in range(1, len(shape) - 1):
            block, spare = spare, block
            axis_in_middle = math.prod(shape[:axis]), shape[axis], -1
            _across(
                block.reshape(axis_in_middle),
                spare.reshape(axis_in_middle),
                *self._filters,
                inverse,
            )
        if spare is not corner:
            corner[...] = spare
