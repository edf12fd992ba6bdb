"""New measurements, with noise like that which was found in the real ones."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from napari_tv.core.arrays.frames import Frame
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.coils import Encoding
from napari_tv.core.selection.highlights import with_highlights
from napari_tv.core.selection.noise import Noise, is_blank


class Photons(NamedTuple):
    """The pixel value of one photon, and that of none."""

    gain: float
    offset: float


class SimulatedDetector:
    """Gives a frame's measurements an image's noise, which may vary and be correlated.

    With `photons` the measurements count from their offset, and else from the frame's. Without,
    they get no noise where the frame has none, as in padding. A `noise_map` is a factor on it.
    """

    def __init__(
        self,
        noise: Noise,
        frame: Frame,
        photons: Photons | None = None,
        noise_map: Array | None = None,
    ) -> None:
        self._noise_map = noise_map
        offsets = [photons.offset] * len(frame.values) if photons else frame.offset.ravel()
        pairs = zip(noise.of_channels(len(frame.values)), offsets, strict=True)
        self._channels = [channel.rescaled(offset, frame.scale) for channel, offset in pairs]
        if not photons and noise_map is None:
            self._channels = list(map(with_highlights, self._channels, frame.values))
        self._photon = photons.gain / frame.scale if photons else 0.0
        self._blank: Array | None = None
        if not photons and (blank := is_blank(frame.values)).any():
            self._blank = blank

    def with_noise(self, mean: Array, random: Generator) -> Array:
        """Return measurements around a mean of (channel, *space)."""
        noise = np.empty_like(mean)
        for index, channel in enumerate(self._channels):
            noise[index] = channel.drawn(mean[index], random, self._photon)
        if self._noise_map is not None:
            noise *= self._noise_map
        if self._blank is not None:
            noise[self._blank] = 0
        noisy = np.add(noise, mean, out=noise)
        return np.maximum(noisy, 0, out=noisy) if self._photon else noisy


class SimulatedCoils:
    """Gives a slice's samples complex noise, with some `covariance` between the coils."""

    def __init__(self, covariance: Array, samples: Samples, operator: Encoding) -> None:
        variances, vectors = np.linalg.eigh(covariance)
        self._mixing = (vectors * np.sqrt(variances.clip(0))).astype(operator.dtype)
        self._measured = samples.measured
        self._operator = operator

    def with_noise(self, mean: Array, random: Generator) -> Array:
        """Return samples around a mean, in the order in which the operator lists them."""
        measured, coils = self._measured, len(self._mixing)
        shape = (2, coils, np.count_nonzero(measured))
        real, imaginary = random.standard_normal(shape, np.float32)
        noise = np.zeros((len(measured), coils, *measured.shape[1:]), self._mixing.dtype)
        noise.swapaxes(0, 1)[:, measured] = self._mixing @ (real + 1j * imaginary)
        return mean + self._operator.listed(Samples(noise, measured, self._operator.space))
