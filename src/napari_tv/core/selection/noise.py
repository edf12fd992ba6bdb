"""A model of noise: its variance at each signal, and its correlation between pixels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.findings import Finding
from napari_tv.core.selection.correlation import WHITE, Correlation
from napari_tv.core.selection.variance import Fit, Variance

# A probe must be independent of the image's noise, which people simulate with seeds like 0.
_SEED = 0x9E3779B97F4A7C15
_PIECE = 2**14  # samples
_SKEW = 0.75  # set by hand: 1 suits a continuous distribution, and whole photons call for less


class ChannelNoise(NamedTuple):
    """One channel's noise.

    Attributes
    ----------
    typical
        The mean of `variance` over the image.
    measured, flat_share
        How many neighbourhoods were measured, and the share of them that looked like noise alone.
    """

    typical: float
    variance: Variance
    correlation: Correlation = WHITE
    measured: float = math.inf
    flat_share: float = 1.0

    @classmethod
    def white(cls, level: float) -> "ChannelNoise":
        """Return noise of one standard deviation everywhere."""
        return cls(level**2, Variance.constant(level**2))

    @classmethod
    def of(cls, fit: Fit, means: Array, unit: float) -> "ChannelNoise":
        """Return the noise that was fitted to neighbourhoods, whose energies were over `unit`."""
        variance = fit.variance.times(unit)
        signals = means.clip(variance.knots[0], variance.knots[-1])
        typical = float(variance(signals).mean())
        return cls(typical, variance, WHITE, len(means), fit.flat_share)

    def around(self, values: Array, signal: Array) -> tuple[Array, Array]:
        """Return the standard deviation at a signal, and Stein's kernel over the variance.

        For Gaussian noise the kernel is the variance. Noise that grows with the signal is skewed,
        and its kernel follows the variance's tangent to the sample's own value. So a stray photon
        counts as the noisy sample that it is, and is not left standing as a speck.
        """
        variance, slope = self.variance.tangent(signal)
        skew = slope * (values - signal) / np.maximum(variance, 1e-300)
        return np.sqrt(variance), 1 + _SKEW * skew.clip(-30, 30)

    def deviation(self, signal: Array) -> Array:
        """Return the standard deviation at each of some signals, of which there may be many."""
        return _in_pieces(lambda piece: np.sqrt(self.variance.of_image(piece)), signal)

    def drawn(self, signal: Array, random: Generator, photon: float = 0.0) -> Array:
        """Return new noise for a signal. With a `photon`'s value, it is skewed as counts are."""

        def independent(piece: Array) -> Array:
            variance = self.variance.of_image(piece)
            if not photon:
                return random.standard_normal(piece.shape, np.float32) * np.sqrt(variance)
            counts = variance / photon**2
            return photon * (random.poisson(counts) - counts)

        noise = np.atleast_2d(_in_pieces(independent, signal))
        return _correlated(noise, self.correlation).reshape(signal.shape)

    def rescaled(self, offset: float, scale: float) -> "ChannelNoise":
        """Return this noise for values that have an `offset` taken off, and are over a `scale`."""
        knots, values = self.variance
        variance = Variance((knots - offset) / scale, values / scale**2)
        return self._replace(typical=self.typical / scale**2, variance=variance)

    def error_of_mean(self, signal: Array) -> float:
        """Return the standard error of a mean over some pixels, which count as one square."""
        in_a_square = self.correlation.in_blocks(math.sqrt(signal.size))
        return math.sqrt(max(in_a_square, 0) * float(self.variance(signal).mean()) / signal.size)

    def findings(self) -> Iterator[Finding]:
        """Yield how the noise differs from white noise of one level, and why it may be far off.

        The limits at which each is worth reporting are set by hand.
        """
        variances = self.variance.values  # from dark to bright
        ratio = float(variances.max() / variances.min()) if variances.min() else 1.0
        brighter_half = variances[len(variances) // 2 :]
        if min(brighter_half) > 1.5 * variances[0]:
            yield findings.PHOTON_NOISE(variance_ratio=ratio)
        elif ratio > 2:
            yield findings.UNEVEN_NOISE(variance_ratio=ratio)
        if self.correlation.neighbours > 0.1:
            yield findings.CORRELATED_NOISE(neighbours=self.correlation.neighbours)
        if self.measured < 16 or self.flat_share < 0.02:
            reason = "is too small" if self.measured < 16 else "has hardly any flat area"
            yield findings.UNSURE_NOISE(
                reason=f"the image {reason}", blocks=self.measured, flat_share=self.flat_share
            )


SILENT = ChannelNoise.white(0.0)


@dataclass(frozen=True)
class Noise:
    """The noise of each channel."""

    channels: tuple[ChannelNoise, ...]

    @classmethod
    def white(cls, level: float, channels: int = 1) -> "Noise":
        """Return noise of one standard deviation everywhere."""
        return cls((ChannelNoise.white(level),) * channels)

    @property
    def level(self) -> float:
        """The typical standard deviation."""
        return math.sqrt(np.mean([channel.typical for channel in self.channels]))

    @property
    def strongest(self) -> ChannelNoise:
        """The channel with the most noise."""
        return max(self.channels, key=lambda channel: channel.typical)

    def corrected(self, level: float, correlation: Correlation) -> "Noise":
        """Return noise of a new level and correlation, which varies with the signal as before."""
        if not self.level:
            return Noise.white(1.0, len(self.channels)).corrected(level, correlation)
        factor = (level / self.level) ** 2
        channels = tuple(
            ChannelNoise(
                typical=factor * channel.typical,
                variance=channel.variance.times(factor),
                correlation=correlation,
                measured=channel.measured,
            )
            for channel in self.channels
        )
        return Noise(channels)

    def at_level(self, level: float | None) -> "Noise":
        """Return noise of this kind at another typical level, if one is given."""
        return self if level is None else self.corrected(level, self.strongest.correlation)

    def of_channels(self, count: int) -> tuple[ChannelNoise, ...]:
        """Return the noise of each of so many channels, also if one was measured for all."""
        return self.channels if len(self.channels) == count else (self.strongest,) * count

    def findings(self) -> list[Finding]:
        """Return the finding of the noise level, and those on the `strongest` channel."""
        if not self.level:
            return [findings.NO_NOISE(level=0.0)]
        return [findings.NOISE(level=self.level), *self.strongest.findings()]

    def probe(self, patches: Array) -> tuple[Array, Array]:
        """Return the random probe with which Monte Carlo SURE perturbs some patches, and a partner.

        The patches are (patch, channel, *space). The probe is like their noise, over `level`. The
        partner is what a solver's response is multiplied by: its product with the probe averages
        Stein's kernel, for which see `ChannelNoise.around`.
        """
        probe, partner = np.empty((2, *patches.shape), np.float32)
        for index, channel in enumerate(self.channels):
            values = patches[:, index]
            signal = ndimage.uniform_filter(values, 5, axes=range(1, values.ndim)[-2:])
            deviation, kernel_over_variance = channel.around(values, signal)
            unit_noise = _correlated(white(patches.shape)[:, index], channel.correlation)
            probe[:, index] = unit_noise * deviation / self.level * ~is_blank(values)
            partner[:, index] = probe[:, index] * kernel_over_variance
        return probe, partner


@lru_cache(maxsize=2)
def white(shape: Shape) -> Array:
    """Return random signs, always the same. Do not write into them."""
    return np.random.default_rng(_SEED).choice(np.array([-1, 1], np.float32), shape)


def _in_pieces(function: Callable[[Array], Array], values: Array) -> Array:
    """Apply a pointwise function to a few values at a time, so that its temporaries stay small."""
    out = np.empty(values.shape, np.result_type(values, np.float32))
    flat_out, flat = out.reshape(-1), values.reshape(-1)
    for start in range(0, flat.size, _PIECE):
        flat_out[start : start + _PIECE] = function(flat[start : start + _PIECE])
    return out


def _correlated(white_noise: Array, correlation: Correlation) -> Array:
    """Return white noise after a filter that gives it a correlation in its last two axes."""
    if correlation.neighbours < 1e-3:
        return white_noise
    height, width = white_noise.shape[-2:]
    gain = np.sqrt(correlation.spectrum(fft.fftfreq(height), fft.rfftfreq(width)))
    return fft.irfft2(fft.rfft2(white_noise) * gain.astype(np.float32), (height, width))


def is_blank(values: Array) -> Array:
    """Return a mask of the runs of 16 equal samples: background or saturation, without noise."""
    blank = np.zeros(values.shape, bool)
    same = values[..., 1:] == values[..., :-1]
    if same.size and same.mean() > 0.02:
        blank[..., 1:] = ndimage.maximum_filter1d(ndimage.minimum_filter1d(same, 15), 15)
    return blank
