"""Total-variation image restoration, for scripts and for napari.

The names in ``__all__`` are the public API; every module that is not among them is private.
They load on first use, so importing the package loads neither numba, napari nor Qt.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from napari_tv.core.version import __version__ as __version__

if TYPE_CHECKING:
    from napari_tv import io, metrics, psf
    from napari_tv.batch.restore import restore
    from napari_tv.core.errors import ConvergenceWarning, InputError, InputWarning
    from napari_tv.core.findings import Finding
    from napari_tv.core.mri.sampling import sampling_mask
    from napari_tv.core.mri.spokes import sampling_trajectory
    from napari_tv.core.result import Progress, Record, Result
    from napari_tv.core.tasks.deblur import deblur
    from napari_tv.core.tasks.denoise import denoise
    from napari_tv.core.tasks.denoise.graph import denoise_graph
    from napari_tv.core.tasks.destripe import destripe
    from napari_tv.core.tasks.inpaint import inpaint
    from napari_tv.core.tasks.reconstruct import reconstruct
    from napari_tv.core.tasks.solve import solve
    from napari_tv.core.tiling.tiled import tiled
    from napari_tv.studies.record import Study
    from napari_tv.studies.study import study
    from napari_tv.viewer.apply import apply
    from napari_tv.viewer.files.scans import open_kspace
    from napari_tv.viewer.files.scenes import open_scene

__all__ = [
    "ConvergenceWarning",
    "Finding",
    "InputError",
    "InputWarning",
    "Progress",
    "Record",
    "Result",
    "Study",
    "apply",
    "deblur",
    "denoise",
    "denoise_graph",
    "destripe",
    "inpaint",
    "io",
    "metrics",
    "open_kspace",
    "open_scene",
    "psf",
    "reconstruct",
    "restore",
    "sampling_mask",
    "sampling_trajectory",
    "solve",
    "study",
    "tiled",
]
_MODULES = ("io", "metrics", "psf")
_HOMES = {
    "ConvergenceWarning": "core.errors",
    "Finding": "core.findings",
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "Progress": "core.result",
    "Record": "core.result",
    "Result": "core.result",
    "Study": "studies.record",
    "apply": "viewer.apply",
    "deblur": "core.tasks.deblur",
    "denoise": "core.tasks.denoise",
    "denoise_graph": "core.tasks.denoise.graph",
    "destripe": "core.tasks.destripe",
    "inpaint": "core.tasks.inpaint",
    "open_kspace": "viewer.files.scans",
    "open_scene": "viewer.files.scenes",
    "reconstruct": "core.tasks.reconstruct",
    "restore": "batch.restore",
    "sampling_mask": "core.mri.sampling",
    "sampling_trajectory": "core.mri.spokes",
    "solve": "core.tasks.solve",
    "study": "studies.study",
    "tiled": "core.tiling.tiled",
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
