"""Estimating the noise of an image from the image itself."""

from dataclasses import dataclass

import numpy as np

from napari_tv.core.types import Array


@dataclass(frozen=True)
class Noise:
    """White noise of one level."""

    level: float

    def __str__(self) -> str:
        return f"noise {self.level:.3g}"

    def draw(self, patches: Array) -> Array:
        """Return noise like that of the patches; the same at every call."""
        return np.random.default_rng(0).normal(0, self.level, size=tuple(patches.shape))


def estimate(patches: Array) -> Noise:
    """Return the noise of (patch, channel, *space), from the median finest detail."""
    detail = patches
    for axis in range(2, patches.ndim):
        if detail.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / np.sqrt(6)
    known = np.abs(detail[np.isfinite(detail)])
    return Noise(float(np.median(known)) / 0.6745 if detail is not patches and len(known) else 0.0)
