"""Bleaching and flicker: changes of a whole frame's brightness, which are no motion."""

import numpy as np

from napari_tv.core.arrays.types import Array

# Both are set by hand.
_BIN = 4  # pixels a side; their means hold little noise
_MOST_GAIN = 4.0  # the factor by which a frame's contrast is changed at most


class Levels:
    """The mean and the contrast of each frame of a series, as (channel, frame, *space)."""

    def __init__(self, series: Array) -> None:
        self._space = tuple(range(2, series.ndim))
        self._means = series.mean(self._space, keepdims=True)
        binned = series
        for axis in self._space[-2:]:
            binned = _binned(binned, axis)
        contrast = np.abs(binned - self._means).mean((0, *self._space), keepdims=True) + 1e-30
        self._gains = (contrast / np.median(contrast)).clip(1 / _MOST_GAIN, _MOST_GAIN)

    def evened(self, series: Array) -> Array:
        """Return the series with a mean of 0 and the same contrast in every frame."""
        return (series - self._means) / self._gains

    def restored(self, evened: Array) -> Array:
        """Return an evened series with each frame's original mean and contrast again."""
        return (evened - evened.mean(self._space, keepdims=True)) * self._gains + self._means


def _binned(values: Array, axis: int) -> Array:
    """Return the means of every `_BIN` pixels along an axis, unless that would leave too few."""
    count = values.shape[axis] // _BIN
    if count <= 3:
        return values
    rows = np.moveaxis(values, axis, 0)
    sums = sum(rows[offset : count * _BIN : _BIN] for offset in range(_BIN))
    return np.moveaxis(np.divide(sums, _BIN), 0, axis)
