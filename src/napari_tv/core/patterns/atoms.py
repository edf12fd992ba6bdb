"""A profile across some lines as a sum of simple shapes: bumps, steps and slopes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from napari_tv.core.arrays.types import Array


class Atoms(NamedTuple):
    """The shapes whose sum is a profile, each at its expected size. `Profile` takes them.

    Attributes
    ----------
    heights, steps
        Sparse matrices of (knot, atom) and (knot − 1, atom).
    is_fault
        False for those that stand for the scene, and are not to be removed.
    """

    heights: sparse.sparray
    steps: sparse.sparray
    is_fault: Array

    @classmethod
    def of(
        cls, offsets: list[sparse.sparray], jumps: sparse.sparray, scene: list[sparse.sparray]
    ) -> "Atoms":
        """Join the columns of some faults' heights and steps, and those of the scene's steps."""
        heights, steps = sparse.hstack(offsets), sparse.hstack([jumps, *scene])
        (knots, in_heights), in_steps = heights.shape, steps.shape[1]
        return cls(
            sparse.hstack([heights, sparse.csr_array((knots, in_steps))]).tocsr(),
            sparse.hstack([sparse.csr_array((knots - 1, in_heights)), steps]).tocsr(),
            np.arange(in_heights + in_steps) < in_heights + jumps.shape[1],
        )

    @property
    def slopes(self) -> sparse.sparray:
        """The steps that each atom makes between the knots."""
        return self.heights[1:] - self.heights[:-1] + self.steps

    def estimate(self, steps: Array, errors: Array, knots_per_line: int = 1) -> Array:
        """Return the likeliest coefficients, given the knots' steps and the lines' errors."""
        slopes = self.slopes
        variances = np.repeat(errors**2 / knots_per_line, knots_per_line)
        covariance = slopes @ slopes.T + sparse.diags_array(variances)
        return spsolve(covariance.tocsc(), steps.T, "NATURAL").T @ slopes

    def profile(self, coefficients: Array) -> Array:
        """Return the profile of the faults alone."""
        faults = coefficients * self.is_fault
        climb = np.cumsum([0, *(self.steps @ faults)])
        return self.heights @ faults + climb - climb.mean()


def spikes(sizes: Array) -> sparse.sparray:
    """Return a column for each size that is not 0, with that size in its own row."""
    return sparse.diags_array(sizes).tocsc()[:, np.flatnonzero(sizes)]


def bumps(sizes: Array, width: float) -> sparse.sparray:
    """Return a column for each row, with a Gaussian of some width there that sums to its size."""
    reach = math.ceil(3 * width)
    bump = np.exp(-((np.arange(-reach, reach + 1) / (width or 1)) ** 2) / 2)
    return _at_every_row(bump / bump.sum(), len(sizes)) * sizes


def triangles(sizes: Array, width: int) -> sparse.sparray:
    """Return overlapping triangles that reach a width each way. Their sum has about those sizes."""
    stride = math.ceil(width / 2)
    triangle = np.bartlett(2 * width + 1)[1:-1] * math.sqrt(1.5 * stride / width)
    return _at_every_row(triangle, len(sizes))[:, ::stride] * sizes[::stride]


def _at_every_row(shape: Array, count: int) -> sparse.sparray:
    """Return a square matrix whose columns each hold a shape around the diagonal."""
    reach = min(len(shape) // 2, count - 1)
    middle = shape[len(shape) // 2 - reach : len(shape) // 2 + reach + 1]
    return sparse.diags_array(
        middle, offsets=range(-reach, reach + 1), shape=(count, count)
    ).tocsc()
