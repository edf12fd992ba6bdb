"""The automatic weights for MRI, and the check of what a reconstruction leaves unexplained."""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.checks import Weighting
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.samples import Samples
from napari_tv.core.regularisers.model import Model

_SLICES = 5
_DECAY = 2.5  # anatomy's energy falls about as this power of the frequency
# For partial Fourier: the phase weight, and a factor on the others, which have less to fill in.
IN_PHASE, PARTIAL_SMOOTHING = 0.2, 0.4
_MAPS_ERROR = 0.04  # of the signal, which sound sensitivities may leave unexplained


class Quality(NamedTuple):
    """What the automatic weights rest on.

    Attributes
    ----------
    noise, signal
        The noise of a real or imaginary part, and the image's rms.
    rate
        The share of k-space that is measured.
    samples
        Their number per pixel. It is above the rate where they crowd, as along spokes.
    """

    noise: float
    signal: float
    rate: float
    samples: float

    @classmethod
    def of(cls, samples: Samples) -> "Quality":
        """Measure it in a slice that is not empty."""
        values, density = samples.listed, samples.density
        cells = len(samples.values) * math.prod(samples.grid)
        signal = math.sqrt(np.sum(np.abs(values).astype(float) ** 2, axis=0) @ density / cells)
        noise = max(_noise(values, samples.distance()), 1e-4 * signal)
        return cls(noise, signal, float(density.sum(dtype=float)) / cells, len(density) / cells)

    @property
    def strength(self) -> float:
        """The noise that the weights answer to, by a rule fitted for rates of 0.1 to 1."""
        if not self.signal:
            return 0.0
        return self.noise * min(1.0, 2.7 * math.sqrt(self.rate * self.noise / self.signal))

    @property
    def strength_in_time(self) -> float:
        """The same for frames that are solved together.

        It follows the noise of the gridded samples. It is below the best for SNR where the rate is
        low, since few samples then hold up a brief change against the weights.
        """
        return 0.625 * self.noise * math.sqrt(self.samples) * self.rate**0.25


class Weights(NamedTuple):
    """Those of the model, of the wavelets and of time."""

    space: float
    wavelet: float
    time: float


def assess(scan: KSpace) -> Quality:
    """Look at a few slices."""
    indices = np.unique(np.linspace(0, scan.slices - 1, _SLICES).round().astype(int))
    found = [Quality.of(x) for x in map(scan.samples, indices) if x.values.any()]
    return Quality(*np.median(found or [Quality(0.0, 0.0, 1.0, 1.0)], axis=0).tolist())


def weights(
    scan: KSpace,
    model: Model,
    weighting: Weighting,
    wavelet: float | None,
    time: float | None,
) -> tuple[Weights, list[findings.Finding]]:
    """Return numbers for those of the `Weights` that are given as None, and the noise found."""
    if not model.regularises:
        return Weights(0.0, 0.0, 0.0), []
    (weight, smoothing, level), found = weighting, []
    moving = scan.frames > 1 and time != 0
    if weight is None:
        quality = assess(scan)
        quality = quality if level is None else quality._replace(noise=level)
        strength = quality.strength_in_time if moving else quality.strength
        weight = smoothing * model.weight_per_sigma * strength
        found.append(findings.NOISE(level=quality.noise))
    strength = weight / model.weight_per_sigma
    if wavelet is None:
        wavelet = 0.35 * strength if model.wants_wavelets and not moving else 0.0
    if time is None:
        time = 2.8 * strength
    return Weights(weight, wavelet, time if moving else 0.0), found


def is_partial_fourier(scan: KSpace) -> bool:
    """Whether one side of Cartesian k-space is missing along some axis."""
    samples = scan.axes_named("K")
    for axis in scan.in_mask(samples):
        others = tuple(a for a in range(scan.mask.ndim) if a != axis)
        steps = np.flatnonzero(scan.mask.any(axis=others)) - scan.mask.shape[axis] // 2
        short, long = sorted((-steps.min(initial=0), steps.max(initial=0) + 1))
        # Randomly drawn lines can end early too, but then there are few near the other end.
        unpaired = np.count_nonzero(np.abs(steps) > short)
        if 4 <= short <= 0.8 * long and unpaired >= max(4, (long - short) / 5):
            return True
    return False


def excess(samples: Samples, misfit: Array, used: Weights) -> float:
    """Return the misfit over the noise, or 0 if noise, weights and rough maps can explain it."""
    quality, density = Quality.of(samples), samples.density
    cells, coils = len(samples.values) * math.prod(samples.grid), samples.values.shape[1]
    energy = misfit[samples.measured].astype(float) ** 2
    found = float(energy @ density) / cells
    # Sharp edges pass for noise in the samples, but not in the typical misfit.
    noise = 2 * quality.rate * min(coils * quality.noise**2, float(np.median(energy)))
    # A real trajectory is never quite the nominal one, which leaves about as much again.
    allowed = (
        (2 if samples.points is None else 4) * noise
        + (2 * sum(used)) ** 2
        + (_MAPS_ERROR * quality.signal) ** 2
    )
    return math.sqrt(found / noise) if found > allowed and noise else 0.0


def _noise(values: Array, distance: Array) -> float:
    """Return the noise in the outermost of (coil, sample), by the larger of two estimates.

    One is what is left once the anatomy's decay is carried on, which is too little if that decays
    faster. The other is the quietest mix of the coils, which is too little if they share noise.
    """
    low, high, edge = np.quantile(distance, (0.4, 0.7, 0.9), method="nearest")
    shells = (distance >= low) & (distance <= high), distance >= edge
    middle, rim = (values[:, shell].astype(complex) for shell in shells)
    inner, outer = (np.median(np.abs(x) ** 2) / (2 * math.log(2)) for x in (middle, rim))
    near, far = (float(np.median(distance[shell])) for shell in shells)
    fall = (near / far) ** _DECAY if near < far else 0.0
    quietest = np.linalg.eigvalsh(rim @ rim.conj().T)[0] / (2 * rim.shape[1]) if len(rim) > 1 else 0
    left = (outer - fall * inner) / (1 - fall)
    return math.sqrt(np.clip(max(left, quietest), outer / 4, outer))
