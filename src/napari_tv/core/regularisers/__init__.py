"""One file a model. Listing it here offers it in every task but destriping."""

from functools import lru_cache

from napari_tv.core.regularisers.graph import GRAPH
from napari_tv.core.regularisers.model import Model, Steps
from napari_tv.core.regularisers.rof1 import ROF1
from napari_tv.core.regularisers.rof2 import ROF2
from napari_tv.core.regularisers.tgv import TGV
from napari_tv.core.regularisers.tvdis import TVDIS
from napari_tv.core.stencils.algebra import Stencil

MODELS = {model.name: model for model in (ROF1, ROF2, TGV, TVDIS, GRAPH)}


@lru_cache(maxsize=64)
def stencil_of(model: Model, steps: Steps, **options: object) -> Stencil:
    """Return the model's stencil for a spacing, built once."""
    assert model.stencil is not None
    return model.stencil(steps, **options)
