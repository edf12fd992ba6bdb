"""A small run whose only purpose is to have the kernels compiled before they are needed."""

from typing import Any

import numpy as np

from napari_tv.core.psf.shapes import gaussian
from napari_tv.core.tasks import task_named

_SIDE = 48


def rehearse(task: str, dtype: Any, keywords: dict[str, Any]) -> None:
    """Run a task on a noisy square of a type, with its other settings at their defaults."""
    square = np.pad(np.full((_SIDE // 2,) * 2, 60), _SIDE // 4) + 20
    image = np.random.default_rng(0).poisson(square).astype(dtype)
    if task == "reconstruct":
        from napari_tv.core.mri.fourier import to_kspace
        from napari_tv.core.mri.sampling import sampling_mask
        from napari_tv.core.tasks.reconstruct import reconstruct

        coils = np.array([image, 0.5j * image])[: 2 - keywords.get("real", False)]
        mask = sampling_mask(image.shape, 0.5, centre=16)
        reconstruct(to_kspace(coils, (1, 2)), mask, coil_axis=0, **keywords)
        return
    own = {"deblur": {"psf": gaussian(1)}, "inpaint": {"mask": np.eye(_SIDE, dtype=bool)}}
    task_named(task)(image, **own.get(task, {}) | keywords)
