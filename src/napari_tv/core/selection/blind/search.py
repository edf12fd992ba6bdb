"""The simplest blur that explains a picture, and the doubts about it.

Two witnesses are heard. The edges give a kernel of free shape. The spectrum, which needs no edges,
then says whether that kernel is better than no blur, and whether a simple shape is as good.
"""

import math
from dataclasses import replace

import numpy as np

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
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
_CLOSE_TO_A_GAUSSIAN = 0.08
_PLAINLY_BLURRED = 0.5
_UNLIKE, _FAR_OFF = 0.2, 0.38
# In those of `Periodogram.misfit`:
_NOTHING, _LITTLE, _CLEAR = 0.002, 0.006, 0.015
_SHARE_OF_FRINGES = 0.8  # of those that the free kernel explains, which a simple shape must too

_MOST_LOSS, _MOST_HARM = 3.0, 0.25  # that the network may expect without a warning
_SLIGHT = 1.9  # pixels; most of a narrower Gaussian may be a micrograph's own softness
_DOUBTFUL_RATIO = 0.05  # the least `Blur.least_ratio` of a blur with doubts, at its own scale
_ROOM = 3  # times a blur's size, which a place needs to show it
_LEAST_EDGES = 2.0  # times the noise's variance
_COARSE = 0.25  # the scale at which edges are told from noise


def find(parts: Parts, largest: int | None, workers: int) -> Blur:
    """Return the blur of an input, which spans at most a `largest` number of pixels if given."""
    if not _has_edges(parts.surroundings.within(parts.core)):
        return Blur.none().doubted(findings.NO_EDGES())

    def finest_estimate(place: Picture) -> Estimate:
        return pyramid.estimates(place, None, largest and math.ceil(largest * scale))[-1]

    with threads.serial_blas():
        blur, scale = _at_the_best_scale(pyramid.estimates(parts.surroundings, parts.core, largest))
        room = _ROOM * max(kernels.extent(blur.psf))
        places = [x for x in parts.places(scale) if min(x.shape) >= room and _has_edges(x)]
        if _is_uneven(blur, threads.spread(finest_estimate, places, workers)):
            blur = blur.doubted(findings.UNEVEN_BLUR())

    blur = _at_full_size(blur, scale)
    if blur.doubts:
        blur = replace(blur, least_ratio=max(blur.least_ratio, _DOUBTFUL_RATIO / scale))
    elif blur.shape == "gaussian" and blur.size < _SLIGHT:
        blur = blur.doubted(findings.SLIGHT_BLUR())
    if largest is None or max(blur.psf.shape) <= largest:
        return blur
    return replace(blur, psf=kernels.cropped(blur.psf, largest))


def _at_the_best_scale(estimates: list[Estimate]) -> tuple[Blur, float]:
    """Return a blur and its scale: the finest, or if that shows none, a coarser one that does.

    A camera's sharpening and compression can make a blurred picture seem sharp from close by.
    """
    *coarser, finest = estimates
    blur = _simplest(finest)
    if blur.shape != "none":
        return _with_its_ratio(blur, finest), finest.scale
    for estimate in reversed(coarser):
        if kernels.distance(estimate.kernel, kernels.point()) < _PLAINLY_BLURRED:
            continue
        other = _simplest(estimate, least_fringes=_CLEAR)
        if other.shape not in ("none", "gaussian"):
            return replace(other, doubts=(findings.UNSURE_BLUR(),)), estimate.scale
        blur = Blur.none().doubted(findings.UNCONFIRMED_BLUR())
    return blur, 1.0


def _with_its_ratio(blur: Blur, estimate: Estimate) -> Blur:
    """Return a blur that was found in a smaller copy, with the noise that this copy shows.

    A camera smooths its noise, so the full picture hides how much lies in a large blur's band.
    """
    if estimate.scale == 1:
        return blur
    periodogram = Periodogram(estimate.picture, max(kernels.extent(blur.psf)))
    return replace(blur, least_ratio=periodogram.ratio(blur.psf) / estimate.scale)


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
        is_close = kernels.distance(gaussian.psf, free) < _CLOSE_TO_A_GAUSSIAN
        widened = Blur.simple("gaussian", estimate.widening * gaussian.size)
        return _with_doubts(widened, estimate, is_borne_out=is_close)
    if of_the_free < least_fringes:
        return Blur.none().doubted(findings.UNCONFIRMED_BLUR())
    return _with_doubts(Blur(free, "free"), estimate, is_borne_out=of_the_free >= _LITTLE)


def _with_doubts(blur: Blur, estimate: Estimate, *, is_borne_out: bool) -> Blur:
    """Return a blur with a warning, unless the data bear it out and the network trusts it."""
    is_trusted = estimate.expected_loss < _MOST_LOSS and estimate.harm < _MOST_HARM
    return blur if is_borne_out and is_trusted else blur.doubted(findings.UNSURE_BLUR())


def _at_full_size(blur: Blur, scale: float) -> Blur:
    """Return a blur that was found in a copy at some scale, for the original picture."""
    if scale == 1:
        return blur
    if blur.shape != "free":
        larger = Blur.simple(blur.shape, blur.size / scale, blur.angle)
        return replace(blur, psf=larger.psf, size=larger.size)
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
