"""The automatic weights for MRI, and the check of what a reconstruction leaves unexplained."""

import math
from typing import NamedTuple

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.mri.samples import Samples
from napari_tv.core.regularisers.model import Model

# The rules for the weights are empirical, and no script in this repository fits their factors.
_STRENGTH_FACTOR = 2.7  # fitted for sampling rates of 0.1 to 1
_SERIES_STRENGTH_FACTOR = 0.625
_WAVELET_FACTOR = 0.35  # the wavelets' weight over the strength
_TIME_FACTOR = 2.8  # the time weight over the strength
# For partial Fourier: the phase weight, and a factor on the others, which have less to fill in.
IN_PHASE = 0.2
PARTIAL_SMOOTHING = 0.4

# These constants, and the limits in the functions, are set by hand.
_SLICES = 5  # that are looked at
_DECAY = 2.5  # anatomy's energy falls about as this power of the frequency
_MAPS_ERROR = 0.04  # of the signal, which sound sensitivities may leave unexplained


class Quality(NamedTuple):
    """A scan's noise, signal and sampling, on which the automatic weights rest.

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
        """Measure the noise, the signal and the sampling of a slice that is not empty."""
        values = samples.listed
        density = samples.density
        cells = len(samples.values) * math.prod(samples.grid)  # of k-space, in all frames
        energy = np.sum(np.abs(values).astype(float) ** 2, axis=0)
        signal = math.sqrt(energy @ density / cells)
        noise = max(_noise_level(values, samples.distance()), 1e-4 * signal)
        rate = float(density.sum(dtype=float)) / cells
        return cls(noise, signal, rate, samples=len(density) / cells)

    @property
    def strength(self) -> float:
        """The noise level to which the weights are in proportion, for frames solved one by one.

        It is the scan's noise, lessened where the SNR is high or the sampling rate low.
        """
        if not self.signal:
            return 0.0
        factor = _STRENGTH_FACTOR * math.sqrt(self.rate * self.noise / self.signal)
        return self.noise * min(1.0, factor)

    @property
    def strength_in_time(self) -> float:
        """The noise level to which the weights are in proportion, for frames solved together.

        It follows the noise of the gridded samples. It is below the best for SNR where the rate is
        low, since few samples then hold up a brief change against the weights.
        """
        return _SERIES_STRENGTH_FACTOR * self.noise * math.sqrt(self.samples) * self.rate**0.25


class Weights(NamedTuple):
    """The weights of the spatial regulariser, of the wavelets' ℓ1 norm, and of TV along time."""

    space: float
    wavelet: float
    time: float


def assess(scan: KSpace) -> Quality:
    """Return the median noise, signal and sampling of a few slices, spread over a scan."""
    indices = np.unique(np.linspace(0, scan.slices - 1, _SLICES).round().astype(int))
    slices = map(scan.samples, indices)
    qualities = [Quality.of(samples) for samples in slices if samples.values.any()]
    if not qualities:
        return Quality(noise=0.0, signal=0.0, rate=1.0, samples=1.0)
    return Quality(*np.median(qualities, axis=0).tolist())


def weights(
    scan: KSpace,
    model: Model,
    *,
    weight: float | None,
    wavelet: float | None,
    time: float | None,
    smoothing: float,
    noise_level: float | None,
) -> tuple[Weights, list[findings.Finding]]:
    """Choose the weights that are given as None. Return all three, and any finding on the noise.

    The spatial weight is `smoothing` times what follows from the scan, at its own noise level
    unless one is given. The other two are in proportion to it.
    """
    if not model.regularises:
        return Weights(0.0, 0.0, 0.0), []
    couples_frames = scan.frames > 1 and time != 0
    noise_findings = []
    if weight is None:
        quality = assess(scan)
        if noise_level is not None:
            quality = quality._replace(noise=noise_level)
        strength = quality.strength_in_time if couples_frames else quality.strength
        weight = smoothing * model.weight_per_sigma * strength
        noise_findings.append(findings.NOISE(level=quality.noise))
    strength = weight / model.weight_per_sigma
    if wavelet is None:
        uses_wavelets = model.wants_wavelets and not couples_frames
        wavelet = _WAVELET_FACTOR * strength if uses_wavelets else 0.0
    if time is None:
        time = _TIME_FACTOR * strength
    return Weights(weight, wavelet, time if couples_frames else 0.0), noise_findings


