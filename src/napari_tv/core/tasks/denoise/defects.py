"""What denoising will leave in an image, and another setting or tool could take out."""

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.bad_pixels.screening import BadPixels
from napari_tv.core.findings import Finding
from napari_tv.core.patterns.search import clear_ripple
from napari_tv.core.selection import stripes, wrapping
from napari_tv.core.selection.background import looks_rician
from napari_tv.core.selection.denoising import Search
from napari_tv.core.tasks.denoise.settings import DenoiseSettings

_LOWERED = 4  # times the weight and the model's order: about what a single pixel loses
_NOTABLE_VARIANCE = 0.01  # of the image's; set by hand


def hot_pixels(hot: BadPixels, search: Search, reach: float) -> list[Finding]:
    """Return the finding on the hot pixels that outlast a weight times its model's order.

    It is a warning if one stands out by more than the image's whole range, or if they are so many
    that they add to its variance.
    """
    left = hot.heights() - _LOWERED * reach
    left = left[left > search.noise.level]
    if not len(left):
        return []
    known = search.sample[np.isfinite(search.sample)]
    if not len(known):
        return []
    added_variance = np.sum(left**2) / hot.cleaned.size
    matters = left.max() > np.ptp(known) or added_variance > _NOTABLE_VARIANCE * known.var()
    return [(findings.HOT_PIXELS if matters else findings.FAINT_HOT_PIXELS)(count=len(left))]


def others(frames: Frames, sample: Array, settings: DenoiseSettings) -> list[Finding]:
    """Return the findings on wrapped values, a Rician floor and stripes, given some patches."""
    if settings.period:
        return []
    found = []
    if frames.channels == 1:
        if period := wrapping.period_of(sample):
            found.append(findings.WRAPS_AROUND(period=period))
        elif settings.noise_model != "rician" and looks_rician(sample):
            found.append(findings.RICIAN_BACKGROUND())
    return found + (_stripes(frames) if settings.weight == "auto" else [])


def _stripes(frames: Frames) -> list[Finding]:
    """Return the finding on a ripple or on stripes, if one small plane leaves no doubt of them."""
    if len(frames.shape) < 2 or min(frames.shape[-2:]) < 2 * stripes.LEAST_SIDE:
        return []
    if ripple := clear_ripple(list(stripes.planes_of(frames, stripes.SIDE // 2, count=1))):
        return [findings.SEES_RIPPLE(period=ripple.period)]
    angle = stripes.clear_angle(frames)
    return [] if angle is None else [findings.SEES_STRIPES(angle=angle)]
