"""A kernel of any shape, from coarse to fine.

In a small enough copy of the picture any blur spans a few pixels, and is easy to find. Each larger
copy then starts from the last kernel, enlarged. The kernel's array is always a little larger than
its light, so that its size is found on the way.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.runtime.threads import checkpoint, workers_for
from napari_tv.core.selection.blind import excerpts, kernels, network
from napari_tv.core.selection.blind.picture import Picture
from napari_tv.core.selection.blind.trial import trial_of

# These are set by hand, to what the network was trained with or near it. Sides are in pixels.
_ZOOM = math.sqrt(2)
_STEPS, _FINEST_STEPS = 2, 4
_FIRST_SIDE, _FIRST_BLUR = 9, 6  # of the coarsest kernel's array, and the most that its light spans
_USUAL_SIDE = 41  # of the array at full size
_COARSEST_PICTURE = 40
_SMALLEST_TRAINED = _ZOOM**-5
_WINDOW, _FINEST_WINDOW = 362, 512
_MARGIN, _GROWTH = 4, 1.15  # of the array around the light: on each side, and as a factor
# A kernel is refined no further once it spans so many pixels, or covers so many. A finer copy
# would add only noise, and what a camera has made of that.
_LONGEST, _BROADEST = 36, 130


class KernelEstimate(NamedTuple):
    """A free kernel, and the network's verdict on it, which holds only at the finest scale.

    Attributes
    ----------
    kernel, picture, scale
        The kernel, the copy of the picture in which it was found, and its size over the original's.
    expected_loss
        The dB that deblurring is expected to lose against the true PSF.
    harm
        The probability that deblurring makes the picture worse.
    widening
        If the blur is a Gaussian: its width over the kernel's.
    """

    kernel: Array
    picture: Picture
    scale: float
    expected_loss: float
    harm: float
    widening: float


def estimates(
    surroundings: Picture, core: Box | None, largest: int | None, workers: int = 1
) -> list[KernelEstimate]:
    """Return the kernel of a picture or its `core` at each scale, the finest last.

    At full size it spans at most a `largest` number of pixels, if that is given.
    """
    core = core or tuple(slice(0, size) for size in surroundings.shape)
    scales = _scales(min(surroundings.shape), largest)
    found: list[KernelEstimate] = []
    for scale, copy in zip(scales, surroundings.at_scales(scales), strict=True):
        kernel, zoom = (found[-1].kernel, _ZOOM) if found else (kernels.point(), 1)
        span = zoom * kernels.span(kernel)
        is_finest = scale == 1 or span > _LONGEST or zoom**2 / np.sum(kernel**2) > _BROADEST
        picture = _window(copy, core, scale, _FINEST_WINDOW if is_finest else _WINDOW)
        most = min(picture.shape) // 2 if largest is None else math.ceil(largest * scale)
        wanted = max(_GROWTH * span + 2 * _MARGIN, _USUAL_SIDE * scale, _FIRST_SIDE)
        kernel = kernels.enlarged(kernel, zoom, max(min(round(wanted), most), 3) | 1)
        found.append(_refined(kernel, picture, scale, workers, is_finest=is_finest))
        if is_finest:
            break
    return found


def _refined(
    kernel: Array, picture: Picture, scale: float, workers: int, *, is_finest: bool
) -> KernelEstimate:
    """Take a kernel through the network's steps at one scale."""
    stated_scale = 1 if is_finest else max(scale, _SMALLEST_TRAINED)
    for _ in range(_FINEST_STEPS if is_finest else _STEPS):
        checkpoint()
        with fft.set_workers(workers_for(picture.values.size, workers)):
            step = network.trained(workers).step(trial_of(picture, kernel, stated_scale))
        kernel = kernels.centred(step.kernel[0], len(kernel))
    loss, harm = np.expm1(step.log_loss[0]), special.expit(step.harm_logit[0])
    widening = math.exp(step.log_widening[0])
    return KernelEstimate(kernel, picture, scale, float(loss), float(harm), widening)


def _scales(side: int, largest: int | None) -> list[float]:
    """Return the sizes of the copies over that of a picture with some shorter side, up to 1."""
    smallest = _COARSEST_PICTURE / side
    if largest is not None:
        smallest = max(smallest, _FIRST_BLUR / largest / _ZOOM)
    count = max(math.floor(-math.log(smallest, _ZOOM)), 1)
    return [_ZOOM**-level for level in range(count, -1, -1)]


def _window(copy: Picture, core: Box, scale: float, side: int) -> Picture:
    """Return the part of a smaller copy around the original's `core`. Its sides are even."""
    box = []
    for span, size in zip(core, copy.shape, strict=True):
        scaled = slice(round(span.start * scale), round(span.stop * scale))
        box.append(excerpts.around_middle(scaled, min(side, size // 2 * 2), slice(0, size)))
    return copy.within(tuple(box))
