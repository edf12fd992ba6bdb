"""Bleaching and flicker: changes of a whole frame's brightness, which are no motion."""

import numpy as np

from napari_tv.core.arrays.types import Array

_BIN = 4  # pixels a side; their means hold little noise
_MOST_GAIN = 4.0


class Levels:
    """The mean and the contrast of each frame of a series, as (channel, frame, *space)."""

    def __init__(self, series: Array) -> None:
        self._space = tuple(range(2, series.ndim))
        self._means = series.mean(self._space, keepdims=True)
        coarse = series
        for axis in self._space[-2:]:
            if (count := series.shape[axis] // _BIN) > 3:
                rows = np.moveaxis(coarse, axis, 0)
                bins = sum(rows[k : count * _BIN : _BIN] for k in range(_BIN))
                coarse = np.moveaxis(np.divide(bins, _BIN), 0, axis)
        contrast = np.abs(coarse - self._means).mean((0, *self._space), keepdims=True) + 1e-30
        self._gains = (contrast / np.median(contrast)).clip(1 / _MOST_GAIN, _MOST_GAIN)

    def evened(self, series: Array) -> Array:
        """Return the series with a mean of 0 and the same contrast in every frame."""
        return (series - self._means) / self._gains

    def restored(self, evened: Array) -> Array:
        """Return frames with their own mean and contrast again."""
        return (evened - evened.mean(self._space, keepdims=True)) * self._gains + self._means
