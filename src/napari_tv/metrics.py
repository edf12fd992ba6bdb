"""How close an image is to a reference.

Each function takes the reference first. Samples that are not finite in either are left out, and
none of the measures changes when both images are scaled alike.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.message import Message

__all__ = ["hfen", "psnr", "snr", "ssim"]


def psnr(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio, ``10·log10(data_range² / mean |error|²)``, in dB.

    Parameters
    ----------
    reference, image
        Arrays of one shape.
    data_range
        The peak. By default 255 for an 8-bit reference, else its maximum minus its minimum.
    """
    truth, estimate, known = _comparable(reference, image)
    peak = _peak(reference, truth[known], data_range)
    return _decibels(peak**2, float(np.mean(np.abs(estimate - truth)[known] ** 2)))


def snr(reference: ArrayLike, image: ArrayLike) -> float:
    """Return the signal-to-noise ratio, ``20·log10(‖reference‖ / ‖error‖)``, in dB."""
    truth, estimate, _ = _comparable(reference, image)
    return _decibels(_energy(truth), _energy(estimate - truth))


def ssim(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    data_range: float | None = None,
    channel_axis: int | None = None,
    batch_axes: Sequence[int] = (),
) -> float:
    """Return the mean structural similarity, as scikit-image computes it by default.

    The window is 7 pixels wide, less along a shorter axis. Complex images count by magnitude.

    Parameters
    ----------
    reference, image
        Arrays of one shape.
    data_range
        As in `psnr`.
    channel_axis, batch_axes
        Axes that the window does not span.
    """
    x, y, known = _comparable(reference, image)
    if np.iscomplexobj(x) or np.iscomplexobj(y):
        x, y = np.abs(x), np.abs(y)
    peak = _peak(reference, x[known], data_range)
    space = Axes.of(x.shape, None, channel_axis, batch_axes).space
    window = [min(7, n - 1 + n % 2) if a in space else 1 for a, n in enumerate(x.shape)]
    inside = tuple(slice(w // 2, n - w // 2) for w, n in zip(window, x.shape, strict=True))
    unbias = math.prod(window) / max(math.prod(window) - 1, 1)  # Bessel's correction

    def mean(values: Array) -> Array:
        return ndimage.uniform_filter(values, window)[inside]

    mean_x, mean_y = mean(x), mean(y)
    product = mean_x * mean_y
    squares = mean_x**2 + mean_y**2
    # The constants of Wang, Bovik, Sheikh and Simoncelli (2004), which keep the ratios finite.
    c1 = (0.01 * peak) ** 2
    c2 = (0.03 * peak) ** 2
    luminance = (2 * product + c1) / (squares + c1)
    structure = (2 * unbias * (mean(x * y) - product) + c2) / (
        unbias * (mean(x * x + y * y) - squares) + c2
    )
    return float(np.mean(luminance * structure, where=known[inside]))


def hfen(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    batch_axes: Sequence[int] = (),
) -> float:
    """Return the high-frequency error norm, ``‖LoG(error)‖ / ‖LoG(reference)‖``.

    The Laplacian of Gaussian is 15 pixels wide, with a standard deviation of 1.5 pixels.

    Parameters
    ----------
    reference, image
        Arrays of one shape.
    channel_axis, batch_axes
        Axes that the filter does not span.
    """
    truth, estimate, _ = _comparable(reference, image)
    space = Axes.of(truth.shape, None, channel_axis, batch_axes).space
    squared_distance = np.arange(-7, 8) ** 2 / 1.5**2
    gaussian = np.exp(-squared_distance / 2) / np.exp(-squared_distance / 2).sum()
    curvature = (
        squared_distance - squared_distance @ gaussian
    ) * gaussian  # sums to 0: blind to an offset

    def filtered_energy(values: Array) -> float:
        total = np.zeros_like(values)
        for differentiated in space:
            term = values
            for axis in space:
                term = ndimage.correlate1d(
                    term, curvature if axis == differentiated else gaussian, axis
                )
            total += term
        return _energy(total)

    error = filtered_energy(estimate - truth)
    signal = filtered_energy(truth)
    if not signal:
        return math.inf if error else 0.0
    return math.sqrt(error / signal)


def _comparable(reference: ArrayLike, image: ArrayLike) -> tuple[Array, Array, Array]:
    """Return a reference and an image in double precision, and where both are known.

    Both are 0 wherever either is masked or not finite.
    """
    arrays = [checks.lazy_array("reference", reference), checks.lazy_array("image", image)]
    if arrays[0].shape != arrays[1].shape:
        template = "{@reference} has shape {shape} and image {other}; they must match."
        raise InputError(Message(template, shape=arrays[0].shape, other=arrays[1].shape))
    truth, estimate = (np.array(a, np.result_type(a.dtype, np.float64)) for a in arrays)
    known = np.isfinite(truth) & np.isfinite(estimate)
    for array in filter(np.ma.isMaskedArray, arrays):
        known &= ~np.ma.getmaskarray(array)
    if not known.any():
        raise InputError("reference and image have no finite sample in common.")
    truth[~known] = estimate[~known] = 0
    return truth, estimate, known


def _peak(reference: ArrayLike, values: Array, data_range: float | None) -> float:
    """Return the data range: as given, 255 for 8 bits, else that of the reference's `values`."""
    if data_range is not None:
        return checks.number("data_range", data_range, positive=True)
    if getattr(reference, "dtype", None) == np.uint8:
        return 255.0
    values = np.abs(values) if np.iscomplexobj(values) else values
    return float(np.ptp(values) or abs(values[0]) or 1.0)


def _energy(values: Array) -> float:
    """Return the sum of squared magnitudes."""
    return float(np.sum(np.abs(values) ** 2))


def _decibels(signal: float, error: float) -> float:
    """Return the ratio of two powers in dB: +∞ without error, and else −∞ without signal."""
    if not error or not signal:
        return -math.inf if error else math.inf
    return 10 * math.log10(signal / error)
