"""Making point-spread functions for `deblur`, and mending measured ones."""

from napari_tv.core.psf.beads import Beads, from_beads
from napari_tv.core.psf.fit import FittedOptics, fit_optics
from napari_tv.core.psf.measured import clean, problems
from napari_tv.core.psf.optics import microscope
from napari_tv.core.psf.shapes import disc, gaussian, motion

__all__ = [
    "Beads",
    "FittedOptics",
    "clean",
    "disc",
    "fit_optics",
    "from_beads",
    "gaussian",
    "microscope",
    "motion",
    "problems",
]
