"""The check of a deconvolution for specks that it has made of the noise in empty areas.

One weight serves the whole image. Where it suits a few very bright spots, it is too small for the
dark around them.
"""

import math

import numpy as np
from scipy import ndimage

from napari_tv.core import findings
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.arrays.types import Array
from napari_tv.core.findings import Finding
from napari_tv.core.selection import patches

# These are set by hand.
_SAMPLE, _PATCH = 2**18, 2**14  # pixels
_SIDE = 7  # of the local means that show where the image is empty
_EMPTY_WITHIN = 4  # standard errors above the darkest twentieth of those means
_LEAST_EMPTY = 0.1  # of the image
_LEAST_PIXELS = 1000
_PEAK = 0.999  # the quantile that stands for the highest speck, and the highest noise
_NOTABLE = 2  # times as high as the noise reaches in the input


def in_empty_areas(given: Frames, restored: Array, gain: float, offset: float) -> list[Finding]:
    """Return the finding that a result rises far above its input's noise where that is empty.

    The noise's variance is ``gain · (value − offset)``.
    """
    places = patches.places(given, _SAMPLE, _PATCH)
    before = patches.cut(given, places)
    after = patches.cut(given.with_image(restored), places)
    is_known = np.isfinite(before + after)
    if np.count_nonzero(is_known) < _LEAST_PIXELS:
        return []

    plane = tuple(range(2, before.ndim))[-2:]
    filled = np.where(is_known, before, np.median(before[is_known]))
    means = ndimage.uniform_filter(filled, _SIDE, axes=plane)
    dark = float(np.quantile(means[is_known], 0.05))
    standard_error = math.sqrt(gain * max(dark - offset, gain) / _SIDE ** len(plane))
    is_empty = is_known & (means <= dark + _EMPTY_WITHIN * standard_error)
    if np.count_nonzero(is_empty) < _LEAST_EMPTY * np.count_nonzero(is_known):
        return []

    level = before[is_empty].mean()
    noise_peak, speck_peak = (float(np.quantile(x[is_empty], _PEAK)) for x in (before, after))
    is_speckled = speck_peak - level > _NOTABLE * max(noise_peak - level, gain)
    return [findings.SPECKS(height=speck_peak)] if is_speckled else []