def is_partial_fourier(scan: KSpace) -> bool:
    """Whether one side of Cartesian k-space is missing along some axis."""
    for axis in scan.in_mask(scan.axes_named("K")):
        other_axes = tuple(other for other in range(scan.mask.ndim) if other != axis)
        # The measured lines, counted from the centre, and how far they reach on either side.
        lines = np.flatnonzero(scan.mask.any(axis=other_axes)) - scan.mask.shape[axis] // 2
        short, long = sorted((-lines.min(initial=0), lines.max(initial=0) + 1))
        # Randomly drawn lines can end early too, but then there are few near the other end.
        unpaired = np.count_nonzero(np.abs(lines) > short)
        if 4 <= short <= 0.8 * long and unpaired >= max(4, (long - short) / 5):
            return True
    return False


def excess(samples: Samples, misfit: Array, used: Weights) -> float:
    """Return the misfit over the noise, or 0 if noise, weights and rough maps can explain it."""
    quality = Quality.of(samples)
    cells = len(samples.values) * math.prod(samples.grid)
    coils = samples.values.shape[1]
    squared_misfit = misfit[samples.measured].astype(float) ** 2
    misfit_energy = float(squared_misfit @ samples.density) / cells
    # Sharp edges pass for noise in the samples, but not in the typical misfit.
    variance = min(coils * quality.noise**2, float(np.median(squared_misfit)))
    noise_energy = 2 * quality.rate * variance
    # A real trajectory is never quite the nominal one, which leaves about as much again.
    noise_margin = 2 if samples.points is None else 4
    allowed_energy = (
        noise_margin * noise_energy + (2 * sum(used)) ** 2 + (_MAPS_ERROR * quality.signal) ** 2
    )
    if misfit_energy > allowed_energy and noise_energy:
        return math.sqrt(misfit_energy / noise_energy)
    return 0.0


def noise_covariance(samples: Samples, level: float) -> Array:
    """Return the covariance between the coils of the noise's real part, which has some `level`.

    How the coils share it is read from the outermost samples, which hold the least anatomy.
    """
    distance = samples.distance()
    rim = samples.listed[:, distance >= np.quantile(distance, 0.9)].astype(complex)
    covariance = rim @ rim.conj().T
    power = covariance.diagonal().real.mean()
    return level**2 * (covariance / power if power else np.eye(len(rim)))


def _noise_level(values: Array, distance: Array) -> float:
    """Return the noise in the outermost of (coil, sample), by the larger of two estimates.

    One is what is left once the anatomy's decay is carried on, which is too little if that decays
    faster. The other is the quietest mix of the coils, which is too little if they share noise.
    `distance` is each sample's from the centre of k-space.
    """
    low, high, edge = np.quantile(distance, (0.4, 0.7, 0.9), method="nearest")
    in_middle = (distance >= low) & (distance <= high)
    in_rim = distance >= edge
    rim = values[:, in_rim].astype(complex)
    rim_variance = _robust_variance(rim)
    middle_variance = _robust_variance(values[:, in_middle].astype(complex))

    middle_radius = float(np.median(distance[in_middle]))
    rim_radius = float(np.median(distance[in_rim]))
    decay = (middle_radius / rim_radius) ** _DECAY if middle_radius < rim_radius else 0.0
    without_anatomy = (rim_variance - decay * middle_variance) / (1 - decay)

    quietest_mix = 0.0
    if len(rim) > 1:
        quietest_mix = np.linalg.eigvalsh(rim @ rim.conj().T)[0] / (2 * rim.shape[1])
    return math.sqrt(np.clip(max(without_anatomy, quietest_mix), rim_variance / 4, rim_variance))


def _robust_variance(values: Array) -> float:
    """Return the variance σ² of complex noise's real part; the median of |z|² is 2 ln 2 · σ²."""
    return np.median(np.abs(values) ** 2) / (2 * math.log(2))
