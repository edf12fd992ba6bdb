"""Files to arrays and back. The names in ``__all__`` are public."""

from napari_tv.io.cfl import write_cfl
from napari_tv.io.kspace import read_kspace
from napari_tv.io.records import KSpace

__all__ = ["KSpace", "read_kspace", "write_cfl"]
