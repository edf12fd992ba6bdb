"""What inpainting leaves open: only the layout of the paper's subdomains."""

from napari_tv.core.arrays.types import Sliceable
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.solvers.papers.subdomains import SCHEMES, USUAL_COUNT, USUAL_OVERLAP
from napari_tv.core.tasks.inpaint.settings import InpaintSettings
from napari_tv.core.tasks.settings import Choice, Chooser, given


def choose(image: Sliceable, settings: InpaintSettings) -> Choice[InpaintSettings]:
    """Return the settings with nothing left automatic. No pixel is read."""
    axes = settings.axes(image.shape)
    subdomains, overlap = given(settings.subdomains), given(settings.overlap)
    if settings.solver in SCHEMES:
        subdomains = subdomains or USUAL_COUNT
        overlap = USUAL_OVERLAP if overlap is None else overlap
    resolved = settings.resolved(
        Chooser.USER,
        weight=float(settings.weight),
        subdomains=subdomains,
        overlap=overlap,
        **axes.parameters,
    )
    return Choice(resolved, Prior(settings.candidates[0], image, axes).findings)
