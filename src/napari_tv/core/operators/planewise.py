"""A stack's blur, a function of each pixel, and the blur's adjoint, without leaving the cache.

Whole-array FFTs pass through memory about twenty times for that. Here each plane is transformed
by itself, and the depth is filtered a few rows at a time, which takes five passes over one array.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.operators.convolution import Convolution
from napari_tv.core.runtime.threads import spans, spread

_SAMPLES_AT_ONCE = 2**17  # so many fit the cache with their temporaries; set by hand


def blur_and_back(
    blur: Convolution, root: Array, pointwise: Callable[[Box, Array], float], workers: int
) -> tuple[float, Array]:
    """Return the sum of some values, and ``Aᵀ·g(A·root²)`` for the blur A of a stack.

    `root` is (channel, depth, row, column). ``pointwise(box, blurred)`` gets some planes of the
    blurred image, overwrites them with g, and returns its value for them.
    """
    depth, rows, columns = blur.domain
    seen_depth, seen_rows, seen_columns = blur.shape
    transfer = blur.transfer
    spectrum = np.empty((len(root), *transfer.shape), transfer.dtype)
    result = np.empty_like(root)

    def transform(planes: Box) -> None:
        spectrum[planes] = fft.rfft2(np.square(root[planes]))

    def blur_in_depth(band: Box) -> None:
        lines = fft.fft(spectrum[band], axis=1)
        lines *= transfer[band[1:]]
        spectrum[band][:, :seen_depth] = fft.ifft(lines, axis=1, overwrite_x=True)[:, :seen_depth]

    def apply_pointwise(planes: Box) -> float:
        by_rows = fft.ifft(spectrum[planes], axis=2, overwrite_x=True)[:, :, :seen_rows]
        blurred = fft.irfft(by_rows, columns)
        value = pointwise(planes, blurred[..., :seen_columns])
        blurred[..., seen_columns:] = 0
        part = spectrum[planes]
        part[:, :, :seen_rows] = fft.rfft(blurred)
        part[:, :, seen_rows:] = 0
        transformed = fft.fft(part, axis=2, overwrite_x=True)
        if not np.may_share_memory(transformed, part):  # the FFT may work in place, but need not
            part[...] = transformed
        return value

    def adjoint_in_depth(band: Box) -> None:
        lines = fft.fft(spectrum[band][:, :seen_depth], depth, axis=1)
        lines *= transfer[band[1:]].conj()
        spectrum[band] = fft.ifft(lines, axis=1, overwrite_x=True)

    def transform_back(planes: Box) -> None:
        by_rows = fft.ifft(spectrum[planes], axis=2, overwrite_x=True)
        result[planes] = fft.irfft(by_rows, columns)

    all_planes = _pieces(root.shape, axis=1)
    bands = _pieces(root.shape, axis=2)
    spread(transform, all_planes, workers)
    spread(blur_in_depth, bands, workers)
    seen_planes = _pieces((len(root), seen_depth, rows, columns), axis=1)
    values = spread(apply_pointwise, seen_planes, workers)
    spread(adjoint_in_depth, bands, workers)
    spread(transform_back, all_planes, workers)
    return sum(values), result


def _pieces(shape: Shape, axis: int) -> list[Box]:
    """Cut each channel along one axis into boxes that fit the cache, whatever the workers are."""
    count = -(-int(np.prod(shape[1:])) // _SAMPLES_AT_ONCE)  # rounded up
    whole_axes = [slice(None)] * (axis - 1)
    return [
        (slice(channel, channel + 1), *whole_axes, slice(*span))
        for channel in range(shape[0])
        for span in spans(shape[axis], count)
    ]
