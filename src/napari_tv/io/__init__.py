"""Files to arrays and back. The names in ``__all__`` are public."""

from napari_tv.core.mri.kspace import KSpace
from napari_tv.io.cfl import write_cfl
from napari_tv.io.kspace import read_kspace
from napari_tv.io.recipes import read_recipe, write_recipe
from napari_tv.io.xarrays import read_image, write_image
from napari_tv.pipeline.recipe import Recipe

__all__ = [
    "KSpace",
    "Recipe",
    "read_image",
    "read_kspace",
    "read_recipe",
    "write_cfl",
    "write_image",
    "write_recipe",
]
