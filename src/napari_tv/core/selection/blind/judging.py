"""The simplest blur that explains a picture, given a kernel of free shape that its edges suggest.

The spectrum, which needs no edges, says whether that kernel is better than no blur, and whether a
simple shape is as good.
"""

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array
from napari_tv.core.selection.blind import kernels, simple
from napari_tv.core.selection.blind.blur import Blur
from napari_tv.core.selection.blind.pyramid import KernelEstimate
from napari_tv.core.selection.blind.spectrum import LITTLE, NOTHING, Periodogram

# These limits are set by hand. benchmarks/blind.py measures what they lead to.
# The first three are in the units of `kernels.distance`.
_SHARP = 0.45  # from a point; a Gaussian of 0.8 is as far, and so is many a sharp photograph
_LIKE = {"disc": 0.2, "motion": 0.25}
_SURELY_GAUSSIAN, _GAUSSIAN, _ROUND = 0.08, 0.12, 0.19
_SHARE_OF_FRINGES = 0.8  # of those that the free kernel explains, which a simple shape must too
_MOST_LOSS, _MOST_HARM = 3.0, 0.25  # that the network may expect without a warning


def simplest(estimate: KernelEstimate, least_fringes: float = NOTHING) -> Blur:
    """Return no blur, a simple shape, or the free kernel: the first that explains the picture.

    A blur that should leave fringes in the spectrum must lower its misfit by `least_fringes`.
    """
    free = kernels.tidied(estimate.kernel)
    if kernels.distance(free, kernels.point()) < _SHARP:
        return Blur.none()

    periodogram = Periodogram(estimate.picture, max(kernels.extent(free)))
    gaussian = simple.most_like(free, "gaussian")
    # Neither a sharp picture nor one under a Gaussian has fringes.
    without_fringes = min(map(periodogram.misfit, (kernels.point(), gaussian.psf)))

    def fringes(psf: Array) -> float:
        return without_fringes - periodogram.misfit(psf)

    of_the_free = fringes(free)
    best = max(_discs_and_lines(free, periodogram), key=lambda x: fringes(x.psf), default=None)
    if best and fringes(best.psf) > max(_SHARE_OF_FRINGES * of_the_free, least_fringes / 2):
        return best
    from_a_gaussian = kernels.distance(gaussian.psf, free)
    if from_a_gaussian < _GAUSSIAN and of_the_free < LITTLE:
        widened = Blur.simple("gaussian", estimate.widening * gaussian.size)
        return _with_doubts(widened, estimate, is_borne_out=from_a_gaussian < _SURELY_GAUSSIAN)
    if from_a_gaussian > _ROUND and of_the_free < least_fringes:
        return Blur.none().doubted(findings.UNCONFIRMED_BLUR())
    return _with_doubts(Blur(free, "free"), estimate, is_borne_out=of_the_free >= LITTLE)


def _discs_and_lines(free: Array, periodogram: Periodogram) -> list[Blur]:
    """Return the disc and the line that fit a picture's fringes, if they are like a free kernel."""

    def is_like(blur: Blur) -> bool:
        return kernels.distance(blur.psf, free) < _LIKE[blur.shape]

    nearest = (simple.most_like(free, shape) for shape in _LIKE)
    fitted = (simple.on_the_fringes(blur, periodogram) for blur in nearest if is_like(blur))
    return [blur for blur in fitted if is_like(blur)]


def _with_doubts(blur: Blur, estimate: KernelEstimate, *, is_borne_out: bool) -> Blur:
    """Return a blur with a warning, unless the data bear it out and the network trusts it."""
    is_trusted = estimate.expected_loss < _MOST_LOSS and estimate.harm < _MOST_HARM
    return blur if is_borne_out and is_trusted else blur.doubted(findings.UNSURE_BLUR())
