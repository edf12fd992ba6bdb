"""Stripes as ``g ∗ λ``, with λ in a basis that follows them.

Each row is shifted so that the stripes stand upright. Along them the basis is cosines, of which
long stripes need only the first few; so the borders are mirrors, and not periodic. Across them it
is waves on a line that is longer than the image is wide.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.operators.operator import Operator

_FAINT = 1e-4  # of the power along the stripes; cosines with less are left out
_MATRIX_COSINES = 96  # cosines that a matrix applies faster than a transform


class Stripe(NamedTuple):
    """The shape g, which sums to 1.

    Attributes
    ----------
    angle
        In degrees, anticlockwise on screen from the horizontal.
    length, width
        In pixels. A straight piece of that length has about the same spectrum.
    """

    angle: float
    length: float
    width: float

    def along(self, frequency: Array) -> Array:
        """Return its power at some frequencies along it, in radians a pixel."""
        return (1 + (frequency * self.length) ** 2 / 24) ** -2

    def across(self, frequency: Array) -> Array:
        """Return its power at some frequencies across it, in radians a pixel."""
        return 1 / (1 + (frequency * self.width / 2) ** 2)


class Stripes(Operator):
    """The map from λ's complex coefficients to stripes of (channel, y, x)."""

    def __init__(self, stripe: Stripe, shape: Shape, dtype: DTypeLike, workers: int = 1) -> None:
        # The stripes' direction. If they are nearer level than upright, the image is transposed.
        down = -math.sin(math.radians(stripe.angle))
        right = math.cos(math.radians(stripe.angle))
        self._turned = abs(right) > abs(down)
        if self._turned:
            shape, down, right = shape[::-1], right, down
        self._rows, self._columns = shape
        self._workers = workers
        slope = right / down  # columns a row
        # The line across is longer than the image by a stripe's reach, since it wraps around.
        reach = min(self._rows, 2 * stripe.length) * abs(slope) + 4 * stripe.width + 4
        self._period = fft.next_fast_len(self._columns + math.ceil(reach), real=True)
        # The frequencies of the waves and of the cosines, and the stripe's power at each pair.
        across = 2 * np.pi * fft.rfftfreq(self._period)
        along = np.pi * np.arange(self._rows) / self._rows
        along = along[stripe.along(along * abs(down)) > _FAINT, None]
        power = stripe.along(along * abs(down)) * stripe.across(across / abs(down))
        power[:, 0] = 0  # what is constant across the stripes is no stripe
        is_paired = (across > 0) & (across < np.pi - 1e-9)  # with a negative frequency
        # The inverse real FFT counts a paired wave twice, so the adjoint's gains must too.
        self._gains = np.sqrt(power / (1 + is_paired)).astype(dtype)
        self._adjoint_gains = (self._gains * (1 + is_paired)).astype(dtype)
        # A difference multiplies a wave by 2·sin(frequency / 2) in size. One from row to row meets
        # both the shift and the cosine, and (a + b)² is at most 2·(a² + b²).
        steps = (2 * np.sin(frequency / 2) for frequency in (across, across * slope, along))
        sideways, sheared, lengthways = (step**2 for step in steps)
        self._curvature = (power * (sideways + 2 * (sheared + lengthways))).astype(dtype)
        self._shifts = _waves(self._rows, -slope * across, np.result_type(dtype, np.complex64))
        self._cosines: Array | None = None  # as a matrix; None if there are too many for that
        if len(along) <= _MATRIX_COSINES:
            self._cosines = fft.idct(
                np.eye(self._rows, len(along), dtype=dtype), axis=0, norm="ortho"
            )

    @property
    def gradient_bound(self) -> Array:
        return self._curvature

    def back_projection(self, measurements: Array) -> Array:
        """Return the coefficients of no stripes at all, since an image is mostly its scene."""
        return np.zeros((len(measurements), *self._gains.shape), self._shifts.dtype)

    def forward(self, image: Array) -> Array:
        """Return the stripes that some coefficients stand for."""
        # The cosines are real, so they act on the real and imaginary parts side by side.
        parts = (image * self._gains).view(self._gains.dtype)
        if self._cosines is None:
            parts = fft.idct(parts, n=self._rows, axis=1, norm="ortho", workers=self._workers)
        else:
            parts = self._cosines @ parts
        rows = parts.view(self._shifts.dtype)
        rows *= self._shifts
        stripes = fft.irfft(rows, self._period, norm="ortho", workers=self._workers)
        return self.upright(stripes[..., : self._columns])

    def adjoint(self, dual: Array) -> Array:
        """Return an image's coefficients, by the steps of `forward` transposed, in reverse."""
        rows = fft.rfft(self.upright(dual), self._period, norm="ortho", workers=self._workers)
        np.conjugate(rows, out=rows)  # so that the shifts need no conjugate of their own
        rows *= self._shifts
        parts = rows.view(self._gains.dtype)
        if self._cosines is None:
            parts = fft.dct(parts, axis=1, norm="ortho", overwrite_x=True, workers=self._workers)
            parts = parts[:, : len(self._gains)]
        else:
            parts = self._cosines.T @ parts
        return parts.view(self._shifts.dtype).conj() * self._adjoint_gains

    def upright(self, image: Array) -> Array:
        """Return a view of an image in which the stripes are nearer upright than level, or back."""
        return image.swapaxes(-1, -2) if self._turned else image


def _waves(count: int, steps: Array, dtype: DTypeLike) -> Array:
    """Return ``exp(i · row · step)``, from two small tables, since sines are slow."""
    side = math.isqrt(count) + 1
    fine, coarse = (
        np.exp(1j * np.outer(rows_apart * np.arange(side), steps)).astype(dtype)
        for rows_apart in (1, side)
    )
    return (coarse[:, None] * fine).reshape(-1, len(steps))[:count]
