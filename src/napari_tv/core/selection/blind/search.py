"""The simplest blur that explains a picture, and the doubts about it.

Two witnesses are heard. The edges give a kernel of free shape. The spectrum, which needs no edges,
then says whether that kernel is better than no blur, and whether a simple shape is as good.
"""

import math
from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array, Box
from napari_tv.core.runtime import threads
from napari_tv.core.selection.blind import kernels, pyramid, simple
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.selection.blind.parts import Parts
from napari_tv.core.selection.blind.picture import Picture
from napari_tv.core.selection.blind.pyramid import Estimate
from napari_tv.core.selection.blind.spectrum import Periodogram

# These limits are set by hand. benchmarks/blind.py measures what they lead to.
# In the units of `kernels.distance`:
_SHARP = 0.45  # from a point; a Gaussian of 0.8 is as far, and so is many a sharp photograph
_LIKE = {"gaussian": 0.16, "disc": 0.2, "motion": 0.25}
_PLAINLY_BLURRED = 0.6
_UNLIKE, _FAR_OFF = 0.2, 0.38
# In those of `Periodogram.misfit`:
_NOTHING, _LITTLE, _CLEAR = 0.002, 0.006, 0.015
_SHARE_OF_FRINGES = 0.8  # of those that the free kernel explains, which a simple shape must too

_MOST_LOSS, _MOST_HARM = 3.0, 0.25  # that the network may expect without a warning
_SLIGHT = 1.9  # pixels; most of a narrower Gaussian may be a micrograph's own softness
_LEAST_EDGES = 2.0  # times the noise's variance
_COARSE = 0.25  # the scale at which edges are told from noise


def find(parts: Parts, largest: int | None, workers: int) -> Blur:
    """Return the blur of an input, which spans at most a `largest` number of pixels if given."""
    if not _has_edges(parts.surroundings.within(parts.core)):
        return Blur.none().doubted(findings.NO_EDGES())

    def estimates(task: tuple[Picture, Box | None]) -> list[Estimate]:
        return pyramid.estimates(*task, largest)

    tasks = [(parts.surroundings, parts.core), *((x, None) for x in parts.places if _has_edges(x))]
    with threads.serial_blas():
        main, *places = threads.spread(estimates, tasks, workers)
        blur = _at_the_best_scale(main)
        if _is_uneven(blur, [place[-1] for place in places]):
            blur = blur.doubted(findings.UNEVEN_BLUR())
    if largest is None or max(blur.psf.shape) <= largest:
        return blur
    return replace(blur, psf=kernels.cropped(blur.psf, largest))


def _at_the_best_scale(estimates: list[Estimate]) -> Blur:
    """Return the blur at the finest scale. If there is none, look at what the coarser ones found.

    A camera's sharpening and compression can make a blurred picture seem sharp from close by.
    """
    *coarser, finest = estimates
    blur = _simplest(finest)
    if blur.shape != "none":
        blur = _at_full_size(blur, finest.scale)
        is_slight = blur.shape == "gaussian" and blur.size < _SLIGHT and not blur.doubts
        return blur.doubted(findings.SLIGHT_BLUR()) if is_slight else blur
    for estimate in reversed(coarser):
        if kernels.distance(estimate.kernel, kernels.point()) < _PLAINLY_BLURRED:
            continue
        other = _simplest(estimate, least_fringes=_CLEAR)
        if other.shape not in ("none", "gaussian"):
            return replace(_at_full_size(other, estimate.scale), doubts=(findings.UNSURE_BLUR(),))
        blur = Blur.none().doubted(findings.UNCONFIRMED_BLUR())
    return blur


def _has_edges(picture: Picture) -> bool:
    """Whether a small copy of a picture has more slopes than its noise, in every direction."""
    (small,) = picture.at_scales([_COARSE])
    is_usable = small.is_usable[1:, 1:] & small.is_usable[:-1, 1:] & small.is_usable[1:, :-1]
    steps = np.diff(small.values, axis=0)[:, 1:], np.diff(small.values, axis=1)[1:]
    if np.count_nonzero(is_usable) < 16:
        return False
    weakest, strongest = np.linalg.eigvalsh(np.cov([step[is_usable] for step in steps]))
    # Steps of white noise have the variance 2 and the covariance 1, so the eigenvalues 1 and 3.
    return bool(weakest > _LEAST_EDGES * small.noise**2 + 1e-3 * strongest + 1e-8)


