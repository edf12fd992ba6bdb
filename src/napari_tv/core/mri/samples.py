"""The samples of one slice of k-space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.mri import fourier
from napari_tv.core.mri.nufft import density_compensation


@dataclass
class Samples:
    """One slice, with all its frames.

    Attributes
    ----------
    values
        (frame, coil, *samples), zero where unmeasured.
    measured
        (frame, *samples).
    grid
        The shape of one frame's image.
    points
        (frame, *samples, axis), unless the samples lie on the grid.
    """

    values: Array
    measured: Array
    grid: Shape
    points: Array | None = None

    @property
    def listed(self) -> Array:
        """The measured values, as (coil, sample)."""
        return self.values.swapaxes(0, 1)[:, self.measured]

    @property
    def readout_axes(self) -> tuple[int, ...]:
        """The axes of the grid, from the end, along which lines are measured whole or not."""
        measured, axes = self.measured, range(-len(self.grid), 0)
        return tuple(
            axis for axis in axes if np.array_equal(measured.all(axis), measured.any(axis))
        )

    @property
    def points_by_frame(self) -> list[Array]:
        """The points of the measured samples, as (sample, axis) for each frame."""
        assert self.points is not None
        return [points[where] for points, where in zip(self.points, self.measured, strict=True)]

    @cached_property
    def density(self) -> Array:
        """The share of a cell of its frame's grid that each measured sample stands for."""
        if self.points is None:
            return np.ones(np.count_nonzero(self.measured), self.values.real.dtype)
        by_frame = [
            density_compensation(points, self.grid)
            for points in self.points_by_frame
            if len(points)
        ]
        return np.concatenate(by_frame).astype(self.values.real.dtype)

    def distance(self) -> Array:
        """Return each measured sample's distance from the centre; an edge's middle is at 1."""
        if self.points is None:
            return np.broadcast_to(fourier.radius(self.grid), self.measured.shape)[self.measured]
        return np.linalg.norm(2 * self.points[self.measured] / self.grid, axis=-1)


def is_centred_on_corner(kspace: Array) -> bool:
    """Whether (coil, *space) has most of its energy where a plain FFT puts it."""
    energy = np.sum(np.abs(kspace / (np.abs(kspace).max() or 1)) ** 2, axis=0)
    box = fourier.middle(energy.shape, [max(1, n // 4) for n in energy.shape])
    corner = np.fft.fftshift(energy)[box].sum()
    centre = energy[box].sum()
    return bool(min(energy.shape) >= 8 and corner > max(10 * centre, energy.sum() / 2))
