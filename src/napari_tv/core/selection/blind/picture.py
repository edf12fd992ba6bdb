"""One grey plane in which a blur is looked for, and its smaller copies."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tv.core.arrays.types import Array, Box, Shape

_MEDIAN_OF_NORMAL = 0.6745  # the median of the absolute values of standard normal noise
# These are set by hand, to tell edges from noise.
_COARSE, _LEAST_STEPS = 0.25, 16
_OVER_NOISE, _OF_STRONGEST = 2.0, 1e-3


class Picture(NamedTuple):
    """A plane in single precision, with finite values everywhere.

    Attributes
    ----------
    is_usable
        False where a pixel is no blurred scene: burnt out, missing, or outside the user's region.
    noise
        The standard deviation of the noise, as if it were white.
    """

    values: Array
    is_usable: Array
    noise: float

    @classmethod
    def of(cls, values: Array, is_usable: Array) -> "Picture":
        """Return a plane with its noise, as measured at the high frequencies that blur empties."""
        values = (values - values.mean()).astype(np.float32)
        rows, columns = values.shape
        finest = fft.dctn(values, norm="ortho")[rows // 2 :, columns // 2 :]
        return cls(values, is_usable, float(np.median(np.abs(finest))) / _MEDIAN_OF_NORMAL)

    @property
    def shape(self) -> Shape:
        """Its rows and columns."""
        return self.values.shape

    @property
    def has_edges(self) -> bool:
        """Whether a small copy of it has more slopes than its noise, in every direction."""
        (small,) = self.at_scales([_COARSE])
        is_usable = small.is_usable[1:, 1:] & small.is_usable[:-1, 1:] & small.is_usable[1:, :-1]
        if np.count_nonzero(is_usable) < _LEAST_STEPS:
            return False
        steps = np.diff(small.values, axis=0)[:, 1:], np.diff(small.values, axis=1)[1:]
        weakest, strongest = np.linalg.eigvalsh(np.cov([step[is_usable] for step in steps]))
        # For white noise, the weakest is its variance. The last term is for rounding.
        return bool(weakest > _OVER_NOISE * small.noise**2 + _OF_STRONGEST * strongest + 1e-8)

    def within(self, box: Box) -> "Picture":
        """Return the part of this picture that lies in a box."""
        return Picture(self.values[box], self.is_usable[box], self.noise)

    def at_scales(self, scales: list[float]) -> list["Picture"]:
        """Return copies whose sides are some shares of its own.

        Only the frequencies that a copy cannot hold are dropped. So it is still a convolution of
        the smaller scene with the smaller PSF, and white noise stays white.
        """
        if scales == [1]:
            return [self]
        cosines = fft.dctn(self.values, norm="ortho")
        return [self if scale == 1 else self._at_scale(cosines, scale) for scale in scales]

    def _at_scale(self, cosines: Array, scale: float) -> "Picture":
        """Return one smaller copy, given the plane's cosine transform."""
        rows, columns = (round(side * scale) for side in self.shape)
        shrinkage = math.sqrt(rows * columns / self.values.size)
        values = shrinkage * fft.idctn(cosines[:rows, :columns], norm="ortho")
        if self.is_usable.all():
            is_usable = np.ones(values.shape, bool)
        else:
            usable_share = ndimage.uniform_filter(self.is_usable.astype("f4"), round(1 / scale))
            zoom = np.divide(values.shape, self.shape)
            is_usable = ndimage.zoom(usable_share, zoom, order=0, mode="nearest") > 0.5
        return Picture(values, is_usable, shrinkage * self.noise)
