"""The sizes of the four things whose sum is the steps between some lines.

They are the lines' own offsets; their wandering, as in an AFM; the smooth part of the scene that
all pixels of a line share; and the error of measuring. Each has its own spectrum.

The constants here are set by hand. benchmarks/patterns.py measures what they lead to.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from napari_tv.core.arrays.types import Array
from napari_tv.core.patterns.steps import typical

SCENE_WIDTHS = (4, 12, 32)  # of the triangles that make up the scene's slope, in lines
_WIDTHS = (0.0, 0.6, 1.0, 1.6)  # of the Gaussian that smooths the offsets, in lines
_BANDS = 24
_PER_WIDTH = 3.0  # the log-likelihood that offsets must gain for each line of width
_PER_PART = 2.0  # and that each further part of a model must gain
# Level lines in a scene pass for a slight wandering. So it must exceed the error and the offsets by
# the factors of one of these pairs.
_LEAST_WANDER = ((2.0, 1.5), (8.0, 0.3))
_TINY = 1e-30


class SharedSizes(NamedTuple):
    """The standard deviations of the four parts, where they are the same for all lines.

    The offsets are smoothed by a Gaussian of some `width`. The `scene` has a slope for each of
    `SCENE_WIDTHS`.
    """

    offsets: float
    width: float
    wander: float
    scene: Array
    error: float


def fitted(values: Array, errors: Array, *, may_wander: bool) -> SharedSizes:
    """Return the sizes in the simplest model that explains the spectrum of some steps."""
    count = len(values)
    frequencies = np.pi * np.arange(1, count + 1) / (count + 1)
    starts = np.unique(np.linspace(0, 1, _BANDS, endpoint=False) ** 2 * count // 1).astype(int)
    counts = np.diff([*starts, count])

    def in_bands(spectrum: Array) -> Array:
        return np.add.reduceat(spectrum, starts, axis=-1) / counts

    def power_of(series: Array) -> Array:
        return in_bands(fft.dst(series, 1, norm="ortho") ** 2)

    power = power_of(values) + _TINY
    limit = 4 * typical(errors) or np.inf
    error = power_of(errors.clip(-limit, limit)).sum(axis=0) + 1e-8 * power.mean()
    scene = [in_bands(1.5 * x * np.sinc(frequencies * x / 2 / np.pi) ** 4) for x in SCENE_WIDTHS]

    def fit(width: float, *, wanders: bool, scales: range) -> tuple[float, SharedSizes]:
        """Return the misfit of one model, with the price of its parts, and their sizes."""
        own = in_bands(4 * np.sin(frequencies / 2) ** 2 * _bump_power(width, frequencies))
        shapes = np.array([own, np.ones(len(own)), *scene])
        used = [0, *[1] * wanders, *(2 + scale for scale in scales)]
        variances = np.zeros(len(shapes))
        misfit, variances[used] = _whittle(power, counts, error, shapes[used])
        offsets, wander, *slopes = np.sqrt(variances)
        price = _PER_WIDTH * width + _PER_PART * len(used)
        return misfit + price, SharedSizes(offsets, width, wander, np.array(slopes), low_error)

    low_error = float(np.sqrt(np.average(error[: _BANDS // 3], weights=counts[: _BANDS // 3])))
    from_each_scale = [range(first, len(scene)) for first in range(len(scene) + 1)]
    fits = [fit(width, wanders=False, scales=x) for width in _WIDTHS for x in from_each_scale]
    if may_wander:
        for scales in from_each_scale[1:]:
            misfit, sizes = fit(0.0, wanders=True, scales=scales)
            least = (max(x * low_error, y * sizes.offsets) for x, y in _LEAST_WANDER)
            if sizes.wander > min(least):
                fits.append((misfit, sizes))
    return min(fits, key=lambda pair: pair[0])[1]


def _bump_power(width: float, frequencies: Array) -> Array:
    """Return the power spectrum of a sampled Gaussian that sums to 1."""
    lags = np.arange(-5, 6)
    bump = np.exp(-((lags / (width or 0.01)) ** 2) / 2)
    return (np.cos(np.outer(frequencies, lags)) @ bump / bump.sum()) ** 2


def _whittle(power: Array, counts: Array, floor: Array, shapes: Array) -> tuple[float, Array]:
    """Fit a spectrum by a floor plus some shapes. Return the misfit, and each shape's factor.

    `power` is a mean over `counts` frequencies, and the misfit is Whittle's negative likelihood.
    """
    matrix, model = np.transpose(shapes), power + floor
    for _ in range(5):  # reweighted least squares, as a power's error is in proportion to it
        weights = np.sqrt(counts) / model
        weighted = matrix * weights[:, None]
        norms = np.linalg.norm(weighted, axis=0) + _TINY
        factors = optimize.nnls(weighted / norms, (power - floor) * weights)[0] / norms
        fitted = floor + matrix @ factors
        model = np.sqrt(model * fitted)
    return float(counts @ (power / fitted + np.log(fitted))) / 2, factors
