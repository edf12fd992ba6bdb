"""Inpainting: the task, and its public function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, DType, Sliceable
from napari_tv.core.holes import masks, search
from napari_tv.core.regularisers.prior import Prior
from napari_tv.core.result import Result
from napari_tv.core.solvers.driver import Callback
from napari_tv.core.tasks import running
from napari_tv.core.tasks.channels import ChannelSettings
from napari_tv.core.tasks.inpaint.choose import choose
from napari_tv.core.tasks.inpaint.marking import halo_for, with_masks
from napari_tv.core.tasks.inpaint.pose import Holes, solver_copies
from napari_tv.core.tasks.inpaint.settings import InpaintSettings
from napari_tv.core.tasks.parts import Parts
from napari_tv.core.tasks.settings import Choice
from napari_tv.core.tasks.task import ImageTask, Words, noisy_square
from napari_tv.core.tasks.windows import Survey, Window


class InpaintTask(ImageTask[InpaintSettings, Sliceable]):
    """Inpainting."""

    name = "inpaint"
    settings_type = InpaintSettings
    words = Words(
        "fill in missing pixels",
        "inpainted",
        "the input minus the result. A good one shows the damage and nothing else.",
    )

    def load(self, image: Any, settings: InpaintSettings) -> Sliceable:
        return checks.lazy_array("image", image)

    def choose(self, data: Sliceable, settings: InpaintSettings) -> Choice[InpaintSettings]:
        return choose(data, settings)

    def pose(self, data: Sliceable, settings: InpaintSettings) -> Parts:
        return Holes(data, settings)

    def example(self, dtype: DType, real: bool) -> tuple[Array, dict[str, Any]]:
        image = noisy_square(dtype)
        return image, {"mask": np.eye(len(image), dtype=bool)}

    def copies(self, prior: Prior) -> float:
        return solver_copies(prior)

    def prepared(
        self, image: Array, settings: ChannelSettings[InpaintSettings], window: Window
    ) -> ChannelSettings[InpaintSettings]:
        return with_masks(image, settings, window)

    def for_tiles(self, settings: InpaintSettings) -> InpaintSettings:
        if isinstance(settings.mask, str):
            checks.choice("mask", settings.mask, masks.KINDS)
        return settings

    def tile_tol(self, prior: Prior) -> float:
        return 1e-5

    def halo(self, survey: Survey, settings: InpaintSettings) -> list[int]:
        depth = settings.grow
        if mask := survey.overlays.get("mask"):
            space = [mask.axes.index(axis) for axis in survey.prior.frames.axes.space]
            depth += search.deepest_in_parts(mask.array, space)
        return [max(usual, halo_for(depth)) for usual in super().halo(survey, settings)]


INPAINT = InpaintTask()
_DEFAULTS: Any = InpaintSettings()


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    weight: float | Sequence[float] = _DEFAULTS.weight,
    *,
    model: str = _DEFAULTS.model,
    subdomains: int | str = _DEFAULTS.subdomains,
    overlap: int | str = _DEFAULTS.overlap,
    spacing: Sequence[float] | None = _DEFAULTS.spacing,
    channel_axis: int | str | None = _DEFAULTS.channel_axis,
    separate_axis: int | str | None = None,
    batch_axes: Sequence[int | str] = _DEFAULTS.batch_axes,
    solver: str = _DEFAULTS.solver,
    tol: float = _DEFAULTS.tol,
    max_iter: int | None = _DEFAULTS.max_iter,
    callback: Callback | None = None,
    workers: int | None = _DEFAULTS.workers,
) -> Result:
    """Fill in missing pixels by minimising ``½‖u − image‖²`` on the known ones ``+ weight · R(u)``.

    Parameters
    ----------
    image
        As in `denoise`. NaN, infinite and masked samples are filled in too.
    mask
        Nonzero where a pixel is missing. It may leave out the channel and the batch axes.
    weight
        With 0, known pixels stay exactly as they are. Above 0, they are denoised.
    model
        Any model of `denoise`: ``"rof1"`` for flat shapes, ``"rof2"`` for photographs.
    subdomains
        How many. The default solver cuts the image into that many slabs at most, which exchange
        their borders, and its result does not depend on it. ``"auto"`` is one for each worker,
        or 4 for the paper's schemes.
    overlap
        For the paper's schemes: the pixels that neighbours share. ``"auto"`` is 8.
    solver
        ``"auto"``, or the paper's ``"sequential"`` and ``"parallel"`` schemes for ``"rof1"``.
        Those can stall, and then say so.
    spacing, channel_axis, separate_axis, batch_axes, tol, max_iter, callback, workers
        As in `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.inpaint([0, 1, 9, 9, 4, 5], [0, 0, 1, 1, 0, 0], model="rof2", tol=1e-6).data.round(2)
    array([0., 1., 2., 3., 4., 5.], dtype=float32)
    """
    arguments = dict(locals())
    return running.call(INPAINT, arguments.pop("image"), **arguments)
