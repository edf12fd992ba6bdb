"""The automatic weights for MRI, and the check of what a reconstruction leaves unexplained."""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core.mri.scan import Samples, Scan
from napari_tv.core.regularisers.model import Model
from napari_tv.core.types import Array, Shape

_SLICES = 5
_DECAY = 2.5  # anatomy's energy falls about as this power of the frequency
_MAPS_ERROR = 0.04  # of the signal, which sound sensitivities may leave unexplained


class Quality(NamedTuple):
    """The noise of a real or imaginary part, the image's rms, and the share that is measured."""

    noise: float
    signal: float
    rate: float

    @classmethod
    def of(cls, samples: Samples, space: Shape) -> "Quality":
        """Measure it in a slice that is not empty."""
        energy, density = np.abs(samples.listed).astype(float) ** 2, samples.density(space)
        cells = len(samples.values) * math.prod(space)
        signal = math.sqrt(energy.sum(axis=0) @ density / cells)
        noise = max(_noise(energy, samples.distance(space)), 1e-4 * signal)
        return cls(noise, signal, float(density.sum(dtype=float)) / cells)

    @property
    def strength(self) -> float:
        """The noise that the weights answer to, by a rule fitted for rates of 0.1 to 1."""
        if not self.signal:
            return 0.0
        return self.noise * min(1.0, 2.7 * math.sqrt(self.rate * self.noise / self.signal))


class Weights(NamedTuple):
    """Those of the model, of the wavelets and of time."""

    space: float
    wavelet: float
    time: float


def assess(scan: Scan) -> Quality:
    """Look at a few slices."""
    indices = np.unique(np.linspace(0, scan.count - 1, _SLICES).round().astype(int))
    found = [Quality.of(x, scan.space) for x in map(scan.samples, indices) if x.values.any()]
    return Quality(*np.median(found or [Quality(0.0, 0.0, 1.0)], axis=0).tolist())


def weights(
    scan: Scan, model: Model, given: tuple[float | None, ...], smoothing: float, level: float | None
) -> tuple[Weights, str | None]:
    """Return numbers for those of the `Weights` that are given as None, and a line on the noise."""
    if model.name == "zero_filled":
        return Weights(0.0, 0.0, 0.0), None
    (weight, wavelet, time), noise, moving = given, None, scan.frames > 1
    if weight is None:
        quality = assess(scan)
        quality = quality if level is None else quality._replace(noise=level)
        weight, noise = (
            smoothing * model.weight_per_sigma * quality.strength,
            f"noise {quality.noise:.3g}",
        )
    strength = weight / model.weight_per_sigma
    if wavelet is None:  # the paper's TGV has none
        wavelet = 0.35 * strength * (model.name != "tgv" and not moving)
    return Weights(weight, wavelet, (2 * strength if time is None else time) * moving), noise


def excess(samples: Samples, space: Shape, misfit: Array, used: Weights) -> float:
    """Return the misfit over the noise, or 0 if noise, weights and rough maps can explain it."""
    quality, density = Quality.of(samples, space), samples.density(space)
    cells, coils = len(samples.values) * math.prod(space), samples.values.shape[1]
    energy = misfit[samples.measured].astype(float) ** 2
    found = float(energy @ density) / cells
    # Sharp edges pass for noise in the samples, but not in the typical misfit.
    noise = 2 * quality.rate * min(coils * quality.noise**2, float(np.median(energy)))
    allowed = 2 * noise + (2 * sum(used)) ** 2 + (_MAPS_ERROR * quality.signal) ** 2
    return math.sqrt(found / noise) if found > allowed and noise else 0.0


def _noise(energy: Array, distance: Array) -> float:
    """Return what is left of the outermost samples once the anatomy's decay is carried on."""
    low, high, edge = np.quantile(distance, (0.4, 0.7, 0.9), method="nearest")
    shells = (distance >= low) & (distance <= high), distance >= edge
    inner, outer = (np.median(energy[:, shell]) / (2 * math.log(2)) for shell in shells)
    near, far = (float(np.median(distance[shell])) for shell in shells)
    fall = (near / far) ** _DECAY if near < far else 0.0
    return math.sqrt(np.clip((outer - fall * inner) / (1 - fall), outer / 4, outer))
