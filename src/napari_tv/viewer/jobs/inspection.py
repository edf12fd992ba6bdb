"""One part of a complex image, or of a scan's coils, as a layer."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri import fourier
from napari_tv.pipeline import inspection
from napari_tv.viewer.canvas.outputs import Output, error_look
from napari_tv.viewer.files.readers import log_magnitude
from napari_tv.viewer.jobs.reconstruct import KSPACE_LOOK, PHASE_LOOK, ReconstructJob
from napari_tv.viewer.layers.placement import Placement

PARTS = {
    "magnitude": "Magnitude",
    "phase": "Phase",
    "real": "Real part",
    "imaginary": "Imaginary part",
    "k-space": "K-space",
}
COILS = {"": "Combined", "coils": "Single coils", "maps": "Sensitivity maps"}


def part_of(values: Array, part: str, name: str, place: Placement, ndim: int = 2) -> Output:
    """Return a layer of one of the `PARTS` of complex images of `ndim` axes."""
    look: dict[str, Any]
    if part == "k-space":
        data = log_magnitude(np.abs(fourier.to_kspace(values, range(-ndim, 0))))
        look = KSPACE_LOOK
    elif part == "phase":
        data = np.angle(values)
        look = PHASE_LOOK
    elif part == "magnitude":
        data = np.abs(values)
        white = float(np.percentile(data, 99.8)) or 1  # the few brightest pixels saturate
        look = {"colormap": "gray", "contrast_limits": (0, white)}
    else:
        data = np.array(values.real if part == "real" else values.imag)
        look = error_look(values) | {"visible": True}  # signed, as an error map is
    keywords = place.keywords | look | {"rgb": False, "blending": "translucent_no_depth"}
    return Output(f"{part} view", f"{name} {part} view", data, keywords)


def of_scan(job: ReconstructJob, part: str, coils: str) -> Output:
    """Return a part of a scan's zero-filled image, of its single coils, or of their maps.

    `part` is a key of `PARTS`, and `coils` one of `COILS`.
    """
    step = job.make_step()
    if coils:
        values = (inspection.sensitivities if coils == "maps" else inspection.single_coils)(step)
        place = job.place(values.shape[1:]).stacked("coil")
    else:
        values = step.zero_filled()
        place = job.place(values.shape)
    ndim = len(job.selection.roles.space)
    output = part_of(values, part, f"{job.name} {coils or 'zero-filled'}", place, ndim)
    return replace(output, role=f"{output.role} {coils}")
