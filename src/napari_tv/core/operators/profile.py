"""A profile that is spread over a plane: one value for each row, each column, or each radius."""

import itertools
import math

import numpy as np
from scipy import sparse

from napari_tv.core.arrays.types import Array
from napari_tv.core.operators.operator import Operator


class Profile(Operator):
    """The map from λ, as (channel, atom), to images of (channel, y, x).

    The profile is ``heights @ λ`` plus the running sum of ``steps @ λ``, less that sum's mean. It
    is linear between its knots.

    Parameters
    ----------
    positions
        Where each pixel lies on the profile, in knots from 0. For lines it may be one row or
        column, which is broadcast.
    heights, steps
        Sparse matrices of (knot, atom), and of (knot − 1, atom).
    strengths
        The weight of each pixel's differences, in the plane's shape, for `gradient_bound`.
    """

    def __init__(
        self, positions: Array, heights: sparse.sparray, steps: sparse.sparray, strengths: Array
    ) -> None:
        self._positions = positions
        self._heights, self._steps = sparse.csr_array(heights), sparse.csr_array(steps)
        self._strengths = strengths
        self._knots = heights.shape[0]
        self._below = np.minimum(positions.astype(np.int32), self._knots - 2)
        self._beyond = (positions - self._below).astype(strengths.dtype)
        self._broadcast_axes = tuple(np.flatnonzero(np.less(positions.shape, strengths.shape)))

    def forward(self, image: Array) -> Array:
        """Return the pattern that some coefficients stand for."""
        climb = np.cumsum(np.pad(image @ self._steps.T, ((0, 0), (1, 0))), axis=1)
        profile = image @ self._heights.T + climb - climb.mean(axis=1, keepdims=True)
        values, slopes = (x.astype(self._beyond.dtype) for x in (profile, np.diff(profile)))
        pattern = values[:, self._below] + self._beyond * slopes[:, self._below]
        return np.broadcast_to(pattern, (len(image), *self._strengths.shape)).copy()

    def adjoint(self, dual: Array) -> Array:
        """Return an image's coefficients, by the steps of `forward` transposed, in reverse."""
        profile = np.array([self._gathered(channel) for channel in dual])
        centred = profile - profile.mean(axis=1, keepdims=True)
        return profile @ self._heights - np.cumsum(centred, axis=1)[:, :-1] @ self._steps

    def _gathered(self, plane: Array) -> Array:
        """Return each knot's share of a plane's values."""
        if self._broadcast_axes:
            plane = plane.sum(self._broadcast_axes, float, keepdims=True)
        below = self._below.ravel()
        whole = np.bincount(below, plane.ravel(), self._knots)
        passed_on = np.bincount(below, (plane * self._beyond).ravel(), self._knots)
        return whole - passed_on + np.roll(passed_on, 1)

    def back_projection(self, measurements: Array) -> Array:
        """Return the coefficients of no pattern at all, since an image is mostly its scene."""
        return np.zeros((len(measurements), self._heights.shape[1]))

    @property
    def gradient_bound(self) -> sparse.sparray:
        """The matrix itself, with the differences at their strengths."""
        squares = self._strengths**2
        if self._broadcast_axes:
            squares = squares.sum(self._broadcast_axes, float, keepdims=True)
        on_slopes = sum(
            self._products(self._positions[here], self._positions[there], squares[here])
            for here, there in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]))
        )
        slopes = self._heights[1:] - self._heights[:-1] + self._steps
        return slopes.T @ on_slopes @ slopes

    def _products(self, first: Array, second: Array, weights: Array) -> sparse.sparray:
        """Return the matrix of some weighted, squared differences, on the profile's slopes.

        A difference is the sum of the slopes between two positions, each times the length covered.
        """
        counts = weights > 0
        low, high = np.minimum(first, second)[counts], np.maximum(first, second)[counts]
        spans, start, weights = self._knots - 1, np.floor(low), weights[counts]
        low, high, start = low - start, high - start, start.astype(np.intp)
        reach = math.ceil(high.max(initial=0))
        covered = [(np.minimum(high, k + 1) - np.maximum(low, k)).clip(0) for k in range(reach)]
        products = sparse.csr_array((spans, spans))
        for near, far in itertools.combinations_with_replacement(range(reach), 2):
            sums = np.bincount(start + near, weights * covered[near] * covered[far], spans)
            lag = far - near
            band = sparse.diags_array(sums[: spans - lag], offsets=lag, shape=(spans, spans))
            products += band + band.T if lag else band
        return products
