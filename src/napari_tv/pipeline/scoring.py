"""What a reconstruction may be scored against, and what to say of that."""

import itertools
import math

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.mri.kspace import KSpace

# These are set by hand.
_MOST_GAPS = 0.02  # of the samples between a line's first and last; some are 0 by chance
_SAME_SCALE = 1.25  # a reference within this factor of the result counts as it is
_NEAR_THE_NOISE = 3.0  # dB; a score so near to the reference's own SNR mostly measures its noise


def is_fully_sampled(scan: KSpace) -> bool:
    """Whether a Cartesian scan skips no samples. It may end early, as a padded or oval one does."""
    if scan.trajectory is not None:
        return False
    mask = scan.mask
    for axis in scan.in_mask(scan.axes_named("K")):
        has_begun = np.logical_or.accumulate(mask, axis)
        goes_on = np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
        if np.count_nonzero(mask) < (1 - _MOST_GAPS) * np.count_nonzero(has_begun & goes_on):
            return False
    return True


def _fitted_scale(image: Array, target: Array) -> float:
    """Return the factor that brings an image closest to a target. Programs scale as they like."""
    known = np.isfinite(image) & np.isfinite(target)
    values = image[known].astype(float)
    return float(values @ target[known] / (values @ values)) if values.any() else 1.0


def fitted(image: Array, target: Array) -> Array:
    """Return another program's image on a target's scale, and moved by a pixel if that fits better.

    Programs differ in which pixel they take for the middle of an odd side, and only those move.
    """
    shifts = [(0, -1, 1) if side % 2 and side > 1 else (0,) for side in image.shape[-3:]]
    moved = (np.roll(image, by, tuple(range(-len(by), 0))) for by in itertools.product(*shifts))
    best = max(moved, key=lambda candidate: np.nansum(candidate * target, dtype=float))
    return best * _fitted_scale(best, target)


def on_the_scale_of(reference: Array, image: Array) -> tuple[Array, list[Finding]]:
    """Return a reference, scaled to an image if it is far from that, and the note that says so."""
    factor = _fitted_scale(reference, image)
    if factor <= 0 or 1 / _SAME_SCALE < factor < _SAME_SCALE:
        return reference, []
    return reference * np.float32(factor), [findings.REFERENCE_SCALED(factor=factor)]


def on_its_noise(truth: Array, noise: float, best_snr: float) -> list[Finding]:
    """Name the `noise` of a scan that is its own reference; as a warning if a score comes near."""
    rms = math.sqrt(np.mean(np.square(truth), dtype=float))
    if not noise or not rms:
        return []
    snr = 20 * math.log10(rms / noise)
    is_near = best_snr > snr - _NEAR_THE_NOISE
    return [
        (findings.NOISY_REFERENCE if is_near else findings.REFERENCE_NOISE)(level=noise, snr=snr)
    ]
