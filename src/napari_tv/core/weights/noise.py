"""A model of noise: its level, its growth with the signal, and its correlation between pixels."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tv.core.types import Array, Shape

# A probe must be independent of the image's noise, which people simulate with seeds like 0.
_SEED = 0x9E3779B97F4A7C15


class Grain(NamedTuple):
    """Correlation within a plane: a `share` of the variance is blurred white noise.

    The blur's taps along each axis are (far, near, 1, near, far). Interpolation, which is what
    correlates the noise of many cameras, makes `far` negative.
    """

    share: float = 0.0
    near: float = 0.0
    far: float = 0.0

    @property
    def kernel(self) -> Array:
        """The blur along one axis, which keeps the variance."""
        taps = np.array([self.far, self.near, 1, self.near, self.far])
        return taps / np.linalg.norm(taps)

    @property
    def correlation(self) -> float:
        """That between neighbours."""
        return self.share * float(self.kernel[1:] @ self.kernel[:-1])

    def spectrum(self, frequencies: list[Array]) -> Array:
        """Return the power at frequencies in cycles per pixel; that of white noise is 1."""
        waves = (
            np.cos(2 * np.pi * np.multiply.outer(f, np.arange(-2, 3))) for f in frequencies[-2:]
        )
        return np.asarray(
            1 - self.share + self.share * math.prod((w @ self.kernel) ** 2 for w in waves)
        )


class Channel(NamedTuple):
    """One channel's noise. Its variance is `variance` at `mean`, and grows by `gain` per unit."""

    variance: float
    mean: float = 0.0
    gain: float = 0.0
    grain: Grain = Grain()

    def at(self, signal: Array) -> Array:
        """Return the variance at a signal."""
        return np.maximum(self.variance + self.gain * (signal - self.mean), 0.02 * self.variance)


@dataclass(frozen=True)
class Noise:
    """The noise of each channel."""

    channels: tuple[Channel, ...]

    @classmethod
    def white(cls, level: float, channels: int = 1) -> "Noise":
        """Return noise of one standard deviation everywhere."""
        return cls((Channel(level**2),) * channels)

    @property
    def level(self) -> float:
        """The typical standard deviation."""
        return math.sqrt(np.mean([channel.variance for channel in self.channels]))

    def __str__(self) -> str:
        if not self.level:
            return "no noise"
        strongest = max(self.channels)
        words = [f"noise {self.level:.3g}"]
        if strongest.gain:
            words.append("growing with the signal")
        if strongest.grain.share:
            words.append(f"correlated {strongest.grain.correlation:.1f} between neighbours")
        return ", ".join(words)

    def draw(self, patches: Array) -> Array:
        """Return noise like that of (patch, channel, *space) over `level`, always the same."""
        probe, other = white(patches.shape).copy()
        plane = range(max(1, patches.ndim - 3), patches.ndim - 1)
        for c, channel in enumerate(self.channels):
            values, grain = patches[:, c], channel.grain
            if grain.share:
                blurred = other[:, c]
                for axis in plane:
                    blurred = ndimage.correlate1d(blurred, grain.kernel, axis, mode="wrap")
                probe[:, c] = (
                    math.sqrt(1 - grain.share) * probe[:, c] + math.sqrt(grain.share) * blurred
                )
            signal = ndimage.uniform_filter1d(values, 5) if channel.gain else np.array(channel.mean)
            probe[:, c] *= np.sqrt(channel.at(signal)) / self.level * ~_is_blank(values)
        return probe


@lru_cache(maxsize=2)
def white(shape: Shape) -> Array:
    """Return two arrays of unit noise, always the same. Do not write into them."""
    return np.random.default_rng(_SEED).standard_normal((2, *shape), np.float32)


def _is_blank(values: Array) -> Array:
    """Return the runs of 16 equal samples: background or saturation, without noise."""
    blank = np.zeros(values.shape, bool)
    same = values[..., 1:] == values[..., :-1]
    if same.mean() > 0.02 if same.size else False:
        blank[..., 1:] = ndimage.maximum_filter1d(ndimage.minimum_filter1d(same, 15), 15)
    return blank
