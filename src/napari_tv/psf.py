"""Making point-spread functions for `deblur`, and mending measured ones."""

from napari_tv.core.blur.measured import clean, problems
from napari_tv.core.blur.shapes import disc, gaussian, motion

__all__ = ["clean", "disc", "gaussian", "motion", "problems"]