def _simplest(estimate: Estimate, least_fringes: float = _NOTHING) -> Blur:
    """Return no blur, a simple shape, or the free kernel: the first that explains the picture.

    A blur that should leave fringes in the spectrum must gain at least so much by them.
    """
    free = kernels.tidied(estimate.kernel)
    if kernels.distance(free, kernels.point()) < _SHARP:
        return Blur.none()

    periodogram = Periodogram(estimate.picture, max(kernels.extent(free)))
    candidates = {shape: simple.most_like(free, shape) for shape in simple.SHAPES}
    # Neither a sharp picture nor one under a Gaussian has fringes.
    gaussian = candidates["gaussian"]
    without_fringes = min(map(periodogram.misfit, (kernels.point(), gaussian.psf)))

    def fringes(psf: Array) -> float:
        return without_fringes - periodogram.misfit(psf)

    def is_like(blur: Blur) -> bool:
        return kernels.distance(blur.psf, free) < _LIKE[blur.shape]

    of_the_free = fringes(free)
    fitted = [
        simple.on_the_fringes(candidates[shape], periodogram)
        for shape in ("disc", "motion")
        if is_like(candidates[shape])
    ]
    fitted = [blur for blur in fitted if is_like(blur)]
    best = max(fitted, key=lambda blur: fringes(blur.psf), default=None)
    if best and fringes(best.psf) > max(_SHARE_OF_FRINGES * of_the_free, least_fringes / 2):
        return best
    if is_like(gaussian) and of_the_free < _LITTLE:
        return _with_doubts(Blur.simple("gaussian", estimate.widening * gaussian.size), estimate)
    if of_the_free < least_fringes:
        return Blur.none().doubted(findings.UNCONFIRMED_BLUR())
    blur = Blur(free, "free")
    return (
        blur.doubted(findings.UNSURE_BLUR())
        if of_the_free < _LITTLE
        else _with_doubts(blur, estimate)
    )


def _with_doubts(blur: Blur, estimate: Estimate) -> Blur:
    """Return a blur with a warning if the network does not trust the kernel that it came from."""
    is_unsure = estimate.expected_loss > _MOST_LOSS or estimate.harm > _MOST_HARM
    return blur.doubted(findings.UNSURE_BLUR()) if is_unsure else blur


def _at_full_size(blur: Blur, scale: float) -> Blur:
    """Return a blur that was found in a copy at some scale, for the original picture."""
    if scale == 1:
        return blur
    if blur.shape != "free":
        return Blur.simple(blur.shape, blur.size / scale, blur.angle).doubted(*blur.doubts)
    side = math.ceil((len(blur.psf) + 2) / scale) | 1
    return replace(blur, psf=kernels.enlarged(blur.psf, 1 / scale, side))


def _is_uneven(blur: Blur, places: list[Estimate]) -> bool:
    """Whether some places have another blur.

    One is enough if its own kernel explains its spectrum clearly better. Otherwise it takes two
    whose kernels are far from the blur, and explain their spectra no worse.
    """
    far_off = 0
    for place in places:
        own = _at_full_size(Blur(kernels.tidied(place.kernel), "free"), place.scale).psf
        distance = kernels.distance(own, blur.psf)
        if distance < _UNLIKE:
            continue
        gain = 0.0
        if place.scale == 1:
            side = max(*kernels.extent(own), *kernels.extent(blur.psf))
            periodogram = Periodogram(place.picture, side)
            gain = periodogram.misfit(blur.psf) - periodogram.misfit(own)
        if gain > _CLEAR:
            return True
        far_off += distance > _FAR_OFF and gain > -_NOTHING
    return far_off >= 2
