"""The search for an input's blur: find it where the edges are best, and check it elsewhere."""

from dataclasses import replace
from functools import partial

from napari_tv.core import findings
from napari_tv.core.runtime import threads
from napari_tv.core.selection.blind import judging, kernels, pyramid
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.selection.blind.excerpts import Excerpts
from napari_tv.core.selection.blind.picture import Picture
from napari_tv.core.selection.blind.pyramid import KernelEstimate
from napari_tv.core.selection.blind.spectrum import CLEAR, NOTHING, Periodogram

# These limits are set by hand. benchmarks/blind.py measures what they lead to.
_PLAINLY_BLURRED, _UNLIKE, _FAR_OFF = 0.5, 0.2, 0.38  # in the units of `kernels.distance`
_SLIGHT = 1.9  # pixels; most of a narrower Gaussian may be a micrograph's own softness
_DOUBTFUL_RATIO = 0.05  # the `Blur.least_ratio` of a blur with doubts
_SMALL_AREA = 96  # pixels along its shorter side
_ROOM = 3  # times a blur's size, which a place needs to show it


def find(excerpts: Excerpts, largest: int | None, workers: int) -> Blur:
    """Return the blur of an input, which spans at most a `largest` number of pixels if given.

    The first search is without that bound, to tell whether it is too tight.
    """
    if not excerpts.surroundings.within(excerpts.core).has_edges:
        return Blur.none().doubted(findings.NO_EDGES())
    with threads.serial_blas():
        blur = _found_and_checked(excerpts, None, workers)
        if largest is None:
            return blur
        size = max(kernels.extent(blur.psf))
        if size > largest:
            blur = _found_and_checked(excerpts, largest, workers)
            blur = blur.doubted(findings.LARGER_BLUR(size=size))
    return replace(blur, psf=kernels.cropped(blur.psf, largest))


def _found_and_checked(excerpts: Excerpts, largest: int | None, workers: int) -> Blur:
    """Return the blur at the best edges, with the doubts that the rest of the input raises."""
    estimates = pyramid.estimates(excerpts.surroundings, excerpts.core, largest, workers)
    blur, scale = _at_the_best_scale(estimates)
    if min(excerpts.surroundings.shape) < _SMALL_AREA and blur.shape != "none":
        blur = blur.doubted(findings.SMALL_REGION())
    elif blur.shape != "none" or not blur.doubts:
        places = excerpts.places(scale)
        if _is_uneven(blur, places, workers):
            is_sharp = blur.shape == "none"
            blur = blur.doubted(findings.UNCONFIRMED_BLUR() if is_sharp else findings.UNEVEN_BLUR())

    if blur.shape == "none" and not blur.doubts and excerpts.has_lights_in_the_dark:
        return blur.doubted(findings.LIGHTS_HIDE_BLUR())

    blur = blur.at_full_size(scale)
    if blur.doubts:
        blur = replace(blur, least_ratio=max(blur.least_ratio, _DOUBTFUL_RATIO))
    if blur.shape == "gaussian" and blur.size < _SLIGHT and not blur.doubts:
        return blur.doubted(findings.SLIGHT_BLUR())
    return blur


def _at_the_best_scale(estimates: list[KernelEstimate]) -> tuple[Blur, float]:
    """Return a blur and its scale: the finest, or if that shows none, a coarser one that does.

    A camera's sharpening and compression can make a blurred picture seem sharp from close by.
    """
    *coarser, finest = estimates
    blur = judging.simplest(finest)
    if blur.shape != "none":
        return _with_its_ratio(blur, finest), finest.scale
    for estimate in reversed(coarser):
        if kernels.distance(estimate.kernel, kernels.point()) < _PLAINLY_BLURRED:
            continue
        other = judging.simplest(estimate, least_fringes=CLEAR)
        if other.shape not in ("none", "gaussian") and not other.doubts:
            return other.doubted(findings.UNSURE_BLUR()), estimate.scale
        blur = Blur.none().doubted(findings.UNCONFIRMED_BLUR())
    return blur, 1.0


def _with_its_ratio(blur: Blur, estimate: KernelEstimate) -> Blur:
    """Return a blur that was found in a smaller copy, with the noise that this copy shows.

    A camera smooths its noise, so the full picture hides how much lies in a large blur's band.
    """
    if estimate.scale == 1:
        return blur
    periodogram = Periodogram(estimate.picture, max(kernels.extent(blur.psf)))
    return replace(blur, least_ratio=periodogram.ratio(blur.psf))


def _is_uneven(blur: Blur, places: list[Picture], workers: int) -> bool:
    """Whether some places have another blur, going by a search in each.

    One is enough if its own kernel explains its spectrum clearly better. Otherwise it takes two
    whose kernels are far from the blur, and explain their spectra no worse.
    """
    room = _ROOM * max(kernels.extent(blur.psf))
    places = [place for place in places if min(place.shape) >= room and place.has_edges]
    searches = threads.spread(partial(pyramid.estimates, core=None, largest=None), places, workers)
    far_off = 0
    for place, (*_, finest) in zip(places, searches, strict=True):
        own = Blur(kernels.tidied(finest.kernel), "free").at_full_size(finest.scale).psf
        distance = kernels.distance(own, blur.psf)
        if distance < _UNLIKE:
            continue
        # Noise with a spectrum of its own could stand in for the fine detail of a sharp place.
        is_sharp = kernels.distance(own, kernels.point()) < _UNLIKE
        side = max(*kernels.extent(own), *kernels.extent(blur.psf))
        periodogram = Periodogram(place, side, is_white=is_sharp)
        gain = periodogram.misfit(blur.psf) - periodogram.misfit(own)
        if gain > CLEAR:
            return True
        far_off += distance > _FAR_OFF and gain > -NOTHING
    return far_off >= 2
